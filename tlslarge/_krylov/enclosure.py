"""The enclosure loop: Gauss's rule on one side, and on the other Radau's with a node at the probe's floor."""

import math
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from .._rows.rows import Rows
from .._secular import Edge, Measure, edge
from .._types import EPS
from .point import Enclosure, Point, nongeneric
from .runs import Run
from .spaces import Space

Goal: TypeAlias = Callable[[Enclosure], bool]

RISK = 4e-7
"""The chance that one probe's floor is wrong. A call has two probes at most, and tests of definiteness."""

# Rounding A changes x by u = eps · ‖A‖ · κ · α, relatively. κ and δ go with α², and so move by twice
# that; the rest of the margin is for rounding that builds up. The tests check it against 60-digit arithmetic.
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
    reading, behind = _Reading(space, measure, probe), [measure, probe]
    while True:
        for run in behind:
            steps = run.recurrence.steps  # the first bounds come at once, in case the products run out
            run.recurrence.advance(run.recurrence.stride(6e5 + 2e3 * steps) if steps else 1)
        current = reading.update()
        exhausted = measure.recurrence.exhausted and probe.recurrence.exhausted
        if goal(current) or current.width <= 1 + reading.least_allowance or exhausted:
            yield reading.sharpened(current)
            return
        yield current
        behind = [run for run in reading.behind(goal) if not run.recurrence.exhausted] or [measure, probe]


class _Reading:
    """What the two runs have shown so far. The secular equations are solved only as far as the goal needs."""

    def __init__(self, space: Space, measure: Run[Any], probe: Run[Any]) -> None:
        self._space, self._measure, self._probe = space, measure, probe
        rows = space.rows
        self._tolerance = max(1e-4 * rows.options.rtol, 2 * EPS)
        ceiling = 1e4 * math.hypot(rows.norm, rows.b_norm) ** 2 * rows.n  # no node is larger
        self._high, self._low = Edge(ceiling, ceiling, ceiling), _NOTHING
        self._floor, self._ritz = 0.0, ceiling  # the probe's bounds on its lowest node

    def update(self) -> Enclosure:
        self._ritz = self._probe.node(self._ritz, self._tolerance)
        self._high = self._high.min(self._edge(self._measure.gauss(), min(self._ritz, self._high.node)))
        require_generic(self._space.rows, self._space.point, self._high)
        self._floor = self._probe.floor(RISK, self._ritz, self._tolerance) * (1 - self._margin)
        self._low = self._low.max(self._beneath(self._floor))
        return self._widened(self._low)

    def behind(self, goal: Goal) -> list[Run[Any]]:
        """The runs that hold the bounds apart. The measure waits if the probe alone can close them."""
        share = max(2 * self._margin, self._space.rows.options.rtol / 2 - self.least_allowance)
        hoped = self._ritz * (1 - share)
        if self._floor >= hoped:
            return [self._measure]
        return [self._probe] if goal(self._widened(self._beneath(hoped))) else [self._measure, self._probe]

    def sharpened(self, enclosure: Enclosure) -> Enclosure:
        """With the estimates to all their digits, which frees half of the allowance for the tolerance."""
        point, reach = enclosure.point, 1 + 4 * self._tolerance
        exact = edge(self._measure.gauss(), point.sigma, point.x_norm, self._probe.node(self._ritz * reach, EPS))
        high = Edge(*(new if new <= old * reach else old for new, old in zip(exact, enclosure.high, strict=True)))
        return Enclosure(point, high, enclosure.low, enclosure.allowance - 2 * self._tolerance)

    @property
    def least_allowance(self) -> float:
        return self._widened(_NOTHING).allowance

    @property
    def _margin(self) -> float:
        """How far a floor stays from a converged Ritz node, which rounding puts on either side of it."""
        return min(self.least_allowance / 8, 0.5)

    def _beneath(self, floor: float) -> Edge:
        """Radau's bounds for this floor. A measure that is exhausted is exact."""
        measure, high = self._measure, self._high
        if floor == 0 or measure.recurrence.exhausted:
            return high.min(Edge(floor, floor, floor))
        rule = measure.radau(floor) or measure.radau(floor := min(floor, high.node * (1 - self._margin)))
        return _NOTHING if rule is None else self._edge(rule, min(floor, high.node))

    def _edge(self, rule: Measure, ceiling: float) -> Edge:
        return edge(rule, self._space.point.sigma, self._space.point.x_norm, ceiling, self._tolerance)

    def _widened(self, low: Edge) -> Enclosure:
        space, high = self._space, self._high
        worst = low if min(low) > 0 else high
        slack = allowance(space.rows, space.point, worst.level) + space.error(worst.node) + 4 * self._tolerance
        return Enclosure(space.point, high, low.min(high), slack)
