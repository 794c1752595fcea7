"""`sensitivity`: the derivative of x, and the condition numbers and error bars that are its norms."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp

from ._derivative.norms import largest_singular_value, row_norms
from ._derivative.perturbations import Structured, Unstructured
from ._errors import ConvergenceError, InputError, advised, with_partial
from ._estimators.estimate import Estimate
from ._operators.base import Operator
from ._operators.convert import as_examined
from ._operators.distributed import distributed
from ._options import check_options
from ._parallel.communicator import as_communicator
from ._problem.data import Data
from ._regularization import Tikhonov
from ._results import Step, count
from ._solve import Solution, solve_problem
from ._types import Array


class Sensitivity:
    """How x responds to small changes in the data, at a fixed Tikhonov weight.

    The size of a change is ‖[dA db]‖_F, after each column is divided by its noise level. Under MPI, every
    rank must make the same calls.

    Attributes
    ----------
    x
        The solution.
    """

    def __init__(self, solution: Solution, estimate: Estimate, data: Data) -> None:
        self.x, self._solution, self._estimate, self._data = solution.x, solution, estimate, data
        self._problem, self._lock = estimate.problem, threading.RLock()
        self._to_caller = data.scale * estimate.noise.unit

    def __repr__(self) -> str:
        return f"<sensitivity of a TLS solution with {count(self.x.size, 'unknown')}>"

    def change(self, dA: Any = None, db: Any = None) -> Array:
        """The first-order change in x. dA is a matrix or an operator, and db is shaped like b."""
        with self._working():
            return self._data.x_for_caller(self._estimate.derivative(self._data.change_from_caller(dA, db)))

    def kappa(self, select: Any = None, structured: bool = False) -> float:
        """The absolute condition number, within `rtol`.

        Parameters
        ----------
        select
            Indices into the flattened x, a mask, or a matrix: then κ is that of `select @ x`.
        structured
            Let only b and the numbers that define A move: taps, a PSF, or a matrix's stored entries.
        """
        with self._working():
            plan, rtol = self._estimate.solved.plan, self._problem.options.rtol
            is_whole, structured = self._problem.comm.broadcast((select is None, structured))
            if plan is None or structured or not is_whole:
                chosen = None if is_whole else self._selection(select)
                return largest_singular_value(self._estimate, self._errors(structured), chosen)[0] * self._to_caller
            self._problem.budget.renew()
            enclosure = plan.run(lambda enclosure: enclosure.within(rtol))
            enclosure.require_within(rtol)
            return enclosure.kappa * self._to_caller

    def worst_case(self, structured: bool = False) -> tuple[Operator, Array]:
        """The change (dA, db) of size 1 that moves x by κ. dA is an operator."""
        with self._working():
            errors = self._errors(structured)
            gradient = self._estimate.adjoint(largest_singular_value(self._estimate, errors)[1]())
            dA, db = change = errors.steepest(gradient)
            if (square := gradient.inner(change, self._problem)) <= 0 or dA is None:
                raise InputError("No allowed change moves x, so there is no worst one. Give more columns a level.")
            factor = self._estimate.noise.unit / math.sqrt(square)
            return dA._for_caller()._scaled(factor), factor * db.reshape(self._data.b_shape)

    def entrywise(self, structured: bool = False) -> Array:
        """κ of each entry of x: exact up to n = 500, and beyond that with a standard error of 5%."""
        with self._working():
            return self._data.x_for_caller(row_norms(self._estimate, self._errors(structured))[0] * self._to_caller)

    def standard_errors(self) -> Array:
        """Of each entry of x, to first order, with the common factor of the noise estimated from the residual.

        They are as accurate as `entrywise`. For complex x they are the root mean square of the modulus.
        """
        with self._working():
            if (free := self._estimate.degrees_of_freedom()) <= 0:
                raise advised(
                    InputError("A is square, so the residual says nothing about the noise."), "Use entrywise()."
                )
            factor = self._estimate.sigma / math.sqrt(free * self._problem.dtype.itemsize / 8)
            return self._data.x_for_caller(factor * row_norms(self._estimate, self._errors(False))[1])

    @contextmanager
    def _working(self) -> Iterator[None]:
        with self._lock, self._problem.comm.together():
            try:
                yield
            except ConvergenceError as error:
                raise with_partial(error) from None

    def _errors(self, structured: bool) -> Unstructured:
        """In a dense array every entry is stored, so its structure restricts nothing."""
        restricts = self._problem.comm.broadcast(structured) and not self._problem.A._is_dense
        return (Structured if restricts else Unstructured)(self._problem, self._estimate.noise.levels)

    def _selection(self, select: Any) -> Operator:
        """Rank 0's."""
        n, columns = self.x.size, self._problem.columns
        if columns.comm.rank > 0:
            return distributed(None, columns)
        if isinstance(select, slice):
            select = np.arange(n)[select]
        if not (sp.issparse(select) or hasattr(select, "matvec")):
            select = _rows_of(select, self.x.shape)
        operator = as_examined(select, "select", self._problem.options.streams)[0]
        if operator.shape[1] != n or operator.shape[0] == 0:
            raise InputError(f"select must have rows and {n} columns, but its shape is {operator.shape}.")
        return distributed(operator, columns)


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
    with (ranks := as_communicator(comm)).together():
        options = check_options(method, rtol, preconditioner, frobenius_norm, max_products, max_memory, rng, progress)
        return Sensitivity(*solve_problem(A, b, noise, regularization, intercept, options, ranks))
