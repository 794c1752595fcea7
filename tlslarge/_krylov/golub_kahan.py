"""Golub-Kahan bidiagonalization: Lanczos on AᴴA without forming the squares that lose small singular values.

    βⱼ uⱼ = A vⱼ - αⱼ₋₁ uⱼ₋₁            αⱼ vⱼ₊₁ = Aᴴuⱼ - βⱼ vⱼ

The upper bidiagonal B has the βⱼ on its diagonal. Only the vⱼ are ever stored or orthogonalized, which is
enough for B to be that of a matrix within rounding of A (Barlow, 2013).

With `last`, the first vector has that entry for b as well, and B is a bidiagonalization of C = [A b]. No later
vector has such an entry, so a b far larger than A enters B[0, 0] alone and its rounding stays there.
"""

import math

import numpy as np

from .._kernels import bidiagonal
from .._kernels.vectors import combine, dot, norm
from .._rows.rows import Rows
from .._types import Array
from .recurrence import Recurrence


class GolubKahan(Recurrence):
    """From the unit vector (first, last). With `last`, `first` is zero or a multiple of `deflated`."""

    def __init__(
        self,
        rows: Rows,
        name: str,
        first: Array,
        last: float | None = None,
        *,
        deflated: Array | None = None,
        memory: int,
        keep: bool = False,
        orthogonal: bool = False,
    ) -> None:
        self._rows, self._name, self._last = rows, name, last
        self.leaks: list[complex] = []
        """(A y)ᴴuⱼ for the deflated y."""
        super().__init__(first, deflated, memory, rows.step_work, keep=keep, orthogonal=orthogonal)
        self.exhausted &= last is None

    def _spanned_at_first(self) -> list[Array]:
        return super()._spanned_at_first()[: None if self._last is None else -1]

    def _step(self) -> None:
        rows, v = self._rows, self._v
        if self.diagonal:
            square, w = rows.sweep(self._name, v, -self.couplings[-1] / self.diagonal[-1])
            rows.norm = max(rows.norm, math.sqrt(square))
        else:
            square, w, _ = rows.start(self._name, v, self._last or 0.0)
        beta = math.sqrt(square)
        self.diagonal.append(beta)
        if self._deflated is not None:
            self.leaks[self.steps - 1 :] = [dot(self._deflated, w) / (beta or 1.0)]
        self._extend(w, combine(-beta, v, 1 / beta, w) if beta > 0 else combine(0, v, 0, w))
        rows.norm = max(rows.norm, self.couplings[-1])

    def _bookmark(self) -> None:
        self._rows.copy(self._name, "bookmark")

    def _resume(self) -> None:
        self._rows.copy("bookmark", self._name)

    def squares(self) -> tuple[Array, Array]:
        """The arrays q and e of the kernels."""
        return np.square(self.diagonal), np.square(self.couplings)

    def lowest(self) -> tuple[float, Array]:
        """The smallest singular value of B, and its right singular vector."""
        q, e = self.squares()
        square = bidiagonal.lowest(q, e, q[0])
        z = bidiagonal.twisted(q, e, square, -1)
        return math.sqrt(square), z / norm(z)
