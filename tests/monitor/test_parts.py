"""The monitor's arithmetic, against sums done by hand. Nothing here solves a network."""

from datetime import datetime, timedelta, timezone

import numpy as np
import pytest

from inverse.findings import Leak
from inverse.tasks.monitor.alarms import Costs, aim_at, burst_flow, hold, is_due, sure_from, visit_pays
from inverse.tasks.monitor.calendar import Calendar
from inverse.tasks.monitor.history import History, means_by
from inverse.tasks.monitor.intake import Intake, without_strays
from inverse.tasks.monitor.leaks import Aim, Course, Place, Watched
from inverse.tasks.monitor.signals import Signals, signals_of
from inverse.tasks.monitor.steps import PARTS, Signatures, StepTest
from networks.errors import InputError
from networks.graph import link_distances
from networks.readings.table import Readings, Sensor
from networks.units import DAY, HOUR

SENSORS = Sensor("flow", "a", 0), Sensor("pressure", "b", 0)


def watched(course, flow=1.0, start=0.0):
    return Watched(course, start, None, Leak("p", "n", flow, ("p",), (0.7 * flow, 1.3 * flow)), None, 0.0)


def test_a_slow_leaks_mean_is_in_doubt_by_its_start_and_a_bursts_is_not():
    assert watched(Course.sudden(0, 1.0)).mean_flow(10 * DAY)[1] == pytest.approx((0.7, 1.3), rel=1e-5)
    slow = watched(Course(np.array([0, 8 * DAY]), np.array([0, 1.0])))
    mean, (low, high) = slow.mean_flow(10 * DAY)  # growth cost 4 days of 10, and hypot(0.3, 0.4) is 0.5
    assert (mean, low, high) == pytest.approx((0.6, 0.3, 0.9))


@pytest.mark.parametrize(("day", "volume"), [(30, 2592), (60, 5616), (70, 7344)])
def test_a_repair_that_is_told_late_ends_the_loss_at_its_time(day, volume):
    """1 L/s is 86.4 m³ a day, and from day 50 to day 60 it doubles."""
    course = Course(np.array([0, 50, 60]) * DAY, np.array([1e-3, 1e-3, 2e-3]), stop=day * DAY)
    assert watched(course).lost(200 * DAY) == pytest.approx(volume, rel=1e-5)


def test_a_leak_is_not_taken_to_grow_unseen_for_ever():
    course = Course(np.array([0, DAY]), np.array([0, 1.0]), growth=1 / DAY)
    assert course.at(np.array([-1, 0.5, 3, 15, 400]) * DAY) == pytest.approx([0, 0.5, 3, 15, 15])


def test_a_visit_pays_from_the_chance_that_the_prices_give():
    """1 L/s costs 69.12 a day, so 12,442 is at stake: a visit pays from a chance of 500 / 12,942."""
    assert [visit_pays(chance, 1e-3, Costs()) for chance in (0.038, 0.039)] == [False, True]


def test_a_smaller_draw_must_last_longer_and_through_a_night(town):
    burst = burst_flow(town.network)
    assert [hold(town.network, share * burst) / HOUR for share in (9, 1, 0.5, 0.1)] == pytest.approx([1, 1.75, 7, 24])
    at_ten = [sure_from(town.network, watched(None, share * burst, 10 * HOUR), 0.0) / HOUR for share in (1, 0.5)]
    assert at_ten == pytest.approx([11.05, 27.5])


def test_more_readings_sharpen_a_place_less_in_a_poor_model(town):
    """Odds of 4 become 4² = 16; or at a temperature of 2, only 4^(4/3) = 6.35."""
    network, searched = town.network, np.zeros(len(town.network.link_ids), bool)
    pipes = np.array([5, link_distances(network, [5])[0].argmax()])
    sites = Place(pipes, np.full(2, 0.5), np.full(2, 0.5)).sites(network)
    aims = [aim_at(network, sites, np.array([0.8, 0.2]), searched, temperature) for temperature in (1, 2)]
    assert [aim.later_chance for aim in aims] == pytest.approx([16 / 17, 6.35 / 7.35], rel=1e-3)


@pytest.mark.parametrize(("share", "is_raised"), [(0.2, False), (0.3, True)])
def test_a_sure_loss_that_may_be_urgent_does_not_wait_for_its_place(town, share, is_raised):
    """A third of a burst is urgent, and the interval reaches to 1.3 times the flow."""
    flow, place = share * burst_flow(town.network), Place(np.array([5]), np.array([0.5]), np.ones(1))
    finding = Leak("p", "n", flow, ("p",), (0.7 * flow, 1.3 * flow), probability=0.99)
    leak = Watched(Course.sudden(0, flow), 0.0, place, finding, Aim(5, 0.5, 0.9), 0.0, case=0.0)
    assert is_due(town.network, leak, DAY, DAY, np.zeros(len(town.network.link_ids), bool)) == is_raised


def test_a_mean_is_of_the_rows_since_the_last_switch():
    states = np.array([[1], [0], [np.nan], [0], [1], [1]], float)
    values = np.array([[9], [1], [2], [np.nan], [4], [6]], float)
    times, means = means_by(np.array([0, 0, 0, 0, 1, 1]), np.arange(6) * 10.0, values, states)
    assert (times.tolist(), means.ravel().tolist()) == ([20, 45], [1.5, 5])


def taken(network, *pieces, step=1200.0):
    intake, history, dropped = Intake.at(step, 3600.0, -1.0), History(3600.0), []
    for piece in pieces:
        intake, history, _, gone = intake.add(network, history, piece)
        dropped += gone.tolist()
    return intake, history, dropped


def ones(*hours):
    return Readings(SENSORS, np.array(hours) * HOUR * 1.0, np.ones((len(hours), 2)))


