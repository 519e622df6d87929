"""What the first order misses when leaks move from where the model was linearised, found by solving in full."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from hydraulics.parameters import Parameters
from inverse.effects.pipes import RESISTANCE
from inverse.engine.scan import Scan, at_sites, scan
from inverse.forward.linear import pressure_roots
from inverse.forward.snapshots import Solved
from inverse.hypotheses.explanation import NEW, SiteLeak, mean_outflows
from inverse.hypotheses.fit import Fit
from inverse.hypotheses.frame import Stage
from networks.model import Bools, Floats, Ints

Bends: TypeAlias = sparse.csc_array | None  # [cell, junction], for one leak


@dataclass(frozen=True)
class SolvingSettings:
    """How many candidates are solved in full."""

    negligible: float = 14.0  # log odds below the best site's, beyond what a bend makes up
    rounds: int = 3  # each round's bends bring other sites to the top
    junctions_a_round: int = 48  # about those of a 90% area
    at_once: int = 500_000  # rows × links, which bounds the memory
    draws_a_network: int = 8  # sets of leaks, in each network that is drawn from what the readings allow


SOLVING = SolvingSettings()


def junction_bends(best: Fit, at: int) -> Bends:
    """At the junctions that matter. The other leaks stay where they are."""
    frame, stage = best.frame, best.frame.stage
    if best.leaks[at].age != NEW:
        return None
    responses, centre = frame.responses(NEW), stage.centre[at]
    others, is_solved = frame.others(best.explanation.without(at).leaks), np.zeros(stage.sites.junctions, bool)
    solved: dict[int, Floats] = {}
    bends = None
    for turn in range(SOLVING.rounds):
        found = scan(responses, frame.values, others, stage.prior)
        junctions, flows = _leading_junctions(stage, found, is_solved, SOLVING.negligible * (1 if turn else 2))
        if not len(junctions):
            break
        flows, moves = np.clip(flows, centre.flow / 4, centre.flow * 4), np.arange(len(junctions))
        added = sparse.csr_array((flows, (moves, junctions)), (len(moves), stage.sites.junctions))
        new = _bends(stage, 0 * added, added - mean_outflows(stage.sites, [centre] * len(moves)))
        solved.update(zip(junctions.tolist(), new.T, strict=True))
        is_solved[junctions] = True
        values, cells = np.concatenate([solved[junction] for junction in sorted(solved)]), len(new)
        places = np.tile(np.arange(cells), len(solved)), cells * np.r_[0, np.cumsum(is_solved)]
        bends = sparse.csc_array((values, *places), (cells, len(is_solved)))
        responses = frame.bent(bends)
    return bends


def remainders(
    best: Fit, drawn: Sequence[Sequence[SiteLeak]], bends: Sequence[Bends], rng: np.random.Generator
) -> Floats:
    """[cell, draw]: the root of a covariance for all that jacobian and `bends` miss, over some sets of leaks.

    Each set is solved in a network with its own pipes, since wrong pipes bend each leak's signature in their own way.
    """
    stage, size = best.frame.stage, best.explanation.sizes.get("resistance", 0.0)
    parameters, jacobian = stage.model.linear.parameters, stage.model.jacobian(RESISTANCE)
    networks = len(drawn) // SOLVING.draws_a_network
    errors = rng.normal(0, size, (jacobian.shape[1], networks))
    errors -= size**2 * (best.frame.gaussian.solve(jacobian @ errors).T @ jacobian).T
    before, after = _changes(stage, drawn)
    missed = np.empty((jacobian.shape[0], len(drawn)))
    for first, error in enumerate(errors.T):
        own, lengths = slice(first, None, networks), np.asarray(parameters.length) * np.exp(error.clip(-2, 2))
        missed[:, own] = _bends(stage, before[own], after[own], parameters.replace(length=lengths))
    for at, known in enumerate(bends):
        if known is not None:
            missed -= at_sites(stage.sites, known, np.array([leaks[at].site for leaks in drawn]))
    return missed / np.sqrt(len(drawn))


def _changes(stage: Stage, drawn: Sequence[Sequence[SiteLeak]]) -> list[sparse.csr_array]:
    """[draw, junction], in the baseline and in the readings: the mean outflows, less those of the centre."""
    leaks = [leak for own in drawn for leak in (*own, *stage.centre)]
    signs = sparse.kron(sparse.eye_array(len(drawn)), np.repeat([[1, -1]], len(stage.centre), axis=1))
    outflows = mean_outflows(stage.sites, leaks)
    return [sparse.csr_array(signs @ (outflows * ages[:, None])) for ages in np.transpose([leak.age for leak in leaks])]


def _leading_junctions(stage: Stage, found: Scan, is_solved: Bools, within: float) -> tuple[Ints, Floats]:
    """The unsolved ends of the likeliest sites, and the flow that suits each."""
    leading = np.flatnonzero(found.log_odds > found.log_odds.max() - within)
    leading = leading[np.argsort(-found.log_odds[leading])]
    ends = np.column_stack([stage.sites.start[leading], stage.sites.end[leading]]).ravel()
    first = np.sort(np.unique(ends, return_index=True)[1])
    first = first[~is_solved[ends[first]]][: SOLVING.junctions_a_round]
    return ends[first], found.flow[leading[first // 2]]


def _bends(
    stage: Stage, before: sparse.csr_array, after: sparse.csr_array, parameters: Parameters | None = None
) -> Floats:
    """[cell, change]: what each change [change, junction] of the mean outflows does, less the first order of it."""
    linear, count = stage.model.linear, after.shape[0]
    samples = np.flatnonzero(~linear.samples.in_baseline | bool(before.count_nonzero()))
    unchanged = linear.solved_samples.rows(samples)
    if parameters is not None:
        unchanged = linear.samples.rows(samples).solve(parameters, unchanged.state)
    bends = np.zeros((*linear.solved_samples.values.shape, count))
    at_once = max(SOLVING.at_once // (len(samples) * len(linear.snapshots.network.link_ids)), 1)
    for batch in np.split(np.arange(count), range(at_once, count, at_once)):
        in_baseline = linear.samples.in_baseline[samples, None, None]
        added = np.where(in_baseline, before[batch].toarray(), after[batch].toarray())
        added = added * linear.orifice[linear.blocks.samples[samples], None]  # [sample, change, junction]
        rows, moved = np.arange(len(samples)).repeat(len(batch)), np.flatnonzero(added.any((0, 1)))
        trial = linear.samples.rows(samples[rows])
        trial = trial.changed(extra_demand=trial.boundary.extra_demand + added.reshape(len(rows), -1))
        solved = trial.solve(parameters or linear.parameters, unchanged.rows(rows).state)
        change = (solved.values - unchanged.values[rows]).reshape(len(samples), len(batch), -1).swapaxes(1, 2)
        first_order = linear.jacobians["extra_demand"][..., moved][samples] @ added[..., moved].swapaxes(1, 2)
        change += _drawdown(stage, samples, after[batch], solved)
        bends[np.ix_(samples, np.arange(bends.shape[1]), batch)] = np.nan_to_num(change - first_order)
    return stage.model.cells.of_samples(bends)


def _drawdown(stage: Stage, samples: Ints, after: sparse.csr_array, solved: Solved) -> Floats:
    """[sample, sensor, change]: a leak that moves lowers its own pressure, so its flow takes another shape."""
    linear = stage.model.linear
    running = np.array([leak.age.after for leak in stage.centre])
    flows = after.toarray() + running @ mean_outflows(stage.sites, stage.centre)
    leaking = np.flatnonzero((flows > 1e-12).any(0))
    rows = np.bincount(linear.blocks.sample_of_row + 1)[1:][samples] * ~linear.samples.in_baseline[samples]
    taken = linear.orifice[np.ix_(linear.blocks.samples[samples], leaking)][:, None]
    roots = pressure_roots(solved, leaking).reshape(len(samples), len(flows), -1)
    shape = roots * np.average(taken, 0, rows) / np.maximum(np.average(roots, 0, rows), 0.1)
    missed = np.where((rows > 0)[:, None, None], shape - taken, 0.0) * flows[:, leaking]
    return linear.jacobians["extra_demand"][..., leaking][samples] @ missed.swapaxes(1, 2)
