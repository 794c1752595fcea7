"""Figures of results. They need Matplotlib, the extra `plot`.

Each is a `Figure` that pyplot does not know of, so it needs no display: call its `savefig`.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ._deblur import Deblurred
from ._errors import InputError, import_extra
from ._results import Condition
from ._types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["bounds", "convergence", "deblurred"]

_LOWER, _UPPER, _NEUTRAL = "#0072b2", "#d55e00", "0.35"


def convergence(result: Condition) -> "Figure":
    """The enclosure of κ closing as products are spent, and its relative width.

    Parameters
    ----------
    result
        From `condition`, or the `partial` of its `ConvergenceError`.

    Examples
    --------
    >>> import tlslarge
    >>> result = tlslarge.condition(*tlslarge.gallery.kamm_nagy(100))
    >>> tlslarge.plot.convergence(result).axes[-1].get_xlabel()
    'products with A or its adjoint'
    """
    _require(result, Condition, "condition")
    _draw_convergence(figure := _figure(6.4, 4.8), result)
    return figure


def bounds(result: Condition) -> "Figure":
    """The paper's four bounds beside the enclosure, as multiples of κ.

    Parameters
    ----------
    result
        From `condition`, or the `partial` of its `ConvergenceError`.

    Examples
    --------
    >>> import tlslarge
    >>> result = tlslarge.condition(*tlslarge.gallery.kamm_nagy(100))
    >>> tlslarge.plot.bounds(result).axes[0].get_xlabel()
    'bound / κ'
    """
    _require(result, Condition, "condition")
    _draw_bounds(figure := _figure(6.4, 3.6), result)
    return figure


def deblurred(result: Deblurred) -> "Figure":
    """The blurred image, the restored one on the same scale, and its standard deviations.

    A signal is drawn as curves, a volume by its middle slice, and complex values by their modulus. Three channels
    are shown as RGB and any other number by their mean; the map has the largest of their standard deviations.

    Parameters
    ----------
    result
        From `deblur`. Its `std` is computed if it has not been.

    Examples
    --------
    >>> import numpy as np, tlslarge
    >>> result = tlslarge.deblur(np.random.default_rng(0).random((12, 12)), np.ones((3, 3)) / 9)
    >>> [axes.get_title() for axes in tlslarge.plot.deblurred(result).axes[:3]]
    ['blurred', 'restored', 'standard deviation']
    """
    _require(result, Deblurred, "deblur")
    figure, problem = _figure(11, 3.7), result._problem
    blurred, restored, std = (
        _flat(image, problem.channel_axis) for image in (problem.blurred, result.image, result.std)
    )
    panels = figure.subplots(1, 3, sharex=True)
    for axes, title in zip(panels, ("blurred", "restored", "standard deviation"), strict=True):
        axes.set_title(title)
    if restored.ndim == 2:
        for axes, curves in zip(panels, (blurred, restored, std), strict=True):
            axes.plot(curves, linewidth=1)
        panels[1].sharey(panels[0])
        panels[1].autoscale(axis="y")
        return figure

    # Ringing at a few edges must not turn the rest grey.
    low, high = np.percentile(restored, [0.5, 99.5])
    for axes, image in zip(panels, (blurred, restored), strict=False):
        shades = np.clip((image - low) / (high - low or 1), 0, 1)
        axes.imshow(shades if shades.shape[-1] == 3 else shades.mean(axis=-1), cmap="gray", vmin=0, vmax=1)
    figure.colorbar(panels[2].imshow(std.max(axis=-1), cmap="magma"), ax=panels[2], shrink=0.9)
    for axes in panels:
        axes.set(xticks=[], yticks=[])
    return figure


def _figure(width: float, height: float) -> "Figure":
    return import_extra("matplotlib.figure", "plot", "Plotting").Figure((width, height), layout="constrained")


def _require(result: object, kind: type, source: str) -> None:
    if not isinstance(result, kind):
        raise InputError(f"This figure needs the result of tlslarge.{source}, not a {type(result).__name__}.")


def _flat(image: Array, channel_axis: int | None) -> Array:
    """Real, with the channels last and at most two axes before them."""
    image = image[..., None] if channel_axis is None else np.moveaxis(image, channel_axis, -1)
    image = image[len(image) // 2] if image.ndim == 4 else image
    return np.abs(image) if image.dtype.kind == "c" else image


def _drawable(values: Any) -> Array:
    """NaN for what a logarithmic axis cannot show: None, 0 and inf."""
    values = np.array(values, float)
    return np.where((values > 0) & (values < math.inf), values, math.nan)


def _draw_convergence(figure: Any, result: Condition) -> None:
    steps = [(step.products, step.lower, step.upper) for step in result.stats.history]
    steps.append((result.stats.products, result.bounds.lower, result.bounds.upper))
    products, lower, upper = np.transpose(steps)
    lower, upper = _drawable(lower), _drawable(upper)
    width = _drawable(upper / lower - 1)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    style = {"drawstyle": "steps-post", "marker": "."}

    top.plot(products, upper, color=_UPPER, label="upper bound", **style)
    top.plot(products, lower, color=_LOWER, label="lower bound", **style)
    top.fill_between(products, lower, upper, step="post", color=_NEUTRAL, alpha=0.15, linewidth=0)
    top.set(title=f"Enclosure of κ ≈ {result.kappa:.4g} ({result.stats.method})", ylabel="κ")
    shown = np.append(lower[lower > 0], upper[upper > 0])
    if shown.size and shown.max() > 10 * shown.min():
        top.set_yscale("log")
    elif shown.size:
        top.set_ylim(0.9 * shown.min(), 1.1 * shown.max())
    top.legend()

    bottom.set(xlabel="products with A or its adjoint", ylabel="upper / lower - 1")
    if np.isnan(width).all():
        text = "no upper bound yet" if np.isnan(upper[-1]) else "the bounds coincide"
        bottom.text(0.5, 0.5, text, ha="center", va="center", transform=bottom.transAxes)
        bottom.set_yticks([])
    else:
        bottom.semilogy(products, width, color=_NEUTRAL, **style)
        bottom.set_ylim(np.nanmin(width) / 4, np.nanmax(width) * 4)
    bottom.set_xlim(0, 1.03 * max(products[-1], 1))
    bottom.locator_params("x", integer=True)


def _draw_bounds(figure: Any, result: Condition) -> None:
    names = ("upper2", "upper1", "upper", "lower", "lower1", "lower2")
    values = [getattr(result.bounds, name) for name in names]
    ratios = _drawable(values) / _drawable(result.kappa)
    reach = 1.3 * np.nanmax([1.5, *ratios, *1 / ratios]) ** 1.05
    axes, labels = figure.subplots(), []
    for row, (name, value, ratio) in enumerate(zip(names, values, ratios, strict=True)):
        is_upper = name.startswith("upper")
        colour = _UPPER if is_upper else _LOWER
        axes.plot([1, ratio], [row, row], color=colour, marker="<" if is_upper else ">", markevery=[1])
        missing = "needs α ≤ 1/2" if is_upper else "needs n > 1"
        source = "Jia-Li" if name[-1].isdigit() else "enclosure,"
        labels.append(f"{source} {name}\n{missing if value is None else f'{value:.4g}'}")
    upper, lower = ratios[2:4]
    axes.axvspan(np.fmax(lower, 1 / reach), np.fmin(upper, reach), color=_NEUTRAL, alpha=0.2, linewidth=0)
    axes.axvline(1, color=_NEUTRAL, linewidth=0.8)
    axes.set(title=f"Bounds on κ ≈ {result.kappa:.4g}", xlabel="bound / κ", xscale="log")
    axes.set(xlim=(1 / reach, reach), ylim=(len(names) - 0.5, -0.5))
    axes.set_yticks(range(len(names)), labels)
    if reach < 20:
        ticks = [t for t in (0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5, 10) if 1 / reach < t < reach]
        axes.set_xticks(ticks, [f"{t:g}" for t in ticks])
        axes.tick_params("x", which="minor", labelbottom=False)
