"""What a fit says of each value, and the changes to the model that follow from it."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special

from inverse.effects.effect import LASTING
from inverse.engine.gaussian import Z_90
from inverse.forward.linear import Linearisation
from inverse.hypotheses.explanation import Explanation
from inverse.hypotheses.fit import Fit
from inverse.tasks.calibrate.unknowns import NamedUnknowns
from networks.model import Floats, Network


@dataclass(frozen=True)
class TrustSettings:
    """When a value counts as known, and is written."""

    determined: float = 0.5  # of the prior's standard deviation, that may be left of a value the readings determine
    significant: float = 2.0  # standard deviations, by which a value that may merely have been odd must differ
    needed: float = 3.0  # log odds, by which each element's own error must show: twenty to one
    linear: float = 0.01  # of the prior's standard deviation: noiseless readings tell no more through a linearisation
    digits: int = 5  # significant ones, that a fitted value is written with. No reading gives more.


TRUST = TrustSettings()
Measure = Literal["roughness", "emitter", "pressure", "head", "flow", "factor", "multiplier", "wear", "loss", "opening"]


@dataclass(frozen=True)
class Estimate:
    """In SI."""

    kind: str
    name: str
    quantity: Measure
    model_value: float
    value: float
    interval: tuple[float, float]  # holds the true value with 90% probability
    determined: bool
    members: tuple[str, ...] = ()  # the pipes of a roughness group, or the junctions of a demand group


class Change(NamedTuple):
    """One kind of change to the model, which is written or left out as a whole."""

    name: str
    apply: Callable[[Network], Network]
    estimates: Sequence[Estimate] = ()


class Spread(NamedTuple):
    """Standard deviations."""

    posterior: Floats
    prior: Floats


@dataclass(frozen=True, eq=False)
class Fitted:
    """The engine's answer: `fit` has the posterior, and `linear` is the model solved at its mode."""

    fit: Fit
    linear: Linearisation
    explanation: Explanation
    unknowns: Mapping[str, NamedUnknowns]
    parts: Collection[str]
    has_dates: bool

    @property
    def network(self) -> Network:
        return self.linear.snapshots.network

    def error(self, quantity: str, count: int) -> Floats:
        return self.linear.point.errors.get(quantity, np.zeros(count))

    def spread(self, sums: Mapping[str, Any]) -> Spread:
        """Of the sums aᵀ e, each e being a quantity's mean over the readings. `sums` has a [element, sum] by quantity.

        With b = cov(cells, aᵀ e) and P the cells' precision, the posterior variance is var(aᵀ e) − bᵀ P b.
        """
        model, count = self.fit.model, next(iter(sums.values())).shape[1]
        prior, shared = np.zeros(count), np.zeros((len(model.cells), count))
        rows = model.cells.counts.max(1) / model.cells.counts.max(1).sum()  # by pool
        for effect in (each for each in model.effects if each.quantity and each.quantity.name in sums):
            assert effect.quantity
            size, own = self.fit.explanation.sizes[effect.name], sparse.csr_array(sums[effect.quantity.name])
            own = sparse.diags_array(np.ones(own.shape[0]) * model.weights(effect)) @ own
            own = sparse.csr_array(own.sum(0)[None]) if effect.together else own
            in_time = np.ones(len(rows)) if effect.timing == LASTING else model.correlation(effect.timing) @ rows
            prior += size**2 * (rows @ in_time) * own.power(2).sum(0)
            shared += size**2 * in_time[model.cells.pool, None] * (model.weighted(effect) @ own)
        # A group that no sensor feels has no effect in the fit, and keeps all of its prior.
        for name in set(sums) & set(self.unknowns) - {effect.name for effect in model.effects}:
            prior += self.unknowns[name].sd ** 2 @ sparse.csr_array(sums[name]).power(2)
        left = prior - (shared * (self.fit.precision @ shared)).sum(0)
        return Spread(np.sqrt(np.maximum(left, TRUST.linear**2 * prior)), np.sqrt(prior))

    def needs(self, *effects: str) -> bool:
        """Whether the readings are much less likely without these effects."""
        values = self.fit.frame.stage.values
        with_them, without = (self.fit.without_effects(names).log_density(values) for names in ((), effects))
        return with_them > without + TRUST.needed


def estimates_of(
    kind: str,
    names: Iterable[str],
    quantity: Measure,
    x: Floats,
    spread: Spread,
    shown: Callable[[Floats], Floats],
    *,
    bounds: tuple[Floats, Floats] | None = None,
    written: Floats | None = None,
    members: Sequence[tuple[str, ...]] = (),
) -> Iterator[Estimate]:
    """`x` is the change, zero for the model's own value, and `shown` turns it into SI. An interval holds `written`."""
    low, high = x - Z_90 * spread.posterior, x + Z_90 * spread.posterior
    if bounds is not None:
        low, high = _within_bounds(x, np.maximum(spread.posterior, 1e-12), *bounds)
    is_determined = (spread.posterior < TRUST.determined * spread.prior) | (low > 0) | (high < 0)
    written = x if written is None else written
    columns = (shown(each).tolist() for each in (0 * x, written, np.minimum(low, written), np.maximum(high, written)))
    for at, (name, given, value, *ends) in enumerate(zip(names, *columns, strict=True)):
        interval, own = (min(ends), max(ends)), members[at] if members else ()
        yield Estimate(kind, name, quantity, given, value, interval, bool(is_determined[at]), own)


def rounded(old: ArrayLike, new: ArrayLike, unit: Floats | float = 1.0) -> Floats:
    """A value that has changed is cut to a few digits in the file's unit. Any other keeps all of its own."""
    old, new = np.asarray(old, float), np.asarray(new, float)
    short = np.array([float(f"{value:.{TRUST.digits}g}") for value in new / unit]) * unit
    return np.where(np.abs(new - old) <= 10.0**-TRUST.digits * np.abs(old), old, short)


def _within_bounds(x: Floats, sd: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """A normal that is cut at the bounds. Close to one, the interval starts there: no wear at all stays possible."""
    first, last = (lower - x) / sd, (upper - x) / sd + 1e-9
    low, high, from_first, to_last = x + sd * cut_normal(np.array([[0.05], [0.95], [0.9], [0.1]]), first, last)
    is_low, is_high = first > -Z_90, last < Z_90
    return np.select([is_low, is_high], [lower, to_last], low), np.select([is_high, is_low], [upper, from_first], high)


def cut_normal(shares: Floats, first: Floats, last: Floats) -> Floats:
    """Quantiles of a standard normal between two bounds. It is mirrored so that they lie in the tail that is exact."""
    is_mirrored = first + last > 0
    low, high = special.log_ndtr(np.where(is_mirrored, [-last, -first], [first, last]))
    shares = np.where(is_mirrored, 1 - shares, shares)
    quantiles = special.ndtri_exp(np.logaddexp(low + np.log1p(-shares), high + np.log(shares)))
    return np.where(is_mirrored, -quantiles, quantiles)
