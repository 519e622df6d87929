"""Find leaks in a water network, on a differentiable hydraulic solver.

    result = leakgrad.locate("town.inp", "today.csv", baseline="last-week.csv")
    result.leaks, result.to_frame(), result.plot(), result.save("out")

    model = leakgrad.Model(leakgrad.load_network("hanoi"))
    model.solve(model.parameters).pressure  # jax.jit, grad and vmap compose with it

Each command is a function of the same name. Numbers are in SI and float64, and importing turns on float64 in JAX.
"""

from typing import TYPE_CHECKING

from leakgrad import _packages as _packages

# This is the whole public interface. Each import is made when its name is first used, so that --help answers at once.
if TYPE_CHECKING:
    from hydraulics.cluster import sweep as sweep
    from hydraulics.model import ConvergenceWarning as ConvergenceWarning
    from hydraulics.model import Model as Model
    from hydraulics.parameters import Parameters as Parameters
    from hydraulics.schedule import Schedule as Schedule
    from hydraulics.state import State as State
    from inverse.findings import Candidate as Candidate
    from inverse.findings import Leak as Leak
    from inverse.methods.ambiguity import allowed_leaks as allowed_leaks
    from inverse.methods.pso import swarm_score as swarm_score
    from inverse.search.aco import ant_colony as ant_colony
    from inverse.search.ga import genetic as genetic
    from inverse.search.gradient import adam as adam
    from inverse.search.gradient import lbfgs as lbfgs
    from inverse.search.gradient import levenberg_marquardt as levenberg_marquardt
    from inverse.search.problem import Problem as Problem
    from inverse.search.pso import particle_swarm as particle_swarm
    from inverse.search.record import Budget as Budget
    from inverse.search.record import Search as Search
    from inverse.search.record import SearchResult as SearchResult
    from inverse.search.runs import best_of as best_of
    from inverse.search.simulator import Simulator as Simulator
    from inverse.search.unknowns import Unknowns as Unknowns
    from leakgrad._commands.calibrate.job import calibrate as calibrate
    from leakgrad._commands.calibrate.result import CalibrateResult as CalibrateResult
    from leakgrad._commands.check.job import check as check
    from leakgrad._commands.check.result import CheckResult as CheckResult
    from leakgrad._commands.demo.job import demo as demo
    from leakgrad._commands.demo.result import DemoResult as DemoResult
    from leakgrad._commands.locate.job import locate as locate
    from leakgrad._commands.locate.result import LocateResult as LocateResult
    from leakgrad._commands.monitor.answer import MonitoredLeak as MonitoredLeak
    from leakgrad._commands.monitor.job import monitor as monitor
    from leakgrad._commands.monitor.result import MonitorResult as MonitorResult
    from leakgrad._commands.place.job import place as place
    from leakgrad._commands.place.result import PlaceResult as PlaceResult
    from leakgrad._commands.sensitivity.job import sensitivity as sensitivity
    from leakgrad._commands.sensitivity.result import SensitivityResult as SensitivityResult
    from leakgrad._commands.simulate.job import simulate as simulate
    from leakgrad._commands.simulate.result import SimulateResult as SimulateResult
    from leakgrad._commands.validate.job import validate as validate
    from leakgrad._commands.validate.result import ValidateResult as ValidateResult
    from leakgrad._commands.zones.job import zones as zones
    from leakgrad._commands.zones.result import ZonesResult as ZonesResult
    from leakgrad._opening import open_result as open_result
    from leakgrad._plotting import plot as plot
    from leakgrad._results.base import Result as Result
    from networks.builder import NetworkBuilder as NetworkBuilder
    from networks.controls import Status as Status
    from networks.convert import from_wntr as from_wntr
    from networks.convert import to_networkx as to_networkx
    from networks.convert import to_wntr as to_wntr
    from networks.errors import ComputationError as ComputationError
    from networks.errors import InputError as InputError
    from networks.inp.reader import read_inp as read_inp
    from networks.inp.writer import write_inp as write_inp
    from networks.library import load_network as load_network
    from networks.model import LinkKind as LinkKind
    from networks.model import Network as Network
    from networks.model import NodeKind as NodeKind
    from networks.readings.reader import read_readings as read_readings
    from networks.readings.table import Readings as Readings
    from networks.readings.table import Sensor as Sensor
    from networks.readings.writer import write_readings as write_readings
    from networks.towns import generate_town as generate_town

    __version__: str
else:
    from leakgrad._lazy import public_names as __dir__  # noqa: F401
    from leakgrad._lazy import public_value as __getattr__  # noqa: F401
