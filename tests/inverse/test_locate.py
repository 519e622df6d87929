"""The localiser on a small town, which EPANET plays with every pipe, demand and logger a little wrong."""

from copy import copy
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from benchmarks.trials import field
from benchmarks.trials.cases import MONDAY
from hydraulics.model import Model
from inverse.effects import QUANTITIES, inputs_at
from inverse.effects.covariance import ErrorModel
from inverse.effects.discrepancy import FRICTION
from inverse.effects.noise import Scatter
from inverse.engine import wide
from inverse.engine.climb import Climb
from inverse.forward import blocks
from inverse.forward.boundary import read_conditions
from inverse.forward.cells import Cells
from inverse.forward.linear import Linearisation, Point
from inverse.forward.screening import stuck_readings
from inverse.forward.snapshots import Solved, model_of, take_snapshots
from inverse.forward.switches import infer_switches
from inverse.hypotheses import posterior
from inverse.hypotheses.explanation import Explanation, SiteLeak
from inverse.hypotheses.fit import Fit
from inverse.hypotheses.frame import Frame
from inverse.tasks.locate import locate_leaks
from inverse.tasks.problem import InverseProblem
from networks.builder import NetworkBuilder
from networks.controls import Status
from networks.errors import ComputationError, InputError
from networks.graph import link_distances
from networks.inp.reader import read_inp
from networks.inp.writer import write_inp
from networks.readings.table import Readings, Sensor
from networks.towns import generate_town
from networks.units import DAY, HOUR
from tests.axes import hints_by_code, watched
from tests.settings import with_blocks, with_coarse_blocks

TIMES = np.arange(0, 2 * DAY, 1800)


class Town:
    def __init__(self, folder):
        self.path = folder / "town.inp"
        write_inp(generate_town(80, seed=1), self.path)
        self.network, self.layout = read_inp(self.path), field.Layout(self.path)
        self.sensors = [("pressure", node) for node in self.layout.spread_loggers(9)]
        self.sensors += [("flow", "PU1"), ("level", self.layout.tanks[0])]
        self.flow = 150 * self.network.demands.base.sum()  # of a leak, in L/s
        self.pipes = [self.pipe_near(at) for at in range(9)]

    def pipe_near(self, logger):
        return next(pipe for pipe in self.layout.leakable if self.sensors[logger][1] in self.layout.pipes[pipe])

    def leak(self, pipe, start=DAY, position=0.4):
        coefficient = self.flow / np.sqrt(self.layout.pressure[self.layout.pipes[pipe][0]])
        return field.Leak(pipe, coefficient, start, start, position=position)

    def days(self, *leaks, seed=0, real=None):
        """Readings, baseline and the leaks' mean flows. `real` edits the network that EPANET plays."""
        path = self.path
        if real:
            write_inp(real(NetworkBuilder(self.network)).build(), path := path.with_name("real.inp"))
        values, flows = field.record(path, self.sensors, leaks, TIMES, field.Errors(), np.random.default_rng(seed))
        values = values.round(2) * [1e-3 if kind == "flow" else 1 for kind, _ in self.sensors]
        index = {"flow": self.network.link_index}
        sensors = tuple(Sensor(kind, id, index.get(kind, self.network.node_index)[id]) for kind, id in self.sensors)
        both, after = Readings(sensors, TIMES.astype(float), values, MONDAY), TIMES >= DAY
        return both.select(after), both.select(~after), flows[after].mean(0) / 1000

    def locate(self, readings, baseline=None, **options):
        return locate_leaks(self.network, readings, baseline, **options)

    def metres(self, a, b):
        return link_distances(self.network, [self.network.link_index[a]])[0, self.network.link_index[b]]


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        with_coarse_blocks(patch)
        yield Town(tmp_path_factory.mktemp("town"))


@pytest.fixture(scope="module")
def case(town):
    return town.days(town.leak(town.pipes[0]))


def altered(readings, column, change):
    values = readings.values.copy()
    values[:, column] = change(values[:, column])
    return replace(readings, values=values)


def with_column(readings, sensor, values):
    return replace(readings, sensors=(*readings.sensors, sensor), values=np.c_[readings.values, values])


def as_it_stands(snapshots, made):
    parameters = snapshots.model.parameters
    return Linearisation(snapshots, parameters, Point(), snapshots.solve(parameters), made)


