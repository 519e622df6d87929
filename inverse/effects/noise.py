"""What changes from one reading to the next, learnt from the scatter within blocks; and the spikes beyond it.

A row's residuals are its block's mean, plus an error of covariance  Σ = Σₚ vₚ Sₚ + T diag(v) Tᵀ + diag(own).
The parts Sₚ are of demand at each junction and under each pattern, and of levels.
T is the Jacobian to the tracked quantities.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from inverse.effects import EFFECTS, QUANTITIES
from inverse.effects.discrepancy import following_flows
from inverse.effects.row_groups import RowGroups
from inverse.effects.series import Variation, between_days, within_blocks
from inverse.effects.timing import Moments
from inverse.forward.cells import Cells
from inverse.forward.linear import Linearisation
from inverse.forward.sensors import LOGGER_KINDS
from inverse.forward.snapshots import Snapshots
from networks.gaps import column_medians
from networks.model import Bools, Floats, Ints
from networks.tanks import tank_areas

SHARED = ("junction_noise", "pattern_noise", "level_noise")
USUAL = np.array([EFFECTS["junction_noise"].usual, 0.01, EFFECTS["level_noise"].usual])
TRACKED = {name: quantity.tracking for name, quantity in QUANTITIES.items() if quantity.tracking}


@dataclass(frozen=True)
class BoundsSettings:
    """What the learnt noise is held to."""

    prior_weight: float = 2.0  # readings, for which the usual size counts
    head: float = 0.005  # m. Below this, our own approximations would show.
    flow: float = 0.002  # the same, as a share of a flow
    stated_head: float = 0.001  # m, where the user gives the size
    stated_flow: float = 0.0001  # the same, as a share of a flow
    rounding: float = 1e-9  # the least share of a sensor's variance that is its own, or Σ could be singular
    spike: float = 5.0  # standard deviations, which no sound reading in a week reaches
    pinned: float = 3.0  # times its own standard deviation, which leaves a logged quantity as good as free
    most_series: int = 12  # elements, since each takes a fit of its own
    least_shown: float = 0.3  # of an element's variance, that one row must reveal for its series to be worth a fit
    gross: float = 15.0  # median absolute deviations, or ten standard deviations
    most_spikes: int = 40  # rounds, in each of which a block loses its worst readings
    settled: float = 0.05  # the change in a variance's logarithm that ends the learning: less than a day can tell
    most_steps: int = 15  # of that learning. The next refresh takes it further.


BOUNDS = BoundsSettings()


@dataclass(frozen=True, eq=False)
class Noise:
    """Variances: by name in SHARED, by sensor (m², or a share of its flow squared), and by tracked element."""

    shared: Floats
    own: Floats
    tracked: Mapping[str, Floats]
    series: Mapping[str, list[Variation | None]] = field(default_factory=dict)  # how each element's variance is made up

    def sizes(self, kinds: np.ndarray) -> dict[str, float]:
        typical = {"pressure_noise": np.isin(kinds, LOGGER_KINDS), "flow_noise": kinds == "flow"}
        sizes = {name: float(np.sqrt(np.median(self.own[of]))) for name, of in typical.items() if of.any()}
        return sizes | {name: float(np.sqrt(self.shared[at])) for at, name in enumerate(SHARED) if name in EFFECTS}

    def with_variances(self, name: str, variances: Floats) -> "Noise":
        return replace(self, tracked={**self.tracked, name: variances})


class Scatter:
    """The covariance of one row's readings, at each sample, as a sum of parts."""

    def __init__(self, linear: Linearisation, residuals: Floats | None = None) -> None:
        """`residuals` [row, sensor] are by default the linearisation's, with its rows' own errors left in."""
        self.linear, self.snapshots = linear, linear.snapshots
        self.scale = flow_scale(linear.solved_samples.values, self.snapshots) ** 2  # [sample, sensor]
        by_level = linear.jacobians["tank_level"] * linear.samples.level_known[:, None]
        own_tank = own_tanks(self.snapshots) * _flow_per_level(self.snapshots)[linear.blocks.samples, None]
        levels = np.concatenate([by_level + own_tank, own_tank], axis=2)  # this row's level, and the next one's
        factors = linear.narrow_jacobians["pattern"], levels
        self.parts = np.stack([linear.scatter_products, *(factor @ factor.transpose(0, 2, 1) for factor in factors)])
        self.parts[1] *= factors[0].shape[2] > 1  # one pattern is all demand
        self.tracked = {name: tracking.jacobian(linear) for name, tracking in TRACKED.items()}
        self._given = residuals

    @cached_property
    def following(self) -> Floats:
        return following_flows(self.linear)

    @cached_property
    def residuals(self) -> Floats:
        return self.linear.residuals - self.following + self._applied() if self._given is None else self._given

    @cached_property
    def _pinned(self) -> dict[str, Floats]:
        """The least variances. What a log gives outright is left free, so that no other error is made to explain it."""
        linear, least = self.linear, dict.fromkeys(TRACKED, np.zeros(()))
        for name, tracking in TRACKED.items():
            if tracking.pinned and name in linear.point.errors:
                swings = linear.blocks.centred(linear.point.errors[name]).var(0)
                least[name] = BOUNDS.pinned**2 * swings * tracking.pinned(linear)
        return least

    def learn(self, usable: Bools, fixed: Mapping[str, float], start: Noise | None = None) -> tuple[Noise, Bools]:
        """The noise, and which of the usable readings are no spikes."""
        usable = usable & np.isfinite(self.residuals)
        noise = start or self.first_noise(usable, fixed)
        kept = self._without_spikes(noise, usable)
        noise = self.fit(noise, kept, fixed)
        return replace(noise, series=self._series(noise, kept)), kept

    def first_noise(self, usable: Bools, fixed: Mapping[str, float]) -> Noise:
        first = {name: np.full(own.shape[2], TRACKED[name].first ** 2) for name, own in self.tracked.items()}
        return self.fit(replace(self._usual(fixed), tracked=first), self.without_gross(usable), fixed)

    def without_gross(self, usable: Bools) -> Bools:
        usable, residuals = usable & np.isfinite(self.residuals), self.linear.residuals - self.following
        return usable & ~_gross(residuals, usable, self.linear.blocks.of_row, ~self.snapshots.reads_flow)

    def row_errors(self, noise: Noise, used: Bools) -> tuple[dict[str, Floats], Floats | None]:
        """How far each row is from its block, at the posterior mean v Tᵀ Σ⁻¹ r.

        Returns [row, element] for each tracked quantity; and [row, junction] for demand, if each row has a Jacobian.
        """
        linear, groups = self.linear, self.groups(used)
        blocks, scores, errors = linear.blocks, np.zeros(used.shape), {}
        scores[groups.rows] = groups.scores(self.total(noise))[0]
        for name, jacobian in self.tracked.items():
            if QUANTITIES[name].apply:
                aim = noise.tracked[name] * np.einsum("rs,rse->re", scores, jacobian[blocks.sample_of_row])
                now = linear.point.errors.get(name, aim[:0])
                now = blocks.centred(now) if now.shape == aim.shape and TRACKED[name].gain else 0 * aim
                gain = np.maximum(gain_of(linear), 1.0) if (gain_of := TRACKED[name].gain) else 1.0
                errors[name] = blocks.centred(now + (aim - now) / gain)
        if not blocks.samples_every_row:
            return errors, None
        shares = np.zeros((len(used), self.snapshots.network.junction_count))
        pulls = np.einsum("rs,rsj->rj", scores[blocks.samples], linear.by_local_demand)
        shares[blocks.samples] = noise.shared[0] * pulls * linear.demands.scattering
        return errors, blocks.centred(shares).clip(-0.9, 3.0)

    def row_misfits(self, noise: Noise, used: Bools, linear: Linearisation) -> Floats:
        """By row, the negative log posterior of its own errors at another point, about this one's blocks' means."""
        groups, blocks = self.groups(used), linear.blocks
        applied = [name for name in self.tracked if QUANTITIES[name].apply and name in linear.point.errors]
        means = groups.means(groups.precision(self.total(noise)))[0]
        rest = replace(noise, tracked={name: own * (name not in applied) for name, own in noise.tracked.items()})
        if linear.point.scatter is not None:
            rest = replace(rest, shared=noise.shared * (np.array(SHARED) != "junction_noise"))
        left = np.nan_to_num(np.where(used, linear.residuals - self.following, 0.0)[groups.rows] - means[groups.of_row])
        misfits = np.zeros(len(used))
        misfits[groups.rows] = np.einsum("rs,rst,rt->r", left, groups.precision(self.total(rest))[groups.of_row], left)
        if linear.point.scatter is not None:
            misfits += np.square(linear.point.scatter).sum(1) / max(noise.shared[0], 1e-30)
        for name in applied:
            misfits += (blocks.centred(linear.point.errors[name]) ** 2 / np.maximum(noise.tracked[name], 1e-30)).sum(1)
        return np.where(linear.solved.state.converged, misfits / 2, np.inf)

    def covariance(self, noise: Noise, cells: Cells) -> Floats:
        """N [cell, cell]: what is left of the white noise after averaging. What lasts for longer is an effect's."""
        groups, white = self.groups(cells.used), {}
        for name, variances in noise.tracked.items():
            series = noise.series.get(name, [None] * len(variances))
            pairs = zip(series, variances / self._freed(name) ** 2, strict=True)
            own = np.array([each["white"] ** 2 if each else variance for each, variance in pairs])
            white[name] = own * TRACKED[name].has_series
        shared = noise.shared * (np.array(SHARED) != "level_noise")
        by_sample = self.total(Noise(shared, noise.own, white))
        sums = groups.by_block(groups.counts[:, None, None] * groups.pairs * by_sample[groups.sample])
        sums, counts = np.tensordot(cells.blocks.pooling, sums, 1), np.maximum(cells.counts, 1)
        total = linalg.block_diag(*(sums / (counts[:, :, None] * counts[:, None])))[np.ix_(cells.index, cells.index)]
        return total + noise.shared[-1] * self._level_covariance(cells)

    def groups(self, used: Bools) -> RowGroups:
        return RowGroups(self.linear, self.residuals, used & np.isfinite(self.residuals))

    def total(self, noise: Noise) -> Floats:
        """Σ, [sample, sensor, sensor]."""
        total = np.tensordot(noise.shared, self.parts, 1)
        for name, jacobian in self.tracked.items():
            total += (jacobian * noise.tracked[name]) @ jacobian.transpose(0, 2, 1)
        own = np.maximum(noise.own * self.scale, BOUNDS.rounding * total.diagonal(0, 1, 2))
        return total + own[:, :, None] * np.eye(len(noise.own))

    def _applied(self) -> Floats:
        """[row, sensor]: to first order, what the point's rows explain by differing from their blocks."""
        linear, blocks, point = self.linear, self.linear.blocks, self.linear.point
        total = np.zeros(linear.residuals.shape)
        for name in (name for name in self.tracked if name in point.errors):
            jacobian = self.tracked[name][blocks.sample_of_row]
            total += np.einsum("rse,re->rs", jacobian, blocks.centred(point.errors[name]))
        if point.scatter is not None:
            drawn = linear.demands.scattering * point.scatter[blocks.samples]
            total[blocks.samples] += np.einsum("rsj,rj->rs", linear.by_local_demand, drawn)
        return total

    def _level_covariance(self, cells: Cells) -> Floats | float:
        """A level's noise moves the modelled values, and cancels in the sum of its tank's successive inflows."""
        snapshots, total = self.snapshots, 0.0
        by_level, own = cells.of_samples(self.linear.jacobians["tank_level"]), own_tanks(snapshots)[cells.sensor]
        rise = sparse.eye_array(len(snapshots), k=1) - sparse.eye_array(len(snapshots))
        for tank, per_level in enumerate(_flow_per_level(snapshots).T):
            factor = (cells.averaging * own[:, [tank]] * per_level) @ rise
            factor -= cells.averaging * by_level[:, [tank]] * snapshots.level_known[:, tank]
            factor = sparse.csr_array(factor)
            total += (factor @ factor.T).toarray()
        return total

    def _series(self, noise: Noise, used: Bools) -> dict[str, list[Variation | None]]:
        """With a = tᵀ Σ⁻¹ t, a row's own guess at an element is tᵀ Σ⁻¹ r / a, and has the variance 1 / a − v."""
        groups, total = self.groups(used), self.total(noise)
        scores, precision, rows = groups.scores(total)[0], groups.precision(total), groups.rows
        moments = Moments(self.snapshots.clock[rows], rows < 0, self.linear.pace[rows])
        blocks, found = groups.block[groups.of_row], dict[str, list[Variation | None]]()
        for name, jacobian in self.tracked.items():
            own, variances = jacobian[groups.sample], noise.tracked[name]
            spread = np.sqrt(variances) / self._freed(name)
            information = (precision @ own * own).sum(1)[groups.of_row] + 1e-3 / np.maximum(variances, 1e-30)
            guesses = np.einsum("rs,rse->re", scores, own[groups.of_row]) / information
            is_wanted = (variances > TRACKED[name].usual ** 2) & TRACKED[name].has_series
            shown = np.mean(information * variances, axis=0) * is_wanted
            found[name] = [None] * len(variances)
            for at in np.argsort(-shown)[: min(np.count_nonzero(shown > BOUNDS.least_shown), BOUNDS.most_series)]:
                left = np.maximum(1 / information[:, at] - variances[at], 1e-6 * variances[at])
                series = self._pinned_series(name, at, used, spread[at]) if self._freed(name)[at] > 1 else None
                found[name][at] = series or within_blocks(guesses[:, at], left, moments, blocks, spread[at])
        return found

    def _freed(self, name: str) -> Floats:
        """By element: how many times its own standard deviation it was given, since a log pins it."""
        return np.broadcast_to(np.where(self._pinned[name] > 0, BOUNDS.pinned, 1.0), self.tracked[name].shape[2])

    def _pinned_series(self, name: str, zone: int, used: Bools, spread: float) -> Variation | None:
        linear, snapshots = self.linear, self.snapshots
        demand = linear.demands.by_zone[:, zone]
        has_no_spike = (used | np.isnan(linear.residuals))[:, snapshots.zones.signs[zone] != 0].all(1)
        rows = np.isfinite(snapshots.drawn[:, zone]) & (demand > 0) & has_no_spike
        moments = Moments(snapshots.clock[rows], snapshots.in_baseline[rows], linear.pace[rows])
        return between_days(linear.point.errors[name][rows, zone], demand[rows], moments, spread)

    def _usual(self, fixed: Mapping[str, float]) -> Noise:
        """What is said to wander little over hours does so no more from one reading to the next."""
        head, flow = (fixed.get(name, EFFECTS[name].usual) for name in ("pressure_noise", "flow_noise"))
        shared = np.array([fixed.get(name, usual) for name, usual in zip(SHARED, USUAL, strict=True)])
        shared[1] = min(shared[1], fixed.get("pattern", 1))
        tracked = {}
        for name, jacobian in self.tracked.items():
            own_effects = (each for each in EFFECTS.values() if each.follows and each.quantity is QUANTITIES[name])
            stated = [fixed.get(each.name, np.inf) for each in own_effects]
            tracked[name] = np.full(jacobian.shape[2], min(TRACKED[name].usual, max(stated, default=np.inf)) ** 2)
        own = np.where(self.snapshots.reads_flow, flow, head)
        return Noise(shared**2, np.maximum(own**2, self._least(fixed)), tracked)

    def _least(self, fixed: Mapping[str, float]) -> Floats:
        """A stated accuracy is a floor: the readings may still show that a logger is worse."""
        head = BOUNDS.stated_head if "pressure_noise" in fixed else BOUNDS.head
        flow = BOUNDS.stated_flow if "flow_noise" in fixed else BOUNDS.flow
        least = np.where(self.snapshots.reads_flow, flow, head)
        stated = np.array([sensor.accuracy or 0.0 for sensor in self.snapshots.sensors])
        return np.maximum(least**2, stated**2 / self.scale.mean(0))

    def fit(self, noise: Noise, used: Bools, fixed: Mapping[str, float]) -> Noise:
        """Maximise the likelihood of the rows about their blocks' means, by MacKay's fixed point."""
        kinds, groups, usual = self.snapshots.kinds, self.groups(used), self._usual(fixed)
        is_head, least = ~self.snapshots.reads_flow, self._least(fixed)
        most = np.where(is_head, np.inf, EFFECTS["flow_noise"].most ** 2)
        learns_own = (is_head & ("pressure_noise" not in fixed)) | ((kinds == "flow") & ("flow_noise" not in fixed))
        learns_shared = np.array([name not in fixed for name in SHARED]) & (usual.shared > 0)
        parts, scale = self.parts[:, groups.sample].reshape(len(SHARED), -1), self.scale[groups.sample]
        jacobians, total = {name: each[groups.sample] for name, each in self.tracked.items()}, self.total(noise)
        for _ in range(BOUNDS.most_steps):
            scores, spread = groups.scores(total)
            squares = groups.outer_sums(scores)
            expected = groups.counts[:, None, None] * spread
            shared = _updated(noise.shared, parts @ squares.ravel(), parts @ expected.ravel(), usual.shared)
            seen, due = (np.einsum("gss,gs->s", matrix, scale) for matrix in (squares, expected))
            centre = usual.own.copy()
            if is_head.sum() > 2:  # loggers are alike, so each learns from the others
                centre[is_head] = np.median(noise.own[is_head])
            own, tracked = np.maximum(np.minimum(_updated(noise.own, seen, due, centre), most), least), {}
            for name, jacobian in jacobians.items():
                seen, due = ((matrix @ jacobian * jacobian).sum((0, 1)) for matrix in (squares, expected))
                highest = np.where(usual.tracked[name] > 0, TRACKED[name].most ** 2, 0)
                variances = _updated(noise.tracked[name], seen, due, usual.tracked[name])
                tracked[name] = np.maximum(variances.clip(max=highest), self._pinned[name])
            shared, own = np.where(learns_shared, shared, usual.shared), np.where(learns_own, own, usual.own)
            before, last, noise = noise.own, total.diagonal(0, 1, 2), Noise(shared, own, tracked)
            total = self.total(noise)
            changes = np.log(total.diagonal(0, 1, 2) / last), np.log(own / before) / 2
            if all(np.abs(each).max() < BOUNDS.settled for each in changes):
                break
        return noise

    def _without_spikes(self, noise: Noise, used: Bools) -> Bools:
        """Drop each block's worst reading in turn. A row that loses three is dropped whole: it was switching."""
        kept, total, of_row = used.copy(), self.total(noise), self.linear.blocks.of_row
        for _ in range(BOUNDS.most_spikes):
            groups = self.groups(kept)
            scores, spread = groups.scores(total)
            variance = np.einsum("gss->gs", spread)[groups.of_row]
            surprise = np.zeros(kept.shape)
            surprise[groups.rows] = np.abs(scores) / np.sqrt(np.maximum(variance, 1e-9 / total.max(0).diagonal()))
            worst = surprise.max(1)
            if worst.max() <= BOUNDS.spike:
                break
            block_worst = np.zeros(len(self.linear.blocks))
            np.maximum.at(block_worst, of_row, worst)
            rows = np.flatnonzero((worst > BOUNDS.spike) & (worst > 0.7 * block_worst[of_row]))
            kept[rows, surprise[rows].argmax(1)] = False
            kept[rows[(used & ~kept)[rows].sum(1) >= 3]] = False
        return kept