@pytest.mark.parametrize("seed", range(20))
def test_the_rows_do_not_depend_on_how_the_readings_are_cut(town, seed):
    rng = np.random.default_rng(seed)
    times = np.sort(rng.choice(np.arange(0, 9 * DAY, 1200.0), rng.integers(20, 500), replace=False))
    readings = Readings(
        SENSORS, times, np.where(rng.random((len(times), 2)) < 0.3, np.nan, rng.random((len(times), 2)))
    )

    def rows(ends):
        history = taken(town.network, *(readings.select(slice(0, end)) for end in ends))[1]
        return history.times.tolist(), history.seen.tolist(), history.values.tobytes()

    at_once = rows([len(times)])
    assert at_once[0]
    assert rows([*np.sort(rng.integers(1, len(times), 6)), len(times)]) == at_once


def test_a_row_far_ahead_waits_and_is_dropped_once_earlier_ones_come(town):
    intake, history, _ = taken(town.network, ones(0, 1, 87_623), step=HOUR)
    assert (history.times.tolist(), intake.strays.tolist()) == ([0, HOUR], [87_623 * HOUR])
    intake, history, dropped = taken(town.network, ones(0, 1, 87_623), ones(2, 3), step=HOUR)
    assert (len(history), len(intake.strays), dropped) == (4, 0, [87_623 * HOUR])


def test_a_whole_day_with_the_wrong_year_is_no_more_credible(town):
    readings = ones(0, 1, *range(8760, 8784))
    assert len(taken(town.network, readings, step=HOUR)[1]) == len(without_strays(readings).times) == 2


def test_rows_after_a_gap_of_weeks_are_all_taken_once_there_are_four(town):
    history = taken(town.network, ones(0, 1), *(ones(hour) for hour in range(900, 904)), step=HOUR)[1]
    assert (history.times / HOUR).tolist() == [0, 1, 900, 901, 902, 903]
    assert (history.seen / HOUR).tolist() == [0, 1, 903, 903, 903, 903]


def test_a_slow_loggers_values_fill_their_gaps(town):
    both = ones(0, 1, 2)
    history = taken(town.network, both.select(sensors=[0]), both.select(sensors=[1]), step=HOUR)[1]
    assert history.values.tolist() == both.values.tolist()


@pytest.mark.parametrize(("kind", "floor"), [("level", 0), ("head", 75)])
def test_a_tanks_logger_is_stuck_if_it_stands_still_away_from_the_limits(town, kind, floor):
    sensor, times = Sensor(kind, "T", town.network.node_index["T"]), np.arange(24) * 3600.0

    def is_stuck(levels):
        return signals_of(town.network, History(HOUR, (sensor,), times, times, floor + levels[:, None])).stuck[-1, 0]

    assert [is_stuck(each) for each in (np.full(24, 2.0), np.full(24, 4.0), 2 + times / 1e5)] == [True, False, False]


def step_test(seed, flow, end=360):
    """Fourteen quiet days, and a day with a leak from 10:00. A meter and two loggers follow one demand."""
    rng, times, signature = np.random.default_rng(seed), np.arange(360) * 3600.0, np.array([1, -50, -200])
    demand = 0.01 * (1 + 0.5 * np.sin(2 * np.pi * times / DAY)) * rng.normal(1, 0.03, 360)
    values = np.outer(demand, [1, -80, -80]) + rng.normal(0, [5e-5, 0.02, 0.02], (360, 3))
    values[346:] += flow * signature
    values[340, 2] -= 5  # a spike
    names, none = ("flow:a", "pressure:b", "pressure:c"), np.zeros((360, 0))
    leaks = np.tile(signature[:, None], (PARTS, 1, 1))
    probes = Signatures(names, np.array([7, -1]), np.array([False, False]), leaks, np.eye(3, 1), 1e-4)
    signals = Signals(names, values, none, none, none)
    return StepTest(History(HOUR, (), times, times, none), signals, probes, 336, end, (), (), 0.0)


@pytest.mark.parametrize("seed", range(8))
def test_a_step_is_timed_and_sized_with_no_look_ahead_and_a_spike_or_a_fall_is_none(seed):
    assert not step_test(seed, 0.0).steps(336)
    assert not step_test(seed, -2e-3).steps(336)
    found = step_test(seed, 2e-3).steps(336)
    assert min(found) in (346, 347, 348)
    assert step_test(seed, 2e-3, end=350).steps(336) == {row: each for row, each in found.items() if row < 350}
    step = step_test(seed, 2e-3).step(7, 338, 355, 355)
    assert (step.row, step.has_held) == (346, True)
    assert step.flow == pytest.approx(2e-3, rel=0.2)  # an hour's demand wanders by 3e-4, and ten hours are summed


def test_the_calendar_follows_daylight_saving_between_runs():
    def piece(monday, hours):
        start = datetime(2024, 3, 25, tzinfo=timezone(timedelta(hours=hours))) + timedelta(weeks=monday)
        return Readings(SENSORS, np.array([3600.0]), np.ones((1, 2)), start)

    calendar = Calendar.of(piece(0, 1))
    (time,) = calendar.adopt(piece(1, 2)).times
    assert (calendar.iso(3600), calendar.iso(time)) == ("2024-03-25T01:00:00+01:00", "2024-04-01T01:00:00+02:00")
    assert calendar.seconds("2024-04-01T07:00Z") == calendar.seconds("2024-04-01 09:00") == time + 8 * 3600
    with pytest.raises(InputError, match="elapsed times, but the baseline had dates"):
        calendar.adopt(Readings(SENSORS, np.zeros(1), np.ones((1, 2))))


def test_elapsed_times_are_written_as_durations():
    assert Calendar(None).iso(Calendar(None).seconds("50:30")) == "P2DT2H30M0S"
