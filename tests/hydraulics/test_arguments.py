"""Arguments as a notebook has them, values that the equations cannot take, and the way back out.

One small network serves them all, so that they share their compilations. Heads are worked by hand.
"""

import datetime
import pickle
from dataclasses import fields

import jax
import numpy as np
import pandas as pd
import pytest

import leakgrad
from hydraulics.parameters import modelled_values
from leakgrad import InputError, Model, NetworkBuilder, Parameters, Schedule, State
from leakgrad._commands.validate.epanet import run_epanet
from networks.inp.reader import parse_inp
from tests.hydraulics.random_networks import FLAVOURS, random_inp

HOUR = 3600


def builder():
    """The reservoir feeds 20 and then 10. Apart from them, a pump fills a tank, from which B draws."""
    built = NetworkBuilder().set_times(duration=6 * HOUR).set_pattern("day", [1, 2, 3, 4]).add_reservoir("R", 60)
    built.add_junction("20").add_junction("10", demand=0.005, pattern="day").add_junction("B", demand=0.002)
    built.add_pipe("2", "R", "20", 1000, 0.2, 100).add_pipe("1", "20", "10", 500, 0.15, 100)
    built.add_tank("T", 70, level=2, max_level=4, diameter=10).add_pump("U", "R", "T", curve=[(0.02, 12)])
    built.add_pipe("3", "T", "B", 100, 0.1, 100).add_control("LINK U CLOSED IF NODE T ABOVE 3")
    return built.add_control("LINK U OPEN IF NODE T BELOW 1")


def head_at_10(flow=0.005, roughness=(100, 100), source=60):
    loss = sum(length / c**1.852 / d**4.871 for length, d, c in zip((1000, 500), (0.2, 0.15), roughness, strict=True))
    return pytest.approx(source - 10.667 * flow**1.852 * loss, abs=2e-3)


@pytest.fixture(scope="module")
def model():
    return Model(builder().build())


@pytest.mark.parametrize(
    ("given", "roughness"),
    [
        (pd.Series({"U": 0, "3": 100, "1": 80, "2": 120}), (120, 80)),
        (pd.Series({1: 80, 2: 120}), (120, 80)),
        ({"1": 80}, (100, 80)),
        (pd.Series([120, 80, 100, 0]), (120, 80)),
    ],
)
def test_values_go_by_id(model, given, roughness):
    assert model.solve(model.parameters.replace(roughness=given)).head[1] == head_at_10(roughness=roughness)


def test_patterns_and_statuses_go_by_id(model):
    state = model.solve(model.parameters.replace(patterns={"day": [3, 1, 1, 1]}), status={"U": "closed"})
    assert state.head[1] == head_at_10(0.015)
    assert state.status.tolist() == [1, 1, 1, 0]


@pytest.mark.parametrize(
    "time",
    [np.timedelta64(3, "h"), np.timedelta64(180 * 60_000, "ms"), pd.Timedelta("3h"), datetime.timedelta(hours=3)],
)
def test_a_duration_is_taken_in_its_own_unit(model, time):
    state = model.solve(time=time)
    assert (state.time, state.head[1]) == (3 * HOUR, head_at_10(0.02))
    assert Schedule([0, time]).times.tolist() == Schedule(pd.to_timedelta([0, 3], "h")).times.tolist() == [0, 3 * HOUR]
    assert builder().set_times(duration=time).build().times.duration == 3 * HOUR


def test_a_very_high_reservoir(model):
    state = model.solve(model.parameters.replace(reservoir_head=[16_000]), status={"U": 0})
    assert state.converged and state.head[1] == head_at_10(source=16_000)


INVALID = [
    ({"roughness": {"1": -100}}, 'roughness is -100 at link "1", but it must be greater than zero'),
    ({"diameter": {"2": 0}}, 'diameter is 0 at link "2"'),
    ({"tank_level": [4.5]}, 'tank_level is 4.5 at tank "T", but it must be between'),
    ({"tank_level": [-1]}, "tank_level is -1"),
    ({"tank_diameter": [0]}, "tank_diameter is 0"),
    ({"speed": {"U": -1}}, 'speed is -1 at link "U"'),
    ({"pump_wear": {"U": 1}}, "pump_wear is 1"),
    ({"curve_y": [[-12]]}, 'curve_y is -12 at curve "U"'),
    ({"extra_demand": {"B": np.nan}}, 'extra_demand is nan at junction "B", but it must be finite'),
    ({"demand_factor": np.ma.array([1, 1, 1], mask=[0, 1, 0])}, 'demand_factor is nan at junction "10"'),
    ({"control_threshold": [np.inf, 1]}, "control_threshold is inf at control 0"),
]


