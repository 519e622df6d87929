"""The readings as one vector of means."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from inverse.forward.blocks import Blocks
from networks.model import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Cells:
    """A cell is one sensor's mean over one pool of blocks. Cells are the entries of every vector and covariance."""

    blocks: Blocks
    used: Bools  # [row, sensor]

    @cached_property
    def counts(self) -> Floats:
        """[pool, sensor]."""
        return self.blocks.pooling @ self._block_counts

    @cached_property
    def _block_counts(self) -> Floats:
        return (self.blocks.of_row == np.arange(len(self.blocks))[:, None]).astype(float) @ self.used

    @cached_property
    def index(self) -> Ints:
        """Of each cell, in the flattened [pool, sensor]."""
        return np.flatnonzero(self.counts)

    @cached_property
    def pool(self) -> Ints:
        return self.index // self.used.shape[1]

    @cached_property
    def sensor(self) -> Ints:
        return self.index % self.used.shape[1]

    @cached_property
    def in_baseline(self) -> Bools:
        return (self.blocks.pooling @ self.blocks.in_baseline > 0)[self.pool]

    @property
    def series(self) -> Ints:
        """A number that the cells of one sensor in one period share."""
        return 2 * self.sensor + self.in_baseline

    @cached_property
    def averaging(self) -> sparse.csr_array:
        """[cell, row]."""
        member = (self.blocks.pool_of_row == self.pool[:, None]) & self.used.T[self.sensor]
        return sparse.csr_array(member / member.sum(1, keepdims=True))

    @cached_property
    def sampling(self) -> sparse.csr_array:
        """[cell, sample × sensor]: the share of a cell for which each sample stands."""
        counts = self.blocks.pooling[self.pool] * self._block_counts.T[self.sensor]
        shares = sparse.coo_array(counts / counts.sum(1, keepdims=True) @ self.blocks.shares)
        (cell, sample), sensors = shares.coords, self.used.shape[1]
        places = cell, sample * sensors + self.sensor[cell]
        return sparse.csr_array((shares.data, places), (len(self), len(self.blocks.samples) * sensors))

    def __len__(self) -> int:
        return len(self.index)

    def mean(self, values: Floats) -> Floats:
        """From [row, sensor], leaving out any NaN."""
        is_used, at = self.used & np.isfinite(values), (self.pool, self.sensor)
        sums, shares = (self.blocks.pool_means @ each for each in (np.where(is_used, values, 0.0), is_used))
        return sums[at] / np.maximum(shares[at], 1e-300)

    def of_samples(self, jacobian: Floats) -> Floats:
        """From [sample, sensor, element] to [cell, element]."""
        return self.sampling @ jacobian.reshape(self.sampling.shape[1], jacobian.shape[-1])
