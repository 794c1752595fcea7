"""M⁺, the inverse of CᴴC - σ²I on the complement of v, and Newton's method for v that is built on it.

M is conditioned by λₙ, and not by the gap δ, which may be smaller by the factor α². So this is how
(AᴴA - σ²I)⁻¹ = W M⁺ Wᴴ, with W = [I x], is applied.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._errors import ConvergenceError
from .._kernels.vectors import combine, dot, norm, safe_norm
from .._rows.rows import Rows
from .._types import Array, LinearMap
from .cg import ConjugateGradients, Indefinite
from .point import Point, nongeneric
from .resolvent import Resolvent, bordered

Inverse: TypeAlias = Callable[[Array, float], Array]
"""M⁺f, from f and the relative residual that is good enough."""

# Newton's method stops at this relative change in x, a thousandth of what is promised.
_SETTLED = 1e-11
_MAX_STEPS = 40


def pseudoinverse(rows: Rows, v: Array, shift: float, resolvent: Resolvent | None = None) -> Inverse:
    """(CᴴC - shift)⁻¹ on the complement of the unit vector v, by conjugate gradients."""
    size = math.hypot(rows.norm, rows.b_norm)
    if resolvent is None:
        last = np.eye(1, v.size, rows.n, v.dtype)[0]
        precondition: LinearMap = bordered(lambda f: f / rows.norm**2, last, size**2)
    else:
        precondition = resolvent.bordered(resolvent.equations.precondition, v)

    def apply(z: Array) -> Array:
        product = rows.gram(z)[1]
        combine(-shift, z, 1, product)
        return product

    def balanced(r: Array) -> float:
        """The last entry is a product with b, which may be far longer than the columns of A."""
        return math.hypot(norm(r[:-1]), abs(r[-1]) * rows.norm / size)

    return ConjugateGradients(apply, precondition, rows.options.max_memory, rows.step_work, deflated=v, size=balanced)


def polish(rows: Rows, v: Array, inverse_at: Callable[[Array, float], Inverse]) -> Point:
    """Refine a unit vector near v until x is as accurate as rounding in A allows.

    An eigensolver's error is relative to ‖C‖ and to ‖v‖ = 1, which is too much where ‖b‖ ≫ ‖A‖ or α is tiny.
    """
    if not rows.correlation.any() and abs(v[-1]) > 0.5:
        return Point(np.zeros(rows.n, rows.dtype), rows.b_norm)
    sizes = [math.inf, math.inf]
    for _ in range(_MAX_STEPS):
        square, residual = rows.gram(v)
        combine(-square, v, 1, residual)
        # Shifting by what rounding blurs anyway keeps the step defined where σ is repeated.
        blur = 4 * rows.rounding * (math.sqrt(square) + rows.rounding)
        try:
            step = inverse_at(v, square - blur)(residual, 1e-8)
        except Indefinite as downhill:
            v = _lowest_in_plane(rows, v, square, residual, downhill.args[0])
            continue
        v = (v - step) / norm(v - step)
        if abs(v[-1]) * (abs(v[-1]) * rows.norm + rows.b_norm) <= rows.rounding:  # the left side is at least √δ
            raise nongeneric("the smallest singular vector of [A b] has no component along b")
        change = safe_norm(step[:-1] + Point.of(v, 0.0).x * step[-1])
        sizes.append(safe_norm(step))
        # Steps that have stopped shrinking are rounding noise. One may just have been cut short by its tolerance.
        if change <= _SETTLED * safe_norm(v[:-1]) or sizes[-1] > sizes[-3] / 16:
            return Point.of(v, math.sqrt(rows.gram(v)[0]), change)
    raise ConvergenceError('Refinement of the smallest singular vector did not settle. Try method="lanczos".')


def _lowest_in_plane(rows: Rows, v: Array, square: float, residual: Array, p: Array) -> Array:
    """The Rayleigh-Ritz step from v along a direction p ⊥ v of negative curvature."""
    p = p / norm(p)
    coupling = dot(p, residual)
    y = np.linalg.eigh([[0, np.conj(coupling)], [coupling, rows.gram(p)[0] - square]])[1][:, 0]
    return y[0] * v + y[1] * p
