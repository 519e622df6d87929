"""A logger that keeps another clock. Single rows show it."""

from dataclasses import dataclass, replace

import numpy as np

from inverse.effects.noise import Scatter
from inverse.forward.inputs import Inputs
from inverse.forward.snapshots import Snapshots
from inverse.hypotheses.fit import Fit
from inverse.hypotheses.hypothesis import Fault, Hypothesis, Rows
from networks.model import Floats, Ints
from networks.text import counted, printable
from networks.units import HOUR

SHIFTS = tuple(range(-12, 13))  # hours


@dataclass(frozen=True)
class ShiftSettings:
    """What a shift must do, to be taken."""

    mended: float = 0.5  # the share of a logger's scatter that may be left; no noise falls so far by chance
    clear: float = 16.0  # log odds, since each logger is tried at each shift
    fewest_rows: int = 20  # that are left after it, about a day by the hour


SHIFT = ShiftSettings()


@dataclass(frozen=True)
class WrongClock(Hypothesis):
    """A logger whose times are whole hours off, as when it was never put on summer time."""

    sensor: int
    hours: int  # to add to its times

    def applied(self, inputs: Inputs) -> Inputs:
        snapshots, measured = inputs.snapshots, inputs.snapshots.measured.copy()
        measured[:, self.sensor] = _shifted(snapshots, measured[:, self.sensor], np.array([self.hours]))[0]
        return inputs._replace(snapshots=replace(snapshots, measured=measured))

    def describe(self, fit: Fit) -> Fault:
        name, off = fit.model.snapshots.sensors[self.sensor].name, counted(abs(self.hours), "hour")
        text = (
            f"The clock of {printable(name)} is {off} {'slow' if self.hours > 0 else 'fast'}: only then does it follow "
            "the other loggers. It is taken so. Check its time zone and summer time."
        )
        return Fault("clock", name, text)

    @classmethod
    def screened(cls, rows: Rows) -> Rows:
        """A logger's readings are shifted against what the model and all the other sensors predict for it."""
        hours = {cause.sensor: cause.hours for cause in rows.causes if isinstance(cause, cls)}
        linear, shifts = rows.scatter.linear, np.array(SHIFTS)
        snapshots, groups = linear.snapshots, rows.scatter.groups(rows.usable)
        scores, precision = groups.scores(total := rows.scatter.total(rows.noise))[0], groups.precision(total)
        missed, diagonal = np.full(rows.usable.shape, np.nan), precision.diagonal(0, 1, 2)[groups.of_row]
        missed[groups.rows] = scores / np.where(diagonal > 0, diagonal, np.nan)
        residuals, before = rows.scatter.residuals.copy(), dict(hours)
        for at in np.flatnonzero(~snapshots.reads_flow).tolist() if (~snapshots.reads_flow).sum() > 2 else ():
            changes = _shifted(snapshots, rows.logged[:, at], shifts) - snapshots.measured[:, at]
            new = missed[:, at] + changes
            left, count = _scatter(new, linear.blocks.of_row), np.isfinite(new).sum(1)
            unshifted = _scatter(missed[:, at] + 0 * new, linear.blocks.of_row)  # over the same rows
            ratio = np.where(count >= SHIFT.fewest_rows, left / (unshifted + 1e-300), 1.0)
            best = int(ratio.argmin())
            freedom = count[best] - len(np.unique(linear.blocks.of_row[np.isfinite(new[best])]))  # less each mean
            if 0 < ratio[best] < SHIFT.mended and -freedom / 2 * np.log(ratio[best]) > SHIFT.clear:
                hours[at] = SHIFTS[best]
                residuals[:, at] += changes[best]
        if hours == before:
            return rows
        clocks = (cls(at, shift) for at, shift in hours.items() if shift)
        return rows.refitted(Scatter(linear, residuals)).having(cls, clocks)


def _shifted(snapshots: Snapshots, values: Floats, hours: Ints) -> Floats:
    """[shift, row]: the values, had each been logged so many hours later. NaN where no reading is near.

    None passes between the baseline and the readings, or a shift could undo a change.
    """
    shifted = np.empty((len(hours), len(values)))
    for rows in (snapshots.in_baseline, ~snapshots.in_baseline):
        shifted[:, rows] = _shifted_within(snapshots.times[rows], values[rows], hours)
    return shifted


def _shifted_within(times: Floats, values: Floats, hours: Ints) -> Floats:
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < 2:
        return np.full((len(hours), len(times)), np.nan)
    known = known[np.argsort(times[known], kind="stable")]
    wanted, at = times - hours[:, None] * HOUR, times[known]
    after = np.searchsorted(at, wanted).clip(1, len(at) - 1)
    gap = np.minimum(np.abs(at[after] - wanted), np.abs(wanted - at[after - 1]))
    return np.where(gap <= np.median(np.diff(at)) / 2, np.interp(wanted, at, values[known]), np.nan)


def _scatter(values: Floats, block: Ints) -> Floats:
    """By shift: the squared mean absolute deviation from the blocks' means, which a spike moves little."""
    member, is_known = (block[:, None] == np.unique(block)).astype(float), np.isfinite(values)
    means = np.nan_to_num(values) @ member / np.maximum(is_known @ member, 1)
    return np.square(np.nansum(np.abs(values - means @ member.T), axis=1) / np.maximum(is_known.sum(1), 1))
