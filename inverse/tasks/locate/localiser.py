"""From a network and its readings to findings."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from inverse.effects import checked_sizes
from inverse.engine.climb import Climb
from inverse.engine.sites import checked_weights
from inverse.findings import Findings
from inverse.forward.preparing import hourly_if_long, with_daily_patterns
from inverse.forward.snapshots import model_of, take_snapshots
from inverse.hypotheses.explanation import NEW
from inverse.hypotheses.fit import Fit
from inverse.hypotheses.posterior import posteriors
from inverse.progress import Progress, silent
from inverse.tasks.locate.cautions import cautions, faults_of, faulty_loggers, unexplained_signs, unused_share
from inverse.tasks.locate.existence import existence
from inverse.tasks.locate.summary import CLEARLY_SEEN, by_pipe, describe, within_inflows
from inverse.tasks.problem import InverseProblem
from networks.errors import InputError
from networks.model import Network
from networks.readings.table import Readings
from networks.units import LITRE

SOLVED_VALUES = 2_000_000  # rows × links, in the readings and again in the baseline
LEAST_PROBABILITY = 0.1  # of a leak that is worth a line in the report
LEAST_IF_UNEXPLAINED = 0.5  # the same, where something other than a leak is plainly at work
MOST_FITS = 6  # beyond two for each leak


def locate_leaks(
    network: Network,
    readings: Readings,
    baseline: Readings | None = None,
    *,
    max_leaks: int = 5,
    seed: int = 0,
    prior: ArrayLike | None = None,
    errors: Mapping[str, float] | None = None,
    share: float = 1.0,
    progress: Progress = silent,
) -> Findings:
    """Find the leaks that the readings need: with a baseline, those that are new since then.

    `prior` holds a weight for each link, and `errors` the sizes that are known, by their names in `EFFECTS`.
    A zone has only its `share` of a city's prior odds of a leak.
    """
    weights, fixed = checked_weights(network, prior), checked_sizes(errors)
    check_max_leaks(max_leaks)
    progress("Solving the model at each reading", 0.0)
    most_rows = int(np.clip(SOLVED_VALUES // len(network.link_ids), 32, 700))
    network, notes = with_daily_patterns(network, [readings, *filter(None, [baseline])])
    readings, baseline = hourly_if_long(network, readings, baseline)
    snapshots = take_snapshots(model_of(network), readings, baseline, most_rows=most_rows, tank_flows=True)
    snapshots = replace(snapshots, assumptions=(*notes, *snapshots.assumptions))
    problem = InverseProblem(snapshots, weights, fixed, max_leaks)
    progress("Learning the model's errors", 0.15)
    climb = Climb(problem, problem.first_fit())
    climb.run(MOST_FITS + 2 * max_leaks, lambda fits: progress("Looking for leaks", 0.8 - 0.5 * 0.8**fits))
    progress("Solving the leading candidates", 0.85)
    return _findings(problem, climb, readings, share, np.random.default_rng(seed))


def check_max_leaks(max_leaks: int) -> None:
    if not isinstance(max_leaks, Integral) or max_leaks < 1:
        raise InputError(f"max_leaks is {max_leaks}. Give a whole number, one or more.")


def _findings(
    problem: InverseProblem, climb: Climb[Fit], readings: Readings, share: float, rng: np.random.Generator
) -> Findings:
    best, snapshots, network, sites = climb.best, problem.snapshots, problem.snapshots.network, problem.sites
    leaks, older, pipes = [], [], np.zeros(len(network.link_ids))
    signs = unexplained_signs(best)
    least = LEAST_IF_UNEXPLAINED if signs else LEAST_PROBABILITY
    for at, (leak, posterior) in enumerate(zip(best.leaks, posteriors(best, rng), strict=True)):
        if leak.age == NEW:
            if (exists := existence(best, at, climb.losers, share)) < least:
                continue
            leaks.append(describe(network, sites, posterior, exists, central=True))
            pipes = 1 - (1 - pipes) * (1 - exists * by_pipe(network, sites, posterior))
        else:
            pipe = network.link_ids[by_pipe(network, sites, posterior).argmax()]
            before, after = (leak.flow * running / LITRE for running in leak.age)
            older.append({"pipe": pipe, "flow_lps": after, "baseline_flow_lps": before})
    assert best.model.noise
    leaks = within_inflows(leaks, snapshots)
    found = faults_of(problem, best)
    details = {
        "errors": dict(best.explanation.sizes) | best.model.noise.sizes(snapshots.kinds),
        "older_leaks": older,
        "faulty_loggers": faulty_loggers(found),
        "faults": [each._asdict() for each in found],
        "smallest_leak_lps": _smallest_leak(best) / LITRE,
        "unused_share": unused_share(best),
        "explained": not signs,
        "assumptions": list(snapshots.assumptions),
    }
    modelled = snapshots.as_columns_of(readings, problem.landed(best)[0].solved.values + best.offsets)
    leaks.sort(key=lambda leak: -leak.flow)
    warnings = tuple(cautions(problem, climb, signs, found))
    return Findings("bayes", tuple(leaks), readings, modelled, pipes, warnings, details)


def _smallest_leak(best: Fit) -> float:
    """The flow at which one more leak would stand out, along half of the pipe."""
    deviations, prior = best.frame.scan(NEW, best.leaks).flow_sd, np.exp(best.frame.stage.sites.log_prior)
    return CLEARLY_SEEN * float(np.quantile(deviations, 0.5, weights=prior, method="inverted_cdf"))
