"""From the user's error model to a fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import ConvergenceError, InputError, NongenericError
from .._monitor import Monitor
from .._options import Options
from .._rows.budget import OutOfProducts
from .._rows.constant import warn_of_constant_columns
from .._rows.rows import Rows
from .._rows.share import Team
from .eigen import few_exact, fit_by_method
from .fit import Fit, check_levels
from .root import fit_by_root
from .tikhonov import Penalty, SparingIntercept
from .weight import cross_validate

_DOUBLINGS = 20
_HEAVIEST = 1e30


def fit_all(
    teams: Sequence[Team], options: Options, noise: Any, regularization: Any, monitor: Monitor
) -> tuple[list[Fit], float | None]:
    """A fit for each right-hand side of one A, and their common weight in the user's units."""
    share = teams[0].share
    shape = share.own_shape if share.intercept else share.operator._input_shape
    penalty = None if regularization is None else Penalty.of(regularization, shape, options.streams)
    if penalty is not None and share.intercept:
        penalty = Penalty(SparingIntercept(penalty.roughness))
    channels = [Rows(team, options, penalty is not None and penalty.roughness.is_complex) for team in teams]
    levels, unit = check_levels(noise, channels[0].n - share.intercept)
    if share.intercept:
        levels = np.insert(levels, -1, 0.0)
    warn_of_constant_columns(channels[0], levels)
    scale = channels[0].scale

    if penalty is None or regularization.weight == 0:
        weight = None if penalty is None else 0.0
        if few_exact(levels):
            return [fit_by_method(rows, levels, unit, monitor) for rows in channels], weight
        return [fit_by_root(rows, levels, unit, None, monitor) for rows in channels], weight

    if regularization.weight != "auto":
        weight = float(regularization.weight)
        if penalty.at(weight * scale).norm > _HEAVIEST * channels[0].norm:
            raise InputError(
                f"weight · L is over {_HEAVIEST:g} times as large as A, and leaves nothing of it. Check the units."
            )
        return [fit_by_root(rows, levels, unit, penalty.at(weight * scale), monitor) for rows in channels], weight

    _, weight, guesses = cross_validate(channels, levels, penalty, monitor)
    for attempt in range(_DOUBLINGS):
        try:
            pairs = zip(channels, guesses, strict=True)
            fits = [fit_by_root(rows, levels, unit, penalty.at(weight), monitor, guess) for rows, guess in pairs]
            break
        except (NongenericError, ConvergenceError) as error:
            if isinstance(error, OutOfProducts) or attempt == _DOUBLINGS - 1:
                raise
            weight *= 2
    return fits, weight / scale
