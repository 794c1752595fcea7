"""Errors in the numbers θ that define a convolution A(θ), with levels s:    Γ = G s² Gᴴ + s_b²,    G θ = A(θ) x.

Convolution commutes, so G is itself one, with x for its taps. With Y d = Gᴴy at x = d, whose adjoint is θ ↦ A(θ)ᴴy,

    Â = A - A(s² Gᴴy)        B d = Â d - τ G s² Y d        M = Yᴴs² Y

Γ is inverted by conjugate gradients, on the preconditioners that a convolution offers.
"""

import math
from typing import Any

import numpy as np
import scipy.linalg as la

from ..._errors import ConvergenceError
from ..._kernels.vectors import norm
from ..._krylov.cg import Indefinite
from ..._lazy import lazy
from ..._operators.commuted import Commuted
from ..._operators.stationary import Stationary
from ..._problem.change import Change, Outer
from ..._random import gaussian
from ..._types import EPS, Array, LinearMap
from .chi_square import ChiSquare, Errors, inner, real_cg
from .normal import Preconditioner, WeightedNormal

# The relative error in y, and so in the gradient.
_IN_Y = 1e-11
# Up to this many taps Γ is a diagonal plus a matrix of low rank, and is factored as such.
_FEW_TAPS = 128


class TapErrors(Errors):
    keeps_structure = True

    def __init__(self, normal: WeightedNormal, A: Stationary, levels: Array, of_b: Array, unit: float) -> None:
        super().__init__(normal, of_b, unit)
        self.A, self.structure, self.levels, self.variances = A, A._structure(), levels, levels**2
        self.own = A.shape[1]
        self._of_entries = self.structure.operator(self.variances)

    def at(self, x: Array) -> ChiSquare:
        return _ChiSquare(self, x)

    def row_variances(self, x: Array) -> Array:
        """As if no two entries of a row shared a tap, which they do only at a boundary that folds."""
        return np.maximum(self._of_entries._forward(np.abs(x[: self.own]) ** 2), 0) + self.b_variances

    @lazy
    def column_variances(self) -> Array:
        means = self._of_entries._backward(np.full(self.problem.m, 1 / self.problem.m))
        return self.padded(np.where(means > 100 * EPS * means.max(), means, 0.0))  # the FFT's rounding is no error

    def padded(self, v: Array) -> Array:
        """With a zero for the intercept."""
        return np.append(v, [0.0] * (self.problem.n - self.own))

    def steepest(self, gradient: Outer) -> Change:
        theta = sum(self.structure.gradient(u, v[: self.own]) for u, v in zip(*gradient, strict=True))
        return self._change(self.variances * theta, self.b_variances * gradient.last_column())

    def correction(self, at: ChiSquare) -> tuple[Any, Array]:
        theta = -self.variances * self.structure.gradient(at.y, at.x[: self.own])
        return self.structure.operator(theta), self.b_variances * at.y

    def random(self, estimate: Any, rng: np.random.Generator) -> Change:
        theta, db = (levels * gaussian(rng, levels.size, self.problem.dtype) for levels in (self.levels, self.of_b))
        return self._change(theta, db)

    def _change(self, theta: Array, db: Array) -> Change:
        return Change(self.normal.with_intercept(self.structure.operator(theta), 0.0), db)


class _ChiSquare(ChiSquare):
    def __init__(self, errors: TapErrors, x: Array) -> None:
        super().__init__(errors, x)
        self._errors, self._G = errors, Commuted(errors.A, x[: errors.own])
        self.value = math.inf
        if errors.of_b.all() or errors.row_variances(x).min() > 0:
            self.y = self.weigh(self.residual, _IN_Y)
            self.value = inner(self.residual, self.y)

    @lazy
    def weights(self) -> Array:
        return 1 / self._errors.row_variances(self.x)

    @property
    def chart(self) -> Array:
        """Γ grows with x in no more directions than there are taps."""
        errors = self._errors
        variances, share = errors.column_variances, min(1.0, np.count_nonzero(errors.levels) / self.problem.m)
        return share * variances * self.x / (variances @ np.abs(self.x) ** 2 + errors.b_mean_variance)

    @lazy
    def preconditioner(self) -> Preconditioner:
        plain = self._errors.normal.preconditioner(self.weights)
        return plain

    def weigh(self, u: Array, tolerance: float) -> Array:
        errors, G = self._errors, self._G

        def gamma(w: Array) -> Array:
            self.problem.budget.spend(2)
            return G.forward(errors.variances * G.backward(w)) + errors.b_variances * w

        try:
            return real_cg(gamma, self._approximate_inverse, u, tolerance, self.problem)
        except Indefinite:
            raise ConvergenceError(
                "The covariance of the residuals is singular to working precision. Give b larger levels."
            ) from None

    def forward(self, d: Array, tau: float) -> Array:
        return self._forward(d, self._moved(d, tau))

    def backward(self, u: Array, tau: float) -> Array:
        return self._backward(u, tau, None)

    def hessian(self, d: Array, tau: float, tolerance: float) -> Array:
        moved = self._moved(d, tau)
        return self._backward(self.weigh(self._forward(d, moved), tolerance), tau, moved)

    def _moved(self, d: Array, tau: float) -> Array | None:
        """τ s² Y d."""
        errors = self._errors
        return tau * errors.variances * errors.structure.gradient(self.y, d[: errors.own]) if tau else None

    def _forward(self, d: Array, moved: Array | None) -> Array:
        self.problem.budget.spend(1)
        product = self._corrected._forward(d)
        return product if moved is None else product - self._G.forward(moved)

    def _backward(self, u: Array, tau: float, moved: Array | None) -> Array:
        errors = self._errors
        self.problem.budget.spend(1)
        product = self._corrected._backward(u)
        if tau:
            theta = tau * errors.variances * self._G.backward(u) + (0 if moved is None else moved)
            product -= errors.padded(errors.structure.operator(theta)._backward(self.y))
        return product

    @lazy
    def _corrected(self) -> Any:
        """Â."""
        errors = self._errors
        change: Any = errors.structure.operator(errors.variances * self._G.backward(self.y))
        return errors.normal.with_intercept(errors.A._with(errors.A._taps - change._taps), self.problem.scale or 1.0)

    @lazy
    def _approximate_inverse(self) -> LinearMap:
        """Of Γ."""
        errors, G, problem = self._errors, self._G, self.problem
        taps, variance = errors.levels.size, float(errors.variances.mean())
        fits = 4 * problem.m * taps * problem.dtype.itemsize <= problem.options.max_memory
        if errors.of_b.all() and taps <= _FEW_TAPS and fits:
            problem.budget.spend(taps)
            return _low_rank_inverse(G.toarray() * errors.levels, errors.of_b)
        if errors.of_b.all() and (2 * taps < problem.m or not self.x[: errors.own].any()):
            return lambda u: u / errors.b_variances
        return G.inverse_of_gram(errors.b_variances / variance + 32 * EPS * norm(self.x[: errors.own]) ** 2)


def _low_rank_inverse(factor: Array, levels: Array) -> LinearMap:
    """Of F Fᴴ + diag(levels²)."""
    U, values, _ = la.svd(factor / levels[:, None], full_matrices=False, check_finite=False)
    kept = np.maximum(1 / np.hypot(1, values), math.sqrt(EPS))

    def root(u: Array) -> Array:
        return u - U @ ((1 - kept) * (u.conj() @ U).conj())

    return lambda u: root(root(u / levels)) / levels
