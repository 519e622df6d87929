"""The shapes Sₖ = (Jₖ Jₖᵀ) ∘ Kₖ of a covariance, kept in whichever form makes each cheap to sum.

The cells fall into consecutive pools, and Kₖ is a correlation between pools.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from inverse.engine.axes import ByCell, ByCells, ByPools, ByTerm, ByTermAndCell, PoolOfCell, TermShapes
from inverse.engine.wide import Matrix, gram
from networks.model import Floats

NARROW = 40  # columns of a Jacobian that are summed one by one, and not as their Gram matrix
SPARSE = 0.15  # the share of a column that is not zero, below which only its own entries are kept


class Term(NamedTuple):
    """Terms that have the very same Jacobian share its Gram matrix."""

    jacobian: Matrix | None
    correlation: ByPools
    product: ByCells | None = None  # in place of J Jᵀ


class Shapes:
    """A wide Jacobian is kept as its Gram matrix, a narrow one as its columns, and a sparse column as entries."""

    def __init__(self, terms: Sequence[Term], pool: PoolOfCell) -> None:
        self.pool, self.correlations = pool, np.stack([term.correlation for term in terms])
        edges = np.searchsorted(pool, np.arange(self.correlations.shape[1] + 1))
        self._pools = [slice(*pair) for pair in pairwise(edges)]
        self._members = (pool[:, None] == np.arange(len(self._pools))).astype(float)
        grams: dict[int, tuple[Floats, list[int]]] = {}
        columns, of_column, entries = [np.zeros((len(pool), 0))], list[int](), [(np.zeros(0), *np.zeros((2, 0), int))]
        for at, (jacobian, correlation, product) in enumerate(terms):
            if not isinstance(jacobian, np.ndarray) or np.count_nonzero(jacobian) > NARROW * len(pool):
                key = id(product if jacobian is None else jacobian)
                if key not in grams:
                    grams[key] = product if jacobian is None else gram(jacobian), []  # type: ignore[assignment]
                grams[key][1].append(at)
                continue
            filled = np.count_nonzero(jacobian, axis=0)
            columns.append(jacobian[:, filled > SPARSE * len(pool)])
            of_column += [at] * columns[-1].shape[1]
            if (is_sparse := (filled > 0) & (filled <= SPARSE * len(pool))).any():
                own = sparse.csr_array(jacobian[:, is_sparse])
                pairs = sparse.coo_array(own @ own.T)
                i, j = pairs.coords
                entries.append((pairs.data * correlation[pool[i], pool[j]], np.full(len(i), at), i * len(pool) + j))
        self._grams, self._counts = list(grams.values()), np.diff(edges)
        rows, term = np.ascontiguousarray(np.hstack(columns).T), np.array(of_column, int)
        lasts = (self.correlations == 1).all((1, 2))[term]
        self._lasting, self._of_lasting = rows[lasts], term[lasts]
        self._varying, self._of_varying = rows[~lasts], term[~lasts]
        self._values, self._term, self._place = map(np.concatenate, zip(*entries, strict=True))

    @classmethod
    def of(cls, shapes: TermShapes) -> "Shapes":
        return cls([Term(None, np.ones((1, 1)), shape) for shape in shapes], np.zeros(shapes.shape[1], np.int64))

    def combined(self, variances: ByTerm) -> ByCells:
        """Σₖ variancesₖ Sₖ."""
        count, weighted = len(self.pool), self.correlations * variances[:, None, None]
        entries = np.bincount(self._place, self._values * variances[self._term], count**2)
        total = entries.reshape(count, count).astype(float, copy=False)
        total += self._lasting.T @ (self._lasting * variances[self._of_lasting, None])
        summed = [(product, weighted[terms].sum(0)[:, self.pool]) for product, terms in self._grams]
        for at, rows in enumerate(self._pools):
            spread = weighted[self._of_varying, at].repeat(self._counts, 1)
            total[rows] += self._varying[:, rows].T @ np.multiply(spread, self._varying, out=spread)
            for product, in_time in summed:
                total[rows] += product[rows] * in_time[at]
        return total

    def times(self, vector: ByCell) -> ByTermAndCell:
        """Sₖ v."""
        terms, count = np.arange(len(self.correlations))[:, None], len(self.pool)
        row, column = np.divmod(self._place, count)
        found = np.bincount(self._term * count + row, self._values * vector[column], len(terms) * count)
        found = found.reshape(-1, count) + (terms == self._of_lasting) * (self._lasting @ vector) @ self._lasting
        by_pool = self._members * vector[:, None]
        spread = np.einsum("npq,nq->np", self.correlations[self._of_varying], self._varying @ by_pool)
        found += (terms == self._of_varying) @ (self._varying * spread.repeat(self._counts, 1))
        for product, own in self._grams:
            found[own] += (self.correlations[own][:, self.pool] * (product @ by_pool)).sum(2)
        return found

    def traces(self, matrix: ByCells) -> ByTerm:
        """By term: tr(M Sₖ), for a symmetric M."""
        terms, matrix = len(self.correlations), matrix if matrix.flags.c_contiguous else matrix.T
        found = np.bincount(self._term, self._values * matrix.ravel()[self._place], terms).astype(float)
        found += np.bincount(self._of_lasting, (self._lasting @ matrix * self._lasting).sum(1), terms)
        for at, rows in enumerate(self._pools):
            later = slice(rows.start, None)  # the earlier pools have counted their pairs with this one twice
            in_time = self.correlations[:, at] * (1 + (np.arange(len(self._pools)) > at))
            pairs = self._varying[:, rows] @ matrix[rows, later]
            by_pool = np.multiply(pairs, self._varying[:, later], out=pairs) @ self._members[later]
            found += np.bincount(self._of_varying, (by_pool * in_time[self._of_varying]).sum(1), terms)
            for product, own in self._grams:
                by_value = np.einsum("ij,ij->j", product[rows, later], matrix[rows, later])
                found[own] += in_time[own] @ (by_value @ self._members[later])
        return found
