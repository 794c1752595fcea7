"""The contract of a shifted solver."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Protocol

from .._types import Array, LinearMap


class Penalty(Protocol):
    """The term R = weight² LᴴL of a regularized problem, in the two forms that solvers can use."""

    def matrix(self) -> Any:
        """R, or an approximation of it, as a sparse n x n matrix."""

    def symbol(self, frequencies: Sequence[Array]) -> Array | float:
        """About what R multiplies a wave by. `frequencies` has one array of angles an axis; they broadcast."""


class Shifted(ABC):
    """A family of approximate inverses of S = AᴴA - diag(shift) + R.

    They precondition conjugate gradients, whose residuals come from products with A. So a poor one costs
    time and never accuracy, and a factorization is refined on the way.
    """

    factorizes: bool
    """Whether `at` is exact but for rounding, and so succeeds only where S is positive definite."""

    setup_work: float
    """Rough nanoseconds for one call of `at`."""

    solve_work: float
    """Rough nanoseconds for one application of its result."""

    @abstractmethod
    def at(self, shift: float | Array, penalty: Penalty | None = None) -> LinearMap | None:
        """A Hermitian positive definite approximation of S⁻¹, or None if S is found not to be definite.

        The map takes flat vectors, complex ones too when A is real.
        """


def by_parts(apply: LinearMap, dtype: Any) -> LinearMap:
    """Extend a map whose own `dtype` may be real to complex vectors."""
    if dtype.kind == "c":
        return apply
    return lambda f: apply(f.real.copy()) + 1j * apply(f.imag.copy()) if f.dtype.kind == "c" else apply(f)