@pytest.mark.parametrize(("changes", "message"), INVALID)
def test_an_invalid_value_is_named(model, changes, message):
    with pytest.raises(InputError, match=message):
        model.solve(model.parameters.replace(**changes))


def test_in_a_batch_an_invalid_value_is_nan_for_its_scenario_alone(model):
    odd = {"extra_demand": {"10": -0.001}, "demand_factor": {"B": 0}, "tank_level": [4], "pump_wear": {"U": -0.01}}
    scenarios = [model.parameters.replace(**changes) for changes in (odd, *(changes for changes, _ in INVALID))]
    arrays = [model._reader.given(p, None, None, None, None).parameters for p in scenarios]
    states = jax.jit(jax.vmap(model.solve))(jax.tree.map(lambda *each: np.stack(each), *arrays))
    assert states.converged.tolist() == [True] + [False] * len(INVALID)
    assert states[0].head[1] == head_at_10(0.004)
    assert all(np.isnan(values[1:]).all() for values in (states.head, states.pressure, states.flow, states.demand))


def plan(**rows):
    return {"schedule": Schedule([HOUR, 2 * HOUR], **rows)}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda p, _: {"parameters": p.replace(emitter={"R": 1})}, '"R", which is no junction'),
        (lambda p, _: {"parameters": p.replace(emitter=pd.Series([1, 2], ["B", "B"]))}, '"B" twice'),
        (lambda p, _: {"parameters": p.replace(setting={"U": 1})}, "no valve. A pump has a speed"),
        (lambda p, _: {"parameters": p.replace(length=p.length + 1j)}, "real numbers"),
        (lambda *_: {"status": [0.5, 1, 1, 1]}, "0 closed"),
        (lambda *_: {"status": {"U": "ajar"}}, "ajar"),
        (lambda *_: {"time": np.nan}, "time is nan"),
        (lambda *_: {"time": pd.Timestamp("2024-01-01")}, "is a date"),
        (lambda *_: {"time": np.timedelta64(1, "M")}, "no fixed length"),
        (lambda _, state: {"from_state": state, "time": 0}, "its own time"),
        (lambda _, state: {"from_state": State(*list(vars(state).values())[:9])}, "all its fields"),
        (lambda _, state: {"from_state": state.replace(flow=np.zeros(9))}, "another network"),
        (lambda *_: plan(emitter=np.zeros(3)), r"needs \(2, 3\)"),
        (lambda *_: plan(emitter={"B": [1]}), r'shape \(1,\) for junction "B"'),
        (lambda *_: plan(emitter=pd.DataFrame({"B": [1, 2]}, [2 * HOUR, HOUR])), "other times"),
        (lambda *_: plan(emitter=pd.DataFrame({"B": [1, 2]}, pd.date_range("2024", periods=2))), "other times"),
    ],
)
def test_what_could_be_misread_is_refused(model, arguments, message):
    with pytest.raises(InputError, match=message):
        model.solve(**arguments(model.parameters, model.solve()))


def two_hours(model, state, times=(4 * HOUR, 5 * HOUR), extra=(0, 0), speed=(np.nan, np.nan), status=(-1, -1)):
    rows = {"extra_demand": pd.DataFrame({"B": extra}), "speed": {"U": speed}, "status": [{"3": s} for s in status]}
    series = model.simulate(schedule=Schedule(times, **rows), from_state=state, duration=np.timedelta64(2, "h"))
    return jax.device_get(series)


