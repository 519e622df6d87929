"""All that one reading hands to the next, and so all that a state holds."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from inverse.tasks.monitor.alarms import Costs
from inverse.tasks.monitor.calendar import Calendar
from inverse.tasks.monitor.contrast import Calibration
from inverse.tasks.monitor.health import Health
from inverse.tasks.monitor.history import History
from inverse.tasks.monitor.intake import Intake
from inverse.tasks.monitor.leaks import Watched
from inverse.tasks.monitor.steps import Signatures
from networks.model import Floats

LONG_AGO = -1e12  # s, for "never": JSON has no infinity


@dataclass(frozen=True)
class Case:
    """A step in the readings that is being looked into, again and again as more of them come."""

    opened: float  # no two cases have the same
    onset: float
    due: float  # its next review
    probe: int | None = None  # where the step shows best; None if its time is a crew's, and no guess
    flow: float = 0.0  # as it first showed


@dataclass(frozen=True)
class Word:
    """What a crew has said of an alarm."""

    verdict: str
    number: int
    pipe: str | None = None
    repair_time: float | None = None


@dataclass(frozen=True, eq=False)
class Knowledge:
    """What the rows until `time` have taught. It is never changed in place, so an earlier one can be gone back to."""

    time: float
    searched: Floats  # by link: when a crew last found nothing there
    leaks: tuple[Watched, ...] = ()
    cases: tuple[Case, ...] = ()
    breaks: tuple[float, ...] = ()  # the onsets of recent cases, open or closed
    pauses: tuple[float, ...] = ()  # when the engine first looked at a step, and found nothing
    calibration: Calibration = field(default_factory=Calibration)
    learnt_from: float = 0.0  # the watched time that the calibration first rested on
    signatures: Signatures | None = None
    barrier: float = LONG_AGO  # a valve was moved then, so earlier rows are of another network
    surveyed: float = LONG_AGO
    health: Mapping[str, Health] = field(default_factory=dict)
    next_day: int = 0  # the first that `health` has not counted
    days: int = 0  # that had readings, since the baseline
    failed_reviews: int = 0
    assumptions: tuple[str, ...] = ()  # of the last review
    cautions: tuple[tuple[float, str], ...] = ()  # and since when
    words: tuple[Word, ...] = ()

    @property
    def running(self) -> list[Watched]:
        return [leak for leak in self.leaks if leak.is_running]


@dataclass(eq=False)
class Memory:
    calendar: Calendar
    intake: Intake
    history: History
    known: Knowledge
    weights: Floats  # the prior's, by link
    first_day: int
    baseline_days: int
    costs: Costs = field(default_factory=Costs)
    fixed: Mapping[str, float] = field(default_factory=dict)  # the sizes of errors that the user gave
    earlier: list[Knowledge] = field(default_factory=list)  # for --rewind
    migrated: float | None = None  # the last time that a state of an earlier format had taken in
