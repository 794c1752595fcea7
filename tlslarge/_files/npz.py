"""NumPy's .npz archives: named arrays, or the parts of a SciPy sparse matrix."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any
from zipfile import ZipFile

import numpy as np
import scipy.sparse as sp

from .._types import Array
from . import npy
from .contents import Contents, Request, Variable, choose, cut, damaged, library_errors
from .entries import as_floats, as_indices, assemble, check_pointers, expand, require_sparse

SPARSE_PARTS = {
    "format",
    "shape",
    "data",
    "indices",
    "indptr",
    "row",
    "col",
    "coords",
    "offsets",
    "_is_array",
}


def read(archive: ZipFile, request: Request) -> Contents:
    """Read A and b. Dense and CSR matrices are read in pieces."""
    names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    variables: dict[str, Variable] = {}
    if {"format", "shape", "data"} <= set(names):
        names = [name for name in names if name not in SPARSE_PARTS]
        variables["A"] = partial(_sparse, archive)
    return choose(variables | {name: partial(_dense, archive, name) for name in names}, request)


@contextmanager
def _member(archive: ZipFile, name: str) -> Iterator[IO[bytes]]:
    with library_errors():
        member = archive.open(f"{name}.npy")
    with member:
        yield member


def _dense(archive: ZipFile, name: str, request: Request) -> Contents:
    with _member(archive, name) as member:
        return npy.read(member, request)


def _part(archive: ZipFile, name: str, ndim: int, kinds: str = "iu", rows: slice | None = None) -> Array:
    with _member(archive, name) as member:
        header = npy.read_header(member)
        length = header.shape[0] if header.shape else 1
        if len(header.shape) != ndim or (rows and rows.stop > length):
            raise damaged(f"the sparse matrix's {name} has shape {header.shape}")
        return npy.read_rows(member, header, rows or slice(0, length), kinds)


def _sparse(archive: ZipFile, request: Request) -> Contents:
    part = partial(_part, archive)
    layout, sizes = part("format", 0, "SU").tobytes().replace(b"\0", b""), part("shape", 1).tolist()
    if len(sizes) != 2:
        raise damaged(f"its sparse array has shape {sizes}, and is not a matrix")
    m, n = shape = (sizes[0], sizes[1])
    require_sparse(shape, 0)
    rows = request.rows(m)

    if layout == b"csr":
        pointers = check_pointers(part("indptr", 1), m, 2**62)[rows.start : rows.stop + 1]
        span = slice(int(pointers[0]), int(pointers[-1]))
        values, j = part("data", 1, "biufc", span), as_indices(part("indices", 1, "iu", span), n, "index")
        pointers = as_indices(pointers - pointers[0], len(j) + 1, "pointer")
        return Contents(sp.csr_array((as_floats(values), j, pointers), (len(pointers) - 1, n)), shape)
    if layout in (b"bsr", b"dia"):
        return cut(_blocks_or_diagonals(archive, layout, shape), request)

    values = part("data", 1, "biufc")
    require_sparse(shape, len(values))
    if layout == b"csc":
        i, j = part("indices", 1), expand(check_pointers(part("indptr", 1), n, len(values)))
    elif layout != b"coo":
        raise damaged(f"its sparse format is {layout!r}")
    elif "coords.npy" in archive.namelist() and len(coordinates := part("coords", 2)) == 2:
        i, j = coordinates
    else:
        i, j = part("row", 1), part("col", 1)
    if not len(i) == len(j) == len(values):
        raise damaged("the sparse matrix's indices and values differ in number")
    entries = as_indices(i, m, "row index"), as_indices(j, n, "column index"), values
    return Contents(assemble([entries], n, rows), shape)


def _blocks_or_diagonals(archive: ZipFile, layout: bytes, shape: tuple[int, int]) -> Any:
    m, n = shape
    values = as_floats(_part(archive, "data", 3 if layout == b"bsr" else 2, "biufc"))
    require_sparse(shape, values.size)
    with library_errors():
        if layout == b"dia":
            offsets = _part(archive, "offsets", 1).astype(np.int64)
            inside = (offsets > -m) & (offsets < n)
            return sp.dia_array((values[inside], offsets[inside]), shape=shape).tocsr()
        count, height, width = values.shape
        if m % height or n % width:
            raise damaged("its blocks do not tile the matrix")
        pointers = check_pointers(_part(archive, "indptr", 1), m // height, count)
        j = as_indices(_part(archive, "indices", 1), n // width, "block index")
        return sp.bsr_array((values, j, pointers), shape=shape).tocsr()
