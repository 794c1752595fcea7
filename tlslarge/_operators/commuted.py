"""G θ = A(θ) x for a fixed x: a convolution A as a map of the numbers θ that define it, with x for the taps."""

import numpy as np

from .._types import Array, LinearMap
from .axis import Axis, extend
from .hankel import Hankel
from .stationary import Stationary


class Commuted:
    """θ is that of `A._structure()`. Adjoints are in the inner product Re(uᴴv)."""

    def __init__(self, A: Stationary, x: Array) -> None:
        self._order = slice(None, None, -1 if isinstance(A, Hankel) else 1)  # of the rows, and of the taps
        self._mirrored, self._size = getattr(A, "_mirrored", False), A._structure().size
        axes = [Axis(p, m, n, offset) for n, m, p, offset, _ in (axis.unfolded for axis in A._axes)]
        self._G = Stationary(extend(x.reshape(A._input_shape), A._axes), axes)

    def forward(self, theta: Array) -> Array:
        taps = np.concatenate([theta[:0:-1].conj(), theta]) if self._mirrored else self._ordered(theta)
        return self._ordered(self._G._forward(taps))

    def backward(self, u: Array) -> Array:
        taps = self._ordered(self._G._backward(self._ordered(u)))
        if not self._mirrored:
            return taps
        above, below = np.split(taps, [self._size - 1])
        below[1:] += above[::-1].conj()
        return below

    def toarray(self) -> Array:
        return np.column_stack([self.forward(unit) for unit in np.eye(self._size, dtype=self._G.dtype)])

    def inverse_of_gram(self, diagonal: Array) -> LinearMap:
        """About (G Gᴴ + diag(diagonal))⁻¹, for a positive diagonal."""
        G, diagonal = self._G, self._ordered(diagonal)
        solver = Stationary(np.flip(G._taps).conj(), [axis.transposed for axis in G._axes])._shifted()
        solve = solver.at(-diagonal) or (lambda u: u.copy())
        return lambda u: self._ordered(solve(self._ordered(u)))

    def _ordered(self, v: Array) -> Array:
        return np.ascontiguousarray(v[self._order])


def numbers_of(A: Stationary) -> Array:
    """The θ of `A._structure()`."""
    taps = A._taps.reshape(-1)
    return (taps[::-1] if isinstance(A, Hankel) else taps[-A._structure().size :]).copy()
