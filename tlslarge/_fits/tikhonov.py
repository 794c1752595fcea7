"""Tikhonov regularization: what the user asks for, and the matrix R = weight² LᴴL that it means."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._checks import as_nonnegative
from .._errors import InputError
from .._kernels.vectors import norm
from .._operators.convert import as_operator
from .._operators.convolution import Convolution
from .._operators.opaque import Opaque
from .._operators.sparse import as_csr
from .._random import Streams, random_unit
from .._types import Array

# LᴴL is this power of the Laplacian with reflecting ends.
_ORDERS = {"identity": 0, "gradient": 1, "laplacian": 2}


@dataclass(frozen=True)
class Tikhonov:
    """Regularization by the penalty weight² ‖Lx‖², for `solve`, `sensitivity` and `deblur`.

    Parameters
    ----------
    weight
        As in ‖Ax - b‖² + weight² ‖Lx‖², or "auto" for generalized cross-validation.
    L
        "identity"; "gradient", the differences of neighbours along each axis of x; "laplacian", with reflecting
        ends; or a matrix or operator with n columns.

    Examples
    --------
    >>> import tlslarge
    >>> A, b = tlslarge.gallery.kamm_nagy(200)
    >>> tlslarge.solve(A, b, regularization=tlslarge.Tikhonov(0.1)).weight
    0.1
    """

    weight: float | str = "auto"
    L: Any = "identity"

    def __post_init__(self) -> None:
        if not (isinstance(self.weight, str) and self.weight == "auto"):
            as_nonnegative(self.weight, 'weight, unless "auto",')
        if isinstance(self.L, str) and self.L not in _ORDERS:
            raise InputError(f"L must be {', '.join(map(repr, _ORDERS))} or an operator, not {self.L!r}.")


class Roughness:
    """LᴴL for a named L, on arrays of this shape."""

    is_complex = False

    def __init__(self, order: int, shape: tuple[int, ...]) -> None:
        self._order, self._shape = order, shape
        self.norm = (4.0 * len(shape)) ** order
        stencil = np.zeros((3,) * len(shape))
        for axis in range(len(shape)):
            stencil[(1,) * axis + (slice(None),) + (1,) * (len(shape) - axis - 1)] += [-1, 2, -1]
        self._laplacian = Convolution(stencil, shape) if order else None

    def __call__(self, z: Array) -> Array:
        for _ in range(self._order):
            z = self._laplacian._forward(z)  # type: ignore[union-attr]
        return z

    def matrix(self) -> Any:
        steps = [
            sp.eye_array(k - 1, k, k=1) - sp.eye_array(k - 1, k) if k > 1 else sp.eye_array(1) * 0 for k in self._shape
        ]
        laplacian = reduce(lambda total, step: sp.kronsum(step.T @ step, total), steps[1:], steps[0].T @ steps[0])
        return reduce(lambda total, _: total @ laplacian, range(self._order), sp.eye_array(math.prod(self._shape)))

    def symbol(self, frequencies: Sequence[Array]) -> Any:
        return sum(2 - 2 * np.cos(angles) for angles in frequencies) ** self._order


class GivenRoughness:
    """LᴴL for the user's L. Unless that is sparse, preconditioners take it for a multiple of I."""

    def __init__(self, L: Any, n: int, streams: Streams) -> None:
        self._operator = operator = as_operator(L, "L")
        self._sparse = as_csr(L, "L").copy() if sp.issparse(L) else None
        if operator.shape[1] != n or operator.shape[0] == 0:
            raise InputError(f"L must have rows, and {n} columns like A, but its shape is {operator.shape}.")
        if isinstance(operator, Opaque):
            operator.examine(streams("examine L"))
        self.is_complex = operator.dtype.kind == "c"
        v = self(random_unit(streams("norm of L"), n, operator.dtype))
        self._typical = norm(v)
        if self._typical == 0:
            raise InputError("L is zero, so it regularizes nothing. Pass another L, or no regularization.")
        v = self(v / self._typical)
        self.norm = norm(self(v / norm(v)))

    def __call__(self, z: Array) -> Array:
        return self._operator._backward(self._operator._forward(z))

    def matrix(self) -> Any:
        L = self._sparse
        return self._typical * sp.eye_array(self._operator.shape[1]) if L is None else L.conj().T @ L

    def symbol(self, frequencies: Sequence[Array]) -> float:
        return self._typical


class SparingIntercept:
    """LᴴL with a last row and column of zeros."""

    def __init__(self, inner: Any) -> None:
        self._inner, self.norm, self.is_complex, self.symbol = inner, inner.norm, inner.is_complex, inner.symbol

    def __call__(self, z: Array) -> Array:
        return np.append(self._inner(z[:-1]), 0)

    def matrix(self) -> Any:
        return sp.block_diag([self._inner.matrix(), sp.csr_array((1, 1))])


@dataclass(frozen=True)
class Penalty:
    """R = weight² LᴴL, with the weight in the units of the scaled problem."""

    roughness: Roughness | GivenRoughness | SparingIntercept
    weight: float = 0.0

    @classmethod
    def of(cls, regularization: Any, shape: tuple[int, ...], streams: Streams) -> "Penalty":
        if not isinstance(regularization, Tikhonov):
            raise InputError(f"regularization must be None or a tlslarge.Tikhonov(...), not {regularization!r}.")
        L = regularization.L
        return cls(Roughness(_ORDERS[L], shape) if isinstance(L, str) else GivenRoughness(L, math.prod(shape), streams))

    @property
    def norm(self) -> float:
        return self.weight * math.sqrt(self.roughness.norm)

    def at(self, weight: float) -> "Penalty":
        return replace(self, weight=weight)

    def __call__(self, z: Array) -> Array:
        return self.weight**2 * self.roughness(z)

    def matrix(self) -> Any:
        return self.weight**2 * self.roughness.matrix()

    def symbol(self, frequencies: Sequence[Array]) -> Array | float:
        return self.weight**2 * self.roughness.symbol(frequencies)
