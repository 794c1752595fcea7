"""(CᴴC - τI)⁻¹ from solves with S = AᴴA - τI. The last row and column are a border:

(CᴴC - τI)⁻¹ = diag(S⁻¹, 0) + w wᴴ / pivot,        w = (S⁻¹Aᴴb, -1),        pivot = ‖Cw‖² - τ ‖w‖².
"""

import copy
import math
from typing import Protocol

import numpy as np

from .._kernels.vectors import combine, dot, norm
from .._random import random_unit
from .._rows.rows import Rows
from .._shifted.base import Penalty
from .._types import Array, LinearMap
from .cg import CERTAIN, ConjugateGradients, Indefinite
from .recurrence import deflate

# The most that one pass of refinement is trusted to reduce the true residual by.
_PASS = 1e-10
_MAX_PASSES = 5


class Regularizer(Penalty, Protocol):
    """R, which can be applied as well as described."""

    @property
    def norm(self) -> float:
        """‖weight · L‖."""

    def __call__(self, z: Array) -> Array: ...


def clearance(rows: Rows) -> float:
    """How far a factorization must stay from singular: forming and factoring AᴴA errs by some eps · ‖A‖²."""
    return 32 * rows.rounding * rows.norm


class NormalEquations:
    """S = AᴴA - diag(shift) + R, solved by conjugate gradients with the best preconditioner at hand.

    Residuals are formed as Aᴴ(Az), never from a stored AᴴA, so rounding acts on A and not on its square.
    The preconditioner is made for S + lift · I. `Indefinite` is raised as soon as S shows itself to be.
    """

    def __init__(
        self, rows: Rows, shift: float | Array, lift: float = 0.0, regularizer: Regularizer | None = None
    ) -> None:
        self._rows, self._regularizer, shifted = rows, regularizer, rows.shifted
        precondition = None if shifted is None else shifted.at(shift - lift, regularizer)
        if shifted is not None and precondition is None:
            raise Indefinite
        self.factorized = shifted is not None and shifted.factorizes and lift == 0
        self.step_work = rows.step_work + (shifted.solve_work if shifted else 0)
        self.precondition = precondition or (lambda f: f / rows.norm**2)
        self.norm = math.hypot(rows.norm, regularizer.norm if regularizer else 0)
        """Of A and weight · L, stacked."""
        self.certain = CERTAIN / math.sqrt(rows.n)
        self.move(shift)

    def move(self, shift: float | Array) -> None:
        """Take another shift, so near that the preconditioner still serves."""
        self._shift, rows, regularizer = shift, self._rows, self._regularizer

        def apply(z: Array) -> Array:  # a bound method would tie a large factor into a cycle that is freed late
            return _shifted(rows.normal(z)[1], z, shift, regularizer)

        self.cg = ConjugateGradients(apply, self.precondition, rows.options.max_memory, self.step_work)

    def certify(self) -> None:
        """Make sure that S is definite. A factorization has done so already."""
        if not self.factorized:
            rows = self._rows
            self.cg(random_unit(rows.options.streams("definite"), rows.n, rows.dtype), self.certain)

    def lowest(self, certify: bool) -> float:
        """An estimate from above of the smallest eigenvalue, by inverse iteration. It can certify S on the way."""
        rows = self._rows
        y = random_unit(rows.options.streams("definite"), rows.n, rows.dtype)
        y = self.cg(y, self.certain if certify else 0.03)
        return 1 / norm(self.cg(y / norm(y), 0.03))

    def of(self, rows: Rows) -> "NormalEquations":
        """The same S, for the same A with another b."""
        other = copy.copy(self)
        other._rows = rows
        return other

    def fit(self, guess: Array | None = None, accuracy: float = 1e-8, lowest: float = 0.0) -> tuple[Array, float]:
        """x = S⁻¹Aᴴb, to that relative accuracy or as far as rounding allows, and ‖Ax - b‖².

        `lowest` is what is known about the smallest eigenvalue of S. One solve is not enough: Aᴴb has so little
        of the small singular vectors that they hide under its rounding error. Each pass starts from the true
        residual, which has more of them.
        """
        rows = self._rows
        x = np.zeros(rows.n, rows.dtype) if guess is None else guess
        per_unit = accuracy * (lowest or rows.rounding * rows.norm)
        for _ in range(_MAX_PASSES):
            square, gradient, _ = rows.start("scratch", x, -1.0)
            size = norm(gradient := _shifted(gradient, x, self._shift, self._regularizer))
            target = per_unit * (norm(x) or min(size / self.norm**2, 0.1 * size / per_unit))
            if size <= target:
                return x, square
            reduction = target / size
            x = x - self.cg(gradient, max(reduction, _PASS))
            if reduction >= _PASS:
                break
        return x, rows.start("scratch", x, -1.0)[0]


def _shifted(product: Array, z: Array, shift: float | Array, regularize: LinearMap | None) -> Array:
    if isinstance(shift, float):
        combine(-shift, z, 1, product)
    else:
        product -= shift * z
    return product if regularize is None else product + regularize(z)


class Resolvent:
    """The inverse at τ = top - distance, where top is about σ². Unless τ < σ², `Indefinite` is raised."""

    def __init__(self, rows: Rows, top: float, distance: float) -> None:
        self._rows, self.shift = rows, (shift := float(top - distance))
        self.equations = equations = NormalEquations(rows, shift, max(0.0, clearance(rows) - distance))
        equations.certify()
        x, square = equations.fit(lowest=min(distance, clearance(rows)) / 32)
        self.w = np.append(x, -1)
        self._pivot = square - shift * (1 + norm(x) ** 2)
        if not self._pivot > 0:
            raise Indefinite
        # A factorization amplifies every direction as it should. CG passes over one whose component is under
        # its tolerance, and the probe's guarantee is about components that small.
        self.tolerance = min(1e-4 if equations.factorized else equations.certain, rows.options.rtol / 200)
        self.work = equations.step_work * (2 if equations.factorized else 30)

    def solve(self, f: Array) -> Array:
        """S⁻¹f."""
        return self.equations.cg(f, self.tolerance)

    def error(self, eigenvalue: float) -> float:
        """The relative error of `solve` where CᴴC - τI has this eigenvalue: from stopping, and from rounding."""
        return 4 * (self.tolerance + self._rows.rounding * math.sqrt(eigenvalue + abs(self.shift)) / eigenvalue)

    def bordered(self, solve: LinearMap, deflated: Array | None = None) -> LinearMap:
        """The whole inverse, around this solver for S, for vectors orthogonal to `deflated`."""
        return bordered(solve, self.w, self._pivot, deflated)


def bordered(solve: LinearMap, w: Array, pivot: float, deflated: Array | None = None) -> LinearMap:
    """diag(solve, 0) + w wᴴ / pivot."""
    if deflated is not None:
        w = w.copy()
        deflate(w, deflated)  # first, or the huge eigenvalue along it would swamp the rest

    def apply(f: Array) -> Array:
        z = np.append(solve(f[:-1]), 0)
        combine(dot(w, f) / pivot, w, 1, z)
        return z

    return apply
