"""When a loss is sure enough for an alarm, where to send a crew, and whether a visit pays yet."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from inverse.engine.sites import Sites
from inverse.tasks.locate.summary import REACH, within_reach
from inverse.tasks.monitor.leaks import Aim, Alarm, Watched
from networks.demand import mean_demand
from networks.model import Bools, Floats, Network
from networks.units import DAY, HOUR, WEEK

MOST_PIPES = 60  # the likeliest, among which a visit's start is chosen
UNFOUND = 180 * DAY  # for which a leak runs on if the visit misses it


@dataclass(frozen=True)
class AlarmSettings:
    """When a loss gets its alarm."""

    sure: float = 0.95  # the probability that it needs
    sudden_patience: float = 6 * DAY  # s for which a small leak's may wait for its place: its case's life
    gradual_patience: float = 4 * WEEK  # s, the same for one that grows, which is seen only once a week
    stale: float = 2 * WEEK  # s: rows from before so long a gap may show a leak that has since been mended
    worth_waiting: float = 0.05  # what twice the evidence must add to a visit's chance, for it to wait
    within_hope: float = 0.4  # and the chance that it must bring that to


ALARM = AlarmSettings()


@dataclass(frozen=True)
class BurstSettings:
    """What counts as a burst, and how long it must last. A hydrant or a works draws for a while and stops."""

    flow: float = 7.5e-3  # m³/s, which floods a street
    share: float = 1 / 6  # of all demand, if that is less
    urgent: float = 1 / 3  # of a burst
    nearly: float = 0.6  # of a burst: less must also outlast a night
    dawn: float = 3.5 * HOUR  # s after midnight, by which a night has shown
    night: float = 2.5 * HOUR  # s of night that this takes
    hold: float = 1.75 * HOUR  # s. The less a user draws, the longer it may go on.
    shortest_hold: float = HOUR  # s, since a fire's or a main's flushing takes about so long
    longest_hold: float = DAY  # s, since every use repeats within a day


BURST = BurstSettings()


@dataclass(frozen=True)
class Costs:
    water: float = 0.8  # for each m³
    visit: float = 500.0  # that finds nothing


@lru_cache(maxsize=2)
def burst_flow(network: Network) -> float:
    return min(BURST.flow, BURST.share * mean_demand(network)) or BURST.flow


def hold(network: Network, flow: float) -> float:
    """For how long a draw must have lasted, to be a loss and no passing use."""
    times_smaller = burst_flow(network) / max(abs(flow), 1e-9)
    return float(np.clip(BURST.hold * times_smaller**2, BURST.shortest_hold, BURST.longest_hold))


def sure_from(network: Network, leak: Watched, midnight: float) -> float:
    """When it will have outlasted any passing use. One that is well short of a burst must also outlast a night."""
    flow = leak.finding.flow
    held = leak.start + 0.6 * hold(network, flow)  # the test for steps has judged the flow too
    dawn = midnight + BURST.dawn + DAY * np.ceil((leak.start + BURST.night - midnight - BURST.dawn) / DAY)
    return held if flow >= BURST.nearly * burst_flow(network) else max(held, float(dawn))


def is_urgent(network: Network, leak: Watched, now: float) -> bool:
    return leak.is_running and leak.course.latest(now) >= BURST.urgent * burst_flow(network)


def visit_pays(chance: float, flow: float, costs: Costs) -> bool:
    """Whether the water that a visit is expected to save is worth more than the visit that may be in vain."""
    return bool(chance * costs.water * flow * UNFOUND > (1 - chance) * costs.visit)


def aim_at(network: Network, sites: Sites, probability: Floats, searched: Bools, temperature: float = 1.0) -> Aim:
    """Pipes that a crew has `searched` in vain are worth no second visit.

    Twice the readings halve the noise, but not the model's own error: the temperature T becomes 2 T − 1.
    """
    power = 2 * temperature / (2 * temperature - 1)
    sharper = probability**power / np.exp(sites.log_prior * (power - 1)).clip(1e-12)
    now, later = (np.bincount(sites.pipe, each / each.sum(), len(searched)) for each in (probability, sharper))
    pipes = np.argsort(-now, kind="stable")[: min(MOST_PIPES, np.count_nonzero(now > 1e-3 * now.max()))]
    is_near, distances = within_reach(network, pipes)
    chance = is_near @ (now * ~searched)
    best = int((chance - 0.1 * np.where(is_near, distances / REACH, 1).clip(max=1) @ now).argmax())
    return Aim(int(pipes[best]), min(float(chance[best]), 1.0), float((is_near @ (later * ~searched)).max()))


def is_due(network: Network, leak: Watched, now: float, waited: float, searched: Bools) -> bool:
    """Whether a leak that has outlasted any passing use gets its alarm. No price has a say in that."""
    flow, aim = leak.course.latest(now), leak.aim
    if (leak.finding.probability or 0) < ALARM.sure or leak.place.probability @ searched[leak.place.pipe] > 0.5:
        return False
    if leak.is_gradual and leak.first_seen == now:  # a week of odd demand looks the same
        return False
    is_sharpening = aim.later_chance > max(aim.chance + ALARM.worth_waiting, ALARM.within_hope)
    at_most = flow / 2 if leak.is_gradual else max(flow, *leak.finding.flow_90 or (0.0,))
    may_be_urgent = at_most >= BURST.urgent * burst_flow(network)
    return may_be_urgent or not is_sharpening or has_waited(leak, waited)


def has_waited(leak: Watched, waited: float) -> bool:
    return waited >= (ALARM.gradual_patience if leak.is_gradual else ALARM.sudden_patience)


def alarmed(network: Network, leak: Watched, number: int, time: float) -> Watched:
    links, pipe = network.links, leak.aim.pipe
    ends = [network.node_ids[end[pipe]] for end in (links.start, links.end)]
    node = leak.finding.node if leak.finding.node in ends else min(ends, key=network.node_index.__getitem__)
    return replace(leak, alarm=Alarm(number, time, pipe, node, leak.aim.chance * (leak.finding.probability or 0)))
