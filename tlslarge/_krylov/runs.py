"""A recurrence, read in terms of the nodes λ = (singular value)² - σ².

This is all in which the methods differ: the operator that their runs are on, and how Ritz values map back.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np
from scipy.linalg.lapack import dptsv

from .._kernels import bidiagonal
from .._secular import NO_INTEGRALS, Measure, boundary
from .._types import Array
from .golub_kahan import GolubKahan
from .lanczos import Lanczos, extreme_pairs, pivots_of
from .recurrence import Recurrence

R = TypeVar("R", bound=Recurrence)


def certainty(dimension: int, is_complex: bool, risk: float) -> float:
    """1/γ², where a random unit vector's component along a fixed one is under γ with probability ≤ `risk`.

    The density of a real component is at most sqrt(dimension / 2π), and that of a complex one's squared
    modulus at most `dimension`.
    """
    return dimension / risk if is_complex else 2 * dimension / (math.pi * risk**2)


class Run(ABC, Generic[R]):
    recurrence: R

    @abstractmethod
    def reach(self) -> Callable[[float], float]:
        """y ↦ Σ pⱼ(y)² over the orthonormal polynomials so far; 0 unless y lies below every Ritz node."""

    @abstractmethod
    def gauss(self) -> Measure:
        """The Gauss rule for the spectral measure of the first vector."""

    @abstractmethod
    def radau(self, floor: float) -> Measure | None:
        """The Radau rule for it, given the probe's lower bound. None if the run has seen a node below that."""

    @abstractmethod
    def two_lowest(self) -> tuple[Array, Array]:
        """Up to two lowest Ritz nodes, and the size of the first vector's component along each."""

    @abstractmethod
    def ritz_vector(self) -> Array:
        """A vector whose Rayleigh quotient is at most the lowest Ritz node, not normalized."""

    def beside_x(self, quotient: float) -> float:
        """For a probe: the larger node of A in the plane of x and the lowest Ritz vector, given that of x."""
        return math.inf

    def node(self, ceiling: float, tolerance: float) -> float:
        """The lowest Ritz node, or `ceiling` if that is less; 0 if it is not positive."""
        reach = self.reach()
        return boundary(lambda y: reach(y) > 0, ceiling, tolerance)

    def floor(self, risk: float, ceiling: float, tolerance: float) -> float:
        """For a random first vector: a number below every node, at all steps at once, except with that risk.

        The weight of a node y is at most 1 / reach(y), so a lower node would be nearly orthogonal to the first
        vector (van Dorsselaer, Hochstenbach and van der Vorst, 1999, with Christoffel's sharper sum).
        """
        recurrence, reach = self.recurrence, self.reach()
        needed = certainty(recurrence.dimension, recurrence.is_complex, risk) if recurrence.dimension else 0
        return boundary(lambda y: reach(y) > needed, ceiling, tolerance)


class DirectRun(Run[GolubKahan]):
    """A Golub-Kahan run: λ = θ² - σ² for the singular values θ of B.

    Its probe bounds the nodes of A on the complement of x, which are those of the measure's operator less its
    first row and column. So the Radau rule fixes a node of that trailing block.
    """

    def __init__(self, recurrence: GolubKahan, sigma: float) -> None:
        self.recurrence, self._shift = recurrence, sigma**2

    def reach(self) -> Callable[[float], float]:
        q, e = self.recurrence.squares()
        return lambda y: bidiagonal.reach(q, e, self._shift + y)

    def gauss(self) -> Measure:
        return self._measure(*self.recurrence.squares())

    def radau(self, floor: float) -> Measure | None:
        q, e = self.recurrence.squares()
        closing = bidiagonal.closing_entry(q, e, self._shift + floor)
        return None if math.isnan(closing) else self._measure(np.append(q, closing), e)

    def two_lowest(self) -> tuple[Array, Array]:
        q, e = self.recurrence.squares()
        values, vectors = extreme_pairs(q + np.append(0, e[:-1]), np.sqrt(q * e)[:-1], 2)
        return values - self._shift, np.abs(vectors[:, 0])

    def ritz_vector(self) -> Array:
        return self.recurrence.combination(self.recurrence.lowest()[1])

    def beside_x(self, quotient: float) -> float:
        run = self.recurrence
        value, z = run.lowest()
        image = run.diagonal * z + np.append(run.couplings[:-1] * z[1:], 0)  # of the Ritz vector, among the uⱼ
        node, coupling = value**2 - self._shift, abs(image @ run.leaks)
        return (node + quotient) / 2 + math.hypot((node - quotient) / 2, coupling)

    def _measure(self, q: Array, e: Array) -> Measure:
        return lambda y, z: bidiagonal.integrals(q, e, self._shift + y, self._shift + z)


class InvertedRun(Run[Lanczos]):
    """A Lanczos run on an inverse shifted to σ² - offset: λ = 1/ν - offset for the eigenvalues ν of T."""

    def __init__(self, recurrence: Lanczos, offset: float) -> None:
        self.recurrence, self._offset = recurrence, offset

    def reach(self) -> Callable[[float], float]:
        return lambda y: self.recurrence.reach(1 / (y + self._offset))

    def gauss(self) -> Measure:
        return self._measure(np.array(self.recurrence.diagonal), np.array(self.recurrence.couplings[:-1]))

    def radau(self, floor: float) -> Measure | None:
        a, b = np.array(self.recurrence.diagonal), np.array(self.recurrence.couplings)
        top = 1 / (floor + self._offset)
        pivots = pivots_of(top - a, b[:-1])
        return None if pivots is None else self._measure(np.append(a, top - b[-1] ** 2 / pivots[-1]), b)

    def two_lowest(self) -> tuple[Array, Array]:
        values, vectors = self.recurrence.largest(2)
        return 1 / values[values > 0] - self._offset, np.abs(vectors[values > 0, 0])

    def ritz_vector(self) -> Array:
        # One more solve makes the Rayleigh quotient of the matrix itself as low as the Ritz node.
        return self.recurrence.apply(self.recurrence.combination(self.recurrence.largest()[1][0]))

    def _measure(self, a: Array, b: Array) -> Measure:
        a, b = np.append(a, 0), np.append(b, 0)  # a node at infinity, so that LAPACK never sees order 1
        column = np.zeros(a.size)
        column[:2] = a[0], b[0]

        def resolvent(y: float) -> Array | None:
            """The first column of 1/(λ - y) = (I - (y + offset) T)⁻¹ T."""
            *_, solution, failed = dptsv(1 - (y + self._offset) * a, -(y + self._offset) * b, column)
            return None if failed else solution

        def integrals(y: float, z: float) -> tuple[float, float]:
            first = resolvent(y)
            second = first if z == y else resolvent(z)
            return NO_INTEGRALS if first is None or second is None else (float(first[0]), float(first @ second))

        return integrals
