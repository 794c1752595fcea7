"""The contract of a method, and the part of it that the iterative ones share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .._errors import ConvergenceError
from .._krylov.cg import Indefinite
from .._krylov.deflated import Inverse, pseudoinverse
from .._krylov.enclosure import Goal, enclose
from .._krylov.next_gap import next_gap
from .._krylov.point import Enclosure, Point
from .._krylov.resolvent import Resolvent
from .._krylov.runs import Run
from .._krylov.spaces import Space
from .._lazy import lazy
from .._monitor import Monitor
from .._rows.rows import Rows


class Method(ABC):
    """One run on one problem. `best` is the narrowest enclosure so far, also after an error."""

    name: str

    def __init__(self, rows: Rows, monitor: Monitor) -> None:
        self.rows, self.monitor = rows, monitor
        self.best: Enclosure | None = None
        self._watch: Callable[[float], None] | None = None

    @abstractmethod
    def _enclosures(self, goal: Goal) -> Iterator[Enclosure]:
        """Solve, then narrow the enclosure until it meets the goal or rounding stops it."""

    @abstractmethod
    def next_gap(self, enclosure: Enclosure) -> float:
        """σ̂ₙ₋₁² - σ², for n > 1."""

    @abstractmethod
    def inverse(self, point: Point) -> Inverse:
        """M⁺, with whatever factorization the run has made."""

    def run(self, goal: Goal, watch: Callable[[float], None] | None = None) -> Enclosure:
        """`watch` gets forecasts of the nanoseconds needed, and may raise an exception to end the run."""
        self._watch = watch
        try:
            for enclosure in self._enclosures(goal):
                if self.best is None or enclosure.upper < math.inf or enclosure.lower > self.best.lower:
                    self.best = enclosure
                self.record("enclose")
        finally:
            self._watch = None
        return enclosure

    def record(self, stage: str) -> None:
        best, scale = self.best, self.rows.to_user
        bounds = () if best is None or scale == 0 else (float(best.lower * scale), float(best.upper * scale))
        self.monitor.record(stage, self.rows.budget.spent, *bounds)


class Iterative(Method):
    """A method that finds a point in its own way, and encloses κ by a measure and a probe."""

    resolvent: Resolvent | None = None

    @abstractmethod
    def _solve(self) -> Space:
        """Find x and σ, and the space in which to enclose κ."""

    @lazy
    def _runs(self) -> tuple[Space, Run[Any], Run[Any]]:
        """The space, the measure and the probe. A later, stricter goal takes them up where they stopped."""
        space = self._solve()
        return space, space.measure(), space.probe()

    def _enclosures(self, goal: Goal) -> Iterator[Enclosure]:
        with _squaring():
            yield from enclose(*self._runs, goal)

    def next_gap(self, enclosure: Enclosure) -> float:
        space, _, probe = self._runs
        with _squaring():
            return next_gap(space, probe, enclosure)

    def inverse(self, point: Point) -> Inverse:
        return pseudoinverse(self.rows, point.v(), point.sigma**2, self.resolvent)


@contextmanager
def _squaring() -> Iterator[None]:
    try:
        yield
    except Indefinite:
        raise ConvergenceError(
            'Rounding has made the shifted AᴴA indefinite. Try method="lanczos", which never squares A.'
        ) from None
