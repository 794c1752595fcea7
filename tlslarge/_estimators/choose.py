"""From the caller's `noise` and `regularization` to the estimator that they mean."""

from collections.abc import Sequence
from typing import Any

from .._errors import ConvergenceError, with_partial
from .._monitor import Monitor
from .._problem.data import Data
from .._problem.problem import Problem
from .estimate import Estimate
from .mixed import mixed
from .noise import ColumnNoise
from .penalty import Penalty
from .tikhonov import regularized
from .tls import total_least_squares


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
