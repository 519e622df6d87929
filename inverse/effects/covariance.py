"""All the effects as one covariance between cells:  C = Σₖ σₖ² (Jₖ Jₖᵀ) ∘ Kₖ + N."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from inverse.effects import EFFECTS, QUANTITIES
from inverse.effects.effect import LASTING, Effect, Quantity
from inverse.effects.noise import Noise, Scatter, flow_scale
from inverse.effects.timing import Moments, correlation
from inverse.engine.shapes import Shapes, Term
from inverse.engine.sizes import Mixture
from inverse.engine.wide import Matrix, Wide, columns
from inverse.forward.blocks import Blocks
from inverse.forward.cells import Cells
from inverse.forward.linear import Linearisation
from inverse.forward.snapshots import Snapshots
from networks.model import Floats, Network
from networks.units import DAY

GROSS_CORRECTION = 2.0  # times a pipe's resistance; `bends.remainders` allows for smaller ones
CITY = 5000  # elements, below which a Jacobian is always held whole
KINSHIP = 0.85  # the correlation of the logarithms of two sizes of one kin


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """All that a linearisation's cells may show without another cause."""

    linear: Linearisation
    cells: Cells
    noise: Noise | None  # None where there are no readings
    fixed: Mapping[str, float]  # the sizes that are not learnt
    leaks: sparse.csr_array | None = None  # [leak, junction]: the mean flows of the point's leaks
    slides: sparse.csr_array | None = None  # the same, if each moved from its pipe's start to its end
    most_held: float = np.inf  # values in a Jacobian that is held whole
    registry: Mapping[str, Effect] = field(default_factory=lambda: EFFECTS)  # those that the task allows for
    missed_loss: float = 0.0  # κ of the fit that it was stepped from
    _jacobians: dict[str, Any] = field(default_factory=dict)

    @property
    def snapshots(self) -> Snapshots:
        return self.linear.snapshots

    @property
    def network(self) -> Network:
        return self.snapshots.network

    @cached_property
    def moments(self) -> Moments:
        return Moments(self.snapshots.clock, self.snapshots.in_baseline, self.linear.pace)

    def jacobian(self, quantity: Quantity) -> Any:
        """[cell, element]: an array, or `Wide`."""
        if quantity.name not in self._jacobians:
            self._jacobians[quantity.name] = quantity.jacobian(self)
        return self._jacobians[quantity.name]

    # What the effects build their Jacobians from.

    def narrow(self, name: str) -> Floats:
        return self.cells.of_samples(self.linear.narrow_jacobians[name])

    def factored(self, name: str) -> Matrix:
        """A large one is left in its factors."""
        jacobian, weights = self.linear.factors[name]
        if jacobian.size > self.most_held and len(jacobian) == len(self.cells.counts) and jacobian.shape[2] > CITY:
            return Wide(self.cells.sampling.toarray(), jacobian, weights)
        return self.cells.of_samples(jacobian * weights[:, None])

    @cached_property
    def outflow(self) -> Any:
        """[cell, junction], of an orifice with a unit mean flow."""
        return self.factored("outflow")

    @cached_property
    def uncorrected_outflow(self) -> Matrix | None:
        """The same with the model's own pipes, but for one common factor. None if the fit is near that."""
        linear, given = self.linear, np.asarray(self.snapshots.model.parameters.length)
        corrections = np.log(np.asarray(linear.parameters.length)[given > 0] / given[given > 0])
        undone = np.zeros(len(given))
        undone[given > 0] = np.median(corrections) - corrections
        if np.abs(undone).max() < np.log(GROSS_CORRECTION):
            return None
        inputs = linear.inputs.with_resistance(undone)
        other = replace(linear, parameters=inputs.parameters, solved=inputs.solve(linear.solved.state))
        if (linear.solved_samples.state.converged & ~other.solved_samples.state.converged).any():
            return None
        return replace(self, linear=other, _jacobians={}).outflow

    def of_new_outflows(self, flows: sparse.csr_array | None) -> Floats:
        """[cell, outflow], from [outflow, junction]. They leave the baseline alone."""
        if flows is None or not flows.nnz:
            return np.zeros((len(self.cells), 0))
        at = np.unique(flows.indices)
        return columns(self.outflow, at) @ flows[:, at].toarray().T * ~self.cells.in_baseline[:, None]

    @cached_property
    def own(self) -> Floats:
        """[cell, sensor]: one where the cell is that sensor's."""
        return (self.cells.sensor[:, None] == np.arange(len(self.snapshots.sensors))).astype(float)

    @cached_property
    def modelled(self) -> Floats:
        return self.cells.mean(self.linear.solved.values)

    @cached_property
    def scales(self) -> Floats:
        """By cell: what its sensor's errors are shares of."""
        return self.cells.mean(flow_scale(self.linear.solved.values, self.snapshots))

    # The prior.

    def rules_out(self, effect: str) -> bool:
        """Whether the user has fixed its size at zero."""
        return self.fixed.get(effect) == 0

    @cached_property
    def effects(self) -> list[Effect]:
        """Those that can show in these cells."""
        has_baseline = self.cells.in_baseline.any()
        return [
            effect
            for effect in self.registry.values()
            if effect.quantity and (effect.timing != "period" or has_baseline) and not self.rules_out(effect.name)
            if self.jacobian(effect.quantity).any() and np.any(self.weights(effect))
        ]

    def weights(self, effect: Effect) -> Any:
        """w: a number, [element] or [pool, element]."""
        if (key := f"weights of {effect.name}") not in self._jacobians:
            weights, seen = effect.weights(self) if effect.weights else 1.0, self._seen(effect)
            self._jacobians[key] = weights if seen is None else weights * seen / seen.max()
        return self._jacobians[key]

    def usual(self, effect: Effect) -> float:
        """Demand moves with the season as a random walk, for up to half a year."""
        usual = effect.usual if (seen := self._seen(effect)) is None else float(seen.max())
        usual = float(np.hypot(usual, effect.expected(self))) if effect.expected else usual
        times, before, _ = self.moments
        if not effect.seasonal or not before.any():
            return usual
        days = abs(times[~before].mean() - times[before].mean()) / DAY
        return usual * float(np.sqrt(1 + min(days, 180) / 7))

    def _seen(self, effect: Effect) -> Floats | None:
        """By element: the size that single rows show, if they do for any."""
        if not (effect.follows and effect.quantity and self.noise) or effect.name in self.fixed:
            return None
        tracked = QUANTITIES[effect.quantity.seen_in or effect.quantity.name]
        (part, share, _), series = effect.follows, self.noise.series.get(tracked.name, ())
        seen = np.array([share * (each or {}).get(part, np.nan) for each in series])
        if np.isnan(seen).all():
            return None
        is_alike = tracked.tracking and tracked.tracking.is_alike
        return np.nan_to_num(seen, nan=np.nanmedian(seen) if is_alike else effect.usual)

    def correlation(self, timing: str) -> Floats:
        """[pool, pool]."""
        known = _correlations(self.cells.blocks)
        if timing not in known:
            known[timing] = correlation(timing, self.moments, self.cells.blocks.pool_means)
        return known[timing]

    def weighted(self, effect: Effect) -> Any:
        """J W, [cell, element]; or its sum over the elements, if they err together."""
        assert effect.quantity
        jacobian, weights = self.jacobian(effect.quantity), self.weights(effect)
        if np.ndim(weights):
            jacobian = jacobian * (weights[self.cells.pool] if weights.ndim == 2 else weights)
        return jacobian.sum(1, keepdims=True) if effect.together else jacobian

    @cached_property
    def mixture(self) -> Mixture:
        assert self.noise
        effects, pools = [*self.effects, EFFECTS["persistence"]], len(self.cells.counts)
        terms = [Term(self.weighted(effect), self.correlation(effect.timing)) for effect in self.effects]
        terms.append(Term(None, np.ones((pools, pools)), Scatter(self.linear).covariance(self.noise, self.cells)))
        shapes, most = Shapes(terms, self.cells.pool), np.array([effect.most for effect in effects])
        usual = np.array([self.fixed.get(effect.name, self.usual(effect)) for effect in effects])
        kin = np.array([effect.kin for effect in effects])
        ties = np.where(np.eye(len(effects)), 1.0, KINSHIP * ((kin[:, None] == kin) & (kin != "")))
        log_sd = np.array([self._log_sd(effect) for effect in effects])
        least = np.r_[np.zeros(len(self.effects)), self._is_noise_stated]  # or `persistence` would learn it away
        return Mixture(tuple(effect.name for effect in effects), shapes, usual, log_sd, ties, most, least)

    @property
    def _is_noise_stated(self) -> bool:
        is_fixed = any(self.fixed.get(name) for name in ("pressure_noise", "flow_noise"))
        return is_fixed or any(sensor.accuracy for sensor in self.snapshots.sensors)

    def _log_sd(self, effect: Effect) -> float:
        if effect.name in self.fixed:
            return 0.0
        return effect.follows.log_sd if effect.follows and self._seen(effect) is not None else effect.log_sd

    def sizes(self, by_name: Mapping[str, float]) -> Floats:
        """In the mixture's order, with the usual size for a name that is missing."""
        return np.array([by_name.get(*pair) for pair in zip(self.mixture.names, self.mixture.usual, strict=True)])

    # The errors that the model is solved with.

    def explained(self, errors: Mapping[str, Floats]) -> Floats:
        """By cell: J e, for a point's errors."""
        total, pools = np.zeros(len(self.cells)), self.cells.blocks.pool_means
        for quantity in self._solved_with:
            if (value := errors.get(quantity.name)) is not None:
                jacobian = self.jacobian(quantity)
                total += (jacobian * (pools @ value)[self.cells.pool]).sum(1) if quantity.by_row else jacobian @ value
        return total

    def explained_by_row(self) -> Floats:
        """[row, sensor]: J e, for the tracked errors of the point. A class of hours has one Jacobian on all days."""
        linear, errors, total = self.linear, self.linear.point.errors, np.zeros(self.cells.used.shape)
        classes = linear.blocks.class_of_row if linear.blocks.class_of_row is not None else linear.blocks.of_row
        for quantity in self._solved_with:
            if quantity.tracking and quantity.name in errors:
                jacobian, of_sample = quantity.tracking.jacobian(linear), classes[linear.blocks.samples]
                for each in np.unique(of_sample):
                    rows = classes == each
                    total[rows] += errors[quantity.name][rows] @ jacobian[of_sample == each].mean(0).T
        return total

    @cached_property
    def values(self) -> Floats:
        """What the errors must explain if the point's causes are right:  y − f(ê) + J ê."""
        return self.cells.mean(self.linear.residuals) + self.explained(self.linear.point.errors)

    def estimate(self, effect: Effect, sizes: Mapping[str, float], weights: Floats) -> Floats:
        """Its posterior mean σ² K W Jᵀ α, with α = C⁻¹ values. [element] if it lasts, and else [pool, element]."""
        assert effect.quantity
        jacobian, own = self.weighted(effect), self.weights(effect)
        spread = np.ones(self.jacobian(effect.quantity).shape[1]) * own * sizes.get(effect.name, 0.0) ** 2
        if effect.timing == LASTING and np.ndim(own) < 2:
            return (weights @ jacobian) * spread
        return (self.correlation(effect.timing)[:, self.cells.pool] * weights) @ jacobian * spread

    def fitted(self, sizes: Mapping[str, float], weights: Floats) -> dict[str, Floats]:
        """By applied quantity: the posterior mean, [element] or [pool, element]."""
        found = {}
        for quantity, effects in self._applied.items():
            total = sum(self.estimate(effect, sizes, weights) for effect in effects)
            pools = (len(self.cells.counts), 1) if quantity.by_row else 1
            found[quantity.name] = quantity.bounded(total * np.ones(pools))
        return found

    def penalty(self, errors: Mapping[str, Floats], sizes: Mapping[str, float]) -> float:
        """½ eᵀ Σ⁻¹ e: the negative log prior of the lasting errors."""
        total = 0.0
        for quantity, effects in self._applied.items():
            if not quantity.by_row and quantity.name in errors:
                variance = sum(np.square(sizes[effect.name] * self.weights(effect)) for effect in effects)
                total += float(np.sum(errors[quantity.name] ** 2 / variance)) / 2
        return total

    @cached_property
    def _solved_with(self) -> list[Quantity]:
        """Meters give a zone's demand even where its errors are fixed at zero. Something else must then explain it."""
        ruled_out = (each for each in self.registry.values() if each.is_applied and self.rules_out(each.name))
        return list(dict.fromkeys([*self._applied, *(each.quantity for each in ruled_out if each.quantity)]))

    @cached_property
    def _applied(self) -> dict[Quantity, list[Effect]]:
        found: dict[Any, list[Effect]] = {}
        for effect in self.effects:
            if effect.is_applied:
                found.setdefault(effect.quantity, []).append(effect)
        return found


@lru_cache(maxsize=2)
def _correlations(blocks: Blocks) -> dict[str, Floats]:
    return {}
