"""How the genetic search writes valves, leaks and roughness as genes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from inverse.methods.faults import modelled_open, valve_states
from inverse.methods.scenarios import Guess
from inverse.search.unknowns import Unknowns
from networks.model import Floats, Ints, Network


@dataclass(frozen=True, eq=False)
class Genome:
    """The genes are the valves' states, then a junction and a k for each leak, then each group's roughness."""

    network: Network
    valves: Ints
    is_open: Floats | None  # the valves' states, once they are no longer searched for
    leaks: int
    junctions: Ints
    k: Unknowns
    groups: Mapping[str, Ints]
    roughness: Unknowns
    held: Guess | None = None  # leaks and roughness that no gene changes

    @property
    def unknowns(self) -> Unknowns:
        genes = Unknowns.binary(len(self.valves) if self.is_open is None else 0)
        for _ in range(self.leaks):
            genes += Unknowns.choice(self.junctions) + self.k
        return genes + self.roughness if self.groups else genes

    @property
    def as_modelled(self) -> Floats:
        """The genes of the model as it stands, with no leak."""
        is_open = modelled_open(self.network, self.valves) if self.is_open is None else np.zeros(0)
        roughness = [self.network.links.roughness[pipes].mean() for pipes in self.groups.values()]
        return self.unknowns.snap(np.r_[is_open, np.zeros(2 * self.leaks), roughness])

    def decode(self, population: Floats) -> Guess:
        count, first = len(population), len(self.valves) if self.is_open is None else 0
        is_open, pairs, rough = np.split(population, [first, first + 2 * self.leaks], axis=1)
        held = self.held or Guess.of_emitters(np.zeros(self.network.junction_count))
        emitter = np.tile(held.emitter, (count, 1))
        np.add.at(emitter, (np.arange(count)[:, None], self.junctions[pairs[:, ::2].astype(int)]), pairs[:, 1::2])
        if not len(self.valves) and not self.groups:
            return Guess.of_emitters(emitter)
        roughness = np.tile(self.network.links.roughness if held.roughness is None else held.roughness, (count, 1))
        for pipes, column in zip(self.groups.values(), rough.T, strict=True):
            roughness[:, pipes] = column[:, None]
        is_open = is_open if self.is_open is None else np.tile(self.is_open, (count, 1))
        return Guess(emitter, np.zeros_like(emitter), roughness, valve_states(self.network, self.valves, is_open))
