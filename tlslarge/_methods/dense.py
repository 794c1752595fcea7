"""The method `dense`: one SVD of [A b], for small problems and as the reference."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg as la

from .._errors import InputError
from .._krylov.deflated import Inverse, polish
from .._krylov.enclosure import Goal, allowance, require_generic
from .._krylov.point import Enclosure, Point
from .._secular import Edge, boundary, discrete, edge
from .._types import Array
from .base import Method

# Divide and conquer errs by eps · ‖C‖. Where that alone would take this share of rtol, QR iteration takes
# over: with b in the first column its error is eps · ‖A‖, but it is several times slower.
_TOLERATED = 0.02
# From this ‖b‖ / ‖A‖ on, divide and conquer is not even tried.
_LOPSIDED = 1e6


class DenseMethod(Method):
    name = "dense"

    vectors: Array
    """The right singular vectors of [A b] but the last, as columns."""
    nodes: Array
    weights: Array

    def _enclosures(self, goal: Goal) -> Iterator[Enclosure]:
        yield self.best or self._enclosure()

    def _enclosure(self) -> Enclosure:
        rows = self.rows
        try:
            matrix = np.roll(rows.toarray(), 1, axis=1)
            if rows.m > rows.n + 1:
                matrix = la.qr(matrix, mode="raw", overwrite_a=True, check_finite=False)[1]
            excess = max(1.0, rows.b_norm / rows.norm)
            if excess < _LOPSIDED:
                point, high = self._decompose(matrix, "gesdd")
                error = excess * allowance(rows, point, high.level)
            if excess >= _LOPSIDED or (excess > 2 and error > _TOLERATED * rows.options.rtol):
                point, high = self._decompose(matrix, "gesvd")
                error = allowance(rows, point, high.level)
        except MemoryError:
            raise InputError(f'A dense {rows.m} x {rows.n} matrix does not fit in memory. Use method="auto".') from None
        require_generic(rows, point, high)
        return Enclosure(point, high, high, error)

    def _decompose(self, matrix: Array, driver: str) -> tuple[Point, Edge]:
        """The SVD of [b A], or of its triangular factor."""
        rows = self.rows
        _, values, right = la.svd(matrix, lapack_driver=driver, check_finite=False)
        values = np.append(values, [0.0] * (rows.m == rows.n))
        right = np.roll(right.conj().T, -1, axis=0)
        # Under a long b the last entries are tiny, and the last row of CᴴC v = σ² v has them to more digits.
        small = values < rows.b_norm / 2
        distance = (values[small] - rows.b_norm) * (values[small] + rows.b_norm)
        right[-1, small] = rows.correlation.conj() @ right[:-1, small] / distance
        self.vectors, sigma = right[:, :-1], float(values[-1])
        self.nodes = (values[:-1] - sigma) * (values[:-1] + sigma)
        rows.norm = max(rows.norm, float(values[1]))
        point = Point.of(right[:, -1], sigma)
        if self.nodes[-1] > rows.rounding * (sigma + rows.rounding):
            point = polish(rows, point.v(), lambda v, shift: self.inverse(point))
        weights = np.abs(self.vectors[-1]) ** 2
        self.weights = weights / weights.sum() if weights.any() else weights
        return point, edge(discrete(self.nodes, self.weights), point.sigma, point.x_norm, float(self.nodes[-1]))

    def next_gap(self, enclosure: Enclosure) -> float:
        """The root of the gap's secular equation between the two lowest nodes, or one of them."""
        nodes, pull = self.nodes, enclosure.point.x_norm**2 * self.weights

        def below(y: float) -> bool:
            return bool(y <= nodes[-1] or (y < nodes[-2] and (pull * y / (nodes - y)).sum() <= 1))

        return boundary(below, float(nodes[-2]))

    def inverse(self, point: Point) -> Inverse:
        vectors, nodes = self.vectors, self.nodes
        return lambda f, tolerance: vectors @ ((f.conj() @ vectors).conj() / nodes)
