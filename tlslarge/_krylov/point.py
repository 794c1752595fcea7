"""A computed solution, and what is known about its condition number."""

import math
from dataclasses import dataclass

import numpy as np

from .._errors import ConvergenceError, NongenericError
from .._kernels.vectors import safe_norm
from .._lazy import lazy
from .._secular import Edge, amplification
from .._types import Array


def nongeneric(reason: str) -> NongenericError:
    return NongenericError(
        f"The problem has no unique solution to working precision: {reason}. Remove columns of A that are zero or "
        "depend on others, or regularize with solve(..., regularization=Tikhonov())."
    )


@dataclass(frozen=True, eq=False)
class Point:
    """x and σ with (AᴴA - σ²I) x = Aᴴb. The enclosure shows whether σ is the smallest singular value.

    `error` is any relative error in (x, -1) beyond that of rounding, and infinite while x is only an iterate.
    `backward` is the change in A that makes them exact, in units of its rounding.
    """

    x: Array
    sigma: float
    error: float = 0.0
    backward: float = 0.0

    @classmethod
    def of(cls, v: Array, sigma: float, error: float = 0.0) -> "Point":
        """From a right singular vector of [A b]."""
        if abs(v[-1]) <= 1e-140 * safe_norm(v):
            raise nongeneric("the smallest singular vector of [A b] has no component along b")
        return cls(v[:-1] / -v[-1], sigma, error)

    @lazy
    def x_norm(self) -> float:
        return safe_norm(self.x)

    @property
    def alpha(self) -> float:
        return 1 / math.hypot(1, self.x_norm)

    def v(self) -> Array:
        """The unit vector α (x, -1)."""
        return self.alpha * np.append(self.x, -1)

    def direction(self) -> Array:
        """x / ‖x‖; for x = 0 any unit vector will do."""
        return self.x / self.x_norm if self.x_norm else np.eye(1, self.x.size, dtype=self.x.dtype)[0]

    def kappa(self, level: float) -> float:
        return amplification(self.sigma, math.sqrt(level)) / self.alpha


@dataclass(frozen=True)
class Enclosure:
    """Bounds on the edge of the spectrum. Each figure may be off by the further relative `allowance`."""

    point: Point
    high: Edge
    low: Edge
    allowance: float

    @property
    def kappa(self) -> float:
        """The Gauss rule's value, which converges much faster than the bounds around it."""
        return self.point.kappa(self.high.level)

    @property
    def lower(self) -> float:
        return self.kappa / (1 + self.allowance)

    @property
    def upper(self) -> float:
        return self.point.kappa(self.low.level) * (1 + self.allowance)

    @property
    def width(self) -> float:
        """The largest ratio of the bounds on κ, δ and σₙ, without the allowance.

        The paper's `upper2` goes with 1/√λₙ at most, and may be twice as far off.
        """
        high, low, square = self.high, self.low, self.point.sigma**2
        if min(low) == 0:
            return math.inf
        ratios = [self.point.kappa(low.level) / self.kappa, high.gap / low.gap]
        return max(*ratios, math.sqrt((square + high.node) / (square + low.node)), (high.node / low.node) ** 0.25)

    def within(self, rtol: float) -> bool:
        return self.width * (1 + self.allowance) ** 2 <= 1 + rtol


def rounding_limit(enclosure: Enclosure, rtol: float) -> ConvergenceError:
    reached = enclosure.width * (1 + enclosure.allowance) ** 2 - 1
    return ConvergenceError(
        f"Rounding keeps the enclosure {reached:.1e} wide, which is more than rtol = {rtol:g}. Pass a larger rtol, "
        "or use the bounds in this error's `partial`. If x itself is too uncertain, regularize with "
        "solve(..., regularization=Tikhonov())."
    )
