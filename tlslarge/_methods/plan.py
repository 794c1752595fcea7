"""Running the method that was asked for, or for `auto` the one that promises to be cheapest.

`auto` starts with Lanczos, whose first steps show how ill-conditioned the problem is. It changes course when
their forecast exceeds the cost of a rival. Costs are counted and not timed, so the choice repeats.
"""

import math
from contextlib import suppress

from .._enclosure.enclosure import Enclosure, rounding_allowance
from .._enclosure.loop import Goal
from .._equations.normal import NormalEquations, gram_rounding
from .._errors import ConvergenceError, InputError, NongenericError, advised
from .._krylov.cg import Indefinite
from .._monitor import Monitor
from .._problem.budget import OutOfProducts
from .._problem.problem import Problem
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


class Plan:
    """`method` is the one that ran last, and `best` the narrowest enclosure of any.

    A second `run`, to a stricter goal, goes on from the first.
    """

    def __init__(self, problem: Problem, monitor: Monitor) -> None:
        self._problem, self._monitor = problem, monitor
        self._earlier: list[Enclosure] = []
        self._rival_exceeds = _CHEAP * problem.step_work
        if problem.comm.size > 1 and (name := problem.options.method) in _NEED_ALL_ROWS:
            error = InputError(f"The method {name} needs all rows in one process.")
            raise advised(error, 'With comm, use method="auto".', "Leave out --method, or run without mpiexec.")
        quick = problem.A._is_dense and self._dense_work() < self._rival_exceeds
        self.method = _METHODS.get(problem.options.method, DenseMethod if quick else LanczosMethod)(problem, monitor)
        self._watched = problem.options.method == "auto"

    @property
    def best(self) -> Enclosure | None:
        found = [*self._earlier, *filter(None, [self.method.best])]
        return min(found, key=lambda enclosure: (enclosure.upper, -enclosure.lower), default=None)

    def run(self, goal: Goal) -> Enclosure:
        problem = self._problem
        try:
            return self.method.run(goal, self._watch if self._watched else None)
        except NongenericError:
            if not isinstance(self.method, Primme):
                raise
            # The same symptoms appear when PRIMME has converged to a singular vector that is not the smallest.
            return self._start(LanczosMethod).run(goal)
        except _Stalled:
            pass  # the rival starts outside this block, whose traceback holds the Krylov basis
        if problem.A._is_dense:
            return self._start(DenseMethod).run(goal)
        with suppress(ConvergenceError), problem.budget.part(0.75):
            enclosure = self._start(ShiftInvert).run(goal)
            if goal(enclosure) or enclosure.allowance < 2 * rounding_allowance(
                problem, enclosure.pair, enclosure.high.y
            ):
                return enclosure
        # Golub-Kahan is slow here, but it does not square the condition number.
        return self._start(LanczosMethod).run(goal)

    def _start(self, kind: type[Method]) -> Method:
        self._earlier += filter(None, [self.method.best])
        self.method, self._watched = kind(self._problem, self._monitor), False
        return self.method

    def _dense_work(self) -> float:
        problem = self._problem
        return (0.05 * problem.m + 0.25 * problem.n) * problem.n**2 * problem.dtype.itemsize / 8

    def _watch(self, forecast: float) -> None:
        problem = self._problem
        if forecast <= self._rival_exceeds:
            return
        work = self._dense_work() if problem.A._is_dense else self._shift_invert_work(forecast)
        if work < forecast:
            raise _Stalled
        self._rival_exceeds = min(work, 2 * forecast)

    def _shift_invert_work(self, most: float) -> float:
        """Its cost; without a factorization, from a trial solve that is given up if it implies more than `most`."""
        problem, shifted = self._problem, self._problem.shifted
        if shifted is None:
            return math.inf
        each, steps = _SOLVES * (problem.step_work + shifted.solve_work), 2
        if not shifted.factorizes:
            before = problem.budget.spent
            try:
                with problem.budget.part(0.25, most=2 * most / each):
                    NormalEquations(problem, -gram_rounding(problem)).certify()
            except (OutOfProducts, Indefinite):
                return math.inf
            steps = (problem.budget.spent - before) // 2
        return _FACTORIZATIONS * shifted.setup_work + steps * each
