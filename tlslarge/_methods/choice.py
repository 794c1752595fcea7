"""Running the method that was asked for, or for `auto` the one that promises to be cheapest.

`auto` starts with Lanczos, whose first steps show how ill-conditioned the problem is. It changes course when
their forecast exceeds the cost of a rival. Costs are counted and not timed, so the choice repeats.
"""

from functools import cached_property

from .._errors import ConvergenceError, InputError
from .._krylov.enclosure import Goal, allowance
from .._krylov.point import Enclosure
from .._monitor import Monitor
from .._rows.rows import Rows
from .base import Method
from .dense import DenseMethod
from .lanczos import LanczosMethod
from .primme import Primme
from .shift_invert import ShiftInvert

_METHODS: dict[str, type[Method]] = {m.name: m for m in (LanczosMethod, ShiftInvert, Primme, DenseMethod)}
_NEED_ALL_ROWS = ("primme", "dense")

# No rival is cheaper than this many Lanczos steps, so before that none is even looked for.
_CHEAP = 600
# What shift-invert typically takes: factorizations, solves, and CG steps a solve without a factorization.
_FACTORIZATIONS, _SOLVES, _CG_STEPS = 3, 100, 40


class _Stalled(Exception):
    """Lanczos is forecast to cost more than its rival."""


class Choice:
    """`method` is the one that ran last, and `best` the narrowest enclosure of any."""

    def __init__(self, rows: Rows, monitor: Monitor) -> None:
        self._rows, self._monitor = rows, monitor
        self._tried: list[Method] = []

    @property
    def method(self) -> Method:
        return self._tried[-1]

    @property
    def best(self) -> Enclosure | None:
        found = [method.best for method in self._tried if method.best is not None]
        return min(found, key=lambda enclosure: (enclosure.upper, -enclosure.lower), default=None)

    def run(self, goal: Goal) -> Enclosure:
        rows, name = self._rows, self._rows.options.method
        if rows.team.size > 1 and name in _NEED_ALL_ROWS:
            raise InputError(f'method="{name}" needs all rows in one process. With comm, use method="auto".')
        if name != "auto":
            return self._start(_METHODS[name]).run(goal)
        if rows.is_dense and self._rival[0] < _CHEAP * rows.step_work:
            return self._start(DenseMethod).run(goal)
        try:
            lanczos = self._start(LanczosMethod)
            lanczos.watch = self._watch
            return lanczos.run(goal)
        except _Stalled:
            rival = self._rival[1]
        if rival is DenseMethod:
            return self._start(DenseMethod).run(goal)
        try:
            with rows.budget.half():
                enclosure = self._start(rival).run(goal)
            if goal(enclosure) or not self._squaring_hurt(enclosure):
                return enclosure
        except ConvergenceError:
            pass
        return self._start(LanczosMethod).run(goal)

    def _start(self, kind: type[Method]) -> Method:
        self._tried.append(kind(self._rows, self._monitor))
        return self.method

    def _squaring_hurt(self, enclosure: Enclosure) -> bool:
        """Whether Lanczos would get a much smaller allowance for rounding."""
        return enclosure.allowance > 2 * allowance(self._rows, enclosure.point, enclosure.high.level)

    def _watch(self, forecast: float) -> None:
        if forecast > _CHEAP * self._rows.step_work and forecast > self._rival[0]:
            raise _Stalled

    @cached_property
    def _rival(self) -> tuple[float, type[Method]]:
        """The cheapest other method, and its cost in nanoseconds."""
        rows = self._rows
        if rows.is_dense:
            return (0.05 * rows.m + 0.25 * rows.n) * rows.n**2 * rows.dtype.itemsize / 8, DenseMethod
        shifted = rows.shifted
        if shifted is None:
            return float("inf"), LanczosMethod
        steps = _SOLVES * (2 if shifted.factorizes else _CG_STEPS)
        return _FACTORIZATIONS * shifted.setup_work + steps * (rows.step_work + shifted.solve_work), ShiftInvert
