"""A city, zone by zone. EPANET makes the readings of a small one, which the limits are lowered to cut."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import leakgrad
from benchmarks.trials.field import DAILY, DAY, Errors, Leak, record
from inverse.forward.snapshots import model_of, take_snapshots
from inverse.tasks.city.cuts import plan_cuts
from inverse.tasks.city.zone import prior_shares, zones_of
from networks.builder import NetworkBuilder
from networks.errors import InputError
from networks.readings.table import Readings, Sensor
from tests.settings import with_cuts

LOGGERS = [f"{district}{corner}" for district in "ABL" for corner in (2, 6, 8)] + ["L0"]
SENSORS = [("pressure", node) for node in LOGGERS] + [("flow", link) for link in ("pumpA", "pumpB", "prv")]
SENSORS += [("level", "TA"), ("level", "TB")]
EXACT = Errors(*[0.0] * 10)
SMALL = replace(EXACT, roughness=0.03, day=0.005, hour=0.01, node=0.05, offset_m=0.1, noise_m=0.01, flow_noise=0.003)


@pytest.fixture(autouse=True)
def low_limits(monkeypatch):
    with_cuts(monkeypatch, large=30, zone_links=20)


@cache
def city():
    """Pumps lift water into A and B, which have a tank each. A feeds L through a PRV."""
    builder = NetworkBuilder().set_pattern("daily", DAILY).set_times(duration=DAY).add_reservoir("R", 20, at=(0, -300))
    for name, x, ground in (("A", 0, 10), ("B", -1500, 10), ("L", 1500, 0)):
        for at in range(9):
            builder.add_junction(f"{name}{at}", ground, 0.002, pattern="daily", at=(x + at % 3 * 400, at // 3 * 400))
        for start, end in [(at, at + 1) for at in range(9) if at % 3 < 2] + [(at, at + 3) for at in range(6)]:
            builder.add_pipe(f"{name}{start}-{end}", f"{name}{start}", f"{name}{end}", 400, 0.15, 120)
    for name, x in (("A", 0), ("B", -1500)):
        builder.add_pump(f"pump{name}", "R", f"{name}0", curve=[(0.05 if name == "A" else 0.03, 40)])
        builder.add_tank(f"T{name}", 45, level=4, max_level=9, diameter=14, at=(x + 900, 900))
        builder.add_pipe(f"riser{name}", f"{name}8", f"T{name}", 200, 0.2, 120)
        builder.add_control(f"LINK pump{name} OPEN IF NODE T{name} BELOW 3")
        builder.add_control(f"LINK pump{name} CLOSED IF NODE T{name} ABOVE 6")
    return builder.add_valve("prv", "A5", "L0", "PRV", 0.15, setting=30).build()


def logged(network, folder, days, leaks=(), errors=EXACT, sensors=SENSORS):
    leakgrad.write_inp(network, path := folder / "city.inp")
    times = np.arange(0, days * DAY, 3600)
    values = record(path, sensors, leaks, times, errors, np.random.default_rng(0))[0]
    index = {"flow": network.link_index}
    columns = tuple(Sensor(kind, name, index.get(kind, network.node_index)[name]) for kind, name in sensors)
    return Readings(columns, times.astype(float), values / [1000 if kind == "flow" else 1 for kind, _ in sensors])


def districts(network, readings, doubted=()):
    found = plan_cuts(network, [readings], doubted)
    zones = zones_of(network, found) if found else ()
    return sorted("".join(sorted({name[0] for name in zone.network.junction_ids} & set("ABL"))) for zone in zones)


def without(readings, *names):
    return readings.select(sensors=[name for name in readings.names if name not in names])


def with_column(readings, name, values):
    return replace(readings, values=np.where(np.array(readings.names) == name, np.c_[values], readings.values))


def test_cuts_are_made_only_where_the_edge_is_logged(tmp_path, monkeypatch):
    readings = logged(city(), tmp_path, 1, errors=SMALL)
    flow = readings.values[:, readings.names.index("flow:prv")]
    assert districts(city(), readings) == ["A", "B", "L"]
    for unsound in (
        without(readings, "flow:prv"),
        without(readings, "pressure:L0"),
        with_column(readings, "flow:prv", np.where(readings.times < DAY / 2, flow, np.nan)),
        with_column(readings, "flow:prv", np.where(readings.times < DAY / 2, flow, flow[0])),
        with_column(readings, "flow:prv", 0 * flow),
        with_column(readings, "pressure:L0", 0 * flow),
    ):
        assert districts(city(), unsound) == ["AL", "B"]
    assert districts(city(), readings, doubted={"flow:prv"}) == ["AL", "B"]
    ruled = NetworkBuilder(city()).add_control("LINK B4-5 CLOSED IF NODE TA ABOVE 8").build()
    assert districts(ruled, readings) == ["AB", "L"]
    with_cuts(monkeypatch, large=5000)
    assert plan_cuts(city(), [readings]) is None


@pytest.mark.parametrize("shares_a_tank", [False, True])
def test_each_zone_on_its_edges_gives_what_epanet_gave_for_the_city(tmp_path, monkeypatch, shares_a_tank):
    network = city()
    if shares_a_tank:
        network = NetworkBuilder(network).add_pipe("across", "TA", "B5", 900, 0.05, 120).build()
        with_cuts(monkeypatch, large=15)
    readings = logged(network, tmp_path, 1)
    zones = zones_of(network, plan_cuts(network, [readings]))
    searched = np.concatenate([zone.links[zone.may_leak & (zone.network.links.length > 0)] for zone in zones])
    assert len(zones) == 3 and sorted(searched) == np.flatnonzero(network.links.length).tolist()
    for zone in zones[: 1 if shares_a_tank else 3]:
        snapshots = take_snapshots(model := model_of(zone.network), zone.readings(readings))
        misfit = np.abs(snapshots.solve(model.parameters).values - snapshots.measured)
        assert (misfit < np.where(snapshots.reads_flow, 1e-5, 2e-3)).all()


def test_nothing_is_compared_while_an_edge_is_silent(tmp_path):
    readings = logged(city(), tmp_path, 1)
    zone = zones_of(city(), plan_cuts(city(), [readings]))[0]
    flow, is_silent = readings.values[:, readings.names.index("flow:prv")], abs(readings.times / 3600 - 12) < 3
    own = zone.readings(with_column(readings, "flow:prv", np.where(is_silent, np.nan, flow)))
    np.testing.assert_array_equal(np.isnan(own.values[:, own.names.index("pressure:A2")]), is_silent)


LEAKS = [Leak("L4-5", 0.9, DAY, DAY), Leak("B3-6", 1.0, DAY, DAY)]


def test_a_zone_has_its_share_of_the_citys_prior_odds(tmp_path):
    """Each district has 4,800 m of pipe, and A and B a riser of 200 m. L's pipes count twice."""
    zones = zones_of(city(), plan_cuts(city(), [logged(city(), tmp_path, 1, errors=SMALL)]))
    weights = np.array([1.0 + name.startswith("L") for name in city().link_ids])
    assert sorted(prior_shares(zones, weights)) == pytest.approx(np.array([5000, 5000, 9600]) / 19600)


