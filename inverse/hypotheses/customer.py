"""A large customer that the model lacks. It draws in spells, which a leak does not, so single rows show it."""

from dataclasses import dataclass

import numpy as np

from inverse.effects.customers import CUSTOMER
from inverse.effects.noise import Scatter
from inverse.hypotheses.fit import Fit
from inverse.hypotheses.hypothesis import Fault, Hypothesis, Rows
from networks.demand import mean_demand
from networks.model import Floats
from networks.text import quote
from networks.units import DAY, HOUR, LITRE

SWINGS = np.array([0.003, 0.01, 0.03, 0.1, 0.3])  # standard deviations of its flow, as shares of all demand


@dataclass(frozen=True)
class TellingSettings:
    """How a customer is told from scatter."""

    most: int = 6  # customers, since each takes a degree of freedom from every row
    clear: float = 15.0  # log odds, for one place. Rows that follow each other are not quite independent.
    correlated: float = 0.35  # the least correlation of its flow with its zone's meters; less comes by chance
    spells: float = 0.25  # the correlation of its flow from one reading to the next; with less, it is mere scatter
    worth_naming: float = 0.02  # of all demand. No utility would meter a smaller one.


TELLING = TellingSettings()


@dataclass(frozen=True)
class Customer(Hypothesis):
    """Its flow at each row is the tracked quantity of `effects.customers`."""

    junction: int

    def describe(self, fit: Fit) -> Fault | None:
        point, network = fit.model.linear.point, fit.model.network
        flows = fit.model.cells.blocks.centred(point.errors[CUSTOMER.name])[:, point.customers.index(self.junction)]
        if (swing := np.ptp(np.quantile(flows, [0.03, 0.97]))) < TELLING.worth_naming * mean_demand(network):
            return None
        if flows[1:] @ flows[:-1] < TELLING.spells * flows @ flows or not _shows_in_meters(fit, self.junction, flows):
            return None
        node = network.node_ids[self.junction]
        text = (
            f"About {swing / LITRE:.2g} L/s comes and goes near node {quote(node)}, as a large customer's use does. "
            "It is allowed for. If there is a meter, give it as a demand column."
        )
        return Fault("customer", node, text)

    @classmethod
    def screened(cls, rows: Rows) -> Rows:
        """Each one that is known is placed again, or dropped. Then more are added."""
        known = dict(zip(rows.scatter.linear.point.customers, rows.noise.tracked[CUSTOMER.name], strict=True))
        for junction in list(known):
            known.pop(junction, None)
            known |= _likeliest(_with(rows, known))
        rows = _with(rows, known)
        while len(known) < TELLING.most and (found := _likeliest(rows)):
            rows = _with(rows, known | found)
            rows = rows.refitted(rows.scatter)
            known = dict(zip(known | found, rows.noise.tracked[CUSTOMER.name], strict=True))
        return rows.having(cls, map(cls, known))


def _shows_in_meters(fit: Fit, junction: int, flows: Floats) -> bool:
    """A real customer's spells are in its zone's inflow too. Otherwise it stands in for an error of the model."""
    snapshots, blocks = fit.model.snapshots, fit.model.cells.blocks
    if not snapshots.is_driven[zone := snapshots.zones.of_junction[junction]]:
        return True
    both = np.column_stack([flows, snapshots.drawn[:, zone]])
    both = blocks.centred(np.nan_to_num(both), np.isfinite(both).all(1))
    hour = np.unique(snapshots.times % DAY // HOUR, return_inverse=True)[1]
    own, drawn = (each - (np.bincount(hour, each) / np.bincount(hour))[hour] for each in both.T)
    is_as_large = 0.5 * own @ own < own @ drawn < 2 * own @ own
    return bool(is_as_large and own @ drawn > TELLING.correlated * np.linalg.norm(own) * np.linalg.norm(drawn))


def _with(rows: Rows, variances: dict[int, float]) -> Rows:
    scatter = rows.scatter
    if tuple(variances) != scatter.linear.point.customers:
        scatter = Scatter(scatter.linear.with_customers(tuple(variances)), scatter.residuals)
    noise = rows.noise.with_variances(CUSTOMER.name, np.array([*variances.values()]))
    return rows._replace(scatter=scatter, noise=noise)


def _likeliest(rows: Rows) -> dict[int, float]:
    """One more junction and its variance v, or none.

    With a = jᵀ Σ⁻¹ j and b = jᵀ Σ⁻¹ r, each row adds  ½ v b² / (1 + v a) − ½ log(1 + v a)  to the log odds.
    """
    linear, groups = rows.scatter.linear, rows.scatter.groups(rows.plain)
    scores, spread = groups.scores(rows.scatter.total(rows.noise))
    variances = (SWINGS * mean_demand(linear.snapshots.network))[:, None] ** 2
    jacobian = linear.jacobians["extra_demand"]
    log_odds: Floats = np.zeros((len(SWINGS), jacobian.shape[2]))
    balancing = linear.snapshots.balancing
    for sample in np.unique(groups.sample):
        own = groups.sample == sample
        precision = np.average(spread[own], 0, groups.counts[own])
        balanced = jacobian[sample] - (jacobian[sample] @ balancing)[:, linear.snapshots.zones.of_junction]
        widened = 1 + variances * np.maximum((precision @ balanced * balanced).sum(0), 0)
        pulls = np.square(scores[own[groups.of_row]] @ balanced).sum(0)
        log_odds += (variances * pulls / widened - groups.counts[own].sum() * np.log(widened)) / 2
    log_odds[:, list(linear.point.customers)] = -np.inf
    size, junction = np.unravel_index(log_odds.argmax(), log_odds.shape)
    return {int(junction): float(variances[size, 0])} if log_odds.max() > TELLING.clear + np.log(log_odds.size) else {}
