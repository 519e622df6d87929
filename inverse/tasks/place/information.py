"""Choose the sensors that leave the least pipe to search.

A leak can be taken for one at another spot as long as their signatures lie within a few standard deviations, so its
search area is its own pipe and all such spots. The mean logarithm of that area is made least, which stops a few blind
pipes from drawing every logger. Sensors are added one by one, and each is then exchanged for a better if there is one.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from inverse.progress import Progress
from inverse.tasks.place.areas import Spots
from inverse.tasks.place.outlook import Outlook
from networks.model import Floats, Ints

REACH = 4.5  # exp(-distance² / REACH) has about the volume of a 90% region in one or two dimensions
# All options are tried on a few leaks and a few rivals of each, and the best of them on more.
FIRST_ROUND, SECOND_ROUND, FINALISTS = (160, 8), (480, 32), 24
EXCHANGES = 1  # rounds in which each chosen place may be swapped


def most_informative(
    outlook: Outlook,
    spots: Spots,
    given: Sequence[int],
    kinds: np.ndarray,
    wanted: Counter[str],
    seed: int,
    progress: Progress,
) -> list[int]:
    """So many more sensors of each kind, the most useful first. `kinds` is by sensor, and "" rules one out."""
    rng, views, chosen = np.random.default_rng(seed), np.arange(len(outlook.views.state)), list[int]()
    options = outlook.cells(views, np.arange(outlook.sensor_count))
    within, leaks = outlook.within(options), spots.some(SECOND_ROUND[0], rng)

    def best(others: list[int], holder: int | None = None) -> int:
        is_free = np.isin(kinds, list(wanted - Counter(kinds[others])))
        is_free[[*given, *others]] = False
        free = np.flatnonzero(is_free)
        gain = outlook.gain(options[[*given, *others]].ravel(), options[free], within[free])
        confusion = _Confusion(spots, gain.known, leaks)
        added = np.ascontiguousarray(gain.added.transpose(2, 1, 0), np.float32)
        finalists = np.argsort(confusion.after(added, *FIRST_ROUND, rng))[:FINALISTS]
        finalists = np.union1d(finalists, np.flatnonzero(free == holder))
        return int(free[finalists[confusion.after(added[..., finalists], *SECOND_ROUND, rng).argmin()]])

    count = wanted.total()
    steps = count * (1 + EXCHANGES * (count > 1))
    for step in range(steps):
        progress("Choosing places" if step < count else "Trying other places", step / steps)
        if step < count:
            chosen.append(best(chosen))
        else:
            at = step % count
            chosen[at] = best(chosen[:at] + chosen[at + 1 :], chosen[at])
    return chosen


class _Confusion:
    """How readily each of some leaks is taken for one at each spot, with the sensors so far."""

    def __init__(self, spots: Spots, white: Floats, leaks: Ints) -> None:
        signatures = spots.signatures(white)
        self.spots, self.leaks = spots, leaks
        self.norms, self.products = np.square(signatures).sum(1), signatures[leaks] @ signatures.T
        self.distances = np.maximum(self.norms[leaks, None] - np.square(self.products) / self.norms, 0)
        is_own = spots.pipe[leaks, None] == spots.pipe
        self.own = is_own.sum(1)
        self.cumulative = np.cumsum(np.where(is_own, 0.0, np.exp(-np.minimum(self.distances / REACH, 30))), axis=1)

    def after(self, added: np.ndarray, leak_count: int, rival_count: int, rng: np.random.Generator) -> Floats:
        """By option, the mean log area once `added` [junction, cell, option] is read too.

        Rivals are drawn in proportion to their share of each area as it is now.
        """
        rows = np.arange(rng.integers(stride := len(self.leaks) // leak_count), len(self.leaks), stride)
        totals = self.cumulative[rows, -1]
        marks = (np.arange(rival_count) + rng.random((len(rows), 1))) / rival_count * totals[:, None]
        rivals = np.array([np.searchsorted(self.cumulative[row], own) for row, own in zip(rows, marks, strict=True)])

        def at(spots: Ints) -> Floats:
            flat = self.spots.outflows[spots.ravel()].astype(np.float32) @ added.reshape(len(added), -1)
            return flat.reshape(*spots.shape, *added.shape[1:])

        leaks, theirs = self.leaks[rows], at(rivals)
        ours = at(leaks)
        products = self.products[rows[:, None], rivals, None] + np.einsum("lco,lrco->lro", ours, theirs)
        norms = self.norms[rivals, None] + np.einsum("lrco,lrco->lro", theirs, theirs)
        distances = (self.norms[leaks, None] + np.square(ours).sum(1))[:, None] - np.square(products) / norms
        growth = np.clip(distances - self.distances[rows[:, None], rivals, None], 0, 30 * REACH)
        kept = np.exp(growth.astype(np.float32) / -REACH).mean(1)
        return np.log(self.own[rows, None] + totals[:, None] * kept).mean(0)