def assert_found(findings, pipe, flow):
    (leak,) = findings.leaks
    assert pipe in leak.search_area
    assert leak.flow == pytest.approx(flow, rel=0.25)
    assert leak.probability > 0.9


def test_a_leak_is_found_and_the_errors_are_learnt(town, case):
    findings = town.locate(*case[:2])
    assert_found(findings, town.pipes[0], case[2][0])
    assert not findings.warnings
    assert findings.pipe_probability.sum() == pytest.approx(1, abs=0.05)
    true = {"pressure_noise": 0.02, "offset": 0.2, "hour": 0.03, "level_noise": 0.02}
    assert {name: findings.details["errors"][name] for name in true} == pytest.approx(true, rel=0.6)
    assert np.sqrt(np.mean((findings.modelled - case[0].values)[:, :9] ** 2)) < 0.15


def scores(town, count, kept=lambda readings, baseline: (readings, baseline)):
    """For leaks anywhere: how many areas and flow intervals hold them, and the median area as a share of all pipe."""
    rng, held, flows_held, shares = np.random.default_rng(0), 0, 0, []
    length = {pipe: town.layout.pipes[pipe][2] for pipe in town.layout.pipes}
    chance = np.array([length[pipe] for pipe in town.layout.leakable])
    for seed, pipe in enumerate(rng.choice(town.layout.leakable, count, p=chance / chance.sum()).tolist()):
        readings, baseline, (flow,) = town.days(town.leak(pipe, position=rng.uniform(0.1, 0.9)), seed=seed)
        for leak in town.locate(*kept(readings, baseline)).leaks[:1]:
            held += pipe in leak.search_area
            flows_held += leak.flow_90[0] < flow < leak.flow_90[1]
            shares.append(sum(map(length.get, leak.search_area)) / sum(length.values()))
    return held, flows_held, np.median(shares)


def test_areas_and_intervals_hold_as_often_as_they_say(town):
    held, flows_held, share = scores(town, 12)
    assert min(held, flows_held) >= 8  # a true 90% falls below this once in 200 times
    assert share < 0.2


@pytest.mark.parametrize("seed", range(2))
def test_no_leak_is_invented(town, seed):
    findings = town.locate(*town.days(seed=seed)[:2])
    assert not findings.leaks
    assert not findings.warnings
    assert 0 < findings.details["smallest_leak_lps"] < town.flow


def test_two_leaks_are_counted_and_a_limit_on_them_is_told(town):
    readings, baseline, _ = town.days(*map(town.leak, town.pipes[:2]))
    leaks = town.locate(readings, baseline).leaks
    assert len(leaks) == 2
    assert all(any(pipe in leak.search_area for leak in leaks) for pipe in town.pipes[:2])
    limited = town.locate(readings, baseline, max_leaks=1)
    assert len(limited.leaks) == 1
    assert any("--max-leaks" in warning for warning in limited.warnings)


def test_a_leak_that_ran_in_the_baseline_is_not_new(town):
    readings, baseline, flows = town.days(town.leak(town.pipes[1]), town.leak(town.pipes[0], start=0))
    assert_found(town.locate(readings, baseline), town.pipes[1], flows[0])


@pytest.mark.parametrize(
    "kept",
    [
        lambda readings, _: [readings],
        lambda *parts: [part.select(None, [*range(9), 10]) for part in parts],
        lambda *parts: [part.select(None, range(10)) for part in parts],
        lambda *parts: [part.select(slice(2, 11)) for part in parts],
    ],
    ids=["no baseline", "no meter", "no level", "night only"],
)
def test_areas_and_intervals_hold_with_less(town, kept):
    held, flows_held, share = scores(town, 5, kept)
    assert min(held, flows_held) >= 3  # a true 90% falls below this once in 100 times
    assert share < 0.3


@pytest.mark.parametrize("seed", [0, 1])
def test_one_night_reading_from_each_logger_is_enough_to_answer(town, seed):
    """The logger beside the leak falls by 0.8 m, and is no outlier for that."""
    one = town.locate(*(part.select([6]) for part in town.days(town.leak(town.pipes[0]), seed=seed)[:2]))
    assert [town.pipes[0] in leak.search_area for leak in one.leaks] == [True]


