"""Fits with a penalty, or with many exact columns: a root search in the one variable φ.

For each φ let x solve S x = Aᴴb. Then h(φ) = ‖r‖² - φN is at least 0 at φ = 0, and has the derivative
-N - 2 Re(xᴴR x'), where x' = S⁻¹D²x. Newton's method is kept inside a bracket whose upper end is where h is
negative or S indefinite. For D = I this is the regularized TLS of Golub, Hansen and O'Leary (1999).
"""

import math

import numpy as np

from .._errors import ConvergenceError, NongenericError
from .._kernels.vectors import dot, norm
from .._krylov.cg import Indefinite
from .._krylov.resolvent import NormalEquations, clearance
from .._monitor import Monitor
from .._rows.rows import Rows
from .._types import Array
from .fit import Fit
from .tikhonov import Penalty

_ACCURACY = 1e-9
# A last Newton step that moves x by this much, relatively, leaves an error of its square.
_LAST_STEP = 1e-6
# Beyond this relative error in x, from rounding in φ alone, the search has failed. Without a penalty the
# problem itself may be far better conditioned than that, so the limit is a hundred times lower.
_MAX_BLUR = 1e-4
# One step of inverse iteration overestimates the smallest eigenvalue; this is a safe part of it.
_SAFE = 0.03


def fit_by_root(
    rows: Rows,
    levels: Array,
    unit: float,
    penalty: Penalty | None,
    monitor: Monitor,
    guess: Array | None = None,
) -> Fit:
    squares = 1.0 if levels[:-1].min() == 1 else levels[:-1] ** 2
    try:
        equations = equations_at(rows, 0.0, penalty)
        lowest = unshifted = equations.lowest(certify=False)
    except Indefinite:
        raise _no_solution(penalty) from None
    phi, low, high, part, x = 0.0, 0.0, math.inf, 2.0, guess
    while True:
        try:
            if phi > 0:
                del equations  # one factor at a time
                equations = equations_at(rows, phi * squares, penalty)
                lowest = equations.lowest(certify=False) if phi > _SAFE * unshifted else unshifted
            trial, square = equations.fit(x, _ACCURACY, _SAFE * lowest)
            slope = equations.cg(squares * trial, _LAST_STEP * math.sqrt(lowest) / equations.norm)
        except Indefinite:
            equations, high, step = None, phi, math.inf  # type: ignore[assignment]
        else:
            x, total = trial, levels[-1] ** 2 + norm(levels[:-1] * trial) ** 2
            if total == 0:
                raise _no_solution(penalty)
            excess = square - phi * total
            low, high = (phi, high) if excess > 0 else (low, phi)
            step = excess / max(total + (2 * dot(slope, penalty(x)).real if penalty else 0), total / 4)
            blur = 4 * rows.rounding * norm(x) * math.sqrt(square) / total  # of φ, from rounding in r
            if abs(step) * norm(slope) <= _LAST_STEP * norm(x) or abs(step) <= blur:
                break
        monitor.record("solve", rows.budget.spent)
        if high - low <= 4 * rows.eps * low + (16 * rows.rounding) ** 2:
            raise _no_solution(penalty)
        if low < phi + step < high:
            phi += step
        else:  # the pole may be at zero itself, which halving would take a hundred steps to show
            part = 0.5 if low > 0 else max(part / 4, 1e-4)
            phi = low + part * (high - low)

    try:
        least = equations.lowest(certify=True)
    except Indefinite:
        raise _no_solution(penalty) from None
    if least < _SAFE * lowest:
        x = equations.fit(x, _ACCURACY, _SAFE * least)[0]
    x = x + step * slope
    equations.move((phi + step) * squares)
    residual = math.sqrt(square) / math.hypot(norm(x), rows.b_norm / rows.norm) if square else 0.0
    if 16 * (rows.rounding * residual / least + rows.eps * equations.norm / math.sqrt(least)) >= 1:
        raise _no_solution(penalty)
    if blur * norm(slope) > max(_MAX_BLUR if penalty else _MAX_BLUR / 100, 100 * rows.eps) * norm(x):
        raise ConvergenceError(
            "The problem is so nearly nongeneric that rounding leaves few digits of x. Use a larger Tikhonov weight."
        )

    def inverse(g: Array, tolerance: float) -> Array:
        return np.append(equations.cg(g[:-1], tolerance), 0)

    monitor.record("solve", rows.budget.spent)
    return Fit(rows, x, levels, unit, inverse, math.sqrt(least) / equations.norm, "root-search", penalty)


def equations_at(rows: Rows, shift: float | Array, penalty: Penalty | None) -> NormalEquations:
    """S for this shift. A factorization that fails by no more than its own rounding is no proof of anything."""
    try:
        return NormalEquations(rows, shift, 0.0, penalty)
    except Indefinite:
        return NormalEquations(rows, shift, clearance(rows), penalty)


def _no_solution(penalty: Penalty | None) -> NongenericError:
    if penalty is None:
        return NongenericError(
            "The problem has no unique solution to working precision: the exact columns of A are linearly "
            "dependent, or the others are within their noise of being so. Drop such columns, or regularize."
        )
    return NongenericError(
        "The regularized problem has no unique solution to working precision: the penalty is too weak, or so strong "
        'that it drowns A, or A and L share a null vector. Try a larger weight, weight="auto", or L="identity".'
    )
