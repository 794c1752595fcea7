"""An array as an operator."""

import numpy as np

from .._kernels.vectors import safe_norm
from .._lazy import lazy
from .._shifted.base import Shifted, by_parts
from .._shifted.diagonal import Diagonal
from .._types import Array
from .base import Operator


class Dense(Operator):
    """From a checked matrix, which it shares and never changes."""

    _is_dense = True

    def __init__(self, matrix: Array) -> None:
        super().__init__(matrix.dtype, matrix.shape)
        self._matrix = matrix if matrix.flags.forc else np.ascontiguousarray(matrix)

    @property
    def _work(self) -> float:
        return 0.2 * self._matrix.size

    @lazy
    def frobenius_norm(self) -> float:
        return safe_norm(self._matrix)

    def toarray(self) -> Array:
        return self._matrix.copy()

    def _forward(self, v: Array) -> Array:
        return by_parts(self._matrix.dot, self.dtype)(v)

    def _backward(self, u: Array) -> Array:
        return by_parts(self._matrix.T.dot, self.dtype)(u.conj()).conj()

    def _scaled(self, factor: float) -> "Dense":
        return Dense(factor * self._matrix)

    def _shifted(self) -> Shifted:
        return Diagonal(np.einsum("ij,ij->j", self._matrix.conj(), self._matrix).real)
