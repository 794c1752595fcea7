"""From the caller's `noise` and `regularization` to the estimator that they mean."""

from collections.abc import Sequence
from typing import Any

from .._errors import ConvergenceError, InputError, with_partial
from .._monitor import Monitor
from .._options import Rank
from .._problem.data import Data
from .._problem.problem import Problem
from .._subspace.cut import plain_or_cut
from .estimate import Estimate
from .mixed import mixed
from .noise import ColumnNoise, Noise
from .penalty import Penalty
from .tikhonov import regularized
from .tls import total_least_squares
from .truncated import TruncatedEstimate
from .weighted.estimate import WeightedEstimate, maximum_likelihood
from .weighted.levels import errors_of


def estimate(
    data: Data, noise: Any, regularization: Any, monitor: Monitor, more: Sequence[Problem] = ()
) -> tuple[list[Estimate], float | None]:
    """For `data` and any `more` right-hand sides of its A, with their common weight in the caller's units."""
    problems, errors, weight = [data.problem, *more], ColumnNoise.of(noise, data), None
    penalty = None
    if data.problem.comm.broadcast(regularization is not None):
        penalty, weight = Penalty.of(regularization, data)
        if penalty.is_complex:
            problems = [problem.with_b(problem.b.astype(complex)) for problem in problems]
    try:
        if penalty is not None and weight != 0:
            solutions = regularized(problems, errors.levels, penalty, weight is None, monitor)
            weight = weight or (solutions[0].penalty or penalty).weight / data.scale
        elif errors.is_uniform:
            solutions = [total_least_squares(problem, monitor) for problem in problems]
        else:
            solutions = [mixed(problem, errors.levels, monitor) for problem in problems]
    except ConvergenceError as error:
        raise with_partial(error) from None
    return [Estimate(problem, errors, solved) for problem, solved in zip(problems, solutions, strict=True)], weight


def truncated_estimate(data: Data, noise: Any, rank: Rank, monitor: Monitor) -> Estimate | TruncatedEstimate:
    """For several right-hand sides, or a rank."""
    problem = data.problem

    def truncated() -> Estimate | TruncatedEstimate:
        return TruncatedEstimate(problem, ColumnNoise.of(noise, data), rank, monitor)

    try:
        return plain_or_cut(problem, rank, lambda: estimate(data, noise, None, monitor)[0][0], truncated)
    except ConvergenceError as error:
        raise with_partial(error) from None


def weighted_estimate(data: Data, noise: Noise, regularization: Any, monitor: Monitor) -> WeightedEstimate:
    """For a level on every entry."""
    problem, columns = data.problem, "a level for each column"
    if problem.comm.size > 1:
        raise InputError(f"Noise needs all rows in one process. Leave out comm, or give noise {columns}.")
    if regularization is not None:
        raise InputError(f"Noise is not offered with regularization. Leave that out, or give noise {columns}.")
    if (method := problem.options.method) != "auto":
        raise InputError(f"Noise has one method of its own, Newton's on χ². Leave out method={method!r}.")
    return maximum_likelihood(errors_of(noise, data), monitor)
