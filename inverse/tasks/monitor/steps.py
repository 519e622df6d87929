"""At each row: have the readings stepped as a leak would move them? This only calls the engine in; it names no leak.

The last fortnight gives each signal's usual value, by the hour and by what drives the network, and the covariance C of
what is left, e. With e′ the departure from its level in the days before, a leak of signature s has over the last rows

    flow = Σ sᵀ C⁻¹ e′ / Σ sᵀ C⁻¹ s,        z = Σ sᵀ C⁻¹ e′ / √(Σ sᵀ C⁻¹ s) / T,

where T is how far that same sum strayed during the fortnight. No hydraulics are solved, so a poor model does no harm.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from inverse.effects.timing import is_weekend
from inverse.tasks.monitor.history import History
from inverse.tasks.monitor.signals import Signals
from networks.gaps import column_means
from networks.model import Bools, Floats, Ints
from networks.units import DAY, HOUR

PARTS = 4  # of a day, each with its own covariance and signatures. The first is the night, from 23:00.
WINDOWS = HOUR * np.array([1.0, 2, 4, 8, 16, 32])  # from a burst, to a leak that needs a whole night
LEAST_SD = {"pressure": 0.003, "head": 0.003, "flow": 5e-6, "demand": 5e-6}  # a logger's last digit, in SI


@dataclass(frozen=True)
class TestSettings:
    """The spans and the thresholds of the test."""

    usual_span: float = 14 * DAY  # s: two of each weekday
    level_span: float = 3 * DAY  # s before a window, that give the level; a slow leak moves little in that
    least_known: float = 0.9 * DAY  # s of a signal, before it is judged
    least_level: float = 3 * HOUR  # s of one part of the day, that give its level
    stands_out: float = 5.5  # in z. Some hundred probes and windows are tried at every row.
    clear: float = 2.5  # in z, for a zone's balance to correct a step's flow
    untried: float = 2.0  # T, until there are days enough to show it
    spike: float = 8.0  # standard deviations from the readings on each side


TEST = TestSettings()


@dataclass(frozen=True, eq=False)
class Signatures:
    """The probes of the test: a leak at each of some junctions that stand for all, and then each zone's balance."""

    names: tuple[str, ...]
    probes: Ints  # a junction; or, for a metered zone, −1 less its first junction
    may_fall: Bools  # by probe: a leak is running there
    leaks: Floats  # [part of the day, signal, junction]: what 1 m³/s does
    balances: Floats  # [signal, zone]: 1 for a meter into it, and −1 for one out of it
    doubt: float  # m³/s. Each signal may miss a leak's signature by what so much does to it.


class Step(NamedTuple):
    row: int  # its first
    probe: int
    flow: float  # negative for a fall
    has_held: bool  # over its last third, it is still half as large


