"""`sensitivity`: the derivative of x, and the condition numbers and error bars that are its norms."""

import math
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from ._errors import ConvergenceError, InputError
from ._fits import errors as rowwise
from ._fits.derivative import Derivative
from ._fits.errors import Errors, StructuredErrors
from ._fits.tikhonov import Tikhonov
from ._kernels.vectors import dot, norm
from ._krylov.point import rounding_limit
from ._operators.base import Operator
from ._operators.convert import as_operator
from ._operators.opaque import Opaque
from ._options import Options
from ._results import Step, count
from ._rows.share import Team
from ._rows.teams import gather
from ._solve import fit_and_report
from ._types import Array

T = TypeVar("T")


class Sensitivity:
    """How x responds to small changes in the data, at a fixed Tikhonov weight.

    The size of a change is ‖[dA db]‖_F, after each column is divided by its noise level. Under MPI, every
    rank must make the same calls.

    Attributes
    ----------
    x
        The solution.
    """

    def __init__(self, team: Team, options: Options, noise: Any, regularization: Any) -> None:
        self._solution, fits = fit_and_report(team, options, noise, regularization)
        self.x = self._solution.x
        self._team, self._options, self._lock = team, options, threading.RLock()
        self._derivatives = [Derivative(fit) for fit in fits]  # one, on the process that leads

    def __repr__(self) -> str:
        return f"<sensitivity of a TLS solution with {count(self.x.size, 'unknown')}>"

    def change(self, dA: Any = None, db: Any = None) -> Array:
        """The first-order change in x. dA is a matrix or an operator, and db is shaped like b."""

        def job(derivative: Derivative) -> Array:
            rows = derivative.rows
            dtype = np.dtype(complex) if rows.team.total(rowwise.given_is_complex) else rows.dtype
            return derivative.forward(rows.team.total(rowwise.enter_given, derivative.fit.z, dtype))

        with self._lock:
            self._team.local(lambda: rowwise.keep_given(self._team.share, dA, db, self._options.streams))
            return self._lead(job).reshape(self.x.shape)

    def kappa(self, select: Any = None, structured: bool = False) -> float:
        """The absolute condition number, within `rtol`.

        Parameters
        ----------
        select
            Indices into the flattened x, a mask, or a matrix: then κ is that of `select @ x`.
        structured
            Let only b and the numbers that define A move: taps, a PSF, or a matrix's stored entries.
        """

        def job(derivative: Derivative) -> float:
            fit, rtol = derivative.fit, self._options.rtol
            if select is not None or structured or fit.plain is None:
                chosen = None if select is None else self._selection(select)
                return derivative.norm(_errors(derivative, structured), chosen)[0] * _to_user(derivative)
            fit.rows.budget.renew()
            enclosure = fit.plain.run(lambda enclosure: enclosure.within(rtol))
            if not enclosure.within(rtol):
                raise rounding_limit(enclosure, rtol)
            return enclosure.kappa * _to_user(derivative)

        return self._lead(job)

    def worst_case(self, structured: bool = False) -> tuple[Operator, Array]:
        """The change (dA, db) of size 1 that moves x by κ. dA is an operator."""

        def job(derivative: Derivative) -> tuple[Errors, Array, Array]:
            errors = _errors(derivative, structured)
            direction = derivative.norm(errors)[1]()
            p = derivative.adjoint(direction / norm(direction))
            size = math.sqrt(max(dot(p, derivative.covariance(errors, p)).real, 0.0))
            if size == 0:
                raise InputError("No allowed change moves x, so there is no worst one. Give more columns a level.")
            return errors, p / size, derivative.fit.z

        share, (errors, p, z) = self._team.share, self._lead(job)
        unit = self._lead(lambda derivative: derivative.fit.unit)
        dA, db = self._team.local(lambda: errors.steepest(share, p, z))
        assert dA is not None
        return dA._scaled(unit), unit * db.reshape(share.b_shape)

    def entrywise(self, structured: bool = False) -> Array:
        """κ of each entry of x: exact up to n = 500, and beyond that with a standard error of 5%."""
        norms = self._lead(lambda d: d.row_norms(_errors(d, structured))[0] * _to_user(d))
        return norms.reshape(self.x.shape)

    def standard_errors(self) -> Array:
        """Of each entry of x, to first order, with the common factor of the noise estimated from the residual.

        They are as accurate as `entrywise`. For complex x they are the root mean square of the modulus.
        """

        def job(derivative: Derivative) -> Array:
            fit, freedom = derivative.fit, derivative.freedom()
            if freedom <= 0:
                raise InputError("A is square, so the residual says nothing about the noise. Use entrywise().")
            parts = 2 if fit.rows.dtype.kind == "c" else 1
            level = math.sqrt(fit.square / freedom / parts) / fit.spread if fit.spread else 0.0
            return level * derivative.row_norms(Errors(fit.levels))[1]

        return self._lead(job).reshape(self.x.shape)

    def _lead(self, job: Callable[[Derivative], T]) -> T:
        with self._lock:
            try:
                return self._team.lead(lambda: job(*self._derivatives))
            except ConvergenceError as error:
                raise ConvergenceError(str(error)) from None

    def _selection(self, select: Any) -> Operator:
        n = self.x.size
        if isinstance(select, slice):
            select = np.arange(n)[select]
        if not (sp.issparse(select) or hasattr(select, "matvec")):
            select = _rows_of(select, self.x.shape)
        operator = as_operator(select, "select")
        if operator.shape[1] != n or operator.shape[0] == 0:
            raise InputError(f"select must have rows and {n} columns, but its shape is {operator.shape}.")
        if isinstance(operator, Opaque):
            operator.examine(self._options.streams("examine select"))
        return operator


