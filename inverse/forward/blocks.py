"""Rows in much the same hydraulic state have the same Jacobians, so their mean holds nearly all that they say."""

import heapq
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hydraulics.state import State
from inverse.forward.boundary import AS_MODELLED
from inverse.forward.snapshots import Snapshots
from networks.actions import switched_links
from networks.controls import Status
from networks.model import Bools, Floats, Ints
from networks.parts import Part
from networks.units import DAY, HOUR


@dataclass(frozen=True)
class BlockSettings:
    """How finely the rows are parted. Each bound is one of time or of memory."""

    cells: int = 300  # pools × sensors, which sets the size of every covariance
    daily_cells: int = 760  # up to which each day has cells of its own
    most_cells: int = 1200  # beyond this, factorising the covariance takes longer than the solves
    most_values: int = 12_000_000  # cells × links, or 100 MB in each Jacobian
    fewest_classes: int = 4  # of hours in a day: night, peak, and two between
    derivatives: int = 400_000  # samples × sensors × links, which take about as long as solving every row
    most_derivatives: int = 20_000_000  # the same, where pumps make many modes, and each needs a sample
    every_row: int = 1_000_000  # rows × sensors × links, up to which each row is a sample
    leaders: int = 2  # samples of a block that are solved for each valve that is tried
    fewest_rows: int = 3  # of a mode that was inferred: among fewer, a wrong one cannot be told
    rare: float = 0.1  # of the rows that columns state alike, below which such a mode is left out


BLOCKING = BlockSettings()


