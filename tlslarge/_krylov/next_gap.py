"""σ̂ₙ₋₁² - σ², with repeated values counted. It has no enclosure: a Krylov space sees each eigenvalue once."""

from typing import Any

from .._kernels.vectors import norm
from .._types import Array
from .point import Enclosure
from .runs import Run
from .spaces import Space

# A second probe may stop this much sooner than the first, since no guarantee rests on it.
_RISK = 1e-3
# Two Ritz nodes are distinct eigenvalues, and not a value and its ghost, if their weighted distance is this
# many times what rounding can split an eigenvalue by.
_DISTINCT = 100


def next_gap(space: Space, probe: Run[Any], enclosure: Enclosure) -> float:
    """An estimate from above, to about 2 rtol: that is rtol in σ̂ₙ₋₁, and a few in the paper's `lower1`."""
    rows, point = space.rows, space.point
    rtol = rows.options.rtol
    floor, accuracy = enclosure.low.node, max(1.9 * rtol, 4 * enclosure.allowance)
    second = _second_node(space, probe, enclosure)
    if second <= floor * (1 + accuracy):
        return second

    # For any unit y, the two lowest nodes sum to at most y's Rayleigh quotient plus the lowest node in its
    # complement (Ky Fan). So it is enough to deflate a y whose quotient is near δ.
    near = enclosure.high.gap + max(rtol / 4, enclosure.allowance) * floor
    y = point.direction()
    if rows.normal(y)[0] - point.sigma**2 > near:
        y = _lowest_vector(space, near)
    run, node, tolerance = space.on_a("complement", y), 1e4 * rows.n * rows.norm**2, rtol / 100
    while True:
        run.recurrence.advance(run.recurrence.stride(2e5 + 1e3 * run.recurrence.steps))
        node = run.node(node, tolerance)
        if run.recurrence.exhausted or node <= max(floor, run.floor(_RISK, node, tolerance)) * (1 + accuracy):
            return max(node, enclosure.high.node)


def _second_node(space: Space, probe: Run[Any], enclosure: Enclosure) -> float:
    """An upper bound from the probe's second Ritz node, or infinity if that may be a ghost of the first."""
    if probe.recurrence.steps < 2:
        return float("inf")
    nodes, weights = probe.two_lowest()
    if len(nodes) < 2:
        return float("inf")
    blur = space.rows.rounding * space.rows.norm + space.error(nodes[1]) * nodes[1]
    return float(nodes[1]) if (nodes[1] - nodes[0]) * weights.min() > _DISTINCT * blur * weights.max() else float("inf")


def _lowest_vector(space: Space, near: float) -> Array:
    run = space.on_a("lowest", keep=True)
    while True:
        run.recurrence.advance(run.recurrence.stride(5e4 + 1e2 * run.recurrence.steps))
        if run.recurrence.exhausted or run.reach()(near) == 0:
            y = run.ritz_vector()
            return y / norm(y)
