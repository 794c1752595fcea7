"""T⁻¹ = (L(v) L(v)ᴴ - L(w) L(w)ᴴ) / v₀ for a positive definite Toeplitz T: the formula of Gohberg and Semencul.

L(v) is lower triangular and Toeplitz. v = T⁻¹e₁ comes from Levinson's recurrence, and w = (0, v̄ₖ₋₁, …, v̄₁).
"""

import numpy as np
import scipy
import scipy.linalg as la

from .._kernels.fourier import fast_length
from .._types import Array, LinearMap


def is_affordable(order: int, length: int) -> bool:
    """Whether the recurrence, in order² steps, costs no more than some transforms of this length."""
    return order**2 <= 500 * length + 10**7


def toeplitz_inverse(column: Array) -> LinearMap:
    """From the first column of T."""
    k, length, fft = column.size, fast_length(2 * column.size), scipy.fft
    forward, inverse = (fft.fft, fft.ifft) if column.dtype.kind == "c" else (fft.rfft, fft.irfft)
    v = la.solve_toeplitz(column, np.eye(1, k)[0], check_finite=False)
    factors = forward([v, np.append(0, v[:0:-1].conj())] / np.sqrt(abs(v[0])), length)

    def solve(f: Array) -> Array:
        terms = factors * forward(inverse(factors.conj() * forward(f, length), length)[:, :k], length)
        return inverse(terms[0] - terms[1], length)[:k]

    return solve
