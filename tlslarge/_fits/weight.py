"""The Tikhonov weight by generalized cross-validation (Golub, Heath and Wahba, 1979).

It minimizes ‖Ax - b‖² / (degrees of freedom)² for the ordinary Tikhonov solution. TLS then subtracts φD² from
the normal matrix, which would undo some of that penalty, so the weight is raised by what makes up for it.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._errors import NongenericError
from .._kernels.vectors import dot, norm
from .._krylov.cg import Indefinite
from .._monitor import Monitor
from .._random import gaussian
from .._rows.budget import OutOfProducts
from .._rows.rows import Rows
from .._types import Array
from .root import equations_at
from .tikhonov import Penalty

_STRIDE = math.log(10) / 2
# weight · ‖L‖ / ‖A‖ stays in this range. Noise-free data would drive it to zero, and cond(S) beyond 1e10.
_LEAST, _MOST = 1e-5, 1e4
# Gaps in the spectrum leave plateaus in the score. A rise below this factor may be one.
_FLAT = 1.01
# Nanoseconds of products within which a second look past the minimum is always worth taking.
_CHEAP = 5e7
# Of the solves behind a score, which then errs by far less than it varies in a stride.
_ACCURACY = 1e-2
# Fitting k parameters to noise lowers the score by chance, by some √k / m of it. Left alone, that gives a small
# ill-posed problem a weight far too low in one run of five. It is charged this many times; no image feels it.
_CHANCE = 8
# Where b is exact, φ grows without limit as x shrinks, and no weight makes up for it.
_MOST_LOST = 100


class Trial(NamedTuple):
    score: float
    weight: float
    """With the allowance for φ."""
    solutions: list[Array]


def freedom(rows: Rows, penalty: Penalty, solve: Callable[[Array], Array]) -> tuple[float, Array]:
    """m less the effective number of parameters, m - n + trace(S⁻¹R), and one of the random solves behind it."""
    rng, samples = rows.options.streams("trace"), []
    for _ in range(min(16, math.ceil(4000 / rows.n))):
        probe = gaussian(rng, rows.n, rows.dtype)
        probe /= np.abs(probe)
        solved = solve(probe)
        samples.append(dot(solved, penalty(probe)).real)
    return rows.m - rows.n + float(np.clip(np.mean(samples), 0, rows.n)), solved


def cross_validate(channels: Sequence[Rows], levels: Array, penalty: Penalty, monitor: Monitor) -> Trial:
    """One weight for several right-hand sides of the same A."""
    rows = channels[0]
    natural = rows.norm / math.sqrt(penalty.roughness.norm)
    least = math.log(max(_LEAST, 30 * math.sqrt(rows.eps)))
    scores: dict[float, float] = {}
    best = Trial(math.inf, natural, [np.zeros(rows.n, rows.dtype)] * len(channels))

    def attempt(position: float) -> None:
        nonlocal best
        try:
            trial = _trial(channels, levels, penalty.at(natural * math.exp(position)), best.solutions, position)
        except Indefinite:
            raise NongenericError('A and L share a null vector, so x is not unique. Use L="identity".') from None
        scores[position] = trial.score
        best = min(best, trial, key=lambda t: t.score)
        monitor.record("choose weight", sum(channel.budget.spent for channel in channels))

    def argmin() -> float:
        return min(scores, key=scores.__getitem__)

    def cheap() -> bool:
        return rows.budget.spent * rows.step_work < _CHEAP

    def may_fall_below() -> bool:
        last = min(scores)
        just_past = argmin() - last < 1.5 * _STRIDE
        return just_past and (scores[last] < _FLAT * best.score or cheap())

    attempt(0.0)
    # Small weights make the solves slow. If they use up half of the products, the best so far must do.
    with suppress(OutOfProducts), rows.budget.part(0.5):
        while may_fall_below() and min(scores) - _STRIDE >= least - 1e-9:
            attempt(min(scores) - _STRIDE)
        while argmin() == max(scores) < math.log(_MOST):
            attempt(max(scores) + _STRIDE)
        if min(scores) < (middle := argmin()) < max(scores):
            attempt(middle - _STRIDE / 2)
            attempt(middle + _STRIDE / 2)
            nearest = sorted(scores, key=lambda position: abs(position - argmin()))[:3]
            curvature, slope, _ = np.polyfit(nearest, [scores[position] / best.score for position in nearest], 2)
            if curvature > 0 and min(nearest) < -slope / (2 * curvature) < max(nearest):
                attempt(-slope / (2 * curvature))
    return best


def _trial(channels: Sequence[Rows], levels: Array, penalty: Penalty, guesses: list[Array], position: float) -> Trial:
    rows = channels[0]
    lowest = 0.01 * rows.norm**2 * min(1.0, math.exp(2 * position))  # a cautious guess at that of S
    equations = equations_at(rows, 0.0, penalty)
    free, noise = freedom(rows, penalty, lambda f: equations.cg(f, _ACCURACY))
    fits = [
        equations.of(channel).fit(guess, _ACCURACY, lowest) for channel, guess in zip(channels, guesses, strict=True)
    ]
    phi = max(square / (levels[-1] ** 2 + norm(levels[:-1] * x) ** 2 or 1.0) for x, square in fits)
    # `noise` lies in the directions where S is smallest, which is where φD² would hurt.
    lost = phi * norm(levels[:-1] * noise) ** 2 / max(dot(noise, penalty(noise)).real, 1e-300)
    score = sum(square for _, square in fits) / free**2 if free > 0 else 1e300
    score *= math.exp(_CHANCE * math.sqrt(np.clip(rows.m - free, 0, rows.m)) / rows.m)
    return Trial(max(score, 1e-300), penalty.weight * math.sqrt(1 + min(lost, _MOST_LOST)), [x for x, _ in fits])
