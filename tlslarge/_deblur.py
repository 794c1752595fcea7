"""`deblur`: a restored image, with its condition number and a standard deviation for each pixel."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ._checks import as_nonnegative, as_numbers
from ._errors import ConvergenceError, InputError
from ._fits.choose import fit_all
from ._fits.derivative import EXACT_ENTRIES, Derivative
from ._fits.errors import EntryErrors, StructuredErrors
from ._fits.tikhonov import Tikhonov
from ._kernels.vectors import safe_norm
from ._lazy import lazy
from ._monitor import Monitor
from ._operators.convolution import Convolution
from ._options import Options, check_options
from ._results import Stats, Step, jsonable
from ._rows.share import Team
from ._types import Array

# Each pixel's standard deviation then has a standard error of 7%.
_SAMPLES = 100
# Where neighbours are pooled, a large image needs fewer: this many pixels in all, and at least so many samples.
_POOLED_PIXELS, _FEWEST_SAMPLES = 2**23, 16
_LAPLACIAN = Tikhonov(L="laplacian")


@dataclass(frozen=True)
class _Problem:
    """All that was asked, from which the derivatives can be made again after pickling."""

    operator: Convolution
    blurred: Array
    channel_axis: int | None
    regularization: Tikhonov | None
    options: Options
    image_noise: float | None
    psf_noise: float

    def solve(self, monitor: Monitor) -> tuple[list[Derivative], float | None]:
        channels = [self.blurred] if self.channel_axis is None else np.moveaxis(self.blurred, self.channel_axis, 0)
        teams = [Team(self.operator, channel) for channel in channels]
        try:
            with monitor.showing():
                fits, weight = fit_all(teams, self.options, None, self.regularization, monitor)
        except ConvergenceError as error:
            raise ConvergenceError(str(error)) from None
        return [Derivative(fit) for fit in fits], weight

    def picture(self, channels: list[Array]) -> Array:
        images = [channel.reshape(self.operator._input_shape) for channel in channels]
        return images[0].copy() if self.channel_axis is None else np.stack(images, self.channel_axis)


@dataclass(frozen=True, eq=False)
class Deblurred:
    """A restored image. `kappa`, `kappa_rel` and `std` cost many solves, and are computed on first use.

    Attributes
    ----------
    image
        In floating point, on the scale of the input and not clipped.
    weight
        The Tikhonov weight, which all colour channels share.
    stats
        What the image cost.
    """

    image: Array
    weight: float | None
    stats: Stats
    _problem: _Problem = field(repr=False)

    @lazy
    def _derivatives(self) -> list[Derivative]:
        return self._problem.solve(Monitor(False))[0]

    @lazy
    def _kappas(self) -> list[tuple[float, float]]:
        kappas = []
        for derivative in self._derivatives:
            fit, rows = derivative.fit, derivative.rows
            kappa, size = derivative.norm(StructuredErrors(fit.levels))[0], safe_norm(fit.x)
            relative = kappa * math.hypot(rows.frobenius or 0.0, rows.b_norm) / size if size else math.inf
            kappas.append((kappa * rows.scale, relative))
        return kappas

    @property
    def kappa(self) -> float:
        """The absolute condition number under changes of the PSF and the image; the largest of the channels'."""
        return max(kappa for kappa, _ in self._kappas)

    @property
    def kappa_rel(self) -> float:
        """The relative one."""
        return max(relative for _, relative in self._kappas)

    @lazy
    def std(self) -> Array:
        """Each pixel's first-order standard deviation. It leaves out the bias that regularization adds."""
        return self._problem.picture([self._deviations(derivative) for derivative in self._derivatives])

    def _deviations(self, derivative: Derivative) -> Array:
        rows, problem = derivative.rows, self._problem
        if problem.image_noise is not None:
            in_image = problem.image_noise * rows.scale
        elif (freedom := derivative.freedom()) > 0:
            in_image = math.sqrt(derivative.fit.square / freedom)
        else:
            raise InputError("Without regularization the residual says nothing about the noise. Pass image_noise.")

        def variance(in_psf: float, in_pixel: float, samples: int) -> Array:
            if in_psf == in_pixel == 0:
                return np.zeros(rows.n)
            levels = np.append(np.full(rows.n, in_psf), in_pixel) / math.sqrt(2 if rows.dtype.kind == "c" else 1)
            return derivative.row_norms(EntryErrors(levels), samples)[1] ** 2

        in_psf, regularization = problem.psf_noise * rows.scale, problem.regularization
        if rows.n <= EXACT_ENTRIES or not (regularization is None or isinstance(regularization.L, str)):
            return np.sqrt(variance(in_psf, in_image, _SAMPLES))
        samples = min(_SAMPLES, max(_FEWEST_SAMPLES, _POOLED_PIXELS // rows.n))
        from_pixels = _pooled(variance(0, in_image, samples), problem.operator)
        return np.sqrt(from_pixels + variance(in_psf, 0, _SAMPLES))

    def to_dict(self) -> dict[str, Any]:
        """weight, kappa, kappa_rel and stats, ready for JSON. The images are left out."""
        return {name: jsonable(getattr(self, name)) for name in ("weight", "kappa", "kappa_rel", "stats")}

    def __str__(self) -> str:
        weight = "no regularization" if self.weight is None else f"Tikhonov weight {self.weight:.5g}"
        return f"Deblurred {' x '.join(map(str, self.image.shape))}, {weight} ({self.stats})"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_derivatives"}


def _pooled(variance: Array, operator: Convolution) -> Array:
    """Means over neighbours, further out the further a pixel is from the edge.

    Blur and penalty are the same everywhere, so what noise in the pixels does depends only on the distances to the
    edges, and ever more slowly beyond the reach of the PSF. What noise in the PSF does follows the scene.
    """
    variance = variance.reshape(operator._input_shape)
    for d, axis in enumerate(operator._axes):
        i = np.arange(axis.n)
        half = np.maximum(np.minimum(i, i[::-1]) - axis.p, 0) // 2
        sums = np.insert(variance.swapaxes(d, -1).cumsum(axis=-1), 0, 0, axis=-1)
        variance = ((sums[..., i + half + 1] - sums[..., i - half]) / (2 * half + 1)).swapaxes(d, -1)
    return variance.reshape(-1)


def deblur(
    image: Any,
    psf: Any,
    *,
    boundary: str = "reflect",
    regularization: Tikhonov | None = _LAPLACIAN,
    image_noise: float | None = None,
    psf_noise: float = 0.0,
    channel_axis: int | None = None,
    method: str = "auto",
    rtol: float = 1e-2,
    preconditioner: Any = None,
    max_products: int | None = None,
    max_memory: int | None = None,
    rng: Any = 0,
    progress: bool | Callable[[Step], object] = False,
) -> Deblurred:
    """Undo a blur whose point spread function is itself measured.

    This is `solve` on `Convolution(psf, image.shape, boundary=boundary)`.

    Parameters
    ----------
    image
        1 to 3 dimensions, and one more for colour.
    psf
        With as many dimensions as one channel, and its centre at index size // 2. It is used as given: if it
        sums to s, the result is 1/s times as bright as the input.
    boundary
        How the scene goes on beyond the edge: "reflect", "mirror", "nearest", "wrap" or "constant".
    regularization
        By default the Laplacian, with the weight from generalized cross-validation.
    image_noise, psf_noise
        Standard deviations of the errors in a pixel (None: estimated from the residual) and in an entry of the
        PSF. They affect only `std`.
    channel_axis
        The axis of the colour channels, if any.
    method, rtol, preconditioner, max_products, max_memory, rng, progress
        As for `solve`. `max_products` is for each channel.

    Returns
    -------
    A record with `image`, `weight`, `kappa`, `kappa_rel`, `std`, `stats` and `to_dict()`.

    Examples
    --------
    >>> import numpy as np, scipy.ndimage, tlslarge
    >>> scene, psf = np.kron(np.eye(4), np.ones((8, 8))), np.outer([1, 4, 1], [1, 4, 1]) / 36
    >>> result = tlslarge.deblur(scipy.ndimage.convolve(scene, psf), psf)
    >>> bool(abs(result.image - scene).max() < 0.01)
    True
    """
    options = check_options(method, rtol, preconditioner, None, max_products, max_memory, rng, progress)
    blurred, psf = as_numbers(image, "image").copy(), as_numbers(psf, "psf")
    shape = list(blurred.shape)
    if channel_axis is not None:
        if not isinstance(channel_axis, int | np.integer) or not -len(shape) <= channel_axis < len(shape):
            raise InputError(f"channel_axis={channel_axis!r} is no axis of an image of shape {blurred.shape}.")
        del shape[channel_axis]
    if len(shape) != psf.ndim or blurred.size == 0:
        colour = channel_axis is None and len(shape) == psf.ndim + 1
        raise InputError(
            f"The image has the shape {blurred.shape} and the PSF {psf.shape}. "
            + (
                "For a colour image, pass channel_axis."
                if colour
                else "Pass an image with pixels, and a PSF with as many dimensions as one channel."
            )
        )
    if not psf.any():
        raise InputError("The PSF is zero everywhere, so the image holds nothing of the scene. Check the PSF.")
    noise = None if image_noise is None else as_nonnegative(image_noise, "image_noise")
    operator = Convolution(psf, tuple(shape), boundary=boundary)
    psf_noise = as_nonnegative(psf_noise, "psf_noise")
    problem = _Problem(operator, blurred, channel_axis, regularization, options, noise, psf_noise)

    monitor = Monitor(options.progress)
    derivatives, weight = problem.solve(monitor)
    stats = monitor.stats(derivatives[0].fit.method, sum(d.rows.budget.spent for d in derivatives))
    fixed = None if regularization is None or weight is None else replace(regularization, weight=weight)
    problem = replace(problem, regularization=fixed, options=replace(options, progress=False))
    result = Deblurred(problem.picture([d.fit.x for d in derivatives]), weight, stats, problem)
    vars(result)["_derivatives"] = derivatives
    return result
