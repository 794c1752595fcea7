"""The lower bound ℓ on λₙ:    Σⱼ pⱼ(ℓ)² > 1/γ²,    for the orthonormal Lanczos polynomials pⱼ of a random start.

A node at y has a weight of at most 1 / Σ pⱼ(y)². So an eigenvector below ℓ would have a component under γ in the
random unit vector, and γ is chosen to make that unlikely (van Dorsselaer, Hochstenbach and van der Vorst, 1999,
with Christoffel's sharper sum). The bound holds at all steps at once.
"""

import math
from typing import Any

from .quadrature import Quadrature
from .secular import boundary

RISK = 4e-7
"""The chance that one probe's bound is wrong. A call has two probes at most, and tests of definiteness."""


def threshold(dimension: int, is_complex: bool, risk: float) -> float:
    """1/γ², where a random unit vector's component along a fixed one is under γ with probability ≤ `risk`.

    The density of a real component is at most sqrt(dimension / 2π), and that of a complex one's squared
    modulus at most `dimension`.
    """
    return dimension / risk if is_complex else 2 * dimension / (math.pi * risk**2)


def lower_bound(probe: Quadrature[Any], risk: float, ceiling: float, tolerance: float) -> float:
    """A number below every node, except with that risk."""
    christoffel_sum = probe.christoffel_sum()
    needed = threshold(probe.recurrence.dimension, probe.recurrence.is_complex, risk)
    return boundary(lambda y: christoffel_sum(y) > needed, ceiling, tolerance)
