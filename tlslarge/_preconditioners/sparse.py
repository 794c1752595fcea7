"""SuperLU on a sparse AᴴA whose factor stays sparse, and the estimates that tell beforehand whether it does."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu, splu

from .._errors import warn
from .._kernels.sparse import factor_counts
from .._types import Array, LinearMap
from .base import Penalty, ShiftedSolver, by_parts
from .diagonal import Diagonal

MAX_ENTRIES = 10**8
"""The most entries in one triangular factor. SuperLU then needs about 6 GB."""

# A factor with more than this share of a full triangle is a dense matrix in all but name.
_MAX_DENSITY = 0.25
# Up to this order, even a matrix that fills in is ordered in no time.
_QUICK_ORDER = 1000
# Pivots stay on the diagonal, so that the factorization is Cholesky's and their signs show definiteness.
_SYMMETRIC: dict[str, Any] = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
_ORDERING = "MMD_AT_PLUS_A"
# A failed allocation comes as any of these, depending on where it happens.
_SUPERLU_ERRORS = (MemoryError, RuntimeError, SystemError)


class SparseCholesky(ShiftedSolver):
    """From AᴴA and the number of entries in each column of its factor. Short of memory, it turns into Jacobi's."""

    factorizes = True

    def __init__(self, gram: sp.csc_array, counts: Array) -> None:
        self._gram = gram
        self.setup_work = 3e5 + 60 * counts.sum() + 0.15 * np.square(counts).sum()
        self.solve_work = 30 * counts.size + 2 * counts.sum()

    def at(self, shift: float | Array, penalty: Penalty | None = None) -> LinearMap | None:
        if self.factorizes:
            try:
                return self._factor(shift, penalty)
            except _SUPERLU_ERRORS as error:
                if "singular" in str(error):  # an exactly zero pivot. Any other failure says nothing about S
                    return None
                self.factorizes = False
                warn(f"The sparse factorization ran out of memory ({error!r}). Iterating instead, which may be slow.")
        return Diagonal(self._gram.diagonal().real).at(shift, penalty)

    def _factor(self, shift: float | Array, penalty: Penalty | None) -> LinearMap | None:
        matrix = self._gram - sp.diags_array(np.full(self._gram.shape[0], shift))
        if penalty is not None:
            matrix = self._with_penalty(matrix, penalty.matrix())
        factor = splu(sp.csc_array(matrix), permc_spec=_ORDERING, **_SYMMETRIC)
        if (factor.perm_r != factor.perm_c).any() or factor.U.diagonal().real.min() <= 0:
            return None
        return by_parts(factor.solve, matrix.dtype)

    def _with_penalty(self, matrix: sp.sparray, penalty: sp.sparray) -> sp.sparray:
        pattern = sp.csc_array(abs(self._gram) + abs(penalty))
        if pattern.nnz > self._gram.nnz and _counts(pattern) is None:
            penalty = sp.diags_array(abs(penalty).sum(axis=1))  # no less than R, so a definite S stays definite
        return matrix + penalty


def sparse_cholesky(matrix: sp.csr_array) -> SparseCholesky | None:
    """The solver for A = `matrix`, or None if AᴴA or its factor would fill in."""
    if np.square(np.diff(matrix.indptr), dtype=float).sum() > 4 * MAX_ENTRIES:
        return None
    if matrix.shape[1] > _QUICK_ORDER and _separator(matrix) ** 2 / 2 > _limit(matrix.shape[1]):
        return None
    try:
        gram = sp.csc_array(matrix.conj().T @ matrix)
        counts = _counts(gram)
    except _SUPERLU_ERRORS:
        return None
    return None if counts is None else SparseCholesky(gram, counts)


def _limit(n: int) -> int:
    return int(min(MAX_ENTRIES, max(_MAX_DENSITY * n * n / 2, 50 * n)))


def _separator(matrix: sp.csr_array) -> int:
    """The widest level of a breadth-first search over the columns: about the order of the factor's dense corner.

    This costs a few products, whereas ordering a matrix that fills in takes longer than iterating on it.
    """
    from scipy.sparse.csgraph import connected_components, dijkstra

    m, n = matrix.shape
    # An ordering puts a few dense columns last, at no cost; in the search they would join everything.
    crowded = np.bincount(matrix.indices, minlength=n) > max(100, 10 * np.sqrt(m), 10 * matrix.nnz / n)
    links = sp.csr_array(((~crowded[matrix.indices]).astype(float), matrix.indices, matrix.indptr), copy=True)
    links.resize((m, n))
    links.eliminate_zeros()
    starts = np.r_[np.zeros(n, links.indptr.dtype), links.indptr]
    graph = sp.csr_array((links.data, links.indices, starts), shape=(m + n, m + n))  # columns, then rows
    _, labels = connected_components(graph, directed=False)
    start = int(np.argmax(labels == np.bincount(labels[:n]).argmax()))
    levels = dijkstra(graph, directed=False, indices=start, unweighted=True)[:n]
    return int(np.bincount(levels[np.isfinite(levels)].astype(int)).max() + crowded.sum())


def _counts(gram: sp.csc_array) -> Array | None:
    """The column counts of the factor under SuperLU's ordering, or None if they exceed the limit."""
    n = gram.shape[0]
    # SciPy gives the ordering only with a factorization: take an incomplete one that drops everything.
    pattern = sp.csc_array((np.ones(gram.nnz), gram.indices, gram.indptr), shape=gram.shape)
    pattern = sp.csc_array(pattern + sp.diags_array(np.full(n, 1e6 * n)))
    order = np.argsort(spilu(pattern, drop_tol=1.0, fill_factor=1, permc_spec=_ORDERING, **_SYMMETRIC).perm_c)
    ordered = pattern[order][:, order]
    counts = factor_counts(ordered.indptr, ordered.indices, _limit(n))
    return counts if counts.sum() <= _limit(n) else None
