"""C = [A b] as the methods see it: products with vectors or (n, k) blocks, each of them counted."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._lazy import lazy
from .._operators.base import Operator
from .._operators.substituted import Substituted
from .._options import Options
from .._preconditioners.base import ShiftedSolver
from .._types import Array
from .budget import Budget

# Samples behind the column norms of an operator that does not know them. Each is then good to about 15%.
_SAMPLES = 24


class Problem:
    """`scale` times the user's data, or a problem that is derived from it. b is complex if A is.

    `rows`, `columns` and `extended` are the layouts of vectors of length m, n and n + 1.
    """

    def __init__(
        self,
        A: Operator,
        b: Array,
        options: Options,
        budget: Budget,
        shifted: Callable[[], ShiftedSolver | None],
        scale: float | None = None,
    ) -> None:
        self.A, self.b, self.options, self.budget, self._shifted, self.scale = A, b, options, budget, shifted, scale
        self.rows, self.columns, self.extended = A._rows, A._columns, A._columns.extended(1)
        self.m, self.n, self.comm = self.rows.size, self.columns.size, self.rows.comm
        self.dtype, self.eps = b.dtype, A._precision
        self.b_norm = self.rows.safe_norm(b)
        self.step_work = 2 * A._work + 2 * self.n + 2e4
        """Rough nanoseconds for one step of a recurrence."""
        self.cancelled = 0.0
        """The norm of what has been projected out of A, whose rounding stays behind."""
        self.norm = self._power_method()
        """An estimate of ‖A‖₂ from below, which the recurrences improve."""

    @property
    def rounding(self) -> float:
        """The size of the change in A that rounding amounts to."""
        return self.eps * max(self.norm, self.cancelled)

    def forward(self, v: Array) -> Array:
        """A v."""
        self.budget.spend(_width(v))
        return self.A._forward(v)

    def backward(self, u: Array) -> Array:
        """Aᴴu."""
        self.budget.spend(_width(u))
        return self.A._backward(u)

    def sweep(self, v: Array, keep: Any, u: Array) -> tuple[Any, Array]:
        """Set u to A v + u · keep, and return uᴴu and Aᴴu."""
        self.budget.spend(2 * _width(v))
        square, product = self.A._sweep(v, keep, u)
        return self.comm.sum(square), product

    def normal(self, v: Array) -> tuple[float, Array]:
        """‖Av‖² and AᴴAv."""
        return self.sweep(v, 0.0, np.zeros(self.rows.local, self.dtype))

    def gram(self, z: Array) -> tuple[float, Array]:
        """‖Cz‖² and CᴴCz."""
        r = z[-1] * self.b
        square, product = self.sweep(z[:-1], 1.0, r)
        return square, np.append(product, self.rows.dot(self.b, r))

    def image(self, z: Array) -> Array:
        """C z."""
        return self.forward(z[:-1]) + np.multiply.outer(self.b, z[-1])

    def coimage(self, u: Array) -> Array:
        """Cᴴu."""
        return np.append(self.backward(u), self.rows.dot(self.b.astype(u.dtype, copy=False), u))

    def toarray(self) -> Array:
        """C itself, on a single process."""
        self.budget.spend(0 if self.A._is_dense or self.A.frobenius_norm is not None else self.n)
        return np.column_stack([self.A.toarray(), self.b])

    @lazy
    def correlation(self) -> Array:
        """Aᴴb."""
        return self.backward(self.b)

    @lazy
    def shifted(self) -> ShiftedSolver | None:
        """The best solver at hand for AᴴA - τI."""
        return self._shifted()

    def column_norms(self) -> Array:
        """Exact if the operator knows them, and else from products with random vectors."""
        if (norms := self.A._column_norms()) is not None:
            return norms
        rng = self.options.streams("columns")
        samples = (self.backward(self.rows.random_signs(rng, self.dtype)) for _ in range(_SAMPLES))
        return np.sqrt(sum(np.abs(sample) ** 2 for sample in samples) / _SAMPLES)

    def with_b(self, b: Array) -> "Problem":
        """The same A with another right-hand side."""
        other = copy.copy(self)
        other.b, other.dtype, other.b_norm, other._shifted = b, b.dtype, self.rows.safe_norm(b), lambda: self.shifted
        vars(other).pop("correlation", None)
        return other

    def substituted(self, A: Substituted, b: Array) -> "Problem":
        """The problem for an operator that wraps ours. Its products count against the same budget."""
        return Problem(A, b, self.options, self.budget, lambda: self.shifted and A.solver_from(self.A, self.shifted))

    def _power_method(self) -> float:
        square, w = self.normal(self.columns.random_unit(self.options.streams("norm"), self.dtype))
        if square == 0:
            return 0.0
        square, w = self.normal(w / self.columns.safe_norm(w))
        return self.columns.safe_norm(w) / math.sqrt(square)


def _width(block: Array) -> int:
    return math.prod(block.shape[1:])
