"""The forward model, the readings and every effect and hypothesis, as one objective that a search can climb."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from inverse.effects import EFFECTS, QUANTITIES, inputs_at
from inverse.effects.covariance import ErrorModel
from inverse.effects.customers import CUSTOMER
from inverse.effects.demand import DEMAND
from inverse.effects.noise import Noise, Scatter
from inverse.engine import wide
from inverse.engine.climb import CLIMBING, Move
from inverse.engine.descent import descend
from inverse.engine.gaussian import Gaussian, outlier_variances
from inverse.engine.scan import FlowPrior
from inverse.engine.sites import make_sites
from inverse.forward.blocks import Blocks, make_blocks
from inverse.forward.cells import Cells
from inverse.forward.comparable import comparable
from inverse.forward.inputs import Inputs
from inverse.forward.linear import Linearisation, Point, checked
from inverse.forward.logs import (
    crossing,
    filled_by_hour,
    least_inflows,
    logged_regulators,
    metered_demands,
    outflows_by_pressure,
    with_logged_throttles,
)
from inverse.forward.preparing import pooled_patterns
from inverse.forward.screening import dead_readings, stuck_readings, without_stuck_levels
from inverse.forward.snapshots import Snapshots, Solved
from inverse.forward.switches import infer_switches
from inverse.hypotheses.explanation import NEW, Explanation, SiteLeak, mean_outflows, slides
from inverse.hypotheses.fit import Fit
from inverse.hypotheses.frame import Stage
from inverse.hypotheses.hypothesis import Hypothesis, Rows
from inverse.hypotheses.kinds import KINDS
from networks.demand import mean_demand
from networks.errors import ComputationError
from networks.model import Bools, Floats

USUAL_LEAK = 0.04  # of all demand
MOST_GROSS = 4  # causes that are taken before any error is fitted. Each begins the fit anew.
# This share of each applied error's variance stays in R. The evidence is the same, but Φ's valley is far wider.
LEFT_LINEAR = 0.005


@dataclass(frozen=True)
class AllowedSettings:
    """The leaks that an explanation may have."""

    least_usual: float = 3e-4  # m³/s, about a service pipe's burst, however small the district
    most_old: int = 3  # leaks. More would only stand in for the model's errors.
    night_margin: float = 1.1  # times a zone's least inflow, for the meters' errors


ALLOWED = AllowedSettings()


@dataclass(frozen=True)
class SteppingSettings:
    """When a step is taken, and when a fit has converged."""

    most: int = 4  # steps of one fit. The next move takes it further.
    settled: float = 2.0  # the change of log evidence in a step, which is less than a cause must win by
    worse_row: float = 3.0  # the rise in its negative log posterior, at which a row keeps the errors that it had
    steadier: float = 0.2  # in the logarithm of the residuals' variance, for the model's own patterns to be given up
    lost_rows: float = 0.02  # the share of rows whose solve a step may break, as a valve on the point of shutting does


STEPPING = SteppingSettings()


@dataclass(frozen=True, eq=False)
class _Trial:
    linear: Linearisation
    explanation: Explanation
    objective: float


class InverseProblem:
    """With the applied errors e and the causes h, a step is kept only if it lowers

        Φ(e, h) = ½ rᵀ R⁻¹ r + ½ eᵀ Σ⁻¹ e,    r = y − f(e, h),

    where R is the covariance of the noise and of the effects that act through their Jacobians alone.
    `first_fit` comes first. The snapshots change as their switches are inferred.
    """

    registry, quantities, kinds = EFFECTS, QUANTITIES, KINDS  # a task may have others

    def __init__(self, snapshots: Snapshots, weights: Floats, fixed: Mapping[str, float], max_leaks: int) -> None:
        """`weights` are the prior's, by link, and `fixed` the sizes that are not learnt."""
        self.weights, self.fixed, self.max_leaks = weights, fixed, max_leaks
        self.snapshots, self.unread = replace(snapshots, by_zone=True), dict[str, Bools]()
        self.prior = FlowPrior(max(USUAL_LEAK * mean_demand(snapshots.network), ALLOWED.least_usual))

    def first_fit(self) -> Fit:
        """With no cause but those that single rows show, and those that are gross."""
        given, causes = self.snapshots, tuple[Hypothesis, ...]()
        first = self._unbent(causes)
        while len(causes) < MOST_GROSS and (cause := next(filter(None, (k.gross(first) for k in self.kinds)), None)):
            causes, self.snapshots = (*causes, cause), given
            first = self._unbent(causes)
        fit = self.converged(first, 3)
        return self.refreshed(fit) if fit.log_evidence > first.log_evidence + CLIMBING.surprising else fit

    def _unbent(self, causes: tuple[Hypothesis, ...]) -> Fit:
        """Solved with these causes, and with no error but each row's own."""
        linear = self._as_logged()
        if causes:
            linear = self._linearised(linear.point, causes, linear, np.isfinite(linear.residuals))
        is_fed = linear.orifice[~self.snapshots.in_baseline].max(0) > 0
        self.sites = make_sites(self.snapshots.network, self.weights, is_fed)
        linear, noise, causes = self._with_rows(linear, None, causes)
        noise, used = self._noise(linear, noise)
        return self._weighed(linear, Cells(linear.blocks, used), noise, Explanation(causes=causes))

    # The landscape of `engine.climb`.

    def moves(self, fit: Fit) -> Iterator[Move]:
        return (move for kind in self.kinds for move in kind.moves(fit) if self.is_allowed(move.to))

    def rivals(self, fit: Fit) -> Iterator[Move]:
        return (move for kind in self.kinds for move in kind.rivals(fit) if self.is_allowed(move.to))

    def foreseen(self, fit: Fit, explanation: Explanation | Fit) -> Fit | None:
        if isinstance(explanation, Fit):
            return explanation
        stage = fit.frame.stage.about(explanation.causes)
        if stage is fit.frame.stage and replace(explanation, leaks=fit.leaks) == fit.explanation:
            explanation = fit.frame.settled(explanation)
        trial = Fit.learnt(stage, explanation)
        return trial if self.is_allowed(trial) else None

    def converged(self, fit: Fit, steps: int = STEPPING.most) -> Fit:
        """Step until the leaks stay in their pipes, and the evidence no longer rises."""
        for step in range(steps):
            before, fit = fit, self._stepped(fit)
            gain = fit.log_evidence - before.log_evidence  # at first, over what the old linearisation foresaw
            if fit.has_like_leaks(before.explanation, 0.1) and (gain if step else abs(gain)) < STEPPING.settled:
                return before if step and gain < 0 else fit
        return fit

    def refreshed(self, fit: Fit) -> Fit:
        """Find the switches, the noise, the spikes and each row's own errors again, now that the rest is fitted."""
        linear = self._with_switches(fit)
        linear, noise, causes = self._with_rows(linear, fit.model.noise, fit.explanation.causes)
        noise, used = self._noise(linear, noise)
        explanation, centre = replace(fit.explanation, causes=causes), fit.frame.stage.centre
        return self.converged(self._weighed(linear, Cells(linear.blocks, used), noise, explanation, centre), 3)

    # The first point.

    def _as_logged(self) -> Linearisation:
        """The model as it stands, but for what the logs say outright."""
        parameters = self.snapshots.model.parameters
        solved = self.snapshots.solve(parameters)
        dead = dead_readings(self.snapshots, solved)
        stuck = stuck_readings(self.snapshots, solved) & ~dead
        snapshots = without_stuck_levels(self.snapshots.without(dead), stuck)
        if (inferred := infer_switches(snapshots, parameters, solved=solved)) is not snapshots:
            solved = inferred.solve(parameters, solved.state)
            stuck &= stuck_readings(inferred, solved)  # a link that turns out shut explains a still meter
        self.unread = {"dead": dead, "stuck": stuck}
        self.snapshots, held = logged_regulators(with_logged_throttles(inferred.without(stuck)))
        point = Point({"held": np.pad(held, ((0, 0), (0, 1)))})
        by_pressure = outflows_by_pressure(Inputs(inferred, parameters), checked(solved).state)

        def metered(patterns: Floats | None) -> tuple[Point, Solved]:
            inputs = self._inputs(replace(point, patterns=patterns), ())
            demand = filled_by_hour(metered_demands(inputs, by_pressure), self.snapshots.times)
            own = replace(point, errors={**point.errors, DEMAND.name: demand}, patterns=patterns)
            return own, self._inputs(own, ()).solve(solved.state)

        best, best_solved = metered(None)
        if (patterns := pooled_patterns(snapshots.network)) is not None:
            pooled, other = metered(patterns)
            if _unsteadiness(self.snapshots, other) < _unsteadiness(self.snapshots, best_solved) - STEPPING.steadier:
                note = "All customers are given one shape of day: the readings do not follow the model's own patterns."
                self.snapshots = self.snapshots.assuming(note)
                best, best_solved = pooled, other
        inputs = self._inputs(best, ())
        blocks = make_blocks(inputs.snapshots, checked(best_solved).state)
        return Linearisation(inputs.snapshots, inputs.parameters, best, best_solved, blocks)

    # A step.

    def _stepped(self, fit: Fit) -> Fit:
        """One tested Gauss–Newton step, and then the error sizes that suit the new linearisation."""
        (linear, explanation), model = self.landed(fit), fit.model
        outliers = outlier_variances(fit.precision, fit.weights, fit.frame.stage.outliers, model.cells.series)
        return self._weighed(linear, model.cells, model.noise, explanation, outliers=outliers, missed=fit.missed_loss)

    def landed(self, fit: Fit) -> tuple[Linearisation, Explanation]:
        """The model solved with a fit's own leaks and errors. Its linearisation lies one step behind them."""
        model, rest = fit.model, fit.unapplied_errors(LEFT_LINEAR)
        trial = partial(self._trial, rest)

        def corrected(landed: _Trial) -> _Trial:
            values = model.cells.mean(landed.linear.residuals) + model.explained(landed.linear.point.errors)
            return trial(fit.given(landed.explanation, values), 1.0)

        best = descend(partial(trial, fit), corrected, _objective(model.linear, fit, rest))
        checked(best.linear.solved)
        return best.linear, best.explanation

    def _trial(self, rest: Gaussian, fit: Fit, share: float) -> _Trial:
        model = fit.model
        linear, blocks = model.linear, model.cells.blocks
        errors = model.fitted(fit.explanation.sizes, fit.weights)
        present = _pooled(linear.point, blocks, errors)
        strides = (np.abs(errors[n] - now).max(initial=0) / self.quantities[n].stride for n, now in present.items())
        share /= max([1.0, *strides])
        for name, now in present.items():
            errors[name] = now + share * ((1 - LEFT_LINEAR * (not self.quantities[name].by_row)) * errors[name] - now)
            if self.quantities[name].by_row:
                step = (errors[name] - now)[blocks.pool_of_row] * (blocks.of_row[:, None] >= 0)
                errors[name] = QUANTITIES[name].bounded(linear.point.errors.get(name, 0.0) + step)
        causes = tuple(cause.stepped(fit, share) for cause in fit.explanation.causes)
        explanation = replace(fit.explanation, causes=causes)
        if len(centre := fit.frame.stage.centre) == len(fit.leaks):
            pairs = zip(centre, fit.leaks, strict=True)
            leaks = tuple(new._replace(flow=old.flow + share * (new.flow - old.flow)) for old, new in pairs)
            explanation = replace(explanation, leaks=leaks)
        outflow = self._outflow(explanation.leaks, linear)
        point = replace(linear.point, errors={**linear.point.errors, **errors}, outflow=outflow)
        landed = self._linearised(point, explanation.causes, linear, model.cells.used)
        return _Trial(landed, explanation, _objective(landed, fit, rest))

    def _outflow(self, leaks: tuple[SiteLeak, ...], linear: Linearisation) -> Floats | float:
        if not leaks:
            return 0.0
        before, after = np.transpose([leak.age for leak in leaks]) @ mean_outflows(self.sites, leaks)
        return np.where(self.snapshots.in_baseline[:, None], before, after) * linear.orifice

    def _inputs(self, point: Point, causes: tuple[Hypothesis, ...]) -> Inputs:
        inputs = inputs_at(self.snapshots, point, self.quantities)
        for cause in causes:
            inputs = cause.applied(inputs)
        return inputs

    def _linearised(
        self, point: Point, causes: tuple[Hypothesis, ...], near: Linearisation, used: Bools, again: int = 2
    ) -> Linearisation:
        """Where a zone's meters are `used`, its demand is what they leave once the point's leaks are taken off.

        What passes an opened boundary valve is taken off too. It follows the demands, so that is done `again`.
        """
        inputs, snapshots = self._inputs(point, causes), self.snapshots
        if snapshots.is_driven.any():
            is_read = np.isfinite(snapshots.zones.drawn(np.where(used | np.isnan(near.residuals), 0.0, np.nan)))
            step = np.nan_to_num(metered_demands(inputs, near.by_pressure)) * is_read
            demand = DEMAND.bounded(point.errors[DEMAND.name] + step)
            inputs = inputs.with_zone_demands(demand - point.errors[DEMAND.name])
            point = replace(point, errors={**point.errors, DEMAND.name: demand})
        landed = Linearisation(inputs.snapshots, inputs.parameters, point, inputs.solve(near.solved.state), near.blocks)
        if again and snapshots.is_driven.any() and crossing(snapshots, landed.solved.state).any():
            return self._linearised(point, causes, landed, used, again - 1)
        return landed

    def _weighed(
        self,
        linear: Linearisation,
        cells: Cells,
        noise: Noise | None,
        explanation: Explanation,
        centre: tuple[SiteLeak, ...] | None = None,
        outliers: Floats | None = None,
        missed: float = 0.0,
    ) -> Fit:
        centre = explanation.leaks if centre is None else centre
        running = [leak for leak in centre if leak.age.after]
        flows = mean_outflows(self.sites, running), slides(self.sites, running)
        model = ErrorModel(linear, cells, noise, self.fixed, *flows, wide.PIECE, self.registry, missed)
        outliers = np.zeros(len(cells)) if outliers is None else outliers
        inputs = partial(self._inputs, linear.point)
        stage = Stage(model, self.sites, self.prior, centre, explanation.causes, inputs, outliers)
        return Fit.learnt(stage, explanation)

    # What is found again after a large gain.

    def _with_switches(self, fit: Fit) -> Linearisation:
        linear = fit.model.linear
        inferred = infer_switches(linear.snapshots, linear.parameters, fit.offsets, linear.solved)
        if inferred is linear.snapshots:
            return linear
        new, old, own = inferred.boundary, linear.snapshots.boundary, self.snapshots.boundary
        self.snapshots = self.snapshots.changed(
            status=np.where(new.status != old.status, new.status, own.status),
            tank_level=np.where(new.tank_level != old.tank_level, new.tank_level, own.tank_level),
        )
        moved = self._linearised(linear.point, fit.frame.stage.causes, linear, fit.model.cells.used)
        return replace(moved, blocks=make_blocks(moved.snapshots, checked(moved.solved).state))

    def _with_rows(
        self, linear: Linearisation, noise: Noise | None, causes: tuple[Hypothesis, ...]
    ) -> tuple[Linearisation, Noise, tuple[Hypothesis, ...]]:
        """Solved again with the causes that single rows show, and each row's own errors where they fit it better."""
        scatter, usable, blocks = Scatter(linear), self._usable(linear), linear.blocks
        plain = scatter.without_gross(usable)
        noise = scatter.fit(noise, plain, self.fixed) if noise else scatter.first_noise(usable, self.fixed)
        rows = Rows(scatter, noise, usable, plain, self.snapshots.measured, self.fixed, causes)
        for kind in self.kinds:
            rows = kind.screened(rows)
        deviations, shares = rows.scatter.row_errors(rows.noise, plain)
        now, customers = dict(linear.point.errors), rows.scatter.linear.point.customers
        if customers != linear.point.customers:
            now.pop(CUSTOMER.name, None)
        now = {name: 0 * own for name, own in deviations.items()} | now
        means = {name: now[name] - blocks.centred(now[name]) for name in deviations}
        new = {name: QUANTITIES[name].bounded(means[name] + own) for name, own in deviations.items()}
        kept = None if shares is None else 0 * shares if linear.point.scatter is None else linear.point.scatter

        def at(is_moved: Bools) -> Linearisation:
            errors = now | {name: np.where(is_moved[:, None], own, now[name]) for name, own in new.items()}
            own = None if shares is None or kept is None else np.where(is_moved[:, None], shares, kept)
            point = replace(linear.point, errors=errors, scatter=own, customers=customers)
            return self._linearised(point, rows.causes, linear, plain)

        moved, stayed = at(np.ones(len(usable), bool)), at(np.zeros(len(usable), bool))
        misfits = (rows.scatter.row_misfits(rows.noise, plain, each) for each in (moved, stayed))
        if (is_worse := next(misfits) > next(misfits) + STEPPING.worse_row).any():
            moved = at(~is_worse)
        return moved, rows.noise, rows.causes

    def _noise(self, linear: Linearisation, start: Noise) -> tuple[Noise, Bools]:
        return Scatter(linear).learn(self._usable(linear), self.fixed, start)

    def _usable(self, linear: Linearisation) -> Bools:
        if not (usable := comparable(linear))[~self.snapshots.in_baseline].any():
            raise ComputationError("No reading is left to compare: each sensor is stuck, cut off or on a closed link.")
        return usable

    def is_allowed(self, explanation: Explanation | Fit) -> bool:
        new = sum(leak.age == NEW for leak in explanation.leaks)
        if new > self.max_leaks or len(explanation.leaks) - new > ALLOWED.most_old:
            return False
        older = [leak for leak in explanation.leaks if leak.age.before]
        zones = self.snapshots.zones.of_junction[self.sites.start[[leak.site for leak in older]]]
        lost = np.bincount(zones, [leak.flow for leak in older], len(self.snapshots.zones))
        return bool((lost <= ALLOWED.night_margin * least_inflows(self.snapshots, self.snapshots.in_baseline)).all())