def test_a_run_goes_on_with_the_pump_that_its_control_stopped(model):
    fall = 0.002 * HOUR / (25 * np.pi)
    stopped = two_hours(model, model.solve())[-1]
    assert stopped.status[3] == 0 and 3 - fall < stopped.tank_level[0] < 3
    again = model.solve(from_state=stopped)
    assert (again.time, again.status[3], again.head[1]) == (2 * HOUR, 0, head_at_10(0.015))
    series = two_hours(model, stopped)
    assert series.time.tolist() == [2 * HOUR, 3 * HOUR, 4 * HOUR] and not series.flow[:, 3].any()
    np.testing.assert_allclose(series.tank_level[:, 0], stopped.tank_level[0] - fall * np.arange(3), atol=1e-5)
    assert two_hours(model, stopped.replace(tank_level={"T": 0.5}))[0].status[3] == 1

    # A change between steps starts one. What is handed back is as the controls left it, and not as the file has it.
    times = 2.25 * HOUR, 2.5 * HOUR
    drawn = two_hours(model, stopped, times, extra=(0.004, np.nan), speed=(0, np.nan))
    np.testing.assert_allclose(drawn.tank_level[1:], series.tank_level[1:] - fall / 2, atol=1e-5)
    shut = two_hours(model, stopped, (2.5 * HOUR, 3.5 * HOUR), extra=(-0.002, 0), status=("closed", -1))
    assert shut.status[:, 2].tolist() == [1, 0, 1]
    assert shut.tank_level[-1, 0] == pytest.approx(series.tank_level[1, 0], abs=1e-5)

    with pytest.raises(InputError, match=r"schedule\.times is 0 in row 1"):
        two_hours(model, stopped, times=(HOUR, 0))
    with pytest.raises(InputError, match="whole number of report steps"):
        model.simulate(from_state=stopped, duration=1800)
    with pytest.raises(InputError, match="several instants"):
        model.solve(from_state=series)
    with pytest.raises(IndexError, match="by position"):
        series[HOUR]
    assert [state.time for state in series] == series.time.tolist()

    frame = model.to_frame(series, "head")
    assert frame.loc[3 * HOUR, "10"] == head_at_10(0.02) and frame.shape == (3, 5)


def test_a_pump_that_is_held_on_stops_at_a_full_tank(model):
    series = two_hours(model, model.solve().replace(tank_level={"T": 4}), times=(0, HOUR), speed=(1, 1))
    assert series.converged.all() and series.flow[0, 3] == 0 < series.flow[1, 3]
    assert series.tank_level[1, 0] == pytest.approx(4 - 0.002 * HOUR / (25 * np.pi), abs=1e-5)


def test_programs_that_build_the_released_fields_still_work(model):
    released = Parameters(*list(vars(model.parameters).values())[:17])
    assert model.solve(released).head[1] == head_at_10()


def test_models_of_one_shape_share_a_trace_until_it_reads_the_network():
    first, second = (Model(builder().set_link("1", roughness=c).build()) for c in (80, 90))
    traces = []

    @jax.jit
    def passed_on(model):
        traces.append(jax.eval_shape(Model.simulate, model))
        return model

    assert [passed_on(each).network for each in (first, second)] == [first.network, second.network]
    assert len(traces) == 1
    read = jax.jit(lambda model: model.network.links.roughness[1])
    assert [read(each) for each in (second, first, pickle.loads(pickle.dumps(second)))] == [90, 80, 90]


def test_float32_is_refused(model):
    with jax.enable_x64(False), pytest.raises(InputError, match="float64 is turned off"):
        model.solve()


@pytest.mark.parametrize("flavour", FLAVOURS)
def test_every_parameter_comes_back_from_a_file(flavour, tmp_path):
    model, rng = Model(parse_inp(random_inp(0, flavour))), np.random.default_rng(0)
    own = modelled_values(model.network)
    assert own.keys() == {field.name for field in fields(Parameters)}
    wanted = {name: values * rng.uniform(0.995, 1, values.shape) for name, values in own.items()}
    wanted["demand_factor"] = own["demand_factor"]  # which goes into the base demands
    if not model.network.options.pressure_driven:
        wanted |= {name: values for name, values in own.items() if "pressure" in name}
    leakgrad.write_inp(model.to_network(Parameters(**wanted)), tmp_path / "fitted.inp")
    found = modelled_values(leakgrad.read_inp(tmp_path / "fitted.inp"))
    junctions = model.network.junction_count
    wanted["elevation"][junctions : junctions + 2] = wanted["reservoir_head"]
    for name, values in wanted.items():
        is_padding = (own[name] == 1) & (name in ("patterns", "curve_x", "curve_y"))
        np.testing.assert_allclose(found[name], np.where(is_padding, 1, values), rtol=1e-12, err_msg=name)


def test_epanet_gives_the_heads_of_a_fitted_model(model, tmp_path):
    p = model.parameters.replace(demand_factor={"10": 2}, extra_demand={"20": 0.003}, pump_wear={"U": 0.1})
    leakgrad.write_inp(model.to_network(p), tmp_path / "fitted.inp")
    theirs, ours = run_epanet(tmp_path / "fitted.inp", 1e-7), model.solve(p)
    np.testing.assert_allclose(ours.head, theirs.head[0], atol=1e-3)
    np.testing.assert_allclose(1e3 * ours.flow, theirs.flow[0], atol=1e-3)
    with pytest.raises(InputError, match=r'extra_loss has at link "1"'):
        model.to_network(p.replace(extra_loss={"1": 0.5}))
