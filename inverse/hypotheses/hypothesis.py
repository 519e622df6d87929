"""What a discrete cause can do. A kind overrides only what it needs."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from inverse.effects.noise import Noise, Scatter
from inverse.engine.climb import Move
from inverse.forward.inputs import Inputs
from networks.model import Bools, Floats

if TYPE_CHECKING:
    from inverse.hypotheses.fit import Fit
    from inverse.hypotheses.frame import Stage

MARGIN = 3.0  # log odds. A fault is named, and the model changed for it, only when it is twenty times likelier.


class Fault(NamedTuple):
    """Something that is wrong with the model or a logger, and that an engineer can mend."""

    kind: str
    subject: str  # a link's id, a node's id, or a sensor as kind:id
    text: str


class Rows(NamedTuple):
    """The scatter of single rows about their blocks' means. It is independent of those means."""

    scatter: Scatter
    noise: Noise
    usable: Bools  # [row, sensor]
    plain: Bools  # the same, without gross spikes
    logged: Floats  # [row, sensor], as read
    fixed: Mapping[str, float]
    causes: tuple["Hypothesis", ...]

    def refitted(self, scatter: Scatter) -> "Rows":
        return self._replace(scatter=scatter, noise=scatter.fit(self.noise, self.plain, self.fixed))

    def having(self, kind: type, causes: Iterable["Hypothesis"]) -> "Rows":
        """With these in place of all those of their kind."""
        return self._replace(causes=(*(cause for cause in self.causes if not isinstance(cause, kind)), *causes))


@dataclass(frozen=True)
class Hypothesis:
    changes_hydraulics: ClassVar[bool] = False

    @property
    def log_prior(self) -> float:
        """Its log odds before any cell is seen."""
        return 0.0

    def applied(self, inputs: Inputs) -> Inputs:
        return inputs

    def widen(self, covariance: Floats, stage: "Stage") -> None:
        """Add to a covariance [cell, cell] that of what it leaves unknown, which is so integrated out."""

    def stepped(self, fit: "Fit", share: float) -> "Hypothesis":
        """A share of the way to its likeliest size."""
        return self

    def describe(self, fit: "Fit") -> Fault | None:
        return None

    @classmethod
    def screened(cls, rows: Rows) -> Rows:
        """With the causes of this kind that single rows show."""
        return rows

    @classmethod
    def gross(cls, fit: "Fit") -> "Hypothesis | None":
        """One that is plain before any error is fitted. Fitted errors would bend the model until it no longer shows."""
        return None

    @classmethod
    def moves(cls, fit: "Fit") -> Iterator[Move]:
        """Its likeliest additions, ranked from the Jacobians."""
        return iter(())

    @classmethod
    def rivals(cls, fit: "Fit") -> Iterator[Move]:
        """Removals and swaps."""
        return iter(())