@pytest.mark.parametrize(
    "change",
    [
        lambda values: np.full(len(values), values[0]),
        lambda values: values - np.linspace(0, 1, len(values)),
        lambda values: np.random.default_rng(0).normal(values, 3),
        lambda values: values / 10.2,
    ],
    ids=["stuck", "drifting", "noisy", "in bar"],
)
def test_a_faulty_logger_is_named_and_not_taken_for_a_leak(town, case, change):
    readings, baseline, (flow,) = case
    findings = town.locate(altered(readings, 4, change), baseline)
    assert_found(findings, town.pipes[0], flow)
    assert [logger["sensor"] for logger in findings.details["faulty_loggers"]] == [readings.names[4]]
    assert [readings.names[4] in warning for warning in findings.warnings] == [True]


def test_spikes_change_nothing(town, case):
    readings, baseline, (flow,) = case
    spikes = np.where(np.arange(48) % 17 == 5, -8.0, 0)
    findings = town.locate(altered(readings, 3, lambda values: values + spikes), baseline)
    assert_found(findings, town.pipes[0], flow)
    assert not findings.warnings


def with_closed_pipe(town, rank):
    """The looped pipe with this rank of flow is shut after the baseline."""
    bridges = set(map(frozenset, nx.bridges(town.layout.graph)))
    looped = [pipe for pipe in town.layout.leakable if frozenset(town.layout.pipes[pipe][:2]) not in bridges]
    snapshots = take_snapshots(model_of(town.network), town.days()[1], tank_flows=True)
    flows = np.abs(snapshots.solve(snapshots.model.parameters).state.flow).mean(0)
    pipe = sorted(looped, key=lambda pipe: -flows[town.network.link_index[pipe]])[rank]
    return pipe, town.locate(*town.days(real=lambda real: real.add_control(f"LINK {pipe} CLOSED AT TIME 24"))[:2])


def test_a_closed_valve_is_named_and_not_taken_for_a_leak(town):
    pipe, findings = with_closed_pipe(town, 8)
    assert not findings.leaks
    assert town.metres(pipe, findings.warnings[0].split('"')[1]) < 300


def test_a_closed_main_that_drains_the_tank_is_not_explained_by_leaks(town):
    _, findings = with_closed_pipe(town, 0)
    assert not findings.leaks
    assert not findings.details["explained"]
    assert "a closed valve" in findings.warnings[0]


def test_a_customer_who_comes_and_goes_is_no_sure_leak(town):
    def with_works(real):
        real.set_pattern("works", [0] * 32 + [1] * 9 + [0] * 7)
        return real.add_demand(town.sensors[0][1], 2 * town.flow / 1000, "works")

    findings = town.locate(*town.days(real=with_works)[:2])
    assert [fault["kind"] for fault in findings.details["faults"]] == ["customer"]
    assert "a large customer" in findings.warnings[0]
    assert max((leak.probability for leak in findings.leaks), default=0) <= 0.5


