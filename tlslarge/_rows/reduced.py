"""A problem with a noise level for each column, as a plain TLS problem.

Divide each noisy column by its level, and project it on the complement of the exact columns (Golub, Hoffman
and Stewart, 1987). Both steps act on the coefficients: the new matrix is C T for a small map T, so its
products are those of C and its rows need not be touched.
"""

import math
from typing import Any

import numpy as np
import scipy.linalg as la

from .._errors import NongenericError
from .._kernels.vectors import safe_norm
from .._lazy import lazy
from .._random import random_unit
from .._shifted.base import Penalty, Shifted
from .._types import Array, LinearMap
from .rows import Rows

# An exact b gets a level that makes it this many times longer than A. Its effect on x goes with the square.
_EXACT_B = 1e9


def dependent_columns() -> NongenericError:
    return NongenericError(
        "The exact columns of A (noise level 0) are zero or linearly dependent to working precision, so x is not "
        "unique. Drop one of them; an intercept and a constant column, for instance, are the same thing."
    )


class ExactColumns:
    """Least squares on a few columns A₁ of A, by Cholesky QR repeated until A₁Z is orthonormal."""

    def __init__(self, rows: Rows, columns: Array) -> None:
        self._rows, self.columns = rows, columns
        self.basis = np.eye(columns.size, dtype=rows.dtype)
        """Z."""
        self.images = np.empty((0, rows.n + 1), rows.dtype)
        """(A₁Z)ᴴ C."""
        self.condition = 1.0
        """Of A₁ with columns of length 1: by this much its rounding is magnified in the projection."""
        for attempt in range(5 if columns.size else 0):
            self.images = np.array([rows.gram(self._embed(z))[1].conj() for z in self.basis.T])
            gram = self.images[:, columns] @ self.basis
            lengths = np.sqrt(np.abs(gram.diagonal()))
            if not lengths.all():
                break
            if attempt == 0:
                self._lengths = lengths
            elif self.condition * rows.eps * 64 > 1:
                break
            values, vectors = la.eigh(gram / np.outer(lengths, lengths))
            # Eigenvalues under the rounding of the Gram matrix are raised to it; the next pass sees further.
            step = vectors / lengths[:, None] / np.sqrt(np.maximum(values, rows.eps))
            self.basis, self.images = self.basis @ step, step.conj().T @ self.images
            self.condition = la.norm(self._lengths[:, None] * self.basis, 2)
            if values[0] > 0.5:
                return
        if columns.size:
            raise dependent_columns()

    def _embed(self, coefficients: Array) -> Array:
        z = np.zeros(self._rows.n + 1, self._rows.dtype)
        z[self.columns] = coefficients
        return z

    def project(self, z: Array) -> Array:
        """Change the exact entries of z, in place, so that C z is orthogonal to the exact columns."""
        z[self.columns] -= self.basis @ (self.images @ z)
        return z

    def project_adjoint(self, g: Array) -> Array:
        return g - ((g[self.columns].conj() @ self.basis) @ self.images).conj()

    def solve(self, g: Array) -> Array:
        """(A₁ᴴA₁)⁻¹ on the exact entries of g, and zero elsewhere."""
        return self._embed(self.basis @ (self.basis.conj().T @ g[self.columns]))


