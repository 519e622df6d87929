"""The odds of a leak at every site, with its flow and the other leaks' flows integrated out.

All vectors here are whitened by the errors' covariance, so that the likelihood is a sum of squares.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse, special

from inverse.engine.axes import ByCell, ByLeak, BySite, Columns, LeakColumns
from inverse.engine.sites import Sites
from inverse.engine.wide import Matrix, columns, mapped, pieces
from networks.model import Floats, Ints


class FlowPrior(NamedTuple):
    """A leak's flow is log-normal. The flows of other leaks, which the readings fix well, get a wide normal."""

    median: float
    log_sd: float = 1.25

    @property
    def width(self) -> float:
        return 100 * self.median

    def log_density(self, flow: Floats) -> Floats:
        return -((np.log(flow / self.median) / self.log_sd) ** 2) / 2 - np.log(flow * self.log_sd * np.sqrt(2 * np.pi))


class Responses:
    """A leak of flow q at a junction moves the cells by `jacobian` q + `bends`. Along a pipe, both are interpolated."""

    def __init__(self, sites: Sites, jacobian: Matrix, bends: sparse.csc_array | None = None) -> None:
        """Both are [cell, junction]. `bends` is what a full solve adds to the first order, where one was made."""
        self.sites, self.jacobian, self.bends = sites, jacobian, bends

    def bent(self, bends: sparse.csc_array) -> "Responses":
        other = Responses(self.sites, self.jacobian, bends)
        other.squares = self.squares
        return other

    def scaled(self, factor: float) -> "Responses":
        """Without the bends."""
        other = Responses(self.sites, mapped(lambda jacobian: jacobian * factor, self.jacobian))
        other.squares = self.squares * factor**2
        return other

    def at(self, sites: Ints | int) -> tuple[Columns, Columns]:
        """The jacobian and the bends at a site, or [cell, site] at several."""
        jacobian = at_sites(self.sites, self.jacobian, sites)
        return jacobian, np.zeros(jacobian.shape) if self.bends is None else at_sites(self.sites, self.bends, sites)

    @cached_property
    def squares(self) -> BySite:
        """By site: Jacobian · Jacobian."""
        start, end, _ = self.sites.pairs
        return self._along_pipes(self.jacobian, self.jacobian, np.argsort(np.minimum(start, end)))

    @cached_property
    def bend_products(self) -> tuple[BySite, BySite]:
        """By site: Jacobian · bend, and bend · bend."""
        assert self.bends is not None
        (start, end, _), is_bent = self.sites.pairs, np.diff(self.bends.indptr) > 0
        pipes = np.flatnonzero(is_bent[start] | is_bent[end])
        return self._along_pipes(self.jacobian, self.bends, pipes), self._along_pipes(self.bends, self.bends, pipes)

    def _along_pipes(self, first: Any, second: Any, pipes: Ints) -> BySite:
        """Zero along the other pipes."""
        (start, end, of_site), share = self.sites.pairs, self.sites.share
        products = np.zeros((3, len(start)))
        for piece in pieces(first.shape[0], len(pipes)):
            own = pipes[piece]
            junctions, places = np.unique(np.r_[start[own], end[own]], return_inverse=True)
            a, (i, j) = np.ascontiguousarray(columns(first, junctions).T), np.split(places, 2)
            b = a if second is first else np.ascontiguousarray(columns(second, junctions).T)
            same, across = np.einsum("jc,jc->j", a, b), np.einsum("pc,pc->p", a[i], b[j])
            across += across if a is b else np.einsum("pc,pc->p", a[j], b[i])
            products[:, own] = same[i], across, same[j]
        at_start, across, at_end = products[:, of_site]
        return (1 - share) ** 2 * at_start + share * (1 - share) * across + share**2 * at_end


