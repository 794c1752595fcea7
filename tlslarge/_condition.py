"""`condition`: the solution of a TLS problem, and an enclosure of its condition number."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ._errors import ConvergenceError
from ._krylov.point import Enclosure, rounding_limit
from ._methods.choice import Choice
from ._monitor import Monitor
from ._options import Options
from ._results import Bounds, Condition, Spectrum, Stats, Step
from ._rows.budget import OutOfProducts
from ._rows.constant import warn_of_constant_columns
from ._rows.frobenius import estimate_frobenius
from ._rows.rows import Rows
from ._rows.share import Team
from ._rows.teams import gather
from ._secular import paper_bounds


def condition(
    A: Any,
    b: Any,
    *,
    method: str = "auto",
    rtol: float = 1e-2,
    preconditioner: Any = None,
    frobenius_norm: float | None = None,
    max_products: int | None = None,
    max_memory: int | None = None,
    rng: Any = 0,
    progress: bool | Callable[[Step], object] = False,
    comm: Any = None,
) -> Condition:
    """Solve the total least squares problem A x ≈ b, and enclose its condition number κ.

    To first order, a change of Frobenius norm ε in [A b] moves x by at most κ ε.

    Parameters
    ----------
    A
        m x n with m ≥ n, real or complex: an array, a SciPy sparse matrix, an operator of this package, or
        anything with `shape`, `matvec` and `rmatvec`.
    b
        Of shape (m,) or (m, 1), or the output shape of a `Convolution`. x gets the matching shape.
    method
        "lanczos", "shift-invert", "primme", "dense", or "auto" to choose by structure and convergence.
    rtol
        The relative width of the enclosure.
    preconditioner
        A Hermitian positive definite operator that approximates (AᴴA)⁻¹.
    frobenius_norm
        ‖A‖_F of an opaque operator, for the relative figures. Without it the norm is estimated, to about 1%.
    max_products
        The most products with A or Aᴴ. None means 2e10 / (m + n), kept between 20,000 and 500,000.
    max_memory
        Bytes for stored Krylov vectors. None means 750 MB. Less costs time, not accuracy.
    rng
        A seed or generator, as in SciPy. The same call with the same number of threads gives the same bits.
    progress
        True for a progress bar, or a callable that gets each entry of `stats.history`.
    comm
        An mpi4py communicator. A and b are then this rank's rows, and every rank gets the result.

    Returns
    -------
    A record with `x`, `kappa`, `kappa_rel`, `bounds`, `bounds_rel`, `spectrum` and `stats`. The enclosure
    bounds.lower ≤ κ ≤ bounds.upper ≤ (1 + rtol) · bounds.lower fails with probability at most 1e-6.

    Raises
    ------
    InputError
        If the data or an option cannot be used.
    NongenericError
        If there is no unique solution to working precision.
    ConvergenceError
        If a limit or rounding stops the run short of `rtol`. The bounds of its `partial` result hold.

    Examples
    --------
    >>> import tlslarge
    >>> A, b = tlslarge.gallery.van_huffel(1000)
    >>> result = tlslarge.condition(A, b)
    >>> result.bounds.lower <= (1001 / 1000) ** 0.5 <= result.bounds.upper
    True
    """
    given = (method, rtol, preconditioner, frobenius_norm, max_products, max_memory, rng, progress)
    team, options = gather(A, b, comm, given)
    return team.lead(lambda: _condition(team, options))


def _condition(team: Team, options: Options) -> Condition:
    monitor = Monitor(options.progress)
    with monitor.showing():
        rows = Rows(team, options)
        warn_of_constant_columns(rows, np.ones(rows.n + 1))
        choice, next_gap = Choice(rows, monitor), None
        frobenius = rows.frobenius
        with suppress(OutOfProducts), rows.budget.part(0.25):  # first, so that a partial result has it too
            frobenius = frobenius or estimate_frobenius(rows)

        def assemble(enclosure: Enclosure) -> Condition:
            stats = monitor.stats(choice.method.name, rows.budget.spent, rows.frobenius is None)
            return _assemble(rows, enclosure, next_gap, frobenius, stats)

        try:
            enclosure = choice.run(lambda enclosure: enclosure.within(options.rtol))
            frobenius = frobenius or estimate_frobenius(rows)
            if not enclosure.within(options.rtol):
                raise rounding_limit(enclosure, options.rtol)
            if rows.n > 1:
                next_gap = choice.method.next_gap(enclosure)
            choice.method.record("done")
        except ConvergenceError as error:
            raise ConvergenceError(str(error), choice.best and assemble(choice.best)) from None
        return assemble(enclosure)


def _assemble(
    rows: Rows, enclosure: Enclosure, next_gap: float | None, frobenius: float | None, stats: Stats
) -> Condition:
    """The result in the user's units."""
    point, high, low, margin = enclosure.point, enclosure.high, enclosure.low, 1 + enclosure.allowance
    sigma, alpha, scale = point.sigma, point.alpha, rows.scale
    gap, node = math.sqrt(high.gap), math.sqrt(high.node)
    second = None if rows.n == 1 else math.sqrt(next_gap or high.node)

    under = paper_bounds(sigma, alpha, gap, node, second)
    over = paper_bounds(sigma, alpha, math.sqrt(low.gap), math.sqrt(low.node), None)
    bounds = Bounds(
        lower1=under.lower1 and min(under.lower1 / margin, enclosure.lower),
        lower2=under.lower2 / margin,
        upper1=over.upper1 * margin**2,
        upper2=over.upper2 and over.upper2 * margin**2,
        lower=enclosure.lower,
        upper=enclosure.upper,
    )
    spectrum = Spectrum(
        ab_min=sigma / scale,
        ab_next=math.hypot(sigma, node) / scale,
        a_min=math.hypot(sigma, gap) / scale,
        a_next=second and math.hypot(sigma, second) / scale,
        gap=high.gap / scale / scale,
        sqrt_gap=gap / scale,
        alpha=alpha,
    )
    # Cut short, a run may know of ‖A‖_F only that it exceeds ‖A‖₂, and of ‖x‖ that it is under 1/α.
    length = point.x_norm if math.isfinite(point.error) else 1 / alpha
    relative = math.hypot(frobenius or rows.norm, rows.b_norm) / length if length else math.inf
    bounds_rel = bounds._times(relative, relative if frobenius else math.inf)
    x, kappa = point.x.reshape(rows.team.share.x_shape), enclosure.kappa
    return Condition(x, kappa * scale, kappa * relative, bounds._times(scale, scale), bounds_rel, spectrum, stats)
