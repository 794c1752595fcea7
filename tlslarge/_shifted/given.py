"""The user's approximation of (AᴴA)⁻¹, which serves for every shift."""

import numpy as np

from .._types import Array, LinearMap
from .base import Penalty, Shifted


class Given(Shifted):
    """From its product, for an A that has since been multiplied by `scale`."""

    factorizes = False
    setup_work = 0.0

    def __init__(self, apply: LinearMap, work: float, scale: float) -> None:
        self._apply, self._scale, self.solve_work = apply, scale, work

    def at(self, shift: float | Array, penalty: Penalty | None = None) -> LinearMap:
        return self._solve

    def _solve(self, f: Array) -> Array:
        z = self._apply(f / self._scale) / self._scale
        # The real part of a Hermitian positive definite matrix is one too.
        return z if f.dtype.kind == "c" else np.ascontiguousarray(z.real)