@dataclass(frozen=True, eq=False)
class Blocks:
    """The baseline's blocks come first. Jacobians are taken at samples: one or more rows of each block."""

    of_row: Ints  # -1 for a row in a state too rare to be given a block
    samples: Ints  # rows
    sample_of_row: Ints
    in_baseline: Bools  # by block
    pooled: Ints | None = None  # by block, where there are too many for each to have cells of its own
    class_of_row: Ints | None = None  # the same for the blocks of every day that have the same hours and mode

    def __len__(self) -> int:
        return len(self.in_baseline)

    @cached_property
    def pool(self) -> Ints:
        """By block. The baseline's pools come first."""
        return np.arange(len(self)) if self.pooled is None else self.pooled

    @cached_property
    def pooling(self) -> Floats:
        """[pool, block]: one for each of its blocks."""
        return (self.pool == np.arange(self.pool.max() + 1)[:, None]).astype(float)

    @cached_property
    def pool_of_row(self) -> Ints:
        return np.r_[self.pool, -1][self.of_row]

    @cached_property
    def pool_means(self) -> Floats:
        """[pool, row]: the mean over each pool's rows."""
        member = self.pool_of_row == np.arange(len(self.pooling))[:, None]
        return member / member.sum(1, keepdims=True)

    def centred(self, values: Floats, rows: Bools | bool = True) -> Floats:
        """[row, element], less its block's mean over these rows; and zero in the others, or where there is no block."""
        member = (self.of_row == np.arange(len(self))[:, None]) & rows
        means = member @ values / np.maximum(member.sum(1, keepdims=True), 1)
        return (values - means[self.of_row]) * member.any(0)[:, None]

    @property
    def samples_every_row(self) -> bool:
        return len(self.samples) == np.count_nonzero(self.of_row >= 0)

    @cached_property
    def leaders(self) -> Ints:
        """By sample: itself; or, where a block has many, one of the few that stand for them in a rough solve."""
        block, leaders = self.of_row[self.samples], np.arange(len(self.samples))
        for own in (np.flatnonzero(block == each) for each in range(len(self))):
            for part in np.array_split(own, min(BLOCKING.leaders, len(own))):
                leaders[part] = part[len(part) // 2]
        return leaders

    @cached_property
    def averaging(self) -> sparse.csr_array:
        """[sample, row]: the mean over the rows for which each sample stands."""
        rows = np.flatnonzero(self.of_row >= 0)
        own = self.sample_of_row[rows]
        return sparse.csr_array((1 / np.bincount(own)[own], (own, rows)), (len(self.samples), len(self.of_row)))

    @cached_property
    def shares(self) -> Floats:
        """[block, sample]: the share of the block's rows for which the sample stands."""
        kept = self.of_row >= 0
        counts = np.zeros((len(self), len(self.samples)))
        np.add.at(counts, (self.of_row[kept], self.sample_of_row[kept]), 1.0)
        return counts / counts.sum(1, keepdims=True)


def make_blocks(snapshots: Snapshots, state: State, effort: float = 1.0, rows_each: int = 0) -> Blocks:
    """Part the rows by day, by which links are closed, and by the hour's flows. Like blocks may be pooled.

    Every day is parted at the same hours, so that whatever repeats daily cancels between the baseline and the readings.
    With less `effort`, more days are joined and fewer samples are taken. The noise is learnt within blocks, and
    `rows_each` is how many they should have for that.
    """
    sensors, links = len(snapshots.sensors), len(snapshots.network.link_ids)
    periods = len(np.unique(snapshots.in_baseline))
    is_small = len(snapshots) * sensors * links <= BLOCKING.every_row
    room = min(BLOCKING.most_cells, BLOCKING.most_values // links) // sensors
    spans = _spans(
        snapshots, max(min(int(effort * BLOCKING.daily_cells) // sensors, room) // BLOCKING.fewest_classes, periods)
    )
    count = len(np.unique(spans))
    wanted = int(np.clip(BLOCKING.cells * (1 + is_small) // (sensors * count), BLOCKING.fewest_classes, 24))
    if rows_each:
        wanted = min(wanted, max(len(snapshots) // (rows_each * count), BLOCKING.fewest_classes))
    most = max(room // count, 2)
    samples_each = min(BLOCKING.derivatives // (sensors * links * count), int(96 * effort**2) // max(count, 2))
    features, modes, is_step = _features(np.asarray(state.flow)), _modes(snapshots, state), _in_field_tests(snapshots)
    groups = sorted((np.flatnonzero(modes == mode) for mode in np.unique(modes[modes >= 0])), key=len, reverse=True)
    steps = sum(bool(is_step[group[0]]) for group in groups)  # each is brief, and tells more than any other rows
    groups[1:] = sorted(groups[1:], key=lambda group: not is_step[group[0]])
    pools = min(2 * wanted + steps, most)
    usual = _by_hour(features, modes, snapshots.clock)
    classes = _split(groups, usual, min(wanted + steps, most))
    most_blocks = max(pools, BLOCKING.most_derivatives // (sensors * links * count))
    of_row, sample_of_row, class_of_row = np.full((3, len(snapshots)), -1)
    for at, rows in enumerate(classes):
        class_of_row[rows] = at
    samples: list[int] = []
    in_baseline: list[bool] = []
    pooled: list[int] = []
    for span in np.unique(spans):
        blocks = [own for rows in classes if len(own := rows[spans[rows] == span])]
        blocks = sorted(blocks, key=lambda rows: (not is_step[rows[0]], -len(rows)))[:most_blocks]
        if not blocks:
            continue
        # In a city's zone with many pumps, one mode spans night and day, and one sample cannot stand for both.
        least = min(2 * len(np.unique(modes[spans == span])), most_blocks) * isinstance(snapshots.network, Part)
        parts = np.concatenate(blocks)[:, None] if is_small else _split(blocks, features, max(samples_each, least))
        pooled += (max(pooled, default=-1) + 1 + _merged(blocks, features, is_step, pools)).tolist()
        for block in blocks:
            of_row[block] = len(in_baseline)
            in_baseline.append(snapshots.in_baseline[block[0]])
        for part in parts:
            sample_of_row[part] = len(samples)
            samples.append(part[np.linalg.norm(features[part] - features[part].mean(0), axis=1).argmin()])
    return Blocks(of_row, np.array(samples), sample_of_row, np.array(in_baseline), np.array(pooled), class_of_row)


def _spans(snapshots: Snapshots, most: int) -> Ints:
    """By row: its day, counted from its period's start. Past `most` days in all, neighbouring days are joined."""
    periods = [rows for before in (True, False) if (rows := snapshots.in_baseline == before).any()]
    days = []
    for rows in periods:
        elapsed = snapshots.times[rows] - snapshots.times[rows][0]
        last = max(round(elapsed[-1] / DAY) - 1, 0)  # a few hours that are left over belong to the last day
        days.append(np.unique(np.minimum(elapsed // DAY, last), return_inverse=True)[1])
    counts = [day[-1] + 1 for day in days]
    of_readings = min(counts[-1], max(most - counts[0], most // 4, 1) if len(days) == 2 else most)
    allowed = [min(counts[0], most - of_readings), of_readings][-len(days) :]
    firsts = np.cumsum([0, *allowed])
    spans = (first + day * count // (day[-1] + 1) for first, day, count in zip(firsts, days, allowed, strict=False))
    return np.concatenate(list(spans))


def _by_hour(features: Floats, modes: Ints, clock: Floats) -> Floats:
    """Each row's features, as they are on average at its hour of the day and in its mode."""
    alike = np.unique(modes * 24 + clock % DAY // HOUR, return_inverse=True)[1]
    members = sparse.csr_array((np.ones(len(alike)), (alike, np.arange(len(alike)))))
    return (members @ features / members.sum(1)[:, None])[alike]


def _modes(snapshots: Snapshots, state: State) -> Ints:
    """Rows of one mode have the same links closed and the same hydrants open.

    A mode that no column states, and that hardly ever occurs, may well be wrongly inferred. It gets -1.
    """
    boundary = snapshots.boundary
    hydrants, told = snapshots.boundary.added_outflows, (boundary.status == Status.CLOSED) & snapshots.status_known
    stated = np.column_stack([told[:, told.any(0)], hydrants[:, hydrants.any(0)], snapshots.in_baseline])
    switches = np.column_stack([stated[:, :-1], closed_links(snapshots, state), np.zeros(len(stated), bool)])
    (_, as_stated), (_, count), (modes, _) = map(_alike, (stated, np.column_stack([stated, switches]), switches))
    return np.where((count < BLOCKING.fewest_rows) & (count < BLOCKING.rare * as_stated), -1, modes)


def _in_field_tests(snapshots: Snapshots) -> Bools:
    """By row: whether a hydrant is open, or a link is shut that is otherwise open and that nothing switches."""
    is_shut = snapshots.boundary.status == Status.CLOSED
    is_shut[:, switched_links(snapshots.network)] = False
    return (is_shut & ~is_shut[~snapshots.in_baseline].all(0)).any(1) | snapshots.boundary.added_outflows.any(1)


def _alike(flags: Bools) -> tuple[Ints, Ints]:
    """By row: a number for its flags, and how many rows have the same."""
    _, kind, counts = np.unique(np.packbits(flags, axis=1), axis=0, return_inverse=True, return_counts=True)
    return kind.ravel(), counts[kind.ravel()]


def closed_links(snapshots: Snapshots, state: State) -> Bools:
    """[row, link], for the links that are switched, and those that a full or an empty tank shuts."""
    network = snapshots.network
    may_switch = (snapshots.boundary.status != AS_MODELLED).any(0)
    may_switch |= np.isin(network.links.start, network.tanks.node) | np.isin(network.links.end, network.tanks.node)
    may_switch[switched_links(network)] = True
    return np.asarray(state.status)[:, may_switch] == 0


def _features(flow: Floats) -> Floats:
    """Roots of the flows, so that small pipes and the night count too, projected to a few numbers."""
    roots = np.sign(flow) * np.sqrt(np.abs(flow))
    return roots @ np.random.default_rng(0).standard_normal((flow.shape[1], 48))


def _split(groups: list[Ints], features: Floats, count: int) -> list[Ints]:
    """Halve the most varied group along its main axis, until there are `count` groups or all are uniform."""

    def entry(rows: Ints) -> tuple[float, int, Ints]:
        return -float(features[rows].var(0).sum() * len(rows)), int(rows[0]), rows

    heap = sorted(map(entry, groups))
    while len(heap) < count and -heap[0][0] > 1e-8 * np.square(features).mean():
        rows = heapq.heappop(heap)[2]
        centred = features[rows] - features[rows].mean(0)
        above = centred @ np.linalg.svd(centred, full_matrices=False)[2][0] > 0
        heapq.heappush(heap, entry(rows[above]))
        heapq.heappush(heap, entry(rows[~above]))
    return [rows for *_, rows in sorted(heap, key=lambda item: item[1])]


def _merged(blocks: list[Ints], features: Floats, is_step: Bools, count: int) -> Ints:
    """By block: one of `count` pools, by Ward's rule. The steps of a test are the last to be merged."""
    pool, rows = np.arange(len(blocks)), np.array([len(block) for block in blocks], float)
    centres = np.array([features[block].mean(0) for block in blocks])
    price = np.where([is_step[block[0]] for block in blocks], 1e12, 1.0)
    while len(left := np.unique(pool)) > count:
        first, second = left[np.array(np.triu_indices(len(left), 1))]
        spread = np.square(centres[first] - centres[second]).sum(1) / (1 / rows[first] + 1 / rows[second])
        best = (spread * np.maximum(price[first], price[second])).argmin()
        pair = [first[best], second[best]]
        centres[pair], rows[pair] = np.average(centres[pair], 0, rows[pair]), rows[pair].sum()
        pool[pool == pair[1]] = pair[0]
    return np.unique(pool, return_inverse=True)[1]
