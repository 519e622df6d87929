"""When two models may share a trace.

JAX shares a trace between arguments whose static parts are equal, and a model's tables are all arrays. But a traced
function may also read `model.network`, whose values then become constants of the trace. So networks pass for equal
only until one has been read in that way.
"""

import secrets
from typing import Any
from weakref import WeakSet, WeakValueDictionary

import jax
import numpy as np

from networks.model import Network

_read: WeakSet[Network] = WeakSet()
_by_ticket: WeakValueDictionary[int, Network] = WeakValueDictionary()


class Identity:
    """The static part of a model."""

    def __init__(self, network: Network, accuracy: float) -> None:
        self._network, self.accuracy = network, accuracy
        self.has_leakage = bool(network.links.leak_area.any() or network.links.leak_expansion.any())

    def network(self, is_traced: bool) -> Network:
        if is_traced:
            _read.add(self._network)
        return self._network

    @property
    def was_read(self) -> bool:
        return self._network in _read

    def new_ticket(self) -> np.ndarray:
        """An array that names the network, and so follows the model through a trace that it shares."""
        ticket = secrets.randbits(31)
        while ticket in _by_ticket:
            ticket = secrets.randbits(31)
        _by_ticket[ticket] = self._network
        return np.array(ticket, np.int32)

    def of_ticket(self, ticket: Any) -> "Identity":
        """For a model that a compiled function returns, which JAX gives the static part of the first that it saw."""
        if not isinstance(ticket, jax.Array) or isinstance(ticket, jax.core.Tracer) or ticket.dtype != np.int32:
            return self
        network = self._network if ticket.ndim else _by_ticket.get(int(ticket), self._network)
        return self if network is self._network else Identity(network, self.accuracy)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Identity) or (self.accuracy, self.has_leakage) != (other.accuracy, other.has_leakage):
            return False
        return self._network is other._network or not (self._network in _read or other._network in _read)

    def __hash__(self) -> int:
        return hash((self.accuracy, self.has_leakage))

    def __reduce__(self) -> tuple[type, tuple[Network, float]]:
        """Another process may have read the network in a trace."""
        return Identity, (self.network(is_traced=True), self.accuracy)