def test_a_metered_customer_is_no_leak_at_all(town):
    node, drawn = town.sensors[0][1], 2 * town.flow / 1000

    def with_hydrant(real):
        return real.set_pattern("hydrant", [0] * 32 + [1] * 4 + [0] * 12).add_demand(node, drawn, "hydrant")

    readings, baseline, _ = town.days(real=with_hydrant)
    sensor = Sensor("demand", node, town.network.node_index[node])
    findings = town.locate(with_column(readings, sensor, drawn * (np.arange(48) // 8 == 2)), baseline)
    assert not findings.leaks
    assert "hydrant" in findings.details["assumptions"][0]


def step_test(town, pipes, *leaks):
    """Some pipes are shut from 02:00 to 07:00 on the day of the readings, and a column for each says so."""

    def with_steps(real):
        for pipe in pipes:
            real.add_control(f"LINK {pipe} CLOSED AT TIME 26").add_control(f"LINK {pipe} OPEN AT TIME 31")
        return real.set_options(pressure_driven=True, minimum_pressure=0.0, required_pressure=1.0)

    readings, baseline, flows = town.days(*leaks, real=with_steps)
    is_open = (readings.times < DAY + 2 * HOUR) | (readings.times >= DAY + 7 * HOUR)
    for pipe in pipes:
        readings = with_column(readings, Sensor("status", pipe, town.network.link_index[pipe]), is_open)
    return readings, baseline, flows


def district(town, logger):
    """The pipes within two streets of a logger, and those that join them to the rest."""
    nodes = set(nx.ego_graph(town.layout.graph, town.sensors[logger][1], 2))
    ends = {pipe: len(nodes.intersection(town.layout.pipes[pipe][:2])) for pipe in town.layout.pipes}
    return [pipe for pipe in ends if ends[pipe] == 2], [pipe for pipe in ends if ends[pipe] == 1]


def test_the_modelled_readings_have_the_final_flow_and_not_the_linearisations(town, case):
    snapshots = take_snapshots(model_of(town.network), *case[:2], tank_flows=True)
    problem = InverseProblem(snapshots, np.ones(len(town.network.link_ids)), {}, 1)
    climb = Climb(problem, problem.first_fit())
    climb.run(8, lambda _: None)
    best, stage = climb.best, climb.best.frame.stage
    leaks = tuple(leak._replace(flow=0.8 * leak.flow) for leak in best.leaks)
    point = replace(best.model.linear.point, outflow=0.8 * best.model.linear.point.outflow)
    inputs = inputs_at(problem.snapshots, point)
    linear = Linearisation(inputs.snapshots, inputs.parameters, point, inputs.solve(), best.model.linear.blocks)
    model = replace(best.model, linear=linear, _jacobians={})
    stepped = Fit.within(Frame(replace(stage, model=model, centre=leaks), best.explanation), best.explanation)

    def worst(modelled):
        return np.abs((modelled - snapshots.measured)[~snapshots.in_baseline, :9].mean(0)).max()

    landed = problem.landed(stepped)[0].solved.values
    assert worst(landed + stepped.offsets) < 0.15 < worst(stepped.model.linear.solved.values + stepped.offsets)


def test_a_step_test_is_no_leak_and_its_dry_logger_no_fault(town):
    readings, baseline, _ = step_test(town, district(town, 0)[1])
    findings = town.locate(altered(readings, 0, lambda values: np.where(values < 1, 0.0, values)), baseline)
    assert not findings.leaks
    assert not findings.warnings


def test_a_step_test_tells_the_district_from_the_inflow_alone(town):
    inside, valves = district(town, 0)
    readings, baseline, (flow,) = step_test(town, valves, town.leak(town.pipes[0]))
    meters = [at for at, sensor in enumerate(readings.sensors) if sensor.kind != "pressure"]
    findings = town.locate(readings.select(None, meters), baseline.select(None, [9, 10]))
    assert_found(findings, town.pipes[0], flow)
    within = [town.network.link_index[pipe] for pipe in inside + valves]
    assert findings.pipe_probability[within].sum() > 0.9
    unstepped = town.locate(*(part.select(None, [9, 10]) for part in town.days(town.leak(town.pipes[0]))[:2]))
    assert unstepped.pipe_probability[within].sum() < 0.5


def test_every_step_of_a_long_step_test_is_used(town, case):
    readings = case[0]
    for step, pipe in enumerate(town.layout.leakable[:15]):
        sensor = Sensor("status", pipe, town.network.link_index[pipe])
        readings = with_column(readings, sensor, np.arange(48) != 4 + step)
    snapshots = take_snapshots(model_of(town.network), readings, case[1], tank_flows=True)
    of_row = blocks.make_blocks(snapshots, snapshots.solve(snapshots.model.parameters).state).of_row
    steps = of_row[48 + 4 : 48 + 19]
    assert steps.min() >= 0
    assert np.bincount(of_row[of_row >= 0])[steps].tolist() == [1] * 15


@pytest.fixture
def switched(town, monkeypatch):
    """Four pipes on loops are shut at overlapping times, which makes nine modes on a day that has room for three."""
    with_blocks(monkeypatch, most_cells=66)
    rng, graph, pipes = np.random.default_rng(0), town.layout.graph.copy(), []
    for pipe in rng.permutation(town.layout.leakable).tolist():
        ends = town.layout.pipes[pipe][:2]
        if len(pipes) < 4 and pipe != town.pipes[0] and len(nx.minimum_edge_cut(nx.Graph(graph), *ends)) > 1:
            graph.remove_edge(*ends)
            pipes.append(pipe)
    spells = list(zip(pipes, (26, 29, 32, 35), (37, 40, 43, 46), strict=True))

    def with_spells(real):
        for pipe, shut, opened in spells:
            real.add_control(f"LINK {pipe} CLOSED AT TIME {shut}").add_control(f"LINK {pipe} OPEN AT TIME {opened}")
        return real

    readings, baseline, (flow,) = town.days(town.leak(town.pipes[0]), real=with_spells)
    for pipe, shut, opened in spells:
        is_open = (readings.times < shut * HOUR) | (readings.times >= opened * HOUR)
        readings = with_column(readings, Sensor("status", pipe, town.network.link_index[pipe]), is_open)
    return readings, baseline, flow


def test_a_leak_is_found_through_pooled_cells(town, switched):
    findings = town.locate(*switched[:2])
    assert_found(findings, town.pipes[0], switched[2])
    assert not findings.warnings


def test_the_jacobian_of_pooled_cells_matches_central_differences(town, switched, monkeypatch):
    with_blocks(monkeypatch, every_row=10**6)
    snapshots = take_snapshots(model_of(town.network), *switched[:2])
    p = snapshots.model.parameters
    made = blocks.make_blocks(snapshots, snapshots.solve(p).state)
    assert len(made) > 6 >= len(made.pooling)
    assert (made.of_row >= 0).all()
    used = np.isfinite(snapshots.measured)
    used[:, 0] &= made.of_row % 2 == 0  # a logger that misses some blocks of each pool
    cells = Cells(made, used)
    jacobian = cells.of_samples(as_it_stands(snapshots, made).jacobians["extra_demand"])[:, 5]
    step = 1e-5 * (np.arange(town.network.junction_count) == 5)
    more, less = (cells.mean(snapshots.solve(p.replace(extra_demand=sign * step)).values) for sign in (1, -1))
    assert jacobian == pytest.approx((more - less) / 2e-5, rel=1e-3, abs=1e-3)


def test_a_meter_that_rightly_shows_no_flow_is_not_stuck(town, case):
    snapshots = take_snapshots(model_of(town.network), *case[:2])
    solved, meter = snapshots.solve(snapshots.model.parameters), snapshots.kinds == "flow"
    running = np.full_like(solved.state.status, Status.OPEN)
    idle = replace(snapshots, measured=np.where(meter, 0.0, snapshots.measured))
    for flow, is_stuck in ((1e-12, False), (1e-2, True)):
        values = np.where(meter, flow * np.sin(snapshots.times)[:, None], solved.values)
        modelled = Solved(values, replace(solved.state, status=running))
        assert stuck_readings(idle, modelled)[:, meter].all() == is_stuck


def test_the_noise_is_learnt_where_all_loggers_swing_together_by_far_more(town, case):
    snapshots = take_snapshots(model_of(town.network), *case[:2])
    made = blocks.make_blocks(snapshots, snapshots.solve(snapshots.model.parameters).state)
    linear = as_it_stands(snapshots, made)
    scatter = Scatter(linear)
    scatter.parts[0] = 1e20 * np.outer(*2 * [snapshots.kinds == "pressure"])
    noise, used = scatter.learn(np.isfinite(linear.residuals), {})
    assert (noise.own > 0).all()
    assert used.any(0).all()


def test_a_jacobian_that_is_kept_in_factors_gives_the_same_answer(town, case, monkeypatch):
    with_blocks(monkeypatch, derivatives=0)
    monkeypatch.setattr(posterior, "_if_split", lambda *_: ())  # rounding changes which pairs it draws
    whole = town.locate(*case[:2])
    monkeypatch.setattr(wide, "PIECE", 3000)
    factored = town.locate(*case[:2])
    assert factored.pipe_probability == pytest.approx(whole.pipe_probability, abs=1e-6)
    assert factored.leaks[0].flow_90 == pytest.approx(whole.leaks[0].flow_90, rel=1e-6)


def test_a_small_networks_rows_are_each_fitted(town, case, monkeypatch):
    with_blocks(monkeypatch, every_row=10**6)
    findings = town.locate(*case[:2])
    assert_found(findings, town.pipes[0], case[2][0])
    true = {"pressure_noise": 0.02, "junction_noise": 0.15}
    assert {name: findings.details["errors"][name] for name in true} == pytest.approx(true, rel=0.25)


def test_a_links_state_tells_that_of_its_bypass(town):
    network, tank = NetworkBuilder(town.network), town.layout.tanks[0]
    network.add_pipe("bypass", *town.layout.pipes[town.pipes[0]][:2], 1, 0.1, 120)
    network.add_pipe("main", *town.layout.pipes[town.pipes[1]][:2], 1, 0.1, 120)
    for level, main, bypass in (("BELOW 1", "OPEN", "CLOSED"), ("ABOVE 2", "CLOSED", "OPEN")):
        network.add_control(f"LINK main {main} IF NODE {tank} {level}")
        network.add_control(f"LINK bypass {bypass} IF NODE {tank} {level}")
    network = network.build()
    sensors = Sensor("level", tank, network.node_index[tank]), Sensor("status", "main", network.link_index["main"])
    readings = Readings(sensors, np.array([0.0, 900.0]), np.array([[1.5, 1.0], [1.5, 0.0]]), MONDAY)
    found = read_conditions(Model(network), readings, np.arange(2))
    assert found.boundary.status[:, network.link_index["bypass"]].tolist() == [Status.CLOSED, Status.OPEN]


def test_a_shifted_clock_is_not_explained_by_leaks(town):
    readings, baseline, _ = town.days()
    findings = town.locate(replace(readings, times=readings.times + 3 * 3600), baseline)
    assert "a clock" in findings.warnings[0]
    assert not findings.leaks


def test_an_unmetered_pumps_state_is_inferred(town, case):
    readings, model = case[0], model_of(town.network)
    snapshots = take_snapshots(model, readings.select(None, [*range(9), 10]), tank_flows=True)
    unknown = snapshots.changed(status=np.full_like(snapshots.boundary.status, -1))
    status = infer_switches(unknown, model.parameters).solve(model.parameters).state.status
    is_running = readings.values[:, 9] > 0
    assert 0 < is_running.mean() < 1
    assert np.mean((status[:, town.network.link_index["PU1"]] > 0) == is_running) > 0.95


def test_a_prior_rules_pipes_out_and_weighs_the_rest(town, case):
    index, parts = town.network.link_index, [part.select(None, range(1, 11)) for part in case[:2]]
    first, second, third = town.locate(*parts).leaks[0].candidates[:3]
    prior = np.ones(len(index))
    prior[[index[first.pipe], index[third.pipe]]] = 0, 5
    after = town.locate(*parts, prior=prior).pipe_probability
    assert after[index[first.pipe]] == 0
    odds = after[index[third.pipe]] / after[index[second.pipe]]
    assert odds == pytest.approx(5 * third.probability / second.probability, rel=0.3)


def test_larger_errors_that_the_user_states_widen_the_answer(town, case):
    stated = town.locate(*case[:2], errors={"drift": 0.1})
    assert stated.details["errors"]["drift"] == 0.1
    assert len(stated.leaks[0].search_area) > len(town.locate(*case[:2]).leaks[0].search_area)


def test_bad_input_is_refused_with_its_cause(town, case):
    readings, links = case[0], len(town.network.link_ids)
    for options, words in [
        ({"prior": np.zeros(links)}, "ruled out by the prior"),
        ({"prior": np.ones(3)}, f"each of the {links} links"),
        ({"max_leaks": 0}, "one or more"),
    ]:
        with pytest.raises(InputError, match=words):
            town.locate(readings, **options)
    with pytest.raises(InputError, match="Add a pressure"):
        town.locate(replace(readings, values=np.full(readings.values.shape, np.nan)))
    with pytest.raises(ComputationError, match="stuck"):
        town.locate(altered(readings.select(None, [0]), 0, lambda values: values[0]))


@pytest.fixture(scope="module")
def fitted(town, case):
    snapshots = take_snapshots(model_of(town.network), *case[:2], tank_flows=True)
    problem = InverseProblem(snapshots, np.ones(len(town.network.link_ids)), {}, 2)
    climb = Climb(problem, problem.first_fit())
    climb.run(4, lambda _: None)
    return climb.best


def test_the_engines_arrays_have_the_shapes_of_their_types(fitted):
    stage, explanation = fitted.frame.stage, fitted.explanation
    with watched(hints := hints_by_code("inverse.")) as calls:
        two = Fit.learnt(stage, replace(explanation, leaks=(*explanation.leaks, SiteLeak(0, 1e-3))))
        assert np.isfinite(two.log_evidence + two.precision.sum() + two.weights.sum())
        posterior.posteriors(fitted, np.random.default_rng(0))
    mixture = stage.model.mixture
    known = {"cell": len(stage.values), "site": len(stage.sites), "term": len(mixture.names)}
    for code, arrays in calls:
        sizes = known | {"free": np.count_nonzero(mixture.log_sd)}
        for axes, shape in arrays:
            assert "..." in axes or len(axes) == len(shape), (code, axes, shape)
            pairs = (pair for pair in zip(axes, shape, strict=False) if pair[0] != "...")
            assert all(sizes.setdefault(axis, size) == size for axis, size in pairs), (code, axes, shape)
    assert len({code for code, arrays in calls if arrays}) > 0.8 * len(hints) > 30


@pytest.mark.parametrize(
    ("name", "by_zone"),
    [(name, False) for name in ("resistance", "classes", "districts", "wear", "held", "demand", "pattern", "seepage")]
    + [("pattern", True)],
)
def test_an_errors_jacobian_is_the_derivative_of_what_it_does_to_a_solve(town, case, name, by_zone):
    """Every row is its own sample and pool, so that no averaging comes between the two."""
    snapshots = take_snapshots(model_of(town.network), *case[:2], tank_flows=True).rows(np.array([52, 68]))
    snapshots = replace(snapshots, by_zone=by_zone)
    rows, quantity = np.arange(2), QUANTITIES[name]
    linear = as_it_stands(snapshots, blocks.Blocks(rows, rows, rows, rows < 0))
    cells = Cells(linear.blocks, np.isfinite(linear.residuals))
    jacobian = ErrorModel(linear, cells, None, {}).jacobian(quantity)
    step = np.random.default_rng(0).normal(0, 1e-3, jacobian.shape[1])
    up, down = (cells.mean(inputs_at(snapshots, Point({name: each})).solve().values) for each in (step, -step))
    assert np.abs(up - down).max() > 1e-6
    assert jacobian @ step == pytest.approx((up - down) / 2, abs=0.01 * np.abs(up - down).max())


def test_a_model_that_misses_a_tenth_of_the_head_loss_is_tempered(fitted):
    """By hand: κ = 0.1, and so T = 1 + z² / 100."""
    model, (leak,) = fitted.model, fitted.leaks
    lost = np.zeros(model.cells.counts.shape)
    lost.flat[model.cells.index] = model.jacobian(FRICTION).sum(1)
    linear = copy(model.linear)
    vars(linear)["residuals"] = 0.3 + 0.1 * lost[linear.blocks.pool_of_row]
    frame = copy(fitted.frame)
    frame.stage = replace(frame.stage, model=replace(model, linear=linear))
    one, two = (
        Fit(frame, replace(fitted.explanation, leaks=each)) for each in ((leak,), (leak, leak._replace(flow=0)))
    )
    for fit in (one, two):
        vars(fit)["weights"] = np.zeros(len(model.cells))  # so that the loggers' errors explain none of it
    z = leak.flow / fitted.frame.scan(leak.age, ()).flow_sd[leak.site]
    assert posterior.temperature_of(one) == pytest.approx(1 + z**2 / 100, rel=1e-3)
    assert posterior.temperature_of(fitted) < 1.5
    assert [two.handicap(at) for at in (0, 1)] == pytest.approx([0, (3 * 0.1 * z) ** 2 / 2], rel=1e-3)


def test_the_meters_keep_a_leaks_flow_though_the_models_own_pipes_would_give_another(fitted, case):
    """Those pipes would double its effect on the loggers. They get nearly half of the odds for its place."""
    model, frame = copy(fitted.model), copy(fitted.frame)
    is_logger = ~model.snapshots.reads_flow[model.cells.sensor, None]
    vars(model)["uncorrected_outflow"] = model.outflow * (1 + is_logger)
    frame.stage = replace(frame.stage, model=model)
    poor = Fit(frame, fitted.explanation)
    (leak,) = fitted.leaks
    vars(poor)["missed_loss"] = 2 * fitted.frame.scan(leak.age, ()).flow_sd[leak.site] / leak.flow  # so T = 5
    (found,) = posterior.posteriors(poor, np.random.default_rng(0))
    assert found.flow_quantile(0.25) == pytest.approx(case[2][0], rel=0.2)


def test_with_no_baseline_errors_beyond_their_usual_sizes_count_threefold(fitted):
    """If every size is doubled, three quarters of any variance are beyond the usual."""
    stage = fitted.frame.stage
    mixture = stage.model.mixture
    sizes = dict(zip(mixture.names, 2 * mixture.usual, strict=True))
    poor = Fit(Frame(stage, explanation := Explanation(fitted.leaks, (), sizes)), explanation)
    vars(poor)["missed_loss"] = 0.0
    assert posterior.temperature_of(poor) == 1
    poor.frame.first_reading = 0
    assert posterior.temperature_of(poor) == pytest.approx(2.5, abs=0.01)
