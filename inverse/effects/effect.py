"""One kind of continuous error: the quantity that is wrong, how that varies in time, and how large it usually is."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from inverse.effects.timing import in_words
from networks.model import Bools, Floats

if TYPE_CHECKING:
    from inverse.effects.covariance import ErrorModel
    from inverse.engine.wide import Matrix
    from inverse.forward.inputs import Inputs
    from inverse.forward.linear import Linearisation

LASTING = "lasting"


@dataclass(frozen=True, eq=False)
class Quantity:
    """Something that may be wrong, with one element for each pipe, zone, logger or the like.

    With `apply`, the model is solved with its estimate. Without, it acts through its Jacobian alone.
    """

    name: str
    jacobian: "Callable[[ErrorModel], Matrix]"  # [cell, element]
    apply: "Callable[[Inputs, Floats], Inputs] | None" = None
    _: KW_ONLY
    limit: float = np.inf  # keeps a wild step from making a network that cannot be solved
    stride: float = np.inf  # the longest step over which its Jacobian is worth following
    by_row: bool = False  # whether errors that vary in time are applied too
    tracking: "Tracking | None" = None
    seen_in: str = ""  # the tracked quantity whose rows show it, if that is another

    def bounded(self, value: Floats) -> Floats:
        return np.clip(value, -self.limit, self.limit)


@dataclass(frozen=True)
class Tracking:
    """For a quantity with so few elements that each row of readings shows them all."""

    jacobian: "Callable[[Linearisation], Floats]"  # [sample, sensor, element]
    _: KW_ONLY
    usual: float  # the standard deviation from one reading to the next
    first: float  # a generous one, from which that is learnt
    most: float  # beyond this, an element that the sensors hardly feel would only take up what is not its own
    gain: "Callable[[Linearisation], Floats] | None" = None  # [row, element]: a row's Jacobian over its sample's
    pinned: "Callable[[Linearisation], Bools] | None" = None  # by element: a log gives it outright
    is_alike: bool = False  # whether an element that the rows do not show behaves as those that they do
    has_series: bool = True  # whether what repeats in it is told from what wanders

    def of_cells(self, model: "ErrorModel") -> Floats:
        return model.cells.of_samples(self.jacobian(model.linear))


def tracked(
    name: str, tracking: Tracking, apply: "Callable[[Inputs, Floats], Inputs] | None" = None, limit: float = np.inf
) -> Quantity:
    """If it is applied, each row has its own value."""
    return Quantity(name, tracking.of_cells, apply, limit=limit, by_row=apply is not None, tracking=tracking)


class Follows(NamedTuple):
    """Where a tracked quantity's rows show this part of its series, the usual size is a share of that."""

    part: str  # by its name in `series`
    share: float = 1.0
    log_sd: float = 1.0


@dataclass(frozen=True, eq=False)
class Effect:
    """A Gaussian process e(t) in each element of a quantity, with covariance σ² wᵢ wⱼ Kᵢⱼ(t, t′).

    Between cells that is σ² (J W)(J W)ᵀ ∘ K. Before any reading, log σ is normal about log `usual`.
    """

    name: str  # for --error
    timing: str  # K, by its name in `timing`
    usual: float
    log_sd: float  # of σ
    quantity: Quantity | None  # None for the noise of single readings
    subject: str  # what is wrong, in a user's words
    _: KW_ONLY
    unit: Literal["m", ""] = ""  # metres, or a share
    weights: "Callable[[ErrorModel], Floats] | None" = None  # w: [element], or [pool, element]
    together: bool = False  # all elements err as one; otherwise each by itself
    follows: Follows | None = None
    expected: "Callable[[ErrorModel], float] | None" = None  # what the fit at hand adds to the usual size
    most: float = np.inf  # beyond this size it is far from linear, or is the work of some other cause
    kin: str = ""  # the sizes of one kin tend to be large or small together
    seasonal: bool = False  # it grows as a random walk with the time since the baseline
    of_logger: bool = False  # it is the instrument's, and says nothing against the model
    hides_leaks: bool = False  # grown large, it can pass for a new leak

    @property
    def meaning(self) -> str:
        return ", ".join(filter(None, (self.subject, in_words(self.timing))))

    @property
    def is_applied(self) -> bool:
        quantity = self.quantity
        return bool(quantity and quantity.apply and (quantity.by_row or self.timing == LASTING))

    @property
    def is_in_objective(self) -> bool:
        """The others are integrated out of it, about the values that the model is solved with."""
        return self.is_applied and not (self.quantity and self.quantity.by_row)
