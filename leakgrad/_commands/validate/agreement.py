"""Whether two runs of one model agree, and for how long a reference run can be trusted."""

from typing import NamedTuple

import numpy as np

from networks.model import Floats, Ints, Network
from networks.units import LITRE

HEAD_TOLERANCE = 1e-3  # m, a tenth of what EPANET prints
FLOW_TOLERANCE, FLOW_SHARE = 0.01 * LITRE, 1e-4  # its last printed digit, and a share of the largest flow
ABSURD_HEAD = 1e4  # EPANET's, where it draws water through a closed link to feed a demand that is cut off


class ReportedRun(NamedTuple):
    """At each reporting time."""

    time: Ints
    head: Floats
    flow: Floats


def sound_times(tight: ReportedRun, looser: list[ReportedRun], network: Network) -> int:
    """How many reporting times pass before EPANET disagrees with itself, or gives a head that means nothing."""
    common = min(len(each.time) for each in (tight, *looser))
    if not common:
        return 0
    own_error = np.max([excess(each, tight, common) for each in looser], axis=0)
    is_sound = (own_error <= 0.5) & (np.abs(tight.head[:common]).max(axis=1) < ABSURD_HEAD * network.units.length)
    return int(np.cumprod(is_sound).sum())


def excess(one: ReportedRun, reference: ReportedRun, times: int) -> Floats:
    """At each time, the largest difference as a multiple of its tolerance."""
    head, flow = (np.abs(a[:times] - b[:times]).max(axis=1) for a, b in zip(one[1:], reference[1:], strict=True))
    flow_tolerance = FLOW_TOLERANCE + FLOW_SHARE * np.abs(reference.flow[:times]).max(axis=1)
    return np.maximum(head / HEAD_TOLERANCE, flow / flow_tolerance)
