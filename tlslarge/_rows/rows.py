"""C = [A b] as the methods see it: through n-vectors and numbers, with every product counted."""

import math
from typing import Any

import numpy as np

from .._errors import InputError, NongenericError
from .._kernels.vectors import dot, norm
from .._lazy import lazy
from .._operators.convert import as_operator
from .._options import Options, default_products
from .._random import random_unit
from .._shifted.base import Shifted
from .._shifted.given import Given
from .._types import Array
from .budget import Budget
from .share import Share, Summary, Team

# Data within this many powers of two of 1 are left as they are, which saves a copy of A.
_UNSCALED = 16
# The recurrences square ‖b‖ and ‖x‖, in units of ‖A‖.
_MAX_IMBALANCE = 1e100


class Rows:
    """The problem, times the power of two `scale` that brings A near 1.

    A recurrence keeps its m-vector u with the rows, under a name of its choice.
    """

    def __init__(self, team: Team, options: Options, is_complex: bool = False) -> None:
        parts: list[Summary] = team.total(Share.summary, options.streams)
        self.team, self.options = team, options
        self.m, self.n = sum(part.shape[0] for part in parts), parts[0].shape[1]
        self._check_shape({part.shape[1] for part in parts})
        self.dtype = np.dtype(complex if is_complex or any(part.is_complex for part in parts) else float)
        self.eps = max(part.precision for part in parts)
        self.step_work = 2 * max(part.work for part in parts) + 2 * self.n + 2e4
        """Rough nanoseconds for one step of a recurrence."""
        limit = options.max_products or default_products(self.m, self.n)
        self.budget = Budget(limit, max(part.products for part in parts))

        typical = math.hypot(*(part.typical_norm for part in parts)) / math.sqrt(self.n)
        b_norm = math.hypot(*(part.b_norm for part in parts))
        self.scale = _scale(typical, b_norm)
        team.total(Share.prepare, self.dtype, self.scale)
        self.b_norm = self.scale * b_norm

        self.frobenius: float | None = None
        """‖A‖_F, where it is known."""
        if all(part.frobenius_norm is not None for part in parts):
            self.frobenius = self.scale * typical * math.sqrt(self.n)
        elif options.frobenius_norm is not None:
            self.frobenius = self.scale * options.frobenius_norm

        self.norm = self._power_method()
        """An estimate of ‖A‖₂ from below, which the recurrences improve."""
        if self.frobenius is not None and self.frobenius < 0.9 * self.norm:
            raise InputError(
                f"frobenius_norm is {options.frobenius_norm!r}, but a product shows that ‖A‖ is at least "
                f"{self.norm / self.scale:.3g}. Correct it, or leave it out to have it estimated."
            )
        self.given: Shifted | None = self._given_preconditioner()
        self.to_user = self.scale
        """The factor that turns a κ of this problem into the user's; 0 if it is not the user's problem."""

    @property
    def rounding(self) -> float:
        """The size of the change in A that rounding amounts to."""
        return self.eps * self.norm

    def start(self, name: str, v: Array, last: Any) -> tuple[float, Array, Any]:
        """u ← A v + last · b. Returns ‖u‖², Aᴴu, and bᴴu unless `last` is 0."""
        self.budget.spend(2)
        return self.team.total(Share.start, name, v, last)

    def sweep(self, name: str, v: Array, keep: float) -> tuple[float, Array]:
        """u ← A v + keep · u. Returns ‖u‖² and Aᴴu."""
        self.budget.spend(2)
        return self.team.total(Share.sweep, name, v, keep)

    def copy(self, source: str, target: str) -> None:
        """Keep a copy of one u under another name."""
        self.team.total(Share.copy, source, target)

    def normal(self, v: Array) -> tuple[float, Array]:
        """‖Av‖² and AᴴAv."""
        return self.sweep("scratch", v, 0.0)

    def gram(self, z: Array) -> tuple[float, Array]:
        """‖Cz‖² and CᴴCz."""
        square, top, last = self.start("scratch", z[:-1], z[-1])
        return square, np.append(top, last if z[-1] else np.vdot(self.correlation, z[:-1]))

    @lazy
    def correlation(self) -> Array:
        """Aᴴb."""
        return self.start("scratch", np.zeros(self.n, self.dtype), 1.0)[1]

    @property
    def is_dense(self) -> bool:
        return self.team.size == 1 and self.team.share.operator._is_dense

    def toarray(self) -> Array:
        """C itself, on a single process."""
        operator = self.team.share.operator
        if operator.frobenius_norm is None:
            self.budget.spend(self.n)
        return np.column_stack([operator.toarray(), self.team.share.b])

    def forward(self, z: Array) -> Array:
        """C z, on a single process."""
        self.budget.spend(1)
        return self.team.share.operator._forward(z[:-1]) + z[-1] * self.team.share.b

    def backward(self, u: Array) -> Array:
        """Cᴴu, on a single process."""
        self.budget.spend(1)
        return np.append(self.team.share.operator._backward(u), dot(self.team.share.b, u))

    @lazy
    def shifted(self) -> Shifted | None:
        """The best solver at hand for AᴴA - τI: a factorization, the user's preconditioner, or the operator's."""
        offer = self.team.share.operator._shifted() if self.team.size == 1 else None
        return offer if self.given is None or (offer and offer.factorizes) else self.given

    def _check_shape(self, widths: set[int]) -> None:
        if len(widths) > 1:
            raise InputError(f"Every rank must hold whole rows of A, but they have {sorted(widths)} columns.")
        if self.n == 0 or self.m < self.n:
            raise InputError(
                f"A is {self.m} x {self.n}. Total least squares needs a column, and at least as many rows as "
                "columns. Is A transposed?"
            )

    def _power_method(self) -> float:
        v = random_unit(self.options.streams("norm"), self.n, self.dtype)
        square, w, _ = self.start("scratch", v, 0.0)
        if square == 0:
            return 0.0
        square, w = self.normal(w / norm(w))
        return norm(w) / math.sqrt(square)

    def _given_preconditioner(self) -> Given | None:
        if self.options.preconditioner is None:
            return None
        operator = as_operator(self.options.preconditioner, "preconditioner")
        if operator.shape != (self.n, self.n):
            raise InputError(f"preconditioner must be {self.n} x {self.n}, like AᴴA, not {operator.shape}.")
        return Given(operator._matvec, operator._work, self.scale)


def _scale(typical: float, b_norm: float) -> float:
    if typical == 0:
        raise NongenericError("A is zero, so it determines no x. Check how A was built.")
    if not 1e-300 < typical < 1e300 or (b_norm and not 1 / _MAX_IMBALANCE < b_norm / typical < _MAX_IMBALANCE):
        raise InputError(
            f"The columns of A have norms near {typical:.1e} and b has {b_norm:.1e}, which double precision cannot "
            "square side by side. Change the units of A or b."
        )
    exponent = math.frexp(typical)[1]
    return 1.0 if abs(exponent) <= _UNSCALED else math.ldexp(1, -exponent)
