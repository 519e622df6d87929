"""What may be wrong with a model besides leaks: the states of its valves, and the roughness of groups of pipes."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from inverse.forward.boundary import AS_MODELLED, running_status
from inverse.hypotheses.links import mapped_valves
from inverse.hypotheses.valve import WrongState
from inverse.methods.day import PooledDay
from inverse.methods.job import Job
from inverse.methods.scenarios import Guess
from inverse.tasks.calibrate.groups import Groups, Members, make_groups
from inverse.tasks.calibrate.problem import CalibrationProblem
from inverse.tasks.calibrate.unknowns import make_unknowns
from networks.actions import switched_links
from networks.controls import Status
from networks.errors import InputError
from networks.graph import is_pipe, on_loops
from networks.model import Floats, Ints, Network
from networks.text import did_you_mean, quote

Grouping = Literal["none", "tag", "roughness", "diameter"]


def valve_states(network: Network, valves: Ints, is_open: Floats) -> Ints:
    """[candidate, link] statuses, from [candidate, valve] ones and zeros."""
    status: np.ndarray = np.full((len(is_open), len(network.link_ids)), AS_MODELLED, np.int32)
    status[:, valves] = np.where(is_open > 0.5, _running(network)[valves], Status.CLOSED)
    return status


@lru_cache(maxsize=2)
def _running(network: Network) -> Ints:
    return np.array([running_status(network, link) for link in range(len(network.link_ids))])


def modelled_open(network: Network, valves: Ints) -> Floats:
    return (network.links.status[valves] != Status.CLOSED).astype(float)


def isolation_valves(day: PooledDay, named: tuple[str, ...] | None) -> Ints:
    """Those that are named; or else throttle valves, and pipes that are closed or tagged "valve", under no control."""
    network = day.network
    if named is not None:
        for name in named:
            if name not in network.link_index:
                advice = did_you_mean(name, network.link_ids, "Give link ids, with commas between.")
                raise InputError(f"The setting valves names {quote(name)}, which is not a link. {advice}")
        return np.unique([network.link_index[name] for name in named]).astype(np.int64)
    # A baseline has cancelled what a wrong valve does, so turning one could only mimic the leak.
    return np.setdiff1d(np.flatnonzero(mapped_valves(network) & (day.scatter is None)), switched_links(network))


def roughness_groups(day: PooledDay, by: Grouping) -> dict[str, Ints]:
    """Those of a calibration, without the metered pipes, and without those that have no tag to be grouped by."""
    if by == "none":
        return {}
    tags = np.array([tag.lower() for tag in day.network.links.tags])
    is_free = ~np.isin(tags, ("", "valve")) | (by != "tag")
    if not is_free[is_pipe(day.network)].any():
        raise InputError("No pipe has a tag. Tag the groups in the model, or set groups=roughness or diameter.")
    is_free[[sensor.index for sensor in day.steps.sensors if sensor.kind == "flow"]] = False
    groups = sorted(make_groups(day.network, by).pipes.items())
    return {name: free for name, pipes in groups if len(free := pipes[is_free[pipes]])}


def roughness_unit(network: Network) -> float:
    return 1e-3 if network.options.headloss == "D-W" else 1.0


def corrected(day: PooledDay, valves: Ints, groups: Members, job: Job) -> Guess:
    """The states of these valves and the roughness of these groups, as a calibration finds them with its leaks."""
    network, steps, none = day.network, day.steps, np.zeros(day.network.junction_count)
    valves = valves[on_loops(network)[valves] | (network.links.status[valves] == Status.CLOSED)]
    if not len(valves) and not groups:
        return Guess.of_emitters(none)
    is_held = ~np.isin(np.arange(len(network.link_ids)), [*valves, *switched_links(network)])
    unknowns = make_unknowns(network, Groups(groups, {}, ""), {"roughness"})
    problem = CalibrationProblem(replace(steps, status_known=steps.status_known | is_held), unknowns, {"states"})
    if day.is_pressure.any():
        problem.fixed = {"pressure_noise": float(np.median(day.accuracy[:, day.is_pressure]))}
    guess, work = Guess(none, none, network.links.roughness, np.full(len(is_held), AS_MODELLED)), steps.work.total()

    def on_step(_: int) -> None:
        job.progress("Turning valves", 0.0)
        if job.budget.share_used(job.seconds, job.solves + steps.work.total() - work) >= 1:
            raise TimeoutError

    try:
        linear, explanation = problem.landed(problem.climbed(on_step)[0])
        turned = np.isin(valves, [state.link for state in explanation.of_kind(WrongState)])
        status = valve_states(network, valves, np.abs(modelled_open(network, valves) - turned)[None])[0]
        guess = guess._replace(roughness=np.asarray(linear.parameters.roughness), status=status)
    except (KeyboardInterrupt, TimeoutError) as ending:
        job.interrupted |= isinstance(ending, KeyboardInterrupt)
    job.solves += steps.work.total() - work
    return guess


def describe_faults(network: Network, valves: Ints, groups: Mapping[str, Ints], guess: Guess) -> dict[str, Any]:
    """The valves that the guess turns and the roughness that it gives each group, ready for JSON."""
    if guess.status is None or guess.roughness is None:
        return {"valves": [], "roughness": []}
    unit = roughness_unit(network)
    is_open = guess.status[valves] != Status.CLOSED
    turned = (is_open != modelled_open(network, valves)) & (guess.status[valves] != AS_MODELLED)
    states = [
        {"id": network.link_ids[valve], "state": "open" if state else "closed"}
        for valve, state in zip(valves[turned], is_open[turned], strict=True)
    ]
    roughness = [
        {"group": name, "pipes": len(pipes), "modelled": network.links.roughness[pipes].mean() / unit}
        | {"fitted": guess.roughness[pipes].mean() / unit}
        for name, pipes in groups.items()
    ]
    return {"valves": states, "roughness": roughness}
