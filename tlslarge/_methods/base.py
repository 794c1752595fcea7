"""The contract of a method, and the part of it that the iterative ones share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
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
from .._monitor import Monitor
from .._rows.rows import Rows


class Method(ABC):
    """One run on one problem. `best` is the narrowest enclosure so far, also after an error."""

    name: str

    def __init__(self, rows: Rows, monitor: Monitor) -> None:
        self.rows, self.monitor = rows, monitor
        self.best: Enclosure | None = None
        self.watch: Callable[[float], None] = lambda forecast: None
        """Gets forecasts of the nanoseconds still needed, and may raise an exception to end the run."""

    @abstractmethod
    def _enclosures(self, goal: Goal) -> Iterator[Enclosure]:
        """Solve, then narrow the enclosure until it meets the goal or rounding stops it."""

    @abstractmethod
    def next_gap(self, enclosure: Enclosure) -> float:
        """σ̂ₙ₋₁² - σ², for n > 1."""

    @abstractmethod
    def inverse(self, point: Point) -> Inverse:
        """M⁺, with whatever factorization the run has made."""

    def run(self, goal: Goal) -> Enclosure:
        for enclosure in self._enclosures(goal):
            self.best = enclosure
            self.record("enclose")
        return enclosure

    def record(self, stage: str) -> None:
        best, scale = self.best, self.rows.scale
        bounds = () if best is None else (best.lower * scale, best.upper * scale)
        self.monitor.record(stage, self.rows.budget.spent, *bounds)


class Iterative(Method):
    """A method that finds a point in its own way, and encloses κ by a measure and a probe."""

    resolvent: Resolvent | None = None
    _space: Space
    _probe: Run[Any]

    @abstractmethod
    def _solve(self) -> Space:
        """Find x and σ, and the space in which to enclose κ."""

    def _enclosures(self, goal: Goal) -> Iterator[Enclosure]:
        self._space = space = self._solve()
        self._probe = space.probe()
        try:
            yield from enclose(space, space.measure(), self._probe, goal)
        except Indefinite:
            raise _too_ill_conditioned() from None

    def next_gap(self, enclosure: Enclosure) -> float:
        try:
            return next_gap(self._space, self._probe, enclosure)
        except Indefinite:
            raise _too_ill_conditioned() from None

    def inverse(self, point: Point) -> Inverse:
        return pseudoinverse(self.rows, point.v(), point.sigma**2, self.resolvent)


def _too_ill_conditioned() -> ConvergenceError:
    return ConvergenceError('Rounding has made the shifted AᴴA indefinite. Try method="lanczos", which never squares A.')
