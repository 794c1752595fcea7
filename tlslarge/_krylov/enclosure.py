"""The enclosure loop: Gauss's rule on one side, and on the other Radau's with a node at the probe's floor."""

import math
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from .._rows.rows import Rows
from .._secular import Edge, edge
from .._types import EPS
from .point import Enclosure, Point, nongeneric
from .runs import Run
from .spaces import Space

Goal: TypeAlias = Callable[[Enclosure], bool]

RISK = 4e-7
"""The chance that one probe's floor is wrong. A call has two probes at most, and tests of definiteness."""

# Rounding A changes x by u = eps · ‖A‖ · κ · α, relatively. Against 60-digit arithmetic, κ and δ are seen to
# err by up to a few u.
_ROUNDING_MARGIN = 16
_NOTHING = Edge(0.0, 0.0, 0.0)


def allowance(rows: Rows, point: Point, level: float) -> float:
    """The relative error that rounding may have caused in κ or δ, if κ is that of this level."""
    u = rows.rounding * point.kappa(level) * point.alpha
    return (_ROUNDING_MARGIN + 2 * point.backward) * (u + 4 * EPS) + 4 * point.error


def require_generic(rows: Rows, point: Point, high: Edge) -> None:
    if high.node == 0:
        raise nongeneric("A has a singular value no larger than the smallest of [A b]")
    if allowance(rows, point, high.level) >= 1:
        raise nongeneric("the smallest singular values of A and of [A b] are so close that rounding decides x")


def enclose(space: Space, measure: Run[Any], probe: Run[Any], goal: Goal) -> Iterator[Enclosure]:
    """Ever narrower enclosures, until one meets the goal or rounding leaves nothing more to gain."""
    rows, point = space.rows, space.point
    rtol = rows.options.rtol
    tolerance = max(1e-4 * rtol, 2 * EPS)
    ceiling = 1e4 * math.hypot(rows.norm, rows.b_norm) ** 2 * rows.n  # no node is larger
    high, low = Edge(ceiling, ceiling, ceiling), _NOTHING

    def solve(rule: Any, ceiling: float) -> Edge:
        return edge(rule, point.sigma, point.x_norm, ceiling, tolerance)

    def beneath(floor: float) -> Edge:
        if floor == 0 or measure.recurrence.exhausted:
            return high.min(Edge(floor, floor, floor))
        rule = measure.radau(floor) or measure.radau(floor := min(floor, high.node * (1 - margin)))
        return _NOTHING if rule is None else solve(rule, min(floor, high.node))

    def widened(low: Edge) -> Enclosure:
        worst = low if min(low) > 0 else high
        slack = allowance(rows, point, worst.level) + space.error(worst.node) + 4 * tolerance
        return Enclosure(point, high, low.min(high), slack)

    behind, seen = [measure, probe], ceiling
    while True:
        for run in behind:
            steps = run.recurrence.steps  # the first bounds come at once, in case the products run out
            run.recurrence.advance(run.recurrence.stride(6e5 + 2e3 * steps) if steps else 1)
        seen = probe.node(seen, tolerance)
        high = high.min(solve(measure.gauss(), min(seen, high.node)))
        require_generic(rows, point, high)
        # The floor stays clear of a converged Ritz node, which rounding puts on either side of it.
        least = widened(_NOTHING).allowance
        margin = min(least / 8, 0.5)
        floor = probe.floor(RISK, seen, tolerance) * (1 - margin)
        low = low.max(beneath(floor))
        current = widened(low)
        if goal(current) or current.width <= 1 + least:
            break
        yield current
        # Would the goal be met if the probe had done its part? If so, the measure can wait.
        hoped = seen * (1 - max(2 * margin, rtol / 2 - least))
        waits = floor < hoped and goal(widened(beneath(hoped)))
        behind = [run for run, idle in ((measure, waits), (probe, floor >= hoped)) if not idle]
        behind = [run for run in behind or [measure] if not run.recurrence.exhausted]
        if not behind and probe.recurrence.exhausted and measure.recurrence.exhausted:
            break
        behind = behind or [measure, probe]
    # The estimates, to all their digits. They move by less than the allowance for the tolerance.
    seen = probe.node(seen * (1 + 4 * tolerance), EPS)
    exact = edge(measure.gauss(), point.sigma, point.x_norm, seen)
    high = Edge(*(e if e <= h * (1 + 4 * tolerance) else h for e, h in zip(exact, high, strict=True)))
    yield Enclosure(point, high, current.low, current.allowance - 4 * tolerance + 2 * tolerance)
