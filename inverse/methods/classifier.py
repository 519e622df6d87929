"""Classifies the pressure residuals, after training on simulated leaks (Ferrandez-Gamot et al.)."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from inverse.findings import Findings
from inverse.methods import angle
from inverse.methods.answer import findings_of
from inverse.methods.day import PooledDay
from inverse.methods.job import Job
from inverse.methods.merging import MergedClassifier, train
from inverse.methods.scenarios import Guess, GuessSimulator
from inverse.search.checks import require_at_least, require_share
from inverse.search.runs import part_of
from networks.errors import ComputationError, InputError
from networks.model import Floats, Ints
from networks.units import LITRE

METERED_SIZES = np.array([0.5, 0.75, 1, 1.25, 1.5])  # of the loss: the paper's 20 to 60 L/s around 40
UNMETERED_SIZES = np.array([0.06, 0.125, 0.25, 0.5, 1])  # of the day's scale


@dataclass(frozen=True)
class TrainingSettings:
    """The sizes of the training set's parts."""

    demand_draws: int = 64  # simulated days with wrong demands, which fix their spread to a tenth
    disturbances: int = 4000  # days mixed from those, so that few of a junction's examples repeat
    junctions_at_once: int = 64  # between which the budget or Ctrl-C can end the simulating
    most_confusions: int = 2000  # cells of the confusion matrix, which keep the result small


TRAINING = TrainingSettings()


@dataclass(frozen=True)
class Settings(angle.FilterSettings):
    classifier: Any = "qda"  # or "knn", or a scikit-learn classifier
    sizes_lps: tuple[float, ...] | None = None
    noise: float = 0.02  # these three are half-widths: of the mean residual, the leak, and each demand
    size_error: float = 0.1
    demand_error: float = 0.1
    total_known: bool = False  # the wrong demands add up to the right total
    least_right: float = 0.5
    examples: int = 200  # for each junction


def locate(day: PooledDay, settings: Settings, job: Job) -> Findings:
    day.require_loggers(1, "classifier")
    filtered = angle.step_filter(day, settings) @ angle.pressure_residuals(day)
    junctions, trained = trained_classifier(day, settings, job)
    votes = np.bincount(trained.predict_node(filtered), minlength=len(junctions))
    label = trained.classes[votes.argmax()]
    guess, warnings = angle.one_leak(day, job, junctions[votes.argmax()])
    if len(junctions) < day.network.junction_count:
        warnings.append(f"There was only time to train on the {len(junctions)} junctions nearest in angle.")
    ids = np.array(day.network.junction_ids)[junctions]
    cells = np.argwhere(trained.confusion > 0)
    cells = cells[np.argsort(-trained.confusion[tuple(cells.T)], kind="stable")[: TRAINING.most_confusions]].tolist()
    details = {
        "class": int(label),
        "classes": [ids[trained.classes == each].tolist() for each in range(len(trained.confusion))],
        "class_counts": list(trained.class_counts),
        "confusion": [[true, taken, trained.confusion[true, taken]] for true, taken in sorted(cells)],
    }
    return findings_of(day, job, guess, details=details, warnings=warnings, alike=junctions[trained.classes == label])