class Reduced(Rows):
    """C T, for levels of which those of `exact`, and perhaps that of b, are zero."""

    def __init__(self, rows: Rows, levels: Array, exact: ExactColumns) -> None:
        self._whole, self._exact = rows, exact
        self._noisy = np.append(np.flatnonzero(levels[:-1]), rows.n)
        self.team, self.options, self.budget = rows.team, rows.options, rows.budget
        self.m, self.n, self.dtype, self.eps = rows.m, self._noisy.size - 1, rows.dtype, rows.eps
        self.step_work, self.to_user = rows.step_work + rows.n * (10 + 2 * exact.columns.size), 0.0

        # The common factor of the levels is chosen to bring the noisy columns near 1, before the projection.
        v: Array = np.zeros(rows.n, rows.dtype)
        v[self._noisy[:-1]] = random_unit(rows.options.streams("levels"), self.n, rows.dtype)
        v[self._noisy[:-1]] /= levels[self._noisy[:-1]]
        square, product, _ = rows.start("scratch", v / safe_norm(v), 0.0)
        size = safe_norm(product[self._noisy[:-1]] / levels[self._noisy[:-1]]) / math.sqrt(square) if square else 1.0
        self._levels = levels[self._noisy] * size

        self._levels[-1] = self._levels[-1] or 1.0
        self.norm = self._power_method()
        self.b_norm = math.sqrt(self.start("scratch", np.zeros(self.n, self.dtype), 1.0)[0])
        if levels[-1] == 0 and self.b_norm > 0 and self.norm > 0:
            self._levels[-1], self.b_norm = self.b_norm / (_EXACT_B * self.norm), _EXACT_B * self.norm
        # Projection cancels, and rounding stays that of what went in. That of b counts with the weight α.
        weight = self.norm / max(self.norm, self.b_norm, 1e-300)
        self._unprojected = exact.condition * max(1.0, weight * rows.b_norm / self._levels[-1] if rows.b_norm else 0.0)
        if self.norm <= 16 * self.eps:
            raise NongenericError(
                "The noisy columns of A are zero or combinations of the exact ones, so x is not unique. Drop them."
            )
        self.given = rows.given and _Restricted(rows.given, self)

    @property
    def rounding(self) -> float:
        return self.eps * max(self.norm, self._unprojected)

    def lift(self, z: Array) -> Array:
        """T z."""
        whole = np.zeros(self._whole.n + 1, z.dtype)
        whole[self._noisy] = z / self._levels
        return self._exact.project(whole)

    def lower(self, g: Array) -> Array:
        """Tᴴg."""
        return self._exact.project_adjoint(g)[self._noisy] / self._levels

    def start(self, name: str, v: Array, last: Any) -> tuple[float, Array, Any]:
        z = self.lift(np.append(v, last))
        square, top, bottom = self._whole.start(name, z[:-1], z[-1])
        g = self.lower(np.append(top, bottom))
        return square, g[:-1], g[-1]

    def sweep(self, name: str, v: Array, keep: float) -> tuple[float, Array]:
        square, top = self._whole.sweep(name, self.lift(np.append(v, 0))[:-1], keep)
        return square, self.lower(np.append(top, 0))[:-1]

    def forward(self, z: Array) -> Array:
        return self._whole.forward(self.lift(z))

    def backward(self, u: Array) -> Array:
        return self.lower(self._whole.backward(u))

    def toarray(self) -> Array:
        matrix, exact = self._whole.toarray(), self._exact
        fitted = matrix[:, exact.columns] @ (exact.basis @ exact.images[:, self._noisy])
        return (matrix[:, self._noisy] - fitted) / self._levels

    @lazy
    def shifted(self) -> Shifted | None:
        return self._whole.shifted and _Restricted(self._whole.shifted, self)


class _Restricted(Shifted):
    """The reduced S is a Schur complement of the whole one, so its inverse is a block of the whole inverse."""

    def __init__(self, whole: Shifted, reduced: Reduced) -> None:
        self._whole, self._size = whole, reduced._whole.n
        self._noisy, self._levels = reduced._noisy[:-1], reduced._levels[:-1]
        self.factorizes, self.setup_work, self.solve_work = (
            whole.factorizes,
            whole.setup_work,
            whole.solve_work,
        )

    def at(self, shift: float | Array, penalty: Penalty | None = None) -> LinearMap | None:
        solve = self._whole.at(self._embed(shift * self._levels**2))
        return solve and (lambda f: self._levels * solve(self._embed(self._levels * f))[self._noisy])

    def _embed(self, part: Array) -> Array:
        whole = np.zeros(self._size, part.dtype)
        whole[self._noisy] = part
        return whole
