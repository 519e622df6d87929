"""What a review found that is no leak: a valve that was moved, and a logger whose zero has shifted."""

from dataclasses import replace

import numpy as np

from inverse.hypotheses.logger import LoggerFault
from inverse.hypotheses.valve import WrongState
from inverse.tasks.monitor.contrast import Flaw, calibration_of
from inverse.tasks.monitor.memory import Knowledge
from inverse.tasks.monitor.review import Review
from networks.controls import Status
from networks.text import quote
from networks.units import DAY, HOUR

LASTED = 20 * HOUR  # from which a fault is believed
MOST_CAUTIONS = 10  # that are kept, so that the state does not grow


def with_faults(known: Knowledge, review: Review) -> Knowledge:
    best, snapshots = review.best, review.snapshots
    known = replace(known, assumptions=best.model.snapshots.assumptions)
    recent = snapshots.times[~snapshots.in_baseline]
    if not snapshots.in_baseline.any() or np.ptp(recent) < LASTED:
        return known
    since = review.case.onset if review.case else float(recent[0])
    errors = calibration_of(best).errors
    known = replace(known, calibration=replace(known.calibration, errors=errors))
    for state in best.explanation.of_kind(WrongState):
        if state.is_new:
            known = _with_valve_moved(known, review, state, since)
    for fault in best.explanation.of_kind(LoggerFault):
        name = best.model.snapshots.sensors[fault.sensor].name
        # A survey sees again the step that a case has seen.
        if (health := known.health.get(name)) and (review.case or not health.shift):
            shift = health.shift + _shift(review, fault)
            known = replace(known, health={**known.health, name: replace(health, shift=shift)})
    return known


def _with_valve_moved(known: Knowledge, review: Review, state: WrongState, since: float) -> Knowledge:
    links = review.snapshots.network.links
    link, is_shut = links.ids[state.link], state.status == Status.CLOSED
    flaws = tuple(flaw for flaw in known.calibration.flaws if (flaw.kind, flaw.subject) != ("state", link))
    if is_shut != (links.status[state.link] == Status.CLOSED):
        flaws += (Flaw("state", link, int(state.status), float(state.log_odds)),)
    text = f"Pipe {quote(link)}, or one in line with it, seems to have been {'shut' if is_shut else 'opened'}"
    return replace(
        known,
        calibration=replace(known.calibration, flaws=flaws),
        barrier=since + (0 if review.case else DAY),
        cautions=(*known.cautions, (since, text))[-MOST_CAUTIONS:],
    )


def _shift(review: Review, fault: LoggerFault) -> float:
    """The posterior mean of the fault in the readings, less that in the baseline."""
    best, cells = review.best, review.best.model.cells
    covariance, is_own = np.zeros((len(cells), len(cells))), cells.sensor == fault.sensor
    fault.widen(covariance, best.frame.stage)
    off, sides = covariance @ best.weights, (is_own & ~cells.in_baseline, is_own & cells.in_baseline)
    return float(off[sides[0]].mean() - off[sides[1]].mean()) if all(map(np.any, sides)) else 0.0