def at_sites(sites: Sites, matrix: Matrix | sparse.csc_array, chosen: Ints | int) -> Columns:
    """From [cell, junction] to [cell, site], or to [cell] for one site."""
    start, end = np.split(columns(matrix, np.r_[sites.start[chosen], sites.end[chosen]]), 2, axis=1)
    share = sites.share[chosen]
    return (start * (1 - share) + end * share).reshape(len(start), *np.shape(chosen))


class Scan(NamedTuple):
    """By site."""

    log_odds: BySite  # of one more leak there against none, if one more were expected
    flow: BySite  # the mean and the standard deviation of its flow's likelihood
    flow_sd: BySite

    @property
    def total(self) -> float:
        best = self.log_odds.max()
        return float(best + np.log(np.exp(self.log_odds - best).sum()))

    @property
    def probabilities(self) -> BySite:
        return np.exp(self.log_odds - self.total)


class Others:
    """The other leaks' signatures, as directions in which the readings say nothing."""

    def __init__(self, signatures: LeakColumns, prior: FlowPrior) -> None:
        gram = signatures.T @ signatures + np.eye(signatures.shape[1]) / prior.width**2
        factor = np.linalg.cholesky(gram)
        self.inverse = linalg.inv(factor, check_finite=False) if len(factor) else factor
        self.basis = signatures @ self.inverse.T
        self.log_scale = float(np.log(factor.diagonal() * prior.width).sum())

    def removed(self, columns: Columns) -> Columns:
        """With those directions taken out, so that dot products are those with the other flows integrated out."""
        return columns - self._orthogonal @ (self._orthogonal.T @ columns)

    @cached_property
    def _orthogonal(self) -> LeakColumns:
        if not self.basis.shape[1]:
            return self.basis
        directions, lengths, _ = np.linalg.svd(self.basis, full_matrices=False)
        return directions * np.sqrt(1 - np.sqrt(np.maximum(1 - lengths**2, 0)))

    def flows(self, values: ByCell) -> ByLeak:
        return (values @ self.basis) @ self.inverse

    def log_likelihood(self, values: ByCell) -> float:
        return float(np.square(values @ self.basis).sum() - values @ values) / 2 - self.log_scale


def scan(responses: Responses, values: ByCell, others: Others, prior: FlowPrior) -> Scan:
    """With a site's signature S, its flow's likelihood has the precision S·S and the mean S·(v − bend) / S·S.

    The products are those with the other leaks' directions taken out. v, the `values`, is less their bends already.
    """
    outflows, basis = responses.sites.outflows, others.basis
    probes = np.column_stack([values - basis @ (values @ basis), basis])
    on_jacobian = outflows @ (probes.T @ responses.jacobian).T
    pull, shared = on_jacobian[:, 0], on_jacobian[:, 1:]
    precision = np.maximum(responses.squares - np.einsum("sk,sk->s", shared, shared), 0) + prior.width**-2
    log_odds = responses.sites.log_prior
    if responses.bends is not None:
        on_bends = outflows @ (responses.bends.T @ probes)
        bent = on_bends[:, 1:]
        pull = pull - responses.bend_products[0] + np.einsum("sk,sk->s", shared, bent)
        log_odds = log_odds + on_bends[:, 0] - (responses.bend_products[1] - np.einsum("sk,sk->s", bent, bent)) / 2
    flow, flow_sd = pull / precision, precision**-0.5
    return Scan(log_odds + log_evidence(flow, flow_sd, prior), flow, flow_sd)


def log_evidence(flow: Floats, flow_sd: Floats, prior: FlowPrior) -> Floats:
    """The likelihood ratio, integrated over positive flows:  s √(2π) Φ(z) exp(z² / 2) p(q̄).

    s is the flow's standard deviation and z = flow / s. The prior p is taken at the positive flows' mean q̄.
    """
    z = flow / flow_sd
    log_mass = special.log_ndtr(z) + z**2 / 2 + np.log(2 * np.pi) / 2
    mean = flow_sd * np.maximum(z + np.exp(-log_mass), 1e-3)
    return log_mass + np.log(flow_sd) + prior.log_density(mean)
