"""A constant column is nearly always meant as an intercept, and is then exact."""

import numpy as np

from .._errors import advised, warn
from .._types import Array
from .rows import Rows
from .share import Share


def warn_of_constant_columns(rows: Rows, levels: Array) -> None:
    ranges = [extremes for extremes in rows.team.total(_extremes) if extremes is not None]
    if rows.m <= rows.n or not ranges:
        return
    constant = (np.array(ranges) == ranges[0][0]).all(axis=(0, 1)) & (ranges[0][0] != 0) & (levels[:-1] > 0)
    if constant.any():
        j, names = int(constant.argmax()), rows.team.share.names[0]
        warning = UserWarning(
            f"Column {repr(names[j]) if names else f'{j + 1} of A (counting from 1)'} is constant, but is treated as "
            "noisy like the others, which changes every coefficient."
        )
        warning.column = j  # type: ignore[attr-defined]
        warn(
            advised(
                warning,
                "If it is an intercept, leave it out and use solve(..., intercept=True), or give it the noise level 0.",
                "If it is an intercept, leave it out and use tlslarge solve --intercept.",
            )
        )


def _extremes(share: Share) -> list[Array | None]:
    matrix = getattr(share.operator, "_matrix", None)
    if matrix is None or share.b.size == 0:
        return [None]
    bounds = [matrix.min(axis=0), matrix.max(axis=0)]
    return [np.array([bound.toarray().ravel() if hasattr(bound, "toarray") else bound for bound in bounds])]