def test_the_leaks_of_two_zones_are_joined(tmp_path):
    readings = logged(city(), tmp_path, 2, LEAKS, SMALL)
    parts = readings.select(slice(24, None)), readings.select(slice(24))
    result = leakgrad.locate(city(), *parts, advice=False)
    assert len(result.leaks) == 2
    for true in LEAKS:
        assert any(true.pipe in leak.search_area and leak.probability > 0.9 for leak in result.leaks)
    assert [zone["leaks"] for zone in result.to_dict()["details"]["zones"]] == [0, 1, 1]
    assert "beyond" not in str(result.to_dict())
    result.save(tmp_path / "out")


def test_dask_gives_the_same_answer(tmp_path, dask_client):
    readings = logged(city(), tmp_path, 2, LEAKS, SMALL)
    parts = readings.select(slice(24, None)), readings.select(slice(24))
    here, there = (leakgrad.locate(city(), *parts, client=client).to_dict() for client in (None, dask_client))
    assert here["leaks"] and here["leaks"] == there["leaks"] and here["details"] == there["details"]


def test_a_city_is_watched_under_one_numbering(tmp_path):
    leaks = [Leak("L4-5", 1.2, 8.1 * DAY, 8.1 * DAY), Leak("B3-6", 1.3, 9.1 * DAY, 9.1 * DAY)]
    readings, state = logged(city(), tmp_path, 11, leaks, SMALL), tmp_path / "state"

    def days(first, end):
        return readings.select(slice(24 * first, 24 * end))

    leakgrad.monitor(city(), days(7, 9), days(0, 7), state=state)
    result = leakgrad.monitor(city(), days(9, 11), state=state, confirm={1: "L4-5"})
    assert [(leak.number, leak.status) for leak in result.leaks] == [(1, "confirmed"), (2, "running")]
    assert "B3-6" in result.leaks[1].search_area
    assert {each["sensor"] for each in result.to_dict()["loggers"]} == set(readings.names)
    result.save(tmp_path / "out")
    with pytest.raises(InputError, match=r"Leak 2 cannot be on .L4-5.: that is no pipe of its zone"):
        leakgrad.monitor(city(), state=state, confirm={2: "L4-5"})
    with pytest.raises(InputError, match="Leak 2 cannot have been repaired"):
        leakgrad.monitor(city(), state=state, repaired={2: "1:00"})
    assert [leak.number for leak in leakgrad.monitor(city(), state=state, rewind="216:00").leaks] == [1]
