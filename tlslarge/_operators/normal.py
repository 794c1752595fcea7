"""The bands of AᴴA, for a convolution A along one axis."""

from functools import cached_property

import numpy as np

from .._types import Array
from .axis import Axis, trim


class NormalBands:
    """Called, it gives AᴴA in LAPACK's lower storage. Any boundary will do but "wrap", which has no band."""

    def __init__(self, taps: Array, axis: Axis) -> None:
        self._axis = axis
        self._taps, (self._unfolded,) = trim(taps, [axis])
        self.width = min(self._taps.size, axis.n) - 1

    def __call__(self) -> Array:
        interior, columns, edges = self._distinct
        bands = np.empty((self._axis.n, self.width + 1), interior.dtype)
        bands[:] = interior
        bands[columns] = edges
        return bands.T

    @cached_property
    def _distinct(self) -> tuple[Array, Array, Array]:
        """The column that repeats, the indices of the columns that differ from it, and those columns."""
        axis, (n, m, p, offset, _) = self._axis, self._unfolded
        j = np.arange(n)
        inner = (offset <= j) & (j <= offset + m - p)  # every tap of the column lies in a row of A
        if axis.folds:
            inner &= (2 * axis.p <= j) & (j < n - 2 * axis.p)
        j = j[~inner]
        low, high = np.clip(offset - j, 0, p), np.clip(offset - j + m, 0, p)
        columns, position = np.unique(axis.source(j), return_inverse=True)
        interior = np.zeros(self.width + 1, self._taps.dtype)
        edges = np.zeros((columns.size, self.width + 1), self._taps.dtype)

        # Entry (j + d, j) sums conj(taps[k - d]) · taps[k] over the taps k that column j has.
        sums = np.zeros(p + 1, np.result_type(self._taps, np.longdouble))
        for d in range(min(p, n)):
            sums[: d + 1] = 0
            np.cumsum(self._taps[: p - d].conj() * self._taps[d:], dtype=sums.dtype, out=sums[d + 1 :])
            values = np.where(j + d < n, sums[high] - sums[low], 0).astype(edges.dtype)
            if d <= self.width:
                interior[d] = sums[p]
            if not axis.folds:
                edges[:, d] = values
                continue
            # Folding moves the entry to (row, column); of it and its conjugate twin, keep what lies below.
            row, column = axis.source(j + d), columns[position]
            below, twin = row >= column, (row <= column) & (d > 0)
            np.add.at(edges, (position[below], (row - column)[below]), values[below])
            np.add.at(edges, (np.searchsorted(columns, row[twin]), (column - row)[twin]), values[twin].conj())
        return interior, columns, edges
