"""The method `shift-invert`: Lanczos on (CᴴC - τI)⁻¹, with τ just under σ².

Plain Lanczos needs steps in proportion to ‖A‖ / √λₙ. Here it is sqrt(1 + (σ² - τ) / λₙ), so the work is to
bring τ within about λₙ of σ². Short runs give an upper bound on σ² and an idea of its error. A solver that
finds its matrix definite shows that the next τ is still a lower one.
"""

import math

import numpy as np

from .._kernels.vectors import norm
from .._krylov.cg import Indefinite
from .._krylov.deflated import polish, pseudoinverse
from .._krylov.lanczos import Lanczos
from .._krylov.point import nongeneric
from .._krylov.recurrence import deflate
from .._krylov.resolvent import Resolvent, clearance
from .._krylov.spaces import Inverted, Space
from .._random import random_unit
from .._types import Array
from .base import Iterative

# Rounding blurs σ² by eps · ‖A‖ · σ, and τ keeps this many of those away from it.
_BLURS = 64
_ROUND = 8
# The shift is near enough when the second eigenvalue of the inverse is at most this part of the first.
_SEPARATED = 0.7
# The angle to v from which Newton's method takes over.
_ANGLE = 1e-5


class ShiftInvert(Iterative):
    name = "shift-invert"

    def _solve(self) -> Space:
        rows = self.rows
        v = self._lowest_vector()
        resolvent = self.resolvent
        assert resolvent is not None
        point = polish(rows, v, lambda v, shift: pseudoinverse(rows, v, shift, resolvent))
        return Inverted(rows, point, resolvent)

    def _lowest_vector(self) -> Array:
        rows = self.rows
        resolvent = self._move(0.0, clearance(rows), rows.norm**2)
        # The random part finds the smallest singular vector even where b cannot see it.
        v = np.append(random_unit(rows.options.streams("start"), rows.n, rows.dtype), 0)
        v += 2 * resolvent.w / norm(resolvent.w)
        while True:
            v, value, residual, ratio = self._round(resolvent, v)
            self.record("solve")
            converged = residual <= _ANGLE * max(1 - ratio, _ANGLE)
            if converged and ratio <= _SEPARATED:
                ratio = self._second_value(resolvent, v) / value
            distance = 1 / value  # from τ up to a Ritz value, which is above σ²
            top = resolvent.shift + distance
            least = _BLURS * rows.rounding * (math.sqrt(abs(top)) + _BLURS * rows.rounding)
            if ratio > _SEPARATED and distance > 2 * least:
                wanted = max(distance * max(2 * residual, (1 - ratio) / 8, _ANGLE), least)
                del resolvent  # one factor at a time
                resolvent = self._move(top, min(wanted, distance / 2), distance)
            elif converged:
                if distance * (1 - ratio) < ratio * least / 8:  # λₙ is within a few blurs of zero
                    raise nongeneric("the smallest singular value of [A b] is repeated")
                # What is left of the large singular vectors is nothing to the inverse, but much to C itself.
                v = resolvent.bordered(resolvent.solve)(v)
                return v / norm(v)

    def _round(self, resolvent: Resolvent, first: Array) -> tuple[Array, float, float, float]:
        """The top Ritz vector and value of a short run; its residual and the second value, relative to that."""
        run = self._lanczos(resolvent, first, None)
        for _ in range(_ROUND):
            run.advance(1)
            values, vectors = run.largest(2)
            residual = float(run.couplings[-1] * abs(vectors[0, -1]) / values[0])
            ratio = max(float(values[1] / values[0]), 0.0) if run.steps > 1 else 0.0
            if residual <= _ANGLE * max(1 - ratio, _ANGLE):
                break
        v = run.combination(vectors[0])
        return v / norm(v), float(values[0]), residual, ratio

    def _second_value(self, resolvent: Resolvent, v: Array) -> float:
        """From a fresh start, since a run that has converged takes two close eigenvalues for one."""
        first = random_unit(self.rows.options.streams("second"), v.size, v.dtype)
        deflate(first, v)
        run = self._lanczos(resolvent, first, v)
        run.advance(_ROUND - 2)
        return float(run.largest()[0][0])

    def _lanczos(self, resolvent: Resolvent, first: Array, deflated: Array | None) -> Lanczos:
        apply, memory = resolvent.bordered(resolvent.solve, deflated), self.rows.options.max_memory
        keep, work = deflated is None, resolvent.work
        return Lanczos(apply, first / norm(first), deflated=deflated, memory=memory, step_work=work, keep=keep)

    def _move(self, top: float, distance: float, safe: float) -> Resolvent:
        """Shift to top - distance, or as much further towards top - safe as it takes to lie under σ²."""
        self.resolvent = None
        while True:
            try:
                self.resolvent = Resolvent(self.rows, top, distance)
                return self.resolvent
            except Indefinite:
                if distance >= 2 * safe:
                    raise
                distance = max(1.5 * distance, min(8 * distance, math.sqrt(distance * safe)))
