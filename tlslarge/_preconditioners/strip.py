"""The inverse of a positive definite circulant's block on a strip that goes right round its grid.

A transform along the strip leaves a Toeplitz matrix T across it for each frequency. With a = T⁻¹e₁ / √(e₁ᴴT⁻¹e₁),

    T⁻¹ = L(a) L(a)ᴴ - L(ã) L(ã)ᴴ,        ã = (0, āₖ, …, ā₂)        (the Gohberg-Semencul formula)

where L makes the lower triangular Toeplitz matrix of a column, and k is the width of the strip.
"""

import numpy as np
import scipy

from .._kernels.fourier import fast_length
from .._types import Array


class Strip:
    """`column` is the circulant's first, cut to the strip. Arrays have the axis across the strip last."""

    def __init__(self, column: Array, lift: float) -> None:
        self._shape, self._is_real = column.shape, column.dtype.kind != "c"
        self._along = tuple(range(column.ndim - 1))
        a = _durbin(self._forward(column), lift)
        mirrored = np.zeros_like(a)
        mirrored[..., 1:] = a[..., :0:-1].conj()
        self._length = fast_length(2 * column.shape[-1] - 1)
        factors = scipy.fft.fft(np.stack([a, mirrored]), self._length)
        self._adjoints, self._signed = factors.conj(), np.stack([factors[0], -factors[1]])

    def __call__(self, f: Array) -> Array:
        fft, width = scipy.fft, self._shape[-1]
        halves = fft.ifft(self._adjoints * fft.fft(self._forward(f), self._length), overwrite_x=True)
        halves[..., width:] = 0
        halves = fft.fft(halves, overwrite_x=True)
        halves *= self._signed
        z = fft.ifft(halves[0] + halves[1], overwrite_x=True)[..., :width]
        if not self._along:
            return z.real if self._is_real else z
        return (fft.irfftn if self._is_real else fft.ifftn)(z, self._shape[:-1], self._along)

    def _forward(self, f: Array) -> Array:
        return (scipy.fft.rfftn if self._is_real else scipy.fft.fftn)(f, axes=self._along) if self._along else f


def _durbin(t: Array, lift: float) -> Array:
    """a for each T + lift · I, from the first columns t along the last axis."""
    a, error = np.zeros_like(t), t[..., :1].real + lift
    a[..., 0] = 1
    for k in range(1, t.shape[-1]):
        reflection = -(t[..., k:0:-1] * a[..., :k]).sum(axis=-1, keepdims=True) / error
        reflection[np.abs(reflection) >= 1] = 0  # only by rounding, and the inverse must stay definite
        a[..., : k + 1] += reflection * a[..., k::-1].conj()
        error *= 1 - np.abs(reflection) ** 2
    return a / np.sqrt(error)