def _objective(linear: Linearisation, fit: Fit, rest: Gaussian) -> float:
    model, errors = fit.model, linear.point.errors
    if np.mean(model.linear.solved.state.converged & ~linear.solved.state.converged) > STEPPING.lost_rows:
        return np.inf
    by_row = {name: value for name, value in errors.items() if name in QUANTITIES and QUANTITIES[name].by_row}
    white = rest.whiten(model.cells.mean(linear.residuals) + model.explained(by_row))
    return float(white @ white) / 2 + model.penalty(errors, fit.explanation.sizes) / (1 - LEFT_LINEAR)


def _unsteadiness(snapshots: Snapshots, solved: Solved) -> float:
    """The loggers' mean log variance of residuals, less what follows the zones' flows as a wrong resistance would."""
    drawn = np.nan_to_num(solved.state.demand[:, : snapshots.network.junction_count] @ snapshots.zones.members)
    loads, found = np.column_stack([np.ones(len(drawn)), ~snapshots.in_baseline, drawn, drawn**2]), []
    for residuals in (snapshots.measured - solved.values)[:, ~snapshots.reads_flow].T:
        if (known := np.isfinite(residuals)).sum() > 3 * loads.shape[1]:
            left = residuals[known] - loads[known] @ np.linalg.lstsq(loads[known], residuals[known])[0]
            found.append(np.log(left.var() + 1e-6))
    return float(np.mean(found)) if found else 0.0


def _pooled(point: Point, blocks: Blocks, like: Mapping[str, Floats]) -> dict[str, Floats]:
    """A point's errors, by pool in place of row, and zero where it has none."""
    found = {name: point.errors.get(name) for name in like}
    return {
        name: np.zeros(like[name].shape) if value is None else blocks.pool_means @ value if value.ndim == 2 else value
        for name, value in found.items()
    }
