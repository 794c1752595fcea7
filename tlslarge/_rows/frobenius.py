"""‖A‖_F of an opaque operator, from its products."""

import math

import numpy as np

from .._random import gaussian
from .._types import Array
from .rows import Rows

# The standard error aimed at, so that 1% is some four of them.
_ERROR = 0.0025
_FIRST_SAMPLES = 16


def estimate_frobenius(rows: Rows) -> float:
    """Hutchinson's estimate in rounds of doubling size, each on the complement of what the earlier ones saw.

    The few large singular values that would make the samples scatter are then summed exactly (Meyer, Musco,
    Musco and Woodruff, 2021).
    """
    n, rng = rows.n, rows.options.streams("frobenius")
    room = rows.options.max_memory // (3 * n * rows.dtype.itemsize)
    known, basis, samples = 0.0, np.empty((n, 0), rows.dtype), _FIRST_SAMPLES
    while 3 * samples < n:
        squares = np.empty(samples)
        images: list[Array] = []
        for i in range(samples):
            z = gaussian(rng, n, rows.dtype)
            z /= np.abs(z)
            squares[i], image = rows.normal(z - basis @ (z.conj() @ basis).conj() if basis.size else z)
            if basis.shape[1] + len(images) < room:
                images.append(image)
        total = known + squares.mean()
        if squares.std(ddof=1) <= 2 * _ERROR * total * math.sqrt(samples):
            return math.sqrt(total)
        seen = basis.shape[1]
        basis = np.linalg.qr(np.column_stack([basis, *images]))[0]
        known += sum(rows.normal(column.copy())[0] for column in basis.T[seen:])
        samples *= 2
    return math.sqrt(sum(rows.normal(np.eye(1, n, j, rows.dtype)[0])[0] for j in range(n)))
