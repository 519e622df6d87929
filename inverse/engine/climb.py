"""Climb from one explanation to another with more evidence, by adding, removing and swapping causes."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

ANYWAY = 1e3  # the slack of a move that only its own fit can judge


@dataclass(frozen=True)
class ClimbSettings:
    """Which moves get a fit of their own, and when the noise is learnt again."""

    worth_trying: float = -3.5  # log odds. Errors that have grown to hide a cause leave it little more.
    shortlist: int = 3  # moves that get a fit, before the rivals are sought
    surprising: float = 20.0  # a gain in log evidence, that the noise learnt so far may have held
    most_refreshes: int = 2  # each costs as much as the first fit


CLIMBING = ClimbSettings()


class Move(NamedTuple):
    name: Hashable
    log_odds: float  # a cheap estimate, from the Jacobians
    to: Any  # an explanation
    slack: float = 0.0  # the log odds by which the present linearisation may underrate it
    margin: float = 0.0  # that it must win by
    is_linear: bool = False  # it changes nothing that the model is solved with


class Scored(Protocol):
    @property
    def log_evidence(self) -> float: ...

    @property
    def explanation(self) -> Any: ...

    @property
    def composition(self) -> Hashable:
        """A move that has lost is tried again only when this has changed."""


F = TypeVar("F", bound=Scored)


class Landscape(Protocol[F]):
    def moves(self, fit: F) -> Iterable[Move]:
        """Those that are cheap to find."""

    def rivals(self, fit: F) -> Iterable[Move]:
        """Those that undo an earlier choice. They are sought once no other move gains."""

    def foreseen(self, fit: F, explanation: Any) -> F | None:
        """On the fit's own linearisation; None if it is not allowed."""

    def converged(self, fit: F) -> F: ...

    def refreshed(self, fit: F) -> F:
        """With the noise learnt again. Its evidence cannot be compared with that of earlier fits."""


@dataclass
class Climb(Generic[F]):
    """It keeps no fit but `best`: in a city, one takes a gigabyte."""

    landscape: Landscape[F]
    best: F
    losers: list[Move] = field(default_factory=list)  # since the last gain, with their log odds against `best`
    _tried: set[Hashable] = field(default_factory=set)
    _gained: float = 0.0  # since the noise was learnt
    _fits: int = 0
    _refreshes: int = 0

    def run(self, most_fits: int, on_step: Callable[[int], None]) -> None:
        for _ in range(3 * most_fits):
            on_step(self._fits)
            if self._fits < most_fits and self._take(self.landscape.moves(self.best), CLIMBING.shortlist):
                continue
            if self._gained > CLIMBING.surprising and self._refreshes < CLIMBING.most_refreshes:
                self.best, self.losers = self.landscape.refreshed(self.best), []
                self._gained, self._refreshes, self._tried = 0.0, self._refreshes + 1, set()
            elif self._fits >= most_fits or not self._take(self.landscape.rivals(self.best)):
                return

    def _take(self, moves: Iterable[Move], most: int | None = None) -> bool:
        """Take the first that has more evidence at its own converged fit."""
        best = self.best
        fresh = [move for move in moves if (best.composition, move.name) not in self._tried]
        fresh = [move for move in fresh if move.log_odds + move.slack > CLIMBING.worth_trying + move.margin]
        for move in sorted(fresh, key=lambda move: -move.log_odds)[:most]:
            self._tried.add((best.composition, move.name))
            if (trial := self.landscape.foreseen(best, move.to)) is None:
                continue
            gain = trial.log_evidence - best.log_evidence
            if gain + move.slack > move.margin and not move.is_linear:
                trial, self._fits = self.landscape.converged(trial), self._fits + 1
                gain = self._gain(trial, gain, move.margin)
            if gain > move.margin:
                self.best, self.losers, self._gained = trial, [], self._gained + gain
                return True
            self.losers.append(move._replace(log_odds=gain))
        return False

    def _gain(self, trial: F, foreseen: float, margin: float) -> float:
        """The trial's converged evidence less the best's, held between what their two linearisations say of that.

        Each linearisation favours its own explanation, so the truth lies between them. A difference beyond them comes
        of a Jacobian that has jumped, as where a valve shuts, and says nothing of the causes.
        """
        gain = trial.log_evidence - self.best.log_evidence
        if (gain > margin) == (foreseen > margin):
            return gain
        back = self.landscape.foreseen(trial, self.best.explanation)
        return sorted([gain, foreseen, trial.log_evidence - back.log_evidence])[1] if back else gain
