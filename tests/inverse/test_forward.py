"""What the readings say before any fit: the metered zones, and what controls, rules and loggers set."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from benchmarks.toolkit import en
from benchmarks.trials import field
from inverse.forward.logs import logged_regulators, with_logged_throttles
from inverse.forward.snapshots import model_of, take_snapshots
from inverse.forward.zones import find_zones
from networks.builder import NetworkBuilder
from networks.controls import Status
from networks.inp.writer import write_inp
from networks.readings.reader import read_readings
from networks.readings.table import Sensor
from networks.schedules import schedules
from networks.towns import generate_town
from networks.units import DAY, HOUR
from tests.inverse.borough import METERS, PRV_SETTING, borough, played

EXACT = field.Errors(*[0.0] * 10)


def meters(network, links):
    return [Sensor("flow", link, network.link_index[link]) for link in links]


def zone_of(network, zones, node):
    return zones.of_junction[network.node_index[node]]


def test_meters_part_zones_and_give_what_each_draws():
    zones = find_zones(borough(), meters(borough(), METERS))
    west, east = (zone_of(borough(), zones, node) for node in ("A", "E00"))
    assert zones.members.sum(0)[[west, east]].tolist() == [17, 12] and zones.is_metered.all()
    drawn = zones.drawn(np.array([[10, 3, -1], [np.nan, 3, 1], [10, np.nan, 1]]))
    np.testing.assert_array_equal(drawn[:, [west, east]], [[8, 2], [np.nan, 4], [np.nan, np.nan]])


def test_a_zone_with_an_unmetered_way_in_has_no_balance():
    assert len(find_zones(borough(), meters(borough(), ["in", "across"]))) == 1
    zones = find_zones(borough(), meters(borough(), ["across", "throttle"]))
    assert zones.is_metered[[zone_of(borough(), zones, node) for node in ("A", "E00")]].tolist() == [False, True]


@pytest.mark.parametrize(("control", "count"), [("", 2), ("LINK across OPEN AT TIME 5", 1)])
def test_a_closed_link_parts_zones_unless_a_control_may_open_it(control, count):
    network = NetworkBuilder(borough()).set_link("across", status="closed").add_control(control).build()
    assert len(find_zones(network, meters(network, ["in", "throttle"]))) == count


@pytest.mark.parametrize("seed", range(3))
def test_any_zones_balance_is_its_demand_in_epanet(seed, tmp_path):
    """Meters stand on the inlets, and round a random part of a town with a pump and a tank."""
    network, rng = generate_town(60, seed=seed), np.random.default_rng(seed)
    links, tanks = network.links, network.tanks.node.tolist()
    graph = nx.Graph(zip(links.start.tolist(), links.end.tolist(), strict=True))
    inside = list(nx.single_source_shortest_path_length(graph, int(rng.integers(network.junction_count)), 3))
    sources = np.setdiff1d(np.arange(network.junction_count, len(network.node_ids)), tanks)
    is_cut = [np.isin(links.start, part) != np.isin(links.end, part) for part in (inside, sources)]
    sensors = meters(network, [links.ids[at] for at in np.flatnonzero(is_cut[0] | is_cut[1])])
    sensors += [Sensor("demand", network.node_ids[tank], tank) for tank in tanks]
    write_inp(network, tmp_path / "town.inp")
    project, _ = field.open_in_si(tmp_path / "town.inp")
    en.openH(project), en.initH(project, en.NOSAVE), en.runH(project)
    demand = np.array(
        [en.getnodevalue(project, en.getnodeindex(project, node), en.DEMAND) for node in network.node_ids]
    )
    values = [field.probe(project, "flow", s.id)() if s.kind == "flow" else demand[s.index] for s in sensors]
    en.deleteproject(project)
    zones = find_zones(network, sensors)
    assert len(zones) > 1 and zones.is_metered.all()
    assert zones.drawn(np.array([values]))[0] == pytest.approx(
        demand[: network.junction_count] @ zones.members, abs=1e-3
    )


def settings_in_epanet(network, link, times, folder):
    """The link's settings and the tanks' levels at these times, which are multiples of the first step."""
    write_inp(network, folder / "run.inp")
    project, _ = field.open_in_si(folder / "run.inp")
    for what, seconds in ((en.DURATION, times[-1]), (en.REPORTSTEP, times[1]), (en.HYDSTEP, times[1])):
        en.settimeparam(project, what, int(seconds))
    levels = [field.probe(project, "level", network.node_ids[node]) for node in network.tanks.node]
    en.openH(project), en.initH(project, en.NOSAVE)
    rows = []
    while len(rows) < len(times):
        if en.runH(project) in times:
            rows.append([en.getlinkvalue(project, en.getlinkindex(project, link), en.SETTING), *(r() for r in levels)])
        en.nextH(project)
    en.deleteproject(project)
    return np.array(rows)[:, 0], np.array(rows)[:, 1:]


NIGHT_RULE = """RULE night
IF SYSTEM CLOCKTIME >= 10:20 PM
OR SYSTEM CLOCKTIME < 5:40 AM
THEN VALVE prv SETTING IS 31
ELSE VALVE prv SETTING IS 47
PRIORITY 1"""
PEAK_RULE = """RULE peak
IF SYSTEM CLOCKTIME >= 7:10 AM
AND SYSTEM CLOCKTIME < 9:10 AM
THEN VALVE prv SETTING IS 55
PRIORITY 2"""
ORDERS = {
    "once": lambda builder: builder.add_control("LINK prv 30 AT TIME 7:10").add_control("LINK prv 50 AT TIME 30"),
    "daily": lambda builder: builder.add_control("LINK prv 50 AT CLOCKTIME 6 AM\nLINK prv 30 AT CLOCKTIME 10:10 PM"),
    "rules": lambda builder: builder.add_rule(PEAK_RULE).add_rule(NIGHT_RULE),
}


@pytest.mark.parametrize("start_clock", [0, 13 * HOUR])
@pytest.mark.parametrize("orders", ORDERS)
def test_timed_settings_are_epanets(orders, start_clock, tmp_path):
    network = ORDERS[orders](NetworkBuilder(borough()).set_times(start_clock=start_clock)).build()
    times = np.arange(0, 3 * DAY, 1800.0)
    expected, levels = settings_in_epanet(network, "prv", times, tmp_path)
    assert len(set(expected.round(3))) == 3 or orders == "rules"
    for rows in (slice(1, None), slice(100, None, 7)):  # EPANET tries no rule at time zero
        (found,) = schedules(network, times[rows], levels[rows]).values()
        assert found.setting == pytest.approx(expected[rows], abs=1e-3)
        assert (found.status == Status.ACTIVE).all()


def test_a_setting_that_follows_a_tank_is_epanets_and_one_that_follows_a_junction_is_left_to_the_solver(tmp_path):
    builder = NetworkBuilder(borough()).add_tank("T", 48, level=3, max_level=8, diameter=12)
    builder.add_pipe("riser", "W30", "T", 100, 0.15, 120)
    network = builder.add_control("LINK prv 50 IF NODE T BELOW 2\nLINK prv 35 IF NODE T ABOVE 4").build()
    times = np.arange(0, 2 * DAY, 600.0)
    expected, levels = settings_in_epanet(network, "prv", times, tmp_path)
    assert {35, 50} <= set(expected.round(3))
    # A level that turns at its trigger does so between two readings. One is added there, at which it has just passed.
    turns = np.flatnonzero(np.diff(expected.round(3))) + 1
    moments = np.insert(times, turns, times[turns] - 1)
    levels = np.insert(levels[:, 0], turns, np.where(expected[turns] > 40, 1.999, 4.001))
    (found,) = schedules(network, moments, levels[:, None]).values()
    assert found.setting[np.isin(moments, times)] == pytest.approx(expected, abs=1e-3)

    by_pressure = NetworkBuilder(borough()).add_control("LINK prv 50 IF NODE E32 BELOW 30").build()
    assert schedules(by_pressure, times, np.zeros((len(times), 0))) == {borough().link_index["prv"]: None}


def snapshots_of(folder, link, settings):
    real = NetworkBuilder(borough())
    for hour, setting in enumerate(settings):
        real.add_control(f"LINK {link} {setting} AT TIME {hour}")
    table = played(folder, real, pipe=None, days=1, errors=EXACT).table
    return take_snapshots(model_of(borough()), read_readings(table, borough()))


def test_a_prvs_logger_gives_the_settings_that_epanet_had(tmp_path):
    settings = np.random.default_rng(0).uniform(35, 55, 24).round(2)
    snapshots = snapshots_of(tmp_path, "prv", settings)
    marked, rise = logged_regulators(snapshots)
    assert marked.logged_valves == (borough().link_index["prv"],)
    assert PRV_SETTING + rise[:, 0] == pytest.approx(settings, abs=0.006)  # the logger rounds to a centimetre

    steady = replace(snapshots, measured=np.where(np.arange(11) == 0, PRV_SETTING + 0.3, snapshots.measured))
    assert not logged_regulators(steady)[0].logged_valves  # that is a logger's zero, and no other setting


def test_a_throttles_meter_and_loggers_give_the_losses_that_epanet_had(tmp_path):
    losses = np.where(np.arange(24) < 6, 1e8, np.random.default_rng(0).uniform(100, 400, 24).round())
    driven = with_logged_throttles(snapshots_of(tmp_path, "throttle", losses))
    found = driven.boundary.setting[:, borough().link_index["throttle"]]
    assert (found[:6] >= 1e7).all()
    assert found[6:] == pytest.approx(losses[6:], rel=0.05)  # a centimetre in a drop of some decimetres