def flow_scale(values: Floats, snapshots: Snapshots) -> Floats:
    """What a sensor's errors are shares of: its flow, though never near nothing; and one for a pressure."""
    scale = np.hypot(np.nan_to_num(values), 0.3 * snapshots.usual_flows + 5e-4)
    return np.where(snapshots.reads_flow, scale, 1.0)


def _updated(variance: Floats, seen: Floats, due: Floats, usual: Floats) -> Floats:
    return (variance**2 * seen + BOUNDS.prior_weight * usual) / (np.maximum(variance * due, 0) + BOUNDS.prior_weight)


def _gross(residuals: Floats, usable: Bools, of_row: Ints, is_head: Bools) -> Bools:
    """Readings so far from their block's median that they would spoil a first estimate of the noise.

    A step that all the loggers share is none: a valve or a source has moved.
    """
    table = np.where(usable, residuals, np.nan)
    distance = np.full(table.shape, np.nan)
    for block in np.flatnonzero(np.bincount(of_row[of_row >= 0]) > 2):
        distance[of_row == block] = table[of_row == block] - column_medians(table[of_row == block])
    shared = column_medians(distance[:, is_head].T)[:, None] * is_head if is_head.sum() > 2 else 0.0
    limit = BOUNDS.gross * column_medians(np.abs(distance)) + 1e-9
    return (np.abs(distance) > limit) & (np.abs(distance - shared) > limit)


def own_tanks(snapshots: Snapshots) -> Floats:
    """[sensor, tank]: one where the sensor is that tank's inflow."""
    nodes = np.array([sensor.index if sensor.kind == "demand" else -1 for sensor in snapshots.sensors])
    return (nodes[:, None] == snapshots.network.tanks.node).astype(float)


def _flow_per_level(snapshots: Snapshots) -> Floats:
    """[row, tank]: the inflow that raises the level by a metre before the next row."""
    step = np.diff(snapshots.times, append=np.inf)
    return tank_areas(snapshots.network, snapshots.boundary.tank_level) / np.where(step > 0, step, np.inf)[:, None]
