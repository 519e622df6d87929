"""An account of the readings: leaks, other causes, and the sizes of the errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from inverse.engine.sites import Sites

if TYPE_CHECKING:
    from inverse.hypotheses.hypothesis import Hypothesis

H = TypeVar("H", bound="Hypothesis")


class Age(NamedTuple):
    """The shares of a leak's flow that run in the baseline and in the readings."""

    before: float
    after: float


NEW, OLD, REPAIRED = Age(0.0, 1.0), Age(1.0, 1.0), Age(1.0, 0.0)
# How many leaks of each age we expect before any reading.
EXPECTED = {NEW: 0.5, OLD: 0.1, REPAIRED: 0.02}


class SiteLeak(NamedTuple):
    site: int
    flow: float
    age: Age = NEW


def log_expected(age: Age, others: Sequence[SiteLeak]) -> float:
    """Of one more leak. Districts differ widely, so where some new leaks are found, another is likelier."""
    found = sum(leak.age == NEW for leak in others)
    return float(np.log(np.clip((1 + found) / 3, EXPECTED[NEW], 1.0) if age == NEW else EXPECTED[age]))


@dataclass(frozen=True)
class Explanation:
    leaks: tuple[SiteLeak, ...] = ()
    causes: tuple["Hypothesis", ...] = ()
    sizes: Mapping[str, float] = field(default_factory=dict)  # by kind of error

    def with_leak(self, leak: SiteLeak) -> "Explanation":
        return replace(self, leaks=(*self.leaks, leak))

    def with_sizes(self, **sizes: float) -> "Explanation":
        return replace(self, sizes={**self.sizes, **sizes})

    def without(self, leak: int) -> "Explanation":
        return replace(self, leaks=self.leaks[:leak] + self.leaks[leak + 1 :])

    def of_kind(self, kind: type[H]) -> list[H]:
        return [cause for cause in self.causes if isinstance(cause, kind)]

    def adding(self, *causes: "Hypothesis") -> "Explanation":
        return replace(self, causes=(*self.causes, *causes))

    def dropping(self, *causes: "Hypothesis | None") -> "Explanation":
        return replace(self, causes=tuple(cause for cause in self.causes if cause not in causes))


def mean_outflows(sites: Sites, leaks: Sequence[SiteLeak]) -> sparse.csr_array:
    """[leak, junction]."""
    flows = np.array([leak.flow for leak in leaks])
    return sparse.csr_array(sites.outflows[np.array([leak.site for leak in leaks], np.int64)] * flows[:, None])


def slides(sites: Sites, leaks: Sequence[SiteLeak]) -> sparse.csr_array:
    """[leak, junction]: the change in those outflows, from the start of each leak's pipe to its end."""
    at, flows = np.array([leak.site for leak in leaks], np.int64), np.array([leak.flow for leak in leaks])
    places = np.tile(np.arange(len(leaks)), 2), np.r_[sites.start[at], sites.end[at]]
    return sparse.csr_array((np.r_[-flows, flows], places), (len(leaks), sites.junctions))
