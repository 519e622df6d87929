"""What repeats from day to day in a series, apart from what only those days had. Only that belongs in a model."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from inverse.effects.timing import Moments, between_moments, by_time_of_day, is_weekend
from inverse.engine.gaussian import Gaussian
from inverse.engine.sizes import Mixture, Priors
from inverse.forward.snapshots import evenly
from networks.model import Floats
from networks.units import DAY, WEEK

REPEATING = "daily", "weekly"


@dataclass(frozen=True)
class RhythmSettings:
    """How what repeats is told from what wanders."""

    most_rows: int = 400  # whose covariance is factorised in a few milliseconds
    clear: float = 3.0  # the log odds by which a shape of day must beat mere wandering: twenty to one
    free_level: float = 100.0  # times the usual scatter: so wide a prior leaves the mean to the readings


RHYTHM = RhythmSettings()


@dataclass(frozen=True, eq=False)
class Rhythm:
    """x(t) = level + daily(t) + weekend(t) + what wanders, each a Gaussian process whose size is learnt.

    Times are seconds since a Monday's first midnight.
    """

    times: Floats
    gaussian: Gaussian
    weights: Floats  # C⁻¹ x
    sizes: Mapping[str, float]  # of the level, and of the parts that repeat beyond doubt
    log_evidence: float
    level: float  # the mean over a day of what repeats
    level_sd: float

    @property
    def has_shape(self) -> bool:
        return "daily" in self.sizes

    @property
    def has_weekend(self) -> bool:
        return "weekly" in self.sizes

    def at(self, times: Floats) -> Floats:
        """What repeats."""
        return _covariance(self.sizes, times, self.times) @ self.weights

    def over(self, starts: np.ndarray, width: float) -> Floats:
        """In each period: the mean at the times of day that were read within it, or else the value at its middle."""
        since = (np.unique(self.times % DAY) - starts[:, None]) % DAY
        period, read = np.nonzero(since < width)
        sums = np.bincount(period, self.at(starts[period] + since[period, read]), len(starts))
        counts = np.bincount(period, minlength=len(starts))
        return np.where(counts > 0, sums / np.maximum(counts, 1), self.at(starts + width / 2))

    def shape_sd(self, times: Floats) -> Floats:
        """Of what repeats, less its mean over these times."""
        centring = np.eye(len(times)) - 1 / len(times)
        sizes = {**self.sizes, "level": 0.0}
        white = self.gaussian.whiten((centring @ _covariance(sizes, times, self.times)).T)
        prior = (centring @ _covariance(sizes, times, times) @ centring).diagonal()
        return np.sqrt(np.maximum(prior - np.square(white).sum(0), 0))


def learn_rhythm(times: Floats, values: Floats, priors: Priors, *, has_dates: bool) -> Rhythm:
    """A weekend has a shape of its own only where the readings have dates, and hold both kinds of day."""
    rows = evenly(len(times), RHYTHM.most_rows)
    times, values = times[rows], values[rows]
    moments, level = Moments(times, np.zeros(len(times), bool)), RHYTHM.free_level * priors["hour"][0]
    shapes = {part: between_moments(part, moments) for part in ("day", "hour", "white")}

    def learnt(*parts: str) -> Rhythm:
        own = shapes | {part: _covariance({part: 1.0}, times, times) for part in parts}
        mixture = Mixture.of(own, priors)
        start = mixture.usual * max(values.std() / np.linalg.norm(mixture.usual), 1.0)
        sizes = mixture.learn(values, start, level**2, steps=12)
        gaussian = Gaussian(mixture.covariance(sizes) + level**2)
        kept = {"level": level} | {part: float(size) for part, size in zip(own, sizes, strict=True) if part in parts}
        day = np.linspace(0, WEEK if "weekly" in parts else DAY, 168, endpoint=False)
        shared, weights = _covariance(kept, day, times).mean(0), gaussian.solve(values)
        variance = _covariance(kept, day, day).mean() - shared @ gaussian.solve(shared)
        evidence = gaussian.log_density(values) + mixture.log_prior(sizes)
        return Rhythm(times, gaussian, weights, kept, evidence, float(shared @ weights), max(variance, 0.0) ** 0.5)

    best = learnt()
    has_both = has_dates and 0.1 < is_weekend(times).mean() < 0.9
    for parts in (REPEATING[:1], REPEATING)[: 1 + has_both]:
        if (other := learnt(*parts)).log_evidence > best.log_evidence + RHYTHM.clear:
            best = other
    return best


def _covariance(sizes: Mapping[str, float], first: Floats, second: Floats) -> Floats:
    level, of_day, of_weekend = (sizes.get(part, 0.0) ** 2 for part in ("level", *REPEATING))
    at_weekends = np.outer(is_weekend(first), is_weekend(second))
    return level + by_time_of_day(first, second) * (of_day + of_weekend * at_weekends)
