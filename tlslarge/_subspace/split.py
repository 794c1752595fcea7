"""X = -Π₁₂ Π₂₂⁻¹ for the projector Π on the right singular vectors of C = [A B] that a cut at rank k drops.

With Z = [X; -I], W = [I X] and E the last d columns of the identity, Π₂₂⁻¹ = ZᴴZ and

    dX = -W dΠ E ZᴴZ,        dΠ = ± Σⱼ (dvⱼ vⱼᴴ + vⱼ dvⱼᴴ),        dvⱼ = (σⱼ² - CᴴC)⁻¹ d(CᴴC) vⱼ,

where j runs over the smaller side of the cut, the inverse acts on the other side, and the sign is + if j is dropped.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .._krylov.orthonormal import orthonormalize
from .._lazy import lazy
from .._problem.problem import Problem
from .._types import Array
from .basis import Ritz
from .remainder import Remainder


class Triplets(NamedTuple):
    """Singular values, and right vectors as rows."""

    values: Array
    vectors: Array


class NoSolution(Exception):
    """At this rank. The argument says why."""


@dataclass(eq=False)
class Split:
    """`side` is the smaller side of the cut, `beyond` what is known of the other, and `remainder` the rest of that.

    `backward` is the change in C that makes the triplets exact. `kept` and `dropped` are the values next to the cut.
    """

    problem: Problem
    is_dropped: bool
    side: Triplets
    beyond: Triplets
    remainder: Remainder | None
    kept: float
    dropped: float
    backward: float
    uncertainty: float = 0.0
    """The relative change in X, or in the gap at the cut, that so large a change in C can cause."""
    renews: bool = False
    """Whether each solve has a budget of its own."""

    @lazy
    def _range(self) -> Array:
        """Orthonormal rows that span Π E, as Z does."""
        problem, V, d = self.problem, self.side.vectors, self.problem.sides
        if self.is_dropped:
            return problem.comm.broadcast(la.qr(V[:, -d:].conj(), mode="economic")[0]).T @ V
        return orthonormalize(problem.extended, self.last_columns(), V)[0]

    def last_columns(self) -> Array:
        """E."""
        size, d = self.problem.extended.local, self.problem.sides
        return np.eye(size, d, d - size, self.problem.dtype)

    @lazy
    def X(self) -> Array:
        top, bottom = np.split(self._range, [-self.problem.sides], axis=1)
        return -top.T @ self.problem.comm.broadcast(la.inv(bottom.T))

    @lazy
    def alpha(self) -> float:
        """The smallest singular value of V₂₂, which is 1 / sqrt(1 + ‖X‖₂²)."""
        d = self.problem.sides
        return self.problem.comm.broadcast(float(la.svdvals(self._range[:, -d:])[-1])) if len(self._range) == d else 0.0

    def require_solution(self, ritz: Ritz, kept: int) -> None:
        """Estimate `uncertainty` from the first `kept` Ritz triplets, whose vectors begin with their d last entries."""
        problem, d = self.problem, self.problem.sides
        if (gap := self.kept - self.dropped) <= 4 * self.backward:
            raise NoSolution("the singular values on the two sides of the cut are equal")
        if self.alpha > 1e-140:
            values = ritz.values[:kept]
            moved = ritz.right[:d, :kept] * np.hypot(values, self.dropped) / (values**2 - self.dropped**2)
            growth = problem.comm.broadcast(la.norm(np.linalg.solve(self._range[:, -d:].T, moved), 2))
            self.uncertainty = self.backward * (growth + 1 / gap)
        if not 0 < self.uncertainty < 1:
            raise NoSolution("the singular vectors that are dropped have no component along some combination of b")

    def resolvents(self, F: Array, accuracy: float, values: Array | None = None) -> Array:
        """(σⱼ² - CᴴC)⁻¹ on the other side for column j of F; or the same at other `values`."""
        values, (others, V) = self.side.values if values is None else values, self.beyond
        gaps = (values - others[:, None]) * (values + others[:, None])
        Y = V.T @ (self.problem.extended.dots(V, F) / gaps)
        if self.remainder is not None:
            tolerance = accuracy * min(1.0, math.sqrt(self.kept**2 - self.dropped**2) / self.scale)
            Y += self.remainder.solve_each(
                F, values, tolerance, self.problem.budget.renew if self.renews else lambda: None
            )
        return Y

    @property
    def scale(self) -> float:
        """Of the matrix in a solve."""
        return self.problem.norm if self.is_dropped else self.kept

    def to_solution(self, dV: Array) -> Array:
        """dX, from the dvⱼ as columns."""
        V, d = self.side.vectors, self.problem.sides
        moved = self._with_w(dV) @ V[:, -d:].conj()
        if self._is_deficient:
            moved += self._with_w(V.T) @ dV[-d:].conj().T
        return moved @ self._factor

    def from_solution(self, Y: Array) -> Array:
        """The adjoint of `to_solution`."""
        problem, V, d = self.problem, self.side.vectors, self.problem.sides
        M = np.vstack([Y, problem.columns.dots(self.X.T, Y)]) @ self._factor
        dV = M @ V[:, -d:].T
        if self._is_deficient:
            dV[-d:] += problem.extended.dots(M.T, V.T)
        return dV

    def square(self, Y: Array, accuracy: float) -> Array:
        """J Jᴴ Y for the derivative J of X. Its largest eigenvalue is κ²."""
        once = self.resolvents(self.from_solution(Y), accuracy)
        twice = self.resolvents(once, accuracy) if self.side.values.any() else once
        return self.to_solution(2 * self.side.values**2 * twice - once)

    @property
    def _is_deficient(self) -> bool:
        """Whether k < n. If not, W vⱼ = 0 for every j that is dropped."""
        return not self.is_dropped or len(self.side.values) > self.problem.sides

    @lazy
    def z_gram(self) -> Array:
        """ZᴴZ."""
        return np.eye(self.problem.sides) + self.problem.columns.dots(self.X.T, self.X)

    @property
    def _factor(self) -> Array:
        return -self.z_gram if self.is_dropped else self.z_gram

    def _with_w(self, V: Array) -> Array:
        return V[: -self.problem.sides] + self.X @ V[-self.problem.sides :]
