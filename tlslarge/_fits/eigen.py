"""Fits that are plain TLS problems, as they stand or once scaled and projected. They go to the methods."""

import math

import numpy as np

from .._krylov.deflated import Inverse
from .._krylov.point import Enclosure, Point
from .._methods.choice import Choice
from .._monitor import Monitor
from .._rows.reduced import ExactColumns, Reduced
from .._rows.rows import Rows
from .._types import Array
from .fit import Fit


def few_exact(levels: Array) -> bool:
    """Whether the exact columns are few enough to be projected out: that stores an n-vector for each."""
    count = int(np.count_nonzero(levels[:-1] == 0))
    return count <= 4 or (count <= 256 and count * levels.size <= 2**22)


def fit_by_method(rows: Rows, levels: Array, unit: float, monitor: Monitor) -> Fit:
    if levels.min() == 1:
        choice = Choice(rows, monitor)
        point, inner, ease = _solve(choice, rows)
        return Fit(rows, point.x, levels, unit, inner, ease, choice.method.name, plain=choice)

    exact = ExactColumns(rows, np.flatnonzero(levels[:-1] == 0))
    if not levels[:-1].any():
        z = exact.project(-np.eye(1, rows.n + 1, rows.n, rows.dtype)[0])
        z -= exact.solve(rows.gram(z)[1])  # one step of refinement
        return Fit(rows, z[:-1], levels, unit, lambda g, tolerance: exact.solve(g), 1.0, "least-squares")

    reduced = Reduced(rows, levels, exact)
    choice = Choice(reduced, monitor)
    point, inner, ease = _solve(choice, reduced)
    z = reduced.lift(point.v())

    def inverse(g: Array, tolerance: float) -> Array:
        return reduced.lift(inner(reduced.lower(g), tolerance)) + exact.solve(g)

    return Fit(rows, z[:-1] / -z[-1], levels, unit, inverse, ease, choice.method.name)


def _solve(choice: Choice, rows: Rows) -> tuple[Point, Inverse, float]:
    enclosure = choice.run(_generic)
    return enclosure.point, choice.method.inverse(enclosure.point), math.sqrt(enclosure.high.node) / rows.norm


def _generic(enclosure: Enclosure) -> bool:
    """Enough for a solution: κ is finite, and small enough that rounding leaves something of x."""
    return min(enclosure.low) > 0 and enclosure.allowance < 1
