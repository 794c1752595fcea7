"""`deblur`: a restored image, with its condition number and a standard deviation for each pixel."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ._checks import as_nonnegative, as_numbers
from ._derivative.norms import EXACT_ENTRIES, largest_singular_value, row_norms
from ._derivative.perturbations import Structured
from ._errors import InputError
from ._estimators.choose import estimate
from ._estimators.estimate import Estimate
from ._kernels.vectors import safe_norm
from ._lazy import lazy
from ._monitor import Monitor
from ._operators.convolution import Convolution
from ._options import Options, check_options
from ._parallel.communicator import SERIAL
from ._problem.budget import Budget
from ._problem.data import Data
from ._regularization import Tikhonov
from ._results import Stats, Step, jsonable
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
    is_least_squares: bool = False
    """Results of format version 1 are regularized TLS pictures, and keep the derivative that is theirs."""

    def solve(self, monitor: Monitor) -> tuple[list[Estimate], float | None]:
        channels = [self.blurred] if self.channel_axis is None else np.moveaxis(self.blurred, self.channel_axis, 0)
        data = Data(self.operator, channels[0], self.options, SERIAL)
        others = [
            data.problem.with_b(data.scale * channel.astype(data.problem.dtype).ravel()) for channel in channels[1:]
        ]
        for problem in others:
            problem.budget = Budget(problem.budget.allowed, 0)
        noise = np.append(np.zeros(data.problem.n), 1) if self.is_least_squares else None
        return estimate(data, noise, self.regularization, monitor, others)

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
    def _estimates(self) -> list[Estimate]:
        return self._problem.solve(Monitor(False))[0]

    @lazy
    def _kappas(self) -> list[tuple[float, float]]:
        kappas = []
        for found in self._estimates:
            problem, size = found.problem, safe_norm(found.x)
            kappa = largest_singular_value(found, Structured(problem, np.ones(problem.n + 1)))[0]
            relative = kappa * math.hypot(problem.A.frobenius_norm or 0.0, problem.b_norm) / size if size else math.inf
            kappas.append((kappa * (problem.scale or 1.0), relative))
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
        return self._problem.picture([self._deviations(found) for found in self._estimates])

    def _deviations(self, found: Estimate) -> Array:
        problem, n, scale = self._problem, found.problem.n, found.problem.scale or 1.0
        if problem.image_noise is not None:
            in_image = problem.image_noise * scale
        elif (free := found.degrees_of_freedom()) > 0:
            in_image = found.residual_norm / math.sqrt(free)
        else:
            raise InputError("Without regularization the residual says nothing about the noise. Pass image_noise.")

        def variance(in_psf: float, in_pixel: float, samples: int) -> Array:
            if in_psf == in_pixel == 0:
                return np.zeros(n)
            levels = np.append(np.full(n, in_psf), in_pixel) / math.sqrt(found.x.itemsize / 8)
            return row_norms(found, Structured(found.problem, levels, whitened=False), samples)[1] ** 2

        in_psf, regularization = problem.psf_noise * scale, problem.regularization
        if n <= EXACT_ENTRIES or not (regularization is None or isinstance(regularization.L, str)):
            return np.sqrt(variance(in_psf, in_image, _SAMPLES))
        samples = min(_SAMPLES, max(_FEWEST_SAMPLES, _POOLED_PIXELS // n))
        from_pixels = _pooled(variance(0, in_image, samples), problem.operator)
        return np.sqrt(from_pixels + variance(in_psf, 0, _SAMPLES))

    def to_dict(self) -> dict[str, Any]:
        """weight, kappa, kappa_rel and stats, ready for JSON. The images are left out."""
        return {name: jsonable(getattr(self, name)) for name in ("weight", "kappa", "kappa_rel", "stats")}

    def __str__(self) -> str:
        weight = "no regularization" if self.weight is None else f"Tikhonov weight {self.weight:.5g}"
        return f"Deblurred {' x '.join(map(str, self.image.shape))}, {weight} ({self.stats})"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_estimates"}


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

    The picture is the regularized least squares one, with the PSF taken as given. Errors in the PSF enter `std`
    and `kappa`.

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
    problem = _Problem(operator, blurred, channel_axis, regularization, options, noise, psf_noise, True)

    with Monitor(options.progress) as monitor:
        estimates, weight = problem.solve(monitor)
    stats = monitor.stats(estimates[0].solved.method, sum(found.problem.budget.spent for found in estimates))
    fixed = None if regularization is None or weight is None else replace(regularization, weight=weight)
    problem = replace(problem, regularization=fixed, options=replace(options, progress=False))
    result = Deblurred(problem.picture([found.x for found in estimates]), weight, stats, problem)
    vars(result)["_estimates"] = estimates
    return result
