"""The fitted heads of reservoirs, and the settings and daily schedules of pressure valves."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from inverse.effects.sources import HELD
from inverse.tasks.calibrate.demands import new_id, pattern_ids
from inverse.tasks.calibrate.estimates import TRUST, Change, Estimate, Fitted, Measure, Spread, estimates_of, rounded
from inverse.tasks.calibrate.pipes import with_settings
from inverse.tasks.calibrate.rhythm import Rhythm, learn_rhythm
from networks.actions import enabled_actions
from networks.controls import Action, Control, Status, Trigger
from networks.graph import pressure_valves
from networks.inp.links import setting_scale
from networks.model import Floats, Network, NodeKind, Pattern
from networks.schedules import schedules
from networks.units import DAY, HOUR

PRIORS = {"daily": (0.5, 1.5), "weekly": (0.1, 1.0), "day": (0.02, 1.2), "hour": (0.05, 1.2), "white": (0.02, 1.5)}  # m


@dataclass(frozen=True)
class ScheduleSettings:
    """What is written of a valve's or a reservoir's day."""

    step: int = 900  # s, the usual step of a logger
    followed: float = 0.15  # m, as a root mean square: about what a PRV holds its setting to
    least_swing: float = 0.5  # m: a setting that swings by less than the narrowest band is one setting
    most_steps: int = 24  # in a day, as a controller has
    least_rise: float = 0.3  # m, of a reservoir with no log: the loggers' zeros may share that much
    least_head_swing: float = 0.1  # m, for a reservoir to be given a pattern: a few times a logger's noise


SCHEDULES = ScheduleSettings()


@dataclass(frozen=True)
class ValveSchedule:
    link: int
    steps: tuple[tuple[int, float], ...]  # seconds after midnight, and the setting from then on


def valve_changes(fitted: Fitted) -> tuple[list[Change], list[ValveSchedule]]:
    """Of the valves that nothing sets but the time of day. Such controls of the model give way to the fitted ones."""
    network, linear, clock = fitted.network, fitted.linear, fitted.linear.snapshots.clock
    valves, links, state = pressure_valves(network), network.links, linear.solved.state
    if "settings" not in fitted.parts or not len(valves):
        return [], []
    measuring, day = _measuring(fitted), np.arange(0, DAY, SCHEDULES.step, dtype=float)
    spacing = np.median(np.diff(clock)) if len(clock) > 1 else HOUR
    doublings = max(round(np.log2(max(spacing, 1) / SCHEDULES.step)), 0)  # a schedule is no finer than its readings
    width = min(SCHEDULES.step * 2**doublings, HOUR)
    rises, found, estimates = np.zeros(len(links.ids)), [], list[Estimate]()
    for at, link in enumerate(valves.tolist()):
        if links.status[link] != Status.ACTIVE or not _follows_the_clock(network, link):
            continue
        # While a valve is shut or wide open, the readings only bound its setting.
        rows = state.converged & (state.status[:, link] == Status.ACTIVE)
        rows = rows if rows.any() else state.converged
        rise = (linear.inputs.settings[:, link] - _as_modelled(network, link, linear.snapshots.times))[rows]
        rhythm = learn_rhythm(clock[rows], rise, PRIORS, has_dates=False)
        modelled = _as_modelled(network, link, day - network.times.start_clock + 2 * DAY)
        estimate = _level("setting", links.ids[link], "pressure", modelled.mean(), rhythm, measuring, at)
        estimates.append(estimate)
        usual, mean_rise = rhythm.over(day // width * width, width), estimate.value - estimate.model_value
        is_scheduled = np.ptp(usual) > SCHEDULES.least_swing
        if is_scheduled or (mean_rise and np.ptp(modelled) > 0):
            found.append(ValveSchedule(link, _steps((modelled + (usual if is_scheduled else mean_rise)).clip(min=0))))
        else:
            rises[link] = max(mean_rise, -links.setting[link])
    change = Change("pressure valves' settings", partial(_scheduled, found, rises), estimates)
    return [change] * bool(estimates), found


def reservoir_changes(fitted: Fitted) -> Iterator[Change]:
    """A logged reservoir that has no pattern is given its usual day, so that the file stands without the log."""
    network, snapshots = fitted.network, fitted.linear.snapshots
    nodes, valves = np.flatnonzero(network.nodes.kind == NodeKind.RESERVOIR), len(pressure_valves(network))
    if "reservoirs" not in fitted.parts or not len(nodes):
        return
    measuring, step, factors = _measuring(fitted), network.times.pattern_step, snapshots.reservoir_patterns
    held = fitted.linear.point.errors[HELD.name][:, valves:]
    heads, days, estimates = network.nodes.elevation.copy(), {}, []
    for at, node in enumerate(nodes.tolist()):
        rise, scale = snapshots.boundary.reservoir_rise[:, at] * factors[:, at], factors[:, at].mean()
        is_logged = not np.allclose(rise, held[:, at])
        rise = rise - held[:, at] * is_logged
        rhythm = learn_rhythm(snapshots.clock, rise, PRIORS, has_dates=False)
        own = Spread(measuring.posterior * (not is_logged), measuring.prior)
        estimates.append(_level("head", network.node_ids[node], "head", heads[node] * scale, rhythm, own, valves + at))
        if not is_logged and abs(estimates[-1].value - estimates[-1].model_value) < SCHEDULES.least_rise:
            low, high = estimates[-1].interval
            given = estimates[-1].model_value
            estimates[-1] = replace(estimates[-1], value=given, interval=(min(low, given), max(high, given)))
        heads[node] = estimates[-1].value / scale
        if is_logged and network.nodes.head_pattern[node] < 0 and DAY % step == 0 and abs(heads[node]) > 1:
            usual = rhythm.over(np.arange(0, DAY, step) - network.times.pattern_start - snapshots.week_start, step)
            if np.ptp(usual) > SCHEDULES.least_head_swing:
                days[node] = 1 + (usual - usual.mean()) / heads[node]

    def apply(model: Network) -> Network:
        head_pattern, taken = model.nodes.head_pattern.copy(), pattern_ids(model)
        head_pattern[list(days)] = len(model.patterns) + np.arange(len(days))
        more = (Pattern(new_id(model.node_ids[node], taken), values.round(5)) for node, values in days.items())
        elevation = rounded(model.nodes.elevation, heads, model.units.length)
        nodes = replace(model.nodes, elevation=elevation, head_pattern=head_pattern)
        return replace(model, nodes=nodes, patterns=(*model.patterns, *more))

    yield Change("reservoirs' heads", apply, estimates)


def _measuring(fitted: Fitted) -> Spread:
    """By pressure valve and then reservoir: of its mean over the readings. The valves' shared schedule counts."""
    count, valves = fitted.fit.model.jacobian(HELD).shape[1], len(pressure_valves(fitted.network))
    sums = np.eye(count)
    sums[-1, :valves] = valves > 1
    return fitted.spread({HELD.name: sums})


