"""The derivative J of x with respect to the data, at a fixed weight, and the norms of J that users ask for.

With g = H(dC) from `errors`, W = [I x], and w = 2 S⁻¹D²x / N:

    g ← g - D²z Re(zᴴg) / N        y = -W G g        dx = y - w Re(xᴴRy) / (1 + Re(xᴴRw))

For complex data J is linear only over the reals, so adjoints are taken in the inner product Re(uᴴv).
"""

import math
from collections.abc import Callable

import numpy as np

from .._errors import ConvergenceError
from .._kernels.vectors import dot, safe_norm
from .._krylov.cg import Indefinite
from .._krylov.enclosure import RISK
from .._krylov.lanczos import Lanczos
from .._krylov.runs import InvertedRun
from .._lazy import lazy
from .._operators.base import Operator
from .._random import random_unit
from .._shifted.base import by_parts
from .._types import Array
from .errors import Errors, covariance, sample
from .fit import Fit
from .weight import freedom

# Relative errors of the solves: for a change in x, for the norm of a row, and for one of many random samples.
_EXACT, _IN_ROW, _IN_SAMPLE = 1e-10, 1e-6, 3e-3

EXACT_ENTRIES = 500
"""Up to this n, the norm of every row of J is computed. Beyond it they are estimated from `SAMPLES` changes."""
SAMPLES = 200


class Derivative:
    def __init__(self, fit: Fit) -> None:
        self.fit, self.rows = fit, fit.rows

    def forward(self, g: Array, accuracy: float = _EXACT) -> Array:
        """dx, from g = H(dC)."""
        fit = self.fit
        p = self._solve(g - fit.lean * dot(fit.z.astype(g.dtype), g).real, accuracy)
        y = -(p[:-1] + fit.x * p[-1])
        if fit.penalty is None:
            return y
        w, pull = self._feedback
        return y - w * dot(pull.astype(y.dtype), y).real

    def adjoint(self, t: Array, accuracy: float = _EXACT) -> Array:
        """The p with Re(tᴴ forward(g)) = Re(pᴴg)."""
        fit = self.fit
        if fit.penalty is not None:
            w, pull = self._feedback
            t = t - pull * dot(w, t).real
        p = -self._solve(np.append(t, dot(fit.x, t)), accuracy)
        return p - fit.z * dot(fit.lean, p).real

    @lazy
    def _feedback(self) -> tuple[Array, Array]:
        """w and Rx / (1 + Re(xᴴRw)): how a penalty lets a change in x act back on φ."""
        fit = self.fit
        assert fit.penalty is not None
        w, pull = self._solve(2 * fit.lean, _EXACT)[:-1], fit.penalty(fit.x)
        return w, pull / (1 + dot(pull, w).real)

    def _solve(self, g: Array, accuracy: float) -> Array:
        """G g. Each solve has a budget of its own, so that the limit does not depend on how many were asked for."""
        size, fit = safe_norm(g), self.fit
        if size == 0:
            return g
        self.rows.budget.renew()
        tolerance = accuracy * min(1.0, fit.ease)
        try:
            return size * by_parts(lambda f: fit.inverse(f, tolerance), self.rows.dtype)(g / size)
        except Indefinite:
            raise ConvergenceError(
                "Rounding has made the equations of the derivative indefinite: the problem is too nearly nongeneric. "
                "Regularize it with Tikhonov()."
            ) from None

    def covariance(self, errors: Errors, p: Array) -> Array:
        self.rows.budget.spent += 2
        return self.rows.team.total(covariance, errors, p, self.fit.z)

    def norm(self, errors: Errors, select: Operator | None = None) -> tuple[float, Callable[[], Array]]:
        """‖select · J‖ within rtol, and a way to get the direction in which the output then moves."""
        rows, rtol = self.rows, self.rows.options.rtol
        is_complex = rows.dtype.kind == "c" or (select is not None and select.dtype.kind == "c")
        dtype, size = (
            np.dtype(complex if is_complex else float),
            rows.n if select is None else select.shape[0],
        )
        # A solve passes over a direction whose share is under its tolerance, and a random vector has 1/√n of each.
        accuracy = min(rtol / 100, 1e-3 / math.sqrt(rows.n))

        def square(parts: Array) -> Array:
            t = parts.view(dtype) if select is None else select._backward(parts.view(dtype))
            p = self.adjoint(t if rows.dtype.kind == "c" else np.ascontiguousarray(t.real), accuracy)
            y = self.forward(self.covariance(errors, p), accuracy).astype(dtype, copy=False)
            return (y if select is None else select._forward(y)).view(float)

        first = random_unit(rows.options.streams("derivative"), size, dtype).view(float)
        lanczos = Lanczos(square, first, memory=rows.options.max_memory, step_work=100 * rows.step_work, keep=True)
        run = InvertedRun(lanczos, 0.0)  # its nodes are the reciprocals of the eigenvalues
        while True:
            lanczos.advance(1)
            (value,), (vector,) = lanczos.largest()
            if value <= 0 or lanczos.exhausted or run.floor(RISK, 1 / value, rtol / 100) * value * (1 + rtol) ** 2 >= 1:
                break
        return math.sqrt(max(value, 0.0)), lambda: lanczos.combination(vector).view(dtype)

    def row_norms(self, errors: Errors, samples: int = SAMPLES) -> tuple[Array, Array]:
        """For each entry of x, the 2-norm and the Frobenius norm of its part of J. They differ for complex x."""
        rows, fit = self.rows, self.fit
        # E|dx|² and E dx² under unit errors, which hold the 2 x 2 covariance of the real and imaginary parts.
        total = np.zeros(rows.n)
        twist: Array = np.zeros(rows.n, rows.dtype)
        if rows.n <= EXACT_ENTRIES:
            units = [1, 1j] if rows.dtype.kind == "c" else [1]
            for i in range(rows.n):
                ps = [self.adjoint(unit * np.eye(1, rows.n, i, rows.dtype)[0], _IN_ROW) for unit in units]
                gram = (np.conj(ps) @ np.transpose([self.covariance(errors, p) for p in ps])).real
                total[i], twist[i] = max(np.trace(gram), 0.0), units @ gram @ units
        else:
            for seed in rows.options.streams("samples").integers(2**32, size=(samples, 4)).tolist():
                rows.budget.spent += 1
                g = rows.team.total(sample, errors, fit.z, seed)
                dx = self.forward(g, _IN_SAMPLE)
                total += np.abs(dx) ** 2 / samples
                twist += dx**2 / samples
            if rows.dtype.kind == "c":  # scatter alone gives |twist|² the mean 2 total² / samples
                twist = np.sqrt(np.maximum(np.abs(twist) ** 2 - 2 * total**2 / samples, 0))
        return np.sqrt((total + np.abs(twist)) / 2), np.sqrt(total)

    def freedom(self) -> float:
        """The degrees of freedom in the residual."""
        rows, penalty = self.rows, self.fit.penalty
        if penalty is None:
            return rows.m - rows.n
        return freedom(rows, penalty, lambda f: self._solve(np.append(f, 0), _IN_SAMPLE)[:-1])[0]
