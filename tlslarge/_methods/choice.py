"""Running the method that was asked for, or for `auto` the one that promises to be cheapest.

`auto` starts with Lanczos, whose first steps show how ill-conditioned the problem is. It changes course when
their forecast exceeds the cost of a rival. Costs are counted and not timed, so the choice repeats.
"""

import math
from contextlib import suppress

from .._errors import ConvergenceError, InputError, NongenericError
from .._krylov.cg import Indefinite
from .._krylov.enclosure import Goal, allowance
from .._krylov.point import Enclosure
from .._krylov.resolvent import NormalEquations, clearance
from .._monitor import Monitor
from .._rows.budget import OutOfProducts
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
# What shift-invert typically takes.
_FACTORIZATIONS, _SOLVES = 3, 100


class _Stalled(Exception):
    """Lanczos is forecast to cost more than its rival."""


class Choice:
    """`method` is the one that ran last, and `best` the narrowest enclosure of any.

    A second `run`, to a stricter goal, goes on from the first.
    """

    def __init__(self, rows: Rows, monitor: Monitor) -> None:
        self._rows, self._monitor = rows, monitor
        self._earlier: list[Enclosure] = []
        self._rival_exceeds = _CHEAP * rows.step_work
        if rows.team.size > 1 and (name := rows.options.method) in _NEED_ALL_ROWS:
            raise InputError(f'method="{name}" needs all rows in one process. With comm, use method="auto".')
        quick = rows.is_dense and self._dense_work() < self._rival_exceeds
        self.method = _METHODS.get(rows.options.method, DenseMethod if quick else LanczosMethod)(rows, monitor)
        self._watched = rows.options.method == "auto"

    @property
    def best(self) -> Enclosure | None:
        found = [*self._earlier, *filter(None, [self.method.best])]
        return min(found, key=lambda enclosure: (enclosure.upper, -enclosure.lower), default=None)

    def run(self, goal: Goal) -> Enclosure:
        rows = self._rows
        try:
            return self.method.run(goal, self._watch if self._watched else None)
        except NongenericError:
            if not isinstance(self.method, Primme):
                raise
            # The same symptoms appear when PRIMME has converged to a singular vector that is not the smallest.
            return self._start(LanczosMethod).run(goal)
        except _Stalled:
            pass  # the rival starts outside this block, whose traceback holds the Krylov basis
        if rows.is_dense:
            return self._start(DenseMethod).run(goal)
        with suppress(ConvergenceError), rows.budget.part(0.75):
            enclosure = self._start(ShiftInvert).run(goal)
            if goal(enclosure) or enclosure.allowance < 2 * allowance(rows, enclosure.point, enclosure.high.level):
                return enclosure
        # Golub-Kahan is slow here, but it does not square the condition number.
        return self._start(LanczosMethod).run(goal)

    def _start(self, kind: type[Method]) -> Method:
        self._earlier += filter(None, [self.method.best])
        self.method, self._watched = kind(self._rows, self._monitor), False
        return self.method

    def _dense_work(self) -> float:
        rows = self._rows
        return (0.05 * rows.m + 0.25 * rows.n) * rows.n**2 * rows.dtype.itemsize / 8

    def _watch(self, forecast: float) -> None:
        rows = self._rows
        if forecast <= self._rival_exceeds:
            return
        work = self._dense_work() if rows.is_dense else self._shift_invert_work(forecast)
        if work < forecast:
            raise _Stalled
        self._rival_exceeds = min(work, 2 * forecast)

    def _shift_invert_work(self, most: float) -> float:
        """Its cost; without a factorization, from a trial solve that is given up if it implies more than `most`."""
        rows, shifted = self._rows, self._rows.shifted
        if shifted is None:
            return math.inf
        each, steps = _SOLVES * (rows.step_work + shifted.solve_work), 2
        if not shifted.factorizes:
            before = rows.budget.spent
            try:
                with rows.budget.part(0.25, most=2 * most / each):
                    NormalEquations(rows, -clearance(rows)).certify()
            except (OutOfProducts, Indefinite):
                return math.inf
            steps = (rows.budget.spent - before) // 2
        return _FACTORIZATIONS * shifted.setup_work + steps * each
