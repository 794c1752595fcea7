"""σ̂ₙ₋₁² - σ², with repeated values counted. It has no enclosure: a Krylov space sees each eigenvalue once."""

import math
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
    """An estimate from above: good to rtol in σ̂ₙ₋₁, and to 2 rtol in the paper's `lower1`."""
    rows, point, floor = space.rows, space.point, enclosure.low.node
    rtol = max(0.95 * rows.options.rtol, 2 * enclosure.allowance)

    def close(low: float, high: float) -> bool:
        values_agree = point.sigma**2 + high <= (point.sigma**2 + low) * (1 + rtol) ** 2
        return values_agree and point.kappa(low) <= point.kappa(high) * (1 + rtol) ** 2

    def settle(run: Run[Any], above: float = 0.0) -> float:
        """Advance a run until its floor is close to `above`, if it can be, or without that to its lowest node."""
        node = 1e4 * rows.n * rows.norm**2
        while True:
            if run.recurrence.steps:
                node = run.node(node, rtol / 100)
                value = max(node, above, enclosure.high.node)
                if close(max(floor, run.floor(_RISK, node, rtol / 100)), value):
                    return value
                if run.recurrence.exhausted or (above and not close(node * (1 - rtol / 4), above)):
                    return math.inf if above else value
            run.recurrence.advance(run.recurrence.stride(2e5 + 1e3 * run.recurrence.steps))

    # The probe's nodes lie under the one sought, and the larger node of any plane above it.
    y = point.direction()
    quotient = rows.normal(y)[0] - point.sigma**2
    above = min(_second_node(space, probe), probe.beside_x(quotient))
    if above < math.inf and (value := settle(probe, above)) < math.inf:
        return value

    # For any unit y, the two lowest nodes sum to at most y's Rayleigh quotient plus the lowest node in its
    # complement (Ky Fan). So it is enough to deflate a y whose quotient is near δ.
    near = enclosure.high.gap + max(rtol / 4, enclosure.allowance) * floor
    return settle(space.on_a("complement", y if quotient <= near else _lowest_vector(space, near)))


def _second_node(space: Space, probe: Run[Any]) -> float:
    """An upper bound from the probe's second Ritz node, or infinity if that may be a ghost of the first."""
    if probe.recurrence.steps < 2:
        return math.inf
    nodes, weights = probe.two_lowest()
    if len(nodes) < 2:
        return math.inf
    blur = space.rows.rounding * space.rows.norm + space.error(nodes[1]) * nodes[1]
    return float(nodes[1]) if (nodes[1] - nodes[0]) * weights.min() > _DISTINCT * blur * weights.max() else math.inf


def _lowest_vector(space: Space, near: float) -> Array:
    run = space.on_a("lowest", keep=True)
    while True:
        run.recurrence.advance(run.recurrence.stride(5e4 + 1e2 * run.recurrence.steps))
        if run.recurrence.exhausted or run.reach()(near) == 0:
            y = run.ritz_vector()
            return y / norm(y)
