"""D = diag(d): column j of [A b] has errors of size dⱼ. Plain TLS has all of them 1, least squares only b's."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import as_numbers
from .._errors import InputError
from .._problem.data import Data
from .._types import Array

# Squares of levels, and of their ratios, must stay in range.
_MAX_RATIO = 1e70


@dataclass(frozen=True)
class ColumnNoise:
    """d = unit · levels, in the layout of (x, -1). The largest of the levels is 1."""

    levels: Array
    unit: float = 1.0
    is_uniform: bool = False

    @classmethod
    def of(cls, noise: Any, data: Data) -> "ColumnNoise":
        """From the caller's argument."""
        problem, n = data.problem, data.problem.n - data.intercept
        if problem.comm.broadcast(noise is None) and not data.intercept:
            data.warn_of_constant_columns()
            return cls(np.ones(problem.extended.local), is_uniform=True)
        levels = problem.comm.broadcast(np.ones(n + 1) if noise is None or problem.comm.rank else _checked(noise, n))
        levels = np.insert(levels, [n] * data.intercept, 0.0)
        data.warn_of_constant_columns(levels > 0)
        unit = float(levels.max())
        return cls(problem.extended.own(levels / unit), unit, bool(levels.min() == unit))


def _checked(noise: Any, n: int) -> Array:
    levels = as_numbers(noise, "noise")
    if levels.shape != (n + 1,):
        raise InputError(f"noise needs {n + 1} levels, one for each column of A and one for b, not {levels.shape}.")
    if levels.dtype.kind == "c" or levels.min() < 0:
        raise InputError("Noise levels are standard deviations: real and not negative. 0 marks an exact column.")
    if not levels.any():
        raise InputError("All noise levels are 0, which leaves nothing that could be corrected. Give b a level.")
    if levels[levels > 0].min() < levels.max() / _MAX_RATIO:
        raise InputError(f"The noise levels differ by more than {_MAX_RATIO:g}. Use 0 for an exact column.")
    return levels
