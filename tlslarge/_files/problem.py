"""A problem (A, b) from one file or two."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._errors import InputError
from .._types import Array
from .contents import Request
from .entries import as_floats
from .formats import read_file
from .paths import PathLike, as_path


@dataclass(frozen=True)
class Loaded:
    """Rows of A and b, and the names of A's columns if the file has them."""

    A: Any
    b: Array
    names: list[str] | None


def load(path: PathLike, rhs: PathLike | None = None) -> tuple[Any, Array]:
    """Read a matrix and a right-hand side from files.

    The formats are Matrix Market, Harwell-Boeing, Rutherford-Boeing, MATLAB, NumPy's and SciPy's
    ``.npy`` and ``.npz``, and tables as text or ``.xlsx``. They are told apart by content.

    Parameters
    ----------
    path : str or path-like
        The file with A. Without `rhs` it must also hold b: as a variable called ``b``, as the
        right-hand side of a Harwell-Boeing file, or as the last column of a table.
        A ``.npy`` or Matrix Market file is A alone, and needs `rhs`.
    rhs : str or path-like, optional
        A file with b, as one row or one column. Every column of a table in `path` then belongs to A.

    Returns
    -------
    A : ndarray or scipy.sparse.csr_array, shape (m, n)
        Sparse if the file is; float64 or complex128.
    b : ndarray, shape (m,)

    Raises
    ------
    InputError
        If a file is unreadable, damaged, ambiguous or too large for memory, or if there is no b.

    Examples
    --------
    >>> import pathlib, tempfile, tlslarge
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "spring.csv")
    ...     _ = path.write_text("load,stretch\\n1,2.1\\n2,3.9\\n3,6.2\\n")
    ...     A, b = tlslarge.load(path)
    >>> A.shape
    (3, 1)
    >>> b
    array([2.1, 3.9, 6.2])
    """
    problem = read_problem(path, rhs)
    return problem.A, problem.b


def read_problem(path: PathLike, rhs: PathLike | None = None, *, part: tuple[int, int] = (0, 1)) -> Loaded:
    """As `load`, with column names, and for `part = (rank, ranks)` only that rank's share of the rows.

    A fault in the rows of one rank may be raised on that rank alone.
    """
    rank, ranks = part
    if not 0 <= rank < ranks:
        raise InputError(f"part must be (rank, ranks) with 0 <= rank < ranks, not {part!r}.")
    path, rhs = as_path(path), None if rhs is None else as_path(rhs)
    request = Request("A and b" if rhs is None else "A", rank, ranks)
    with _reading(path):
        contents = read_file(path, request)
        if len(contents.shape) not in (1, 2) or 0 in contents.shape:
            raise InputError(f"A has shape {contents.shape}. Save a matrix with rows and columns.")
        m = contents.shape[0]
        rows = request.rows(m)
        A = contents.matrix[:, np.newaxis] if len(contents.shape) == 1 else contents.matrix
        A = _finite(A, "A", rows.start)
        if rhs is None and contents.rhs is None:
            raise InputError("it holds a matrix but no right-hand side. Pass b as a second file.")
    with _reading(rhs or path):
        b = _vector(contents.rhs if rhs is None else read_file(rhs, Request("b")).matrix, m)
    return Loaded(A, b[rows].copy(), contents.names)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Put the file's name on whatever goes wrong."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Cannot read {path}: {error}") from error.__cause__
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"Cannot read {path}: {cause}. Check the path and its permissions.") from error
    except MemoryError as error:
        raise InputError(f"Cannot read {path}: memory ran out. Use a machine with more.") from error


def _vector(b: Any, m: int) -> Array:
    if b.shape not in ((m,), (m, 1), (1, m)):
        several = b.ndim == 2 and m in b.shape and min(b.shape) > 1
        raise InputError(
            f"the right-hand side has shape {b.shape}, and A has {m} rows. "
            + ("Several right-hand sides are not supported: " if several else "Check that the files match: ")
            + f"b must be one row or column of {m} numbers."
        )
    return _finite((b.toarray() if sp.issparse(b) else b).reshape(m, 1), "b", 0)[:, 0]


def _finite(matrix: Any, name: str, first_row: int) -> Any:
    if sp.issparse(matrix):
        if np.isfinite(matrix.data).all():
            return matrix
        entries = matrix.tocoo()
        k = np.argmin(np.isfinite(entries.data))
        i, j = entries.row[k], entries.col[k]
    else:
        matrix = as_floats(matrix)
        if (finite := np.isfinite(matrix)).all():
            return matrix
        i, j = np.unravel_index(np.argmin(finite), matrix.shape)
    raise InputError(
        f"{name} has NaN or inf in row {first_row + i + 1}, column {j + 1} (counting from 1). "
        "Remove that row, or fill it in."
    )
