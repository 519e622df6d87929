"""The algebra of rows that scatter about their blocks' means, each with its own gaps."""

import numpy as np
from scipy import sparse

from inverse.forward.linear import Linearisation
from networks.model import Bools, Floats


class RowGroups:
    """Rows with the same sample and the same gaps share one covariance."""

    def __init__(self, linear: Linearisation, residuals: Floats, used: Bools) -> None:
        blocks = linear.blocks
        self.rows = np.flatnonzero(used.any(1))
        keys = np.column_stack([blocks.sample_of_row[self.rows], np.packbits(used[self.rows], axis=1)])
        _, first, of_row, self.counts = np.unique(keys, True, True, True, axis=0)
        self.of_row, leaders = of_row.ravel(), self.rows[first]
        self.sample, self.block = blocks.sample_of_row[leaders], blocks.of_row[leaders]
        self.pairs = used[leaders, :, None] & used[leaders, None]
        self.residuals = np.where(used, residuals, 0.0)[self.rows]
        self.members = (self.block == np.arange(len(blocks))[:, None]).astype(float)
        self.rows_of = sparse.csr_array((np.ones(len(self.rows)), (self.of_row, np.arange(len(self.rows)))))

    def by_block(self, values: Floats) -> Floats:
        return np.tensordot(self.members, values, 1)

    def outer_sums(self, vectors: Floats) -> Floats:
        products = (vectors[:, :, None] * vectors[:, None]).reshape(len(vectors), -1)
        return (self.rows_of @ products).reshape(self.pairs.shape)

    def precision(self, by_sample: Floats) -> Floats:
        return self.pairs * np.linalg.inv(np.where(self.pairs, by_sample[self.sample], np.eye(by_sample.shape[-1])))

    def means(self, precision: Floats) -> tuple[Floats, Floats]:
        """The best mean of each group's block, and by block the covariance of that."""
        information = self.by_block(self.counts[:, None, None] * precision)
        of_means = np.linalg.inv(information + np.eye(precision.shape[-1]) * (information == 0))
        sums = self.rows_of @ self.residuals
        return (of_means @ self.by_block(precision @ sums[..., None]))[self.block, :, 0], of_means

    def scores(self, by_sample: Floats) -> tuple[Floats, Floats]:
        """Each row's precision times its residual from its block's best mean, and each group's covariance of that."""
        precision = self.precision(by_sample)
        means, of_means = self.means(precision)
        scores = (precision[self.of_row] @ (self.residuals - means[self.of_row])[..., None])[..., 0]
        return scores, precision - precision @ of_means[self.block] @ precision
