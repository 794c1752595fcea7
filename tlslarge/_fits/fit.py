"""A solution of S x = Aᴴb, in the form that its derivative needs.

Column j of C = [A b] has errors of size dⱼ, and D = diag(d). With z = (x, -1),

    r = C z        N = ‖D z‖²        φ = ‖r‖² / N        S = the leading n x n block of CᴴC - φD², plus R.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import as_numbers
from .._errors import InputError
from .._kernels.vectors import safe_norm
from .._krylov.deflated import Inverse
from .._lazy import lazy
from .._methods.choice import Choice
from .._rows.rows import Rows
from .._types import Array
from .tikhonov import Penalty

# Squares of levels, and of their ratios, must stay in range.
_MAX_RATIO = 1e70


@dataclass(eq=False)
class Fit:
    """`inverse` is any G for which [I x] G [I x]ᴴ = S⁻¹. The largest of `levels` is 1, and was `unit`.

    `ease` is about 1 / sqrt(cond(G)): a relative residual of that size leaves an error of order 1.
    `plain` is the run that found x, if this is plain TLS.
    """

    rows: Rows
    x: Array
    levels: Array
    unit: float
    inverse: Inverse
    ease: float
    method: str
    penalty: Penalty | None = None
    plain: Choice | None = None

    def __post_init__(self) -> None:
        self.square = self.rows.start("residual", self.x, -1.0)[0]
        """‖r‖². The rows keep r."""

    @lazy
    def z(self) -> Array:
        return np.append(self.x, -1)

    @lazy
    def spread(self) -> float:
        """√N, the size of the error in each entry of r."""
        return safe_norm(self.levels * self.z)

    @lazy
    def lean(self) -> Array:
        """D²z / N. The smallest correction that makes x exact is -r leanᴴ."""
        return self.levels / self.spread * (self.levels * self.z / self.spread) if self.spread else 0 * self.z


def check_levels(noise: Any, n: int) -> tuple[Array, float]:
    """The n + 1 levels divided by the largest, and that."""
    if noise is None:
        return np.ones(n + 1), 1.0
    levels = as_numbers(noise, "noise")
    if levels.shape != (n + 1,):
        raise InputError(f"noise needs {n + 1} levels, one for each column of A and one for b, not {levels.shape}.")
    if levels.dtype.kind == "c" or levels.min() < 0:
        raise InputError("Noise levels are standard deviations: real and not negative. 0 marks an exact column.")
    if not levels.any():
        raise InputError("All noise levels are 0, which leaves nothing that could be corrected. Give b a level.")
    unit = float(levels.max())
    if levels[levels > 0].min() < unit / _MAX_RATIO:
        raise InputError(f"The noise levels differ by more than {_MAX_RATIO:g}. Use 0 for an exact column.")
    return levels / unit, unit
