"""Whether a picture is clearly better explained by its PSF mirrored, narrowed or turned half round.

The first two change |H|, and so the likelihood of the periodogram. A half turn changes only the phase of H. It shows
in the edges of the scene, which the right PSF leaves sharp and the wrong one smears: ‖∇x‖₁ / ‖∇x‖₂ is then larger.
"""

import math
from collections.abc import Iterator

import numpy as np

from .._types import Array
from .spectrum import fit, gradient
from .survey import Survey

# The gain in -2 log likelihood that counts: so much a pixel, since no scene follows the model, and so much by chance.
_LIKELIER, _BY_CHANCE = 0.02, 40
# The fall in the ratio of norms that counts, and its scatter times the root of the number of pixels.
_SHARPER, _SCATTER = 0.025, 3
# A penalty on the gradient, which keeps noise from hiding the edges.
_CALMING = 3e-3
# A PSF this near to another, in the 2-norm, is not told from it.
_ALIKE = 0.1


def better_psf(survey: Survey) -> str | None:
    """What to do to the PSF, if anything."""
    psf, frame = survey.psf, survey.grid.frame
    misfits = [
        (fit(survey.periodogram.bins(other), frame).misfit + _LIKELIER + _BY_CHANCE / math.prod(frame), change)
        for change, other in _rivals(psf)
        if _differ(other, psf) and _differ(other, np.flip(psf))
    ]
    least, change = min(misfits, default=(math.inf, ""))
    if least < survey.spectra.misfit and least < fit(survey.bins, frame, is_smoothed=True).misfit:
        return change
    if _differ(psf, np.flip(psf)) and _is_sharper_turned(survey):
        return "reversed along every axis, which turns a picture upside down"
    return None


def _rivals(psf: Array) -> Iterator[tuple[str, Array]]:
    for d in range(psf.ndim if psf.ndim > 2 else psf.ndim - 1):
        yield "mirrored, upside down or left to right" if psf.ndim == 2 else f"mirrored along axis {d}", np.flip(psf, d)
    if psf.ndim == 2:
        yield "transposed", psf.T
        yield "turned by a right angle", np.rot90(psf)
    for d, p in enumerate(psf.shape):
        lines = np.moveaxis(psf, d, 0)
        halved = np.zeros_like(lines)
        for rounding in (0, 1):
            np.add.at(halved, (np.arange(p) + p // 2 + rounding) // 2, lines / 2)
        psf = np.moveaxis(halved, 0, d)
    yield "narrower, by half or more", psf


def _differ(one: Array, other: Array) -> bool:
    return one.shape != other.shape or bool(np.linalg.norm(one - other) > _ALIKE * np.linalg.norm(other))


def _is_sharper_turned(survey: Survey) -> bool:
    grid, psf, pixels = survey.grid, survey.psf, survey.strongest_pixels
    H = grid.symbol(psf, [p // 2 for p in psf.shape])
    spectrum = survey.periodogram.transform(pixels - pixels.mean())
    spectrum /= np.abs(H) ** 2 + survey.spectra.penalty(grid.frequencies) + _CALMING * survey.periodogram.D

    def ratio(symbol: Array) -> float:
        x = grid.inverse(spectrum * symbol)[grid.inside]
        squares = sum(np.abs(slope) ** 2 for slope in gradient(x))
        return float(np.mean(np.sqrt(squares))) / (math.sqrt(np.mean(squares)) or 1.0)

    return ratio(H) < (1 - _SHARPER - _SCATTER / math.sqrt(math.prod(grid.frame))) * ratio(H.conj())