def part_of_day(clock: Floats) -> Ints:
    return ((clock + HOUR) % DAY * PARTS // DAY).astype(np.int64)


class StepTest:
    """Learns from the rows before `today`, and judges those from there to `end`."""

    def __init__(
        self,
        history: History,
        signals: Signals,
        signatures: Signatures,
        today: int,
        end: int,
        breaks: Sequence[float],
        pauses: Sequence[float],
        week_start: float,
    ) -> None:
        """`breaks` are the times of steps that are known. No level reaches back past one, and no window past those
        or past the `pauses`, until which the engine has looked and found nothing.
        """
        self.first = history.back(today, TEST.usual_span)
        rows, self.past, self.tick = slice(self.first, end), today - self.first, history.tick
        self.watched, self.clock = history.watched[rows], history.times[rows] - week_start
        self.part, self.signatures = part_of_day(self.clock), signatures
        self.breaks, self.restarts = (
            np.union1d(0, np.searchsorted(history.times[rows], times)) for times in (breaks, [*breaks, *pauses])
        )
        is_known = np.isfinite(signals.values[self.first : today]).sum(0) * self.tick >= TEST.least_known / 4
        is_known &= history.span(self.first, today) >= TEST.least_known
        columns = [at for at in np.flatnonzero(is_known) if signals.names[at] in signatures.names]
        self.names = [signals.names[at] for at in columns]
        self._order = np.array([signatures.names.index(name) for name in self.names], np.int64)
        self._known_weights: dict[bytes, tuple[Floats, Floats]] = {}
        self.raw = signals.values[rows][:, columns]
        self._logs = signals.switches[rows], signals.drivers[rows]

    def steps(self, since: int) -> dict[int, tuple[int, float, float]]:
        """By row from `since` on at which a step stands out: its probe, its window and its sign."""
        if not self.names:
            return {}
        rows = np.arange(since - self.first, len(self.clock))
        scores = np.stack([each[rows] for each in self._scores], axis=1)
        signs = np.sign(scores).reshape(len(rows), -1)
        scores = np.where(self.signatures.may_fall, np.abs(scores), scores).reshape(len(rows), -1)
        window, probe = np.divmod(scores.argmax(1), len(self.signatures.probes))
        found = {}
        for at in np.flatnonzero(scores.max(1) > TEST.stands_out).tolist():
            place, sign = int(self.signatures.probes[probe[at]]), signs[at, scores[at].argmax()]
            found[since + at] = place, float(WINDOWS[window[at]]), sign
        return found

    def step(self, probe: int, earliest: int, latest: int, row: int, ignoring: int = -1) -> Step | None:
        """The likeliest one that began between those two rows and lasted until `row`. One break may be ignored."""
        first, last, end = (each - self.first for each in (earliest, latest, row + 1))
        earlier = self.breaks[(self.breaks <= last) & (self.breaks != ignoring - self.first)].max(initial=0)
        first = max(first, (earlier + last) // 2, 1)
        if not self.names or first > last or probe not in self.signatures.probes:
            return None
        since = max(np.searchsorted(self.watched, self.watched[first] - TEST.level_span), earlier)
        totals, counts = (each[first] - each[since] for each in self._running)
        rows, probes = slice(first, end), self.signatures.probes
        at = np.r_[np.flatnonzero(probes == probe)[:1], np.flatnonzero(probes < 0)]
        level = totals / np.where(counts > 0, counts, np.nan)
        pulls, precisions = self._projected(self._smooth[rows] - level[self.part[rows]], self.part[rows], at)
        pull, precision = (np.cumsum(each[::-1], axis=0)[::-1] for each in (pulls, precisions))
        flows, squares = pull / np.maximum(precision, 1e-300), pull**2 / np.maximum(precision, 1e-300)
        onset = int(squares[: last - first + 1, 0].argmax())
        if not (flow := flows[onset, 0]):
            return None
        has_held = flows[len(pull) - max((len(pull) - onset) // 3, 1), 0] / flow > 0.5
        # A probe far from the leak underrates it. A zone's balance does not.
        flow *= (flows[onset] / flow)[squares[onset] > TEST.clear**2].max(initial=1.0)
        # The median of three rows shows a step one row late.
        return Step(self.first + first + onset - 1, probe, float(flow), bool(has_held))

    def faults(self, end: int) -> dict[str, tuple[int, bool]]:
        """By signal, from `today` to `end`: its spikes, and whether it scattered three times as much as usual."""
        if not self.names:
            return {}
        left = self._left[0][: end - self.first]
        jumps, today = np.abs(left[:-1] - self._smooth[1 : len(left)]), slice(self.past - 1, None)
        scatter = np.abs(np.diff(left, axis=0))
        usual = np.maximum(column_means(scatter[: self.past - 1]), self._least)
        spikes, is_noisy = (jumps[today] > TEST.spike * usual).sum(0), column_means(scatter[today]) > 3 * usual
        return dict(zip(self.names, zip(spikes.tolist(), is_noisy.tolist(), strict=True), strict=True))

    @cached_property
    def _least(self) -> Floats:
        return np.array([LEAST_SD[name.partition(":")[0]] for name in self.names])

    @cached_property
    def _left(self) -> tuple[Floats, Floats]:
        """e, by ridge regression; and for the past, e less each day's own level."""
        past, hours = slice(self.past), self.clock % DAY / HOUR
        switches, drivers = (np.nan_to_num(each - column_means(each[past])) for each in self._logs)
        drivers = drivers / np.maximum(drivers[past].std(0), 1e-12) * (drivers[past].std(0) > 1e-12)
        waves = np.cos(2 * np.pi * (hours[:, None] / 24 - [0, 0.25]))
        weekend = _hats(hours, 24) * is_weekend(self.clock)[:, None]
        by_hour = (switches[:, :, None] * waves[:, None]).reshape(len(hours), -1)
        of_day = np.column_stack([10 * _hats(hours, 24), hours[:, None] // 1 == np.arange(24), weekend])
        design = np.column_stack([of_day, 3 * switches, by_hour / 2, drivers.clip(-6, 6) / 3])  # scales act as priors
        segment = (self.clock // DAY + np.searchsorted(self.breaks, np.arange(len(hours)), "right"))[past]
        whole = np.column_stack([design[past], segment[:, None] == np.unique(segment)])
        values = self.raw - column_means(self.raw[past])
        gram = whole.T @ whole + 0.3 * HOUR / self.tick * np.eye(whole.shape[1])
        pulls, is_gap = whole.T @ np.nan_to_num(values[past]), np.isnan(values[past])
        weights = np.linalg.solve(gram, pulls)
        for at in np.flatnonzero(is_gap.any(0)):
            weights[:, at] = np.linalg.solve(gram - whole[is_gap[:, at]].T @ whole[is_gap[:, at]], pulls[:, at])
        return values - design @ weights[: design.shape[1]], values[past] - whole @ weights

    @cached_property
    def _smooth(self) -> Floats:
        return _median_of_three(self._left[0])

    @cached_property
    def _running(self) -> tuple[Floats, Floats]:
        """[row, part, signal]: the sum and the count of e before each row."""
        is_own = (self.part[:, None] == np.arange(PARTS))[..., None] & np.isfinite(self._smooth)[:, None]
        return _sums_before(np.where(is_own, self._smooth[:, None], 0.0)), _sums_before(is_own)

    @cached_property
    def _covariances(self) -> Floats:
        """[part, signal, signal], of means over one hour and over three. Each is shrunk towards that of all parts."""
        left, hour = _median_of_three(self._left[1]), self.clock[: self.past] // HOUR
        sd = np.maximum(1.25 * column_means(np.abs(left)), self._least)
        left = np.nan_to_num(left / sd).clip(-5, 5)
        own = np.zeros((PARTS, len(sd), len(sd)))
        for hours, weight in ((1, 1.0), (3, 2.0)):
            _, first, group = np.unique((hour + 1) // hours, return_index=True, return_inverse=True)
            means = sparse.csr_array((1 / np.bincount(group)[group], (group, np.arange(len(group))))) @ left
            for part in range(PARTS):
                rows = means[self.part[first] == part]
                own[part] += weight * rows.T @ rows / max(len(rows), 1)
        pooled = own.mean(0) + 1e-6 * np.eye(len(sd))
        sizes, directions = np.linalg.eigh(pooled)
        minor = max(len(sd) - min(len(sd) // 3, 6), 1)
        alone = np.square(directions[:, :minor]) @ sizes[:minor] + np.square(self._least / sd)
        ratio = np.clip(own.trace(0, 1, 2) / pooled.trace(), 0.05, None)[:, None, None]
        return (own + ratio * pooled + np.diag(alone) * (0.2 + ratio / 2)) * np.outer(sd, sd)

    def _projected(self, departures: Floats, part: Ints, at: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        """[row, probe]: sᵀ C⁻¹ e′ and sᵀ C⁻¹ s, over the signals that each row has."""
        is_read = np.isfinite(departures)
        keys = np.column_stack([part.astype(np.uint8), np.packbits(is_read, axis=1)])
        keys = np.ascontiguousarray(keys).view(f"V{keys.shape[1]}").ravel()
        pulls, precisions = np.zeros((2, len(part), len(self.signatures.probes[at])))
        kinds, of_row = np.unique(keys, return_inverse=True)
        for kind, key in enumerate(kinds):
            rows = np.flatnonzero(of_row == kind)
            weights, precision = self._weights(key.tobytes(), part[rows[0]], is_read[rows[0]])
            pulls[rows], precisions[rows] = departures[rows][:, is_read[rows[0]]] @ weights[:, at], precision[at]
        return pulls, precisions

    def _weights(self, key: bytes, part: int, is_read: Bools) -> tuple[Floats, Floats]:
        """[signal, probe] and [probe]. A balance needs no model, and so is left free of the signatures' error."""
        if key not in self._known_weights:
            own, covariance = self._order[is_read], self._covariances[part][np.ix_(is_read, is_read)]
            leaks, signs = self.signatures.leaks[part][own], self.signatures.balances[own]
            variances = np.square(self.signatures.doubt * leaks).mean(1)
            weights = np.linalg.solve(covariance + np.diag(variances), leaks)
            is_whole = np.abs(signs).sum(0) == np.abs(self.signatures.balances).sum(0)
            precision = is_whole / np.maximum((covariance @ signs * signs).sum(0), 1e-30)
            self._known_weights[key] = np.c_[weights, signs * precision], np.r_[(weights * leaks).sum(0), precision]
        return self._known_weights[key]

    @cached_property
    def _scores(self) -> list[Floats]:
        """By window, z [row, probe]."""
        rows, found = np.arange(len(self.clock)), []
        floor, restart = (each[np.searchsorted(each, rows, "right") - 1] for each in (self.breaks, self.restarts))
        for window in WINDOWS:
            starts = np.searchsorted(self.watched, self.watched - max(window, 2 * self.tick), "right").clip(restart)
            since = np.searchsorted(self.watched, self.watched[starts] - TEST.level_span)
            since = since.clip(floor + 2).clip(max=starts)
            totals, counts = (each[starts, self.part] - each[since, self.part] for each in self._running)
            known = counts * self.tick  # a level that rests on few rows counts for less
            level = totals / np.where(known >= TEST.least_level, counts, np.nan)
            departures = (self._smooth - level) * np.sqrt(np.minimum(known / (TEST.level_span / PARTS), 1))
            pulls, precisions = map(_sums_before, self._projected(departures, self.part))
            precision = precisions[1:] - precisions[starts]
            precision = np.where(precision > 1e-9 * precisions[1:], precision, np.inf)
            scores = (pulls[1:] - pulls[starts]) / np.sqrt(precision)
            found.append(scores / _strayed(scores[: self.past : max(int(HOUR // self.tick), 1)]))
        return found


def _strayed(scores: Floats) -> Floats:
    """T by probe: a standard deviation that allows for heavy tails, but not for a step or two."""
    ranked, counts = np.sort(np.abs(scores), axis=0), np.count_nonzero(scores, axis=0)
    median, high = (ranked[len(ranked) - 1 - counts * share // 100, np.arange(len(counts))] for share in (50, 15))
    return np.where(counts < 12, TEST.untried, np.maximum(median / 0.674, high / 1.44).clip(min=0.3))


def _hats(hours: Floats, count: int) -> Floats:
    """[row, knot]: the weights that interpolate between knots round the clock."""
    return np.maximum(1 - np.abs((hours[:, None] * count / 24 - np.arange(count) + count / 2) % count - count / 2), 0)


def _median_of_three(table: Floats) -> Floats:
    """Of each column's reading and its two before, so that one spike moves nothing."""
    found = np.full(table.shape, np.nan)
    for at, column in enumerate(table.T):
        rows = np.flatnonzero(np.isfinite(column))
        a, b, c = column[rows[:-2]], column[rows[1:-1]], column[rows[2:]]
        found[rows[2:], at] = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
    return found


def _sums_before(table: Floats | Bools) -> Floats:
    found = np.zeros((len(table) + 1, *table.shape[1:]))
    np.cumsum(table, axis=0, out=found[1:])
    return found