def _level(kind: str, name: str, quantity: Measure, given: float, rhythm: Rhythm, spread: Spread, at: int) -> Estimate:
    """A logger's zero moves its readings as a head does, so a small difference is not written."""
    x, sd = np.array([rhythm.level]), np.hypot(spread.posterior[[at]], rhythm.level_sd)
    written = x * ((np.abs(x) > TRUST.significant * sd) | (np.ptp(rhythm.at(rhythm.times)) > SCHEDULES.least_swing))
    own = Spread(sd, spread.prior[[at]])
    return next(estimates_of(kind, [name], quantity, x, own, lambda rise: given + rise, written=written))


def _follows_the_clock(network: Network, link: int) -> bool:
    is_ruled = any(action.link == link for action in enabled_actions(network, of_controls=False))
    own = (control for control in network.controls if control.enabled and control.action.link == link)
    return not is_ruled and all(each.trigger == Trigger.CLOCK_TIME and each.action.status is None for each in own)


def _as_modelled(network: Network, link: int, times: Floats) -> Floats:
    schedule = schedules(network, times, np.zeros((len(times), len(network.tanks.node)))).get(link)
    return np.full(len(times), network.links.setting[link]) if schedule is None else schedule.setting


def _steps(settings: Floats) -> tuple[tuple[int, float], ...]:
    """A day of settings as a few steps. The stretch that gains most by a cut is cut, until they follow closely."""
    first = int(np.abs(settings - np.roll(settings, 1)).argmax())  # the day is a circle, so begin at its largest jump
    values, edges = np.roll(settings, -first), [0, len(settings)]

    def squares(cuts: list[int]) -> float:
        return float(sum(values[a:b].var() * (b - a) for a, b in pairwise(cuts)))

    allowed = SCHEDULES.followed**2 * len(values)
    while len(edges) <= SCHEDULES.most_steps and (len(edges) == 2 or squares(edges) > allowed):
        edges = min((sorted([*edges, cut]) for cut in range(len(values)) if cut not in edges), key=squares)
    return tuple(sorted(((a + first) * SCHEDULES.step % DAY, float(values[a:b].mean())) for a, b in pairwise(edges)))


def _scheduled(found: list[ValveSchedule], steady_rises: Floats, network: Network) -> Network:
    """A valve with a schedule starts with the setting that this has at the start of the run."""
    own, rises = {each.link for each in found}, steady_rises.copy()
    controls = [control for control in network.controls if not (control.enabled and control.action.link in own)]
    for each in found:
        times, settings = np.transpose(each.steps)
        settings = rounded(0 * settings, settings, setting_scale(network.links.kind[each.link], network.units))
        now = np.searchsorted(times, network.times.start_clock % DAY, "right") - 1
        rises[each.link] = settings[now] - network.links.setting[each.link]
        pairs = zip(times.tolist(), settings.tolist(), strict=True)
        controls += [Control(Action(each.link, setting=value), Trigger.CLOCK_TIME, int(time)) for time, value in pairs]
    return replace(with_settings(network, rises), controls=tuple(controls))
