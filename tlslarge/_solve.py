"""`solve`: the solution of a TLS problem, with noise levels and regularization if wanted."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

from ._errors import ConvergenceError
from ._fits.choose import fit_all
from ._fits.fit import Fit
from ._fits.tikhonov import Tikhonov
from ._monitor import Monitor
from ._operators.low_rank import LowRank
from ._options import Options
from ._results import Stats, Step, count, jsonable
from ._rows.share import Team
from ._rows.teams import gather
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
    _lean: Array = field(repr=False)
    names: tuple[str, ...] | None = None
    response: str | None = None

    def correction(self) -> tuple[LowRank, Array]:
        """The smallest (dA, db) with (A + dA) x = b + db. dA is an operator of rank one."""
        dA = LowRank(-self.residual.reshape(1, -1), self._lean[None, :-1])
        return dA, -self.residual * self._lean[-1].real

    def to_dict(self) -> dict[str, Any]:
        """The attributes, ready for JSON. A complex array becomes {"real": …, "imag": …}."""
        return {f.name: jsonable(getattr(self, f.name)) for f in fields(self) if not f.name.startswith("_")}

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
    given = (method, rtol, preconditioner, frobenius_norm, max_products, max_memory, rng, progress)
    return fit_and_report(*gather(A, b, comm, given, intercept), noise, regularization)[0]


def fit_and_report(team: Team, options: Options, noise: Any, regularization: Any) -> tuple[Solution, list[Fit]]:
    """The solution on every process, and the fit behind it on the one that leads."""
    fits: list[Fit] = []

    def job() -> tuple[Array, float, float | None, Stats, Array]:
        monitor = Monitor(options.progress)
        try:
            with monitor.showing():
                (fit,), weight = fit_all([team], options, noise, regularization, monitor)
        except ConvergenceError as error:
            raise ConvergenceError(str(error)) from None
        fits.append(fit)
        sigma = math.sqrt(fit.square) / fit.spread / fit.rows.scale / fit.unit if fit.spread else 0.0
        return fit.x, sigma, weight, monitor.stats(fit.method, fit.rows.budget.spent), fit.lean

    x, sigma, weight, stats, lean = team.lead(job)
    share = team.share
    residual = (share.kept["residual"] / share.scale).reshape(share.b_shape)
    return Solution(x.reshape(share.x_shape).copy(), residual, sigma, weight, stats, lean, *share.names), fits
