"""Networks on which users of EPANET and WNTR report wrong answers or failures."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hydraulics.model import ConvergenceWarning, Model
from networks.builder import NetworkBuilder
from networks.errors import InputError
from networks.inp.reader import parse_inp

COMMON = """
[PATTERNS]
1 1 0.2 1.8 0.6 2.5 1
[TIMES]
DURATION 5
[OPTIONS]
UNITS LPS
"""
# Each is a network of its own, fed by the reservoirs R (60 m) and L (10 m). They share a file to share a compilation.
HARD = {
    "a loop and a dead end with no flow": """
        [JUNCTIONS] | a1 0 5 | a2 0 | a3 0 | a4 0
        [PIPES] | a R a1 500 150 100 | a12 a1 a2 100 100 100 | a23 a2 a3 100 100 100 | a31 a3 a1 100 100 100
        a34 a3 a4 50 80 100""",
    "a very short, very wide pipe": """
        [JUNCTIONS] | b1 0 | b2 0 20
        [PIPES] | b R b1 500 150 100 | b12 b1 b2 0.01 3000 150""",
    "parallel pumps, one at shut-off": """
        [JUNCTIONS] | c1 0 12
        [PUMPS] | c L c1 HEAD strong | cc L c1 HEAD weak
        [CURVES] | strong 20 40 | weak 10 25""",
    "a pump past its curve": """
        [JUNCTIONS] | d1 -100 30
        [PUMPS] | d L d1 HEAD short
        [CURVES] | short 5 50 | short 15 45 | short 25 35 | short 35 20""",
    "valves in parallel and in series": """
        [JUNCTIONS] | e1 0 | e2 0 | e3 0 | e4 0 9 | e5 0 | e6 0 | e7 0 4
        [PIPES] | e R e1 300 200 100 | e24 e2 e4 400 100 100 | e34 e3 e4 300 100 100 | e45 e4 e5 10 100 100
        [VALVES] | e12 e1 e2 100 PRV 45 | e13 e1 e3 100 PRV 42 | e56 e5 e6 100 PRV 20 | e67 e6 e7 100 TCV 30""",
    "a check valve and a PRV that face each other": """
        [JUNCTIONS] | f1 0 | f2 0 | f3 0 6
        [RESERVOIRS] | F 40
        [PIPES] | f R f1 900 80 100 | f23 f2 f3 10 150 100 | ff F f3 10 150 100 0 CV
        [VALVES] | f12 f1 f2 100 PRV 40.01""",
    "a tank that empties within a step": """
        [JUNCTIONS] | g1 0 15
        [TANKS] | G 58 1 0 2 1.5 0
        [PIPES] | g R g1 2000 150 100 | gg G g1 20 200 100""",
    "negative pressure at an emitter": """
        [JUNCTIONS] | h1 55 8
        [PIPES] | h R h1 600 100 100
        [EMITTERS] | h1 1.5""",
}
NEAR_ITS_BOUNDS = """
    [JUNCTIONS] | full 39.99 1 | part 40.01 1 | least 54.99 30 | dry 55.01 1
    [PIPES] | a R full 1 300 100 | b R part 1 300 100 | c R least 500 80 100 | d R dry 100 100 100
    [OPTIONS] | DEMAND MODEL PDA | MINIMUM PRESSURE 5 | REQUIRED PRESSURE 20"""
CUT_OFF = """
    [JUNCTIONS] | fed 0 5 | behind 0 | end 0
    [PIPES] | main R fed 500 150 100 | gate fed behind 100 100 100 | last behind end 100 100 100
    [CONTROLS] | LINK gate CLOSED AT TIME 2 | LINK gate OPEN AT TIME 4"""


def inp(*parts):
    return "\n".join(["[RESERVOIRS]\nR 60", *parts, COMMON]).replace("|", "\n")


def test_hard_networks_agree_with_epanet(compared):
    found = compared(inp("L 10", *HARD.values()))
    assert len(found.excess) == 6
    assert found.agrees


def test_pressure_driven_demand_near_its_bounds(compared):
    found = compared(inp(NEAR_ITS_BOUNDS))
    assert len(found.excess) == 6
    assert found.agrees


def test_a_cut_off_zone_is_masked_while_it_lasts():
    series = Model(parse_inp(inp(CUT_OFF))).simulate()
    assert series.converged.all()
    np.testing.assert_array_equal(series.cut_off, np.outer([0, 0, 1, 1, 0, 0], [0, 1, 1, 0]))
    np.testing.assert_allclose(series.head[:, 2], series.head[:, 0], atol=1e-9)


def test_a_failed_scenario_spoils_no_other_and_gradients_are_finite_at_zero():
    model = Model(parse_inp(inp("L 10", *HARD.values())))
    factors = np.array([[1.0, 1.1, 0.9], [1.0, np.nan, 0.9], [1.0, 1e200, 0.9]])

    @jax.jit
    def gradients(factors):
        def loss(p):
            states = jax.vmap(lambda factor: model.solve(p.replace(demand_factor=p.demand_factor * factor)))(factors)
            return jnp.sum(states.head[::2]) + jnp.sum(states.flow[::2]), states

        return jax.grad(loss, has_aux=True)(model.parameters)

    (sound, states), *failures = map(gradients, factors)
    assert states.converged.all()
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(sound))
    assert sound.emitter[model.network.junction_ids.index("a4")] < 0
    for gradient, others in failures:
        np.testing.assert_array_equal(others.converged, [True, False, True])
        np.testing.assert_array_equal(others.head[::2], states.head[::2])
        np.testing.assert_allclose(gradient.roughness, sound.roughness, rtol=1e-12, equal_nan=False)


def test_an_unconverged_solve_says_so():
    model = Model(parse_inp(inp(CUT_OFF)))
    with pytest.warns(ConvergenceWarning, match="at 0 s did not converge"):
        series = model.simulate(model.parameters.replace(demand_factor=np.full(3, 1e300)))
    assert not series.converged.any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.solve(model.parameters.replace(emitter=np.zeros((2, 3)))), r"emitter has shape \(2, 3\)"),
        (lambda model: model.solve(time=[0, 60]), "one time"),
        (lambda model: model.solve(time="3:00"), "in seconds"),
        (lambda model: model.solve({}), "is a dict"),
        (lambda model: model.solve(start=model.parameters), "state of one instant"),
        (lambda model: model.solve(status=[0, 1, 7]), "0 closed"),
        (lambda model: Model(model.network, accuracy=0), "between 0 and 1"),
    ],
)
def test_wrong_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call(Model(parse_inp(inp(CUT_OFF))))


@pytest.mark.parametrize(("setting", "pressure"), [(48, 48), (49, 48.347)])
def test_a_prv_gives_up_once_its_own_open_loss_leaves_too_little(setting, pressure):
    """By hand: 10 L/s in 100 mm is 1.273 m/s, so K = 20 takes 1.653 m of the 50."""
    builder = NetworkBuilder().add_reservoir("R", 50).add_junction("A", 0).add_junction("B", 0, 0.01)
    builder.add_pipe("main", "R", "A", 1, 0.5, 130).add_valve(
        "prv", "A", "B", "PRV", 0.1, setting=setting, minor_loss=20
    )
    assert float(Model(builder.build()).solve().pressure[1]) == pytest.approx(pressure, abs=0.003)
