"""`solve`: the solution of a TLS problem, with noise levels and regularization if wanted."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ._errors import InputError
from ._estimators.choose import estimate
from ._estimators.estimate import Estimate
from ._monitor import Monitor
from ._operators.low_rank import LowRank
from ._options import Options, check_options
from ._parallel.communicator import Communicator, as_communicator
from ._problem.data import Data
from ._regularization import Tikhonov
from ._results import Stats, Step, count, jsonable
from ._types import Array


@dataclass(frozen=True, eq=False)
class Solution:
    """The solution of a TLS problem.

    Attributes
    ----------
    x
        The solution.
    residual
        Ax - b, shaped like b. Under MPI it has this rank's rows.
    sigma
        The size of the smallest correction that makes x exact, with each column divided by its noise level.
    weight
        The Tikhonov weight, or None without regularization.
    stats
        What ran and what it cost.
    names, response
        The names of the entries of x, and of b, where A and b came with names.
    """

    x: Array
    residual: Array
    sigma: float
    weight: float | None
    stats: Stats
    _correction_row: Array = field(repr=False)
    names: tuple[str, ...] | None = None
    response: str | None = None

    def correction(self) -> tuple[LowRank, Array]:
        """The smallest (dA, db) with (A + dA) x = b + db. dA is an operator of rank one."""
        dA = LowRank(-self.residual.reshape(1, -1), self._correction_row[None, :-1])
        return dA, -self.residual * self._correction_row[-1].real

    def to_dict(self) -> dict[str, Any]:
        """The attributes, ready for JSON. A complex array becomes {"real": …, "imag": …}."""
        return {f.name: jsonable(getattr(self, f.name)) for f in fields(self) if not f.name.startswith("_")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_correction_row" if name == "_lean" else name: value for name, value in state.items()})

    def __str__(self) -> str:
        weight = "" if self.weight is None else f", Tikhonov weight {self.weight:.5g}"
        return (
            f"Total least squares, {count(self.x.size, 'unknown')} ({self.stats})\n"
            f"  size of the correction {self.sigma:.5g}{weight}"
        )


def solve(
    A: Any,
    b: Any,
    *,
    noise: Any = None,
    regularization: Tikhonov | None = None,
    intercept: bool = False,
    method: str = "auto",
    rtol: float = 1e-2,
    preconditioner: Any = None,
    frobenius_norm: float | None = None,
    max_products: int | None = None,
    max_memory: int | None = None,
    rng: Any = 0,
    progress: bool | Callable[[Step], object] = False,
    comm: Any = None,
) -> Solution:
    """Solve the total least squares problem A x ≈ b, and make sure that the solution is unique.

    Parameters
    ----------
    A, b
        As for `condition`.
    noise
        n + 1 standard deviations, one for each column of [A b], in that column's units and up to a common
        factor. 0 marks an exact column, such as an intercept.
    regularization
        A `Tikhonov`, for an ill-posed problem.
    intercept
        Append an exact column of ones to A. Its coefficient is the last of x. `noise` has no level for it, and
        a penalty leaves it alone.
    method, rtol, preconditioner, frobenius_norm, max_products, max_memory, rng, progress, comm
        As for `condition`. A regularized problem has one method of its own.

    Returns
    -------
    A record with `x`, `residual`, `sigma`, `weight`, `stats`, `correction()` and `to_dict()`.

    Raises
    ------
    InputError, NongenericError, ConvergenceError
        As `condition` does. There is no partial result.

    Examples
    --------
    A line through points with errors in both coordinates. The column of ones is exact.

    >>> import tlslarge
    >>> A = [[0, 1], [1, 1], [2, 1], [3, 1]]
    >>> tlslarge.solve(A, [0.9, 3.1, 5.0, 7.1], noise=[1, 0, 1]).x.round(2)
    array([2.05, 0.95])
    """
    with (ranks := as_communicator(comm)).together():
        options = check_options(method, rtol, preconditioner, frobenius_norm, max_products, max_memory, rng, progress)
        return solve_problem(A, b, noise, regularization, intercept, options, ranks)[0]


def solve_problem(
    A: Any, b: Any, noise: Any, regularization: Any, intercept: Any, options: Options, comm: Communicator
) -> tuple[Solution, Estimate, Data]:
    """The solution in the caller's units, and what lies behind it."""
    if not isinstance(intercept, bool | np.bool_):
        raise InputError(f"intercept must be True or False, not {intercept!r}.")
    with Monitor(options.progress, comm) as monitor:
        data = Data(A, b, options, comm, comm.broadcast(bool(intercept)))
        (found,), weight = estimate(data, noise, regularization, monitor)
    row = np.append(data.problem.columns.whole(found.correction_row[:-1]), found.correction_row[-1])
    x, residual = data.x_for_caller(found.x), (found.residual / data.scale).reshape(data.b_shape)
    sigma, stats = (
        found.sigma / data.scale / found.noise.unit,
        monitor.stats(found.solved.method, data.problem.budget.spent),
    )
    return Solution(x, residual, sigma, weight, stats, row, data.names, data.response), found, data