def _rows_of(select: Any, shape: tuple[int, ...]) -> Any:
    """Indices or a mask as rows of the identity, and a vector of coefficients as one row."""
    n = math.prod(shape)
    try:
        array = np.asarray(select)
    except ValueError as error:
        raise InputError(f"select is neither indices nor a matrix: {error}") from error
    if array.dtype == bool and array.shape in (shape, (n,)):
        array = np.flatnonzero(array)
    if array.ndim > 1 or (array.dtype.kind not in "iu" and array.size):
        return np.atleast_2d(array)
    indices = array.reshape(-1).astype(int)
    if indices.size and not -n <= indices.min() <= indices.max() < n:
        raise InputError(f"select has an index outside x, which has {n} entries.")
    return sp.csr_array((np.ones(indices.size), indices % n, np.arange(indices.size + 1)), shape=(indices.size, n))


def _errors(derivative: Derivative, structured: bool) -> Errors:
    errors = (StructuredErrors if structured else Errors)(derivative.fit.levels)
    derivative.rows.team.total(rowwise.check, errors)
    return errors


def _to_user(derivative: Derivative) -> float:
    return derivative.rows.scale * derivative.fit.unit


def sensitivity(
    A: Any,
    b: Any,
    *,
    noise: Any = None,
    regularization: Tikhonov | None = None,
    intercept: bool = False,
    method: str = "auto",
    rtol: float = 1e-2,
    preconditioner: Any = None,
    frobenius_norm: float | None = None,
    max_products: int | None = None,
    max_memory: int | None = None,
    rng: Any = 0,
    progress: bool | Callable[[Step], object] = False,
    comm: Any = None,
) -> Sensitivity:
    """Solve as `solve` does, with the same arguments, and return the derivative of x.

    The result keeps using A, so do not change A meanwhile. `max_products` limits each later solve by itself.

    Returns
    -------
    An object with `x`, `change`, `kappa`, `worst_case`, `entrywise` and `standard_errors`.

    Examples
    --------
    Errors in the taps of a filter do far less harm than errors anywhere in its matrix.

    >>> import tlslarge
    >>> s = tlslarge.sensitivity(*tlslarge.gallery.kamm_nagy(100))
    >>> s.kappa(structured=True) <= 1.01 * s.kappa()
    True
    """
    given = (method, rtol, preconditioner, frobenius_norm, max_products, max_memory, rng, progress)
    return Sensitivity(*gather(A, b, comm, given, intercept), noise, regularization)