def trained_classifier(day: PooledDay, settings: Settings, job: Job) -> tuple[Ints, MergedClassifier]:
    """The junctions that the budget allowed, and a classifier among them.

    An example is a leak's residuals, solved in full and scaled by its size error, plus those of wrong demands,
    also solved in full, plus noise. What a leak and a wrong demand do to each other is of second order, and left out.
    """
    require_share(least_right=settings.least_right, size_error=settings.size_error, demand_error=settings.demand_error)
    require_at_least(0, noise=settings.noise)
    require_at_least(1e-9, sizes_lps=None if settings.sizes_lps is None else min(settings.sizes_lps, default=0))
    require_at_least(10, examples=settings.examples)
    untrained, taps = _untrained(settings.classifier), angle.step_filter(day, settings)
    rng = np.random.default_rng(job.seed)
    sizes = day.leak_scale * (METERED_SIZES if day.loss else UNMETERED_SIZES)
    sizes = np.array(settings.sizes_lps) * LITRE if settings.sizes_lps else sizes
    junctions, signatures = _signatures(day, sizes, job)
    disturbances = _disturbances(day, settings, settings.noise * np.abs(signatures).mean(), rng)
    job.solves += TRAINING.demand_draws * len(day.steps) * (settings.demand_error > 0)
    signatures = (taps @ signatures).reshape(len(junctions), -1, signatures.shape[-1])
    disturbances = (taps @ disturbances).reshape(-1, signatures.shape[-1])

    def draw(count: int) -> Floats:
        shape = len(junctions), count
        leaks = signatures[np.arange(len(junctions))[:, None], rng.integers(signatures.shape[1], size=shape)]
        scale = 1 + rng.uniform(-settings.size_error, settings.size_error, (*shape, 1))
        return leaks * scale + disturbances[rng.integers(len(disturbances), size=shape)]

    examples = draw(max(settings.examples, 2 * signatures.shape[-1]))
    validation = draw(int(np.clip(10_000 // len(junctions), 10, settings.examples)))
    shown = part_of(job.progress, 1, 2, "after simulating")
    return junctions, train(untrained, examples, validation, settings.least_right, shown)


def _untrained(classifier: Any) -> Any:
    from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
    from sklearn.neighbors import KNeighborsClassifier
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    if hasattr(classifier, "fit") and hasattr(classifier, "predict"):
        return classifier
    if classifier == "qda":  # the slight ridge lets it train where a class varies in fewer ways than there are loggers
        return make_pipeline(StandardScaler(), QuadraticDiscriminantAnalysis(reg_param=1e-8, tol=0.0))
    if classifier == "knn":
        return KNeighborsClassifier()
    raise InputError("The setting classifier must be qda, knn or, from Python, a scikit-learn classifier.")


def _signatures(day: PooledDay, sizes: Floats, job: Job) -> tuple[Ints, Floats]:
    """Junctions, and their leaks' residuals [junction, size, step, logger].

    Those nearest in angle come first, so that half the budget, or Ctrl-C, can end the simulating early.
    """
    angles = angle.mean_angles(angle.pressure_residuals(day), day.sensitivity[:, day.is_pressure])
    order = np.argsort(angles, kind="stable")
    batches = np.array_split(order, -(-len(order) // TRAINING.junctions_at_once))
    job.affordable(GuessSimulator(day, Guess.of_demands), np.zeros((1, len(order))), len(order) * len(sizes))
    simulate = partial(_simulate_leaks, day, sizes)
    futures = job.client.map(simulate, batches, pure=False) if job.client else []
    parts: list[Floats] = []
    try:
        while len(parts) < len(batches) and not (parts and job.budget.share_used(2 * job.seconds, job.solves) >= 1):
            job.progress("Simulating leaks", len(parts) / len(batches) / 2)
            parts.append(futures[len(parts)].result() if futures else simulate(batches[len(parts)]))
            job.solves += parts[-1][..., 0].size
    except KeyboardInterrupt:
        if not parts:
            raise
        job.interrupted = True
    finally:
        if futures:
            job.client.cancel(futures)
    signatures = np.concatenate(parts)
    solved = np.flatnonzero(np.isfinite(signatures).all(axis=(1, 2, 3)))
    if not len(solved):
        raise ComputationError("The model did not converge with any of the training leaks. Set smaller sizes_lps.")
    solved = solved[np.argsort(order[solved])]
    return order[solved], signatures[solved]


def _simulate_leaks(day: PooledDay, sizes: Floats, junctions: Ints) -> Floats:
    demands = np.zeros((len(junctions), len(sizes), day.network.junction_count))
    demands[np.arange(len(junctions)), :, junctions] = sizes
    values = GuessSimulator(day, Guess.of_demands).values(demands.reshape(-1, demands.shape[-1]))
    return (values - day.leak_free.values)[..., day.is_pressure].reshape(*demands.shape[:2], len(day.steps), -1)


def wrong_demands(demands: Floats, settings: Settings, rng: np.random.Generator) -> Floats:
    """A factor for each of the demands [step, junction]."""
    factors = 1 + settings.demand_error * rng.uniform(-1, 1, demands.shape)
    if not settings.total_known:
        return factors
    right, wrong = demands.sum(axis=1, keepdims=True), (factors * demands).sum(axis=1, keepdims=True)
    return factors * np.divide(right, wrong, out=np.ones(right.shape), where=wrong > 0)


def _disturbances(day: PooledDay, settings: Settings, noise: float, rng: np.random.Generator) -> Floats:
    """[draw, step, logger]: what wrong demands and noise add to the residuals, afresh at each step."""
    steps, loggers = len(day.steps), day.is_pressure.sum()
    days = np.zeros((TRAINING.demand_draws, steps, loggers))
    for drawn in days if settings.demand_error else ():
        factors = wrong_demands(day.demands, settings, rng)
        wrong = day.steps.changed(demand_factor=day.steps.boundary.demand_factor * factors)
        values = wrong.solve(day.steps.model.parameters, day.leak_free.state).values
        drawn[:] = np.nan_to_num(values - day.leak_free.values)[:, day.is_pressure]
    mixture = rng.integers(TRAINING.demand_draws, size=(TRAINING.disturbances, steps))
    mixed = (days - days.mean(axis=0))[mixture, np.arange(steps)]
    return mixed + rng.uniform(-noise, noise, mixed.shape)
