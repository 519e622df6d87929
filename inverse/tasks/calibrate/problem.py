"""The engine's problem, with the effects and causes that a calibration allows for."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from inverse.effects import EFFECTS, QUANTITIES
from inverse.effects.covariance import ErrorModel
from inverse.effects.demand import PATTERN, SEEPAGE
from inverse.effects.effect import LASTING, Effect
from inverse.effects.noise import Noise, Scatter
from inverse.effects.sources import HELD
from inverse.engine.climb import Climb
from inverse.forward.blocks import make_blocks
from inverse.forward.inputs import Inputs
from inverse.forward.linear import Linearisation
from inverse.forward.logs import logged_regulators
from inverse.forward.snapshots import Snapshots
from inverse.hypotheses.explanation import Explanation
from inverse.hypotheses.fit import Fit
from inverse.hypotheses.hypothesis import MARGIN
from inverse.hypotheses.kinds import KINDS
from inverse.hypotheses.restriction import Restriction
from inverse.hypotheses.valve import WrongState
from inverse.tasks.calibrate.loggers import WrongHeight
from inverse.tasks.calibrate.unknowns import DEMAND_SD, NamedUnknowns
from inverse.tasks.calibrate.valves import LikeliestValve
from inverse.tasks.problem import InverseProblem
from networks.graph import pressure_valves
from networks.model import Bools, Floats


@dataclass(frozen=True)
class EffortSettings:
    """How far a calibration searches."""

    leaks: int = 6  # at most: more than that are seepage
    fits: int = 14  # converged ones, before local losses are sought: enough for those leaks and a few valves
    more_fits: int = 6  # and after, since one move adds several losses
    rows_each: int = 3  # in a block: the fewest from which a day of hourly readings shows its noise
    doubtful_leak: float = 20.0  # log odds, below which errors that are fitted afresh may do as well as a leak


EFFORT = EffortSettings()
SETTING_SD = 2.0  # m, by which a pressure valve's setting is commonly out of date
# No model file can hold these errors. Left to grow, they would take up what a wrong pipe or valve explains.
MOST = {"junction_shape": 0.1, "junction_hour": 0.1, "misfit": 0.05, "resistance": 0.35}
# With no baseline to cancel them, these can pass for a leak.
HIDE_LEAKS = "resistance", "district_resistance", "base_demand", "offset"
# What the groups leave over may be next to nothing, and the intervals are far narrower once that is learnt.
LOG_SD = dict.fromkeys((*HIDE_LEAKS, "meter_gain", "leak_signature", "pump_head"), 3.0)


class CalibrationProblem(InverseProblem):
    """A leak is always allowed for, so that it spoils no other value. Valves are changed only if they are fitted."""

    def __init__(self, snapshots: Snapshots, unknowns: Mapping[str, NamedUnknowns], parts: Collection[str]) -> None:
        super().__init__(snapshots, np.ones(len(snapshots.network.link_ids)), {}, EFFORT.leaks)
        self.unknowns, self.quantities = unknowns, {**QUANTITIES, **unknowns}
        self.registry = _effects(snapshots, unknowns, parts)
        unwanted = [kind for kind, part in ((WrongState, "states"), (Restriction, "losses")) if part not in parts]
        own = (WrongHeight, LikeliestValve) if "states" in parts else (WrongHeight,)
        self.kinds = *(kind for kind in KINDS if kind not in unwanted), *own

    def climbed(self, on_step: Callable[[int], None]) -> tuple[Fit, dict[WrongState, float]]:
        """The best fit, and the log odds against each state that it changes.

        Local losses are sought last: enough of them can mimic any valve or leak, and are then never given up.
        """
        kinds, best, against = self.kinds, self.first_fit(), dict[WrongState, float]()
        at_first = tuple(kind for kind in kinds if kind is not Restriction)
        for sought, most_fits in ((at_first, EFFORT.fits), (kinds, EFFORT.more_fits)):
            self.kinds, climb = sought, Climb(self, best)
            climb.run(most_fits, on_step)
            if climb.best is not best:
                best, against = self._pruned(climb.best)
            if sought == kinds:
                break
        return self.converged(self._without_doubtful_leaks(best)), against

    def _without_doubtful_leaks(self, best: Fit) -> Fit:
        """A leak that is merely as likely as not would shift the values that are written."""
        while best.leaks and min(best.log_odds) < EFFORT.doubtful_leak:
            foreseen = self.foreseen(best, best.explanation.without(int(np.argmin(best.log_odds))))
            if not foreseen or (without := self.converged(foreseen, 3)).log_evidence < best.log_evidence - MARGIN:
                break
            best = without
        return best

    def _pruned(self, best: Fit) -> tuple[Fit, dict[WrongState, float]]:
        """Without the changed states that are not needed, and with the log odds against the others.

        A fit about a wrong closure has bent all else to suit it, so each is judged by a converged fit without it.
        """
        against: dict[WrongState, float] = {}
        while untried := [each for each in best.explanation.of_kind(WrongState) if each not in against]:
            foreseen = self.foreseen(best, best.explanation.dropping(state := untried[-1]))
            without = foreseen and self.converged(foreseen, 3)
            against[state] = without.log_evidence - best.log_evidence if without else -np.inf
            if without and against[state] > 0:
                best = without
        return best, {state: against[state] for state in best.explanation.of_kind(WrongState)}

    def _noise(self, linear: Linearisation, start: Noise) -> tuple[Noise, Bools]:
        """Noise shows within blocks. Hourly readings have a block each, so theirs is learnt on coarser ones."""
        noise, used = super()._noise(linear, start)
        if len(linear.snapshots) >= 2 * len(linear.blocks):
            return noise, used
        blocks = make_blocks(linear.snapshots, linear.solved.state, rows_each=EFFORT.rows_each)
        coarse = Scatter(replace(linear, blocks=blocks)).learn(used, self.fixed)[0]
        return replace(noise, own=coarse.own, shared=coarse.shared), used

    def driven(self) -> Snapshots:
        """With all that the logs say of the controls, and without dead or stuck readings. Demand stays as modelled."""
        self._as_logged()
        snapshots, valves = self.snapshots, pressure_valves(self.snapshots.network)
        setting, logged = snapshots.boundary.setting.copy(), np.isin(valves, snapshots.logged_valves)
        modelled = Inputs(snapshots, snapshots.model.parameters).settings[:, valves[logged]]
        setting[:, valves[logged]] = modelled + logged_regulators(snapshots)[1][:, np.flatnonzero(logged)]
        return snapshots.changed(setting=setting)

    def moved(self, near: Linearisation, explanation: Explanation, errors: Mapping[str, Floats]) -> Linearisation:
        """Solved again with other values of some errors."""
        point = replace(near.point, errors={**near.point.errors, **errors})
        inputs = self._inputs(point, explanation.causes)
        return Linearisation(inputs.snapshots, inputs.parameters, point, inputs.solve(near.solved.state), near.blocks)


def _effects(snapshots: Snapshots, unknowns: Mapping[str, NamedUnknowns], parts: Collection[str]) -> dict[str, Effect]:
    """A family of unknowns takes the place of the engine's effect that does its work."""
    effects = {
        name: replace(
            each,
            most=MOST.get(name, each.most),
            log_sd=LOG_SD.get(name, each.log_sd),
            hides_leaks=each.hides_leaks or name in HIDE_LEAKS,
        )
        for name, each in EFFECTS.items()
    }
    for quantity in (PATTERN, SEEPAGE):  # the written file has neither, so it is not solved with them
        linear = replace(quantity, apply=None)
        effects |= {name: replace(each, quantity=linear) for name, each in effects.items() if each.quantity is quantity}
    effects["leak_signature"] = replace(effects["leak_signature"], expected=None)  # those misses are what is fitted
    if "base-demand" in parts:  # or a part of its error would be laid to the meter's gain, and so to roughness
        effects["total_demand"] = replace(effects["total_demand"], usual=DEMAND_SD, log_sd=0.0)
    if "pump_wear" in unknowns:
        del effects["pump_head"]
    if "roughness" in unknowns:
        groups, links = unknowns["roughness"].members.values(), snapshots.network.links
        if sum(map(len, groups)) == np.count_nonzero(links.roughness * links.length):
            del effects["shared_resistance"]
        if all(len(pipes) == 1 for pipes in groups) and "shared_resistance" not in effects:
            del effects["resistance"], effects["district_resistance"]
    if "settings" in parts:
        setting = Effect("pressure_setting", LASTING, SETTING_SD, 0.5, HELD, "", unit="m", weights=_of_valves)
        effects[setting.name] = setting
    return effects | {name: each.effect for name, each in unknowns.items()}


def _of_valves(model: ErrorModel) -> Floats:
    count = model.jacobian(HELD).shape[1]
    return (np.arange(count) < len(pressure_valves(model.network))).astype(float)
