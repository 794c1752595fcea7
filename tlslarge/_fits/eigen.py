"""Fits that are plain TLS problems, as they stand or once scaled and projected. They go to the methods."""

import math
from contextlib import suppress

import numpy as np

from .._errors import NongenericError
from .._kernels.vectors import safe_norm
from .._krylov.cg import Indefinite
from .._krylov.deflated import Inverse
from .._krylov.point import Enclosure, Point
from .._methods.choice import Choice
from .._monitor import Monitor
from .._rows.reduced import ExactColumns, Reduced
from .._rows.rows import Rows
from .._types import Array
from .fit import Fit

# A relative change in x this small needs no further step.
_SETTLED = 1e-11
_REFINEMENTS = 3
_TINY_LEVEL = 1e-8


def few_exact(levels: Array) -> bool:
    """Whether the exact columns are few enough to be projected out: that stores an n-vector for each."""
    count = int(np.count_nonzero(levels[:-1] == 0))
    return count <= 4 or (count <= 256 and count * levels.size <= 2**22)


def fit_by_method(rows: Rows, levels: Array, unit: float, monitor: Monitor) -> Fit:
    if levels.min() == 1:
        choice = Choice(rows, monitor)
        point, inner, ease = _solve(choice, rows)
        return Fit(rows, point.x, levels, unit, inner, ease, choice.method.name, plain=choice)

    try:
        return _reduced_fit(rows, levels, levels, unit, monitor)
    except NongenericError:
        # A column divided by a tiny level can drown the others in its rounding, although it is as good as exact.
        rounded = np.where(levels < _TINY_LEVEL, 0.0, levels)
        if (rounded == levels).all() or not few_exact(rounded):
            raise
        fit = _reduced_fit(rows, levels, rounded, unit, monitor)
        for j in np.flatnonzero(rounded != levels).tolist():
            weakest = fit.inverse(np.eye(1, rows.n + 1, j, rows.dtype)[0], 1e-3 * fit.ease)[j].real
            share = (levels[j] / fit.spread) ** 2 * (abs(fit.z[j]) ** 2 + fit.square * weakest)  # in N, and in S
            if share > _SETTLED:
                raise
        return fit


def _reduced_fit(rows: Rows, levels: Array, rounded: Array, unit: float, monitor: Monitor) -> Fit:
    exact = ExactColumns(rows, np.flatnonzero(rounded[:-1] == 0))
    inverse: Inverse = lambda g, tolerance: exact.solve(g)  # noqa: E731
    if rounded[:-1].any():
        reduced = Reduced(rows, rounded, exact)
        choice = Choice(reduced, monitor)
        point, inner, ease = _solve(choice, reduced)
        z, method = reduced.lift(point.v()), choice.method.name
        inverse = lambda g, tolerance: reduced.lift(inner(reduced.lower(g), tolerance)) + exact.solve(g)  # noqa: E731
    else:
        z, ease, method = exact.project(np.eye(1, rows.n + 1, rows.n, rows.dtype)[0]), 1.0, "least-squares"

    # The reduced problem is solved to a norm, and its projection from normal equations. Newton's method on the
    # columns as given makes the error in each that of its own rounding.
    for _ in range(_REFINEMENTS):
        z = z / -z[-1]
        square, gradient = rows.gram(z)
        if spread := safe_norm(rounded * z):
            gradient -= square * (rounded / spread) ** 2 * z
        with suppress(Indefinite):
            step = inverse(gradient, 1e-4 * ease)
            z = z - step
            if safe_norm(step[:-1] - z[:-1] * step[-1] / z[-1]) > _SETTLED * safe_norm(z[:-1]):
                continue
        break
    return Fit(rows, z[:-1] / -z[-1], levels, unit, inverse, ease, method)


def _solve(choice: Choice, rows: Rows) -> tuple[Point, Inverse, float]:
    enclosure = choice.run(_generic)
    return enclosure.point, choice.method.inverse(enclosure.point), math.sqrt(enclosure.high.node) / rows.norm


def _generic(enclosure: Enclosure) -> bool:
    """Enough for a solution: κ is finite, and small enough that rounding leaves something of x."""
    return min(enclosure.low) > 0 and enclosure.allowance < 1
