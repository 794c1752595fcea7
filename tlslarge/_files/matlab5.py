"""MATLAB v5 to v7 files: nested elements, each with a tag that gives its type and length.

SciPy's `loadmat` is not used: a damaged file can crash the interpreter in its compiled reader.
"""

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO

import numpy as np

from .._types import Array
from .contents import Contents, Request, Variable, choose, cut, damaged, library_errors
from .entries import as_complex, as_indices, from_columns
from .limits import require_memory
from .streams import peek, size_of

# Types of elements.
NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
MATRIX, COMPRESSED = 14, 15
# Classes and flags of arrays.
STRUCT, SPARSE, DENSE, OPAQUE = 2, 5, range(6, 16), 17
LOGICAL, COMPLEX = 0x200, 0x800

HEADER_BYTES = 128
PREVIEW = 2048
"""Bytes that hold a variable's flags, shape and name, compressed or not."""


class _Matrix:
    """A matrix element. Its flags, shape and name are read at once, and the rest in order on demand."""

    def __init__(self, body: memoryview, order: str) -> None:
        self._rest, self._order = body, order
        self.flags = sum(self._counts()[:1])
        self.kind = self.flags & 0xFF
        self.shape = () if self.kind == OPAQUE else tuple(self._counts())
        self.name = bytes(self._element()[1]).decode("latin-1")
        self.numeric = self.kind == SPARSE or self.kind in DENSE

    def contents(self, request: Request) -> Contents:
        if self.kind == SPARSE and len(self.shape) == 2:
            rows, pointers = self._numbers(), self._numbers()
            values = self._values(len(rows))
            return cut(from_columns((self.shape[0], self.shape[1]), pointers, rows, values), request)
        values = self._values(count := math.prod(self.shape))
        if self.kind == SPARSE or len(values) != count:
            raise damaged(f"{len(values)} values do not fill the shape {self.shape}")
        require_memory(values.nbytes + 8 * count, f"an array of shape {self.shape}")
        with library_errors():
            return cut(values.reshape(self.shape, order="F").copy(order="F"), request)

    def fields(self) -> Iterator[tuple[str, "_Matrix"]]:
        """The fields of a struct that are not empty."""
        length, names = sum(self._counts()[:1]), bytes(self._element()[1])
        for start in range(0, len(names), max(length, 1)):
            if body := self._element()[1]:
                name = names[start : start + length].partition(b"\0")[0]
                yield name.decode("latin-1"), _Matrix(body, self._order)

    def _element(self) -> tuple[int, memoryview]:
        kind, size = _tag(self._rest, self._order)
        if kind >> 16:  # up to four bytes share the tag's eight
            kind, size, start, end = kind & 0xFFFF, kind >> 16, 4, 8
        else:
            start, end = 8, 8 + size + -size % 8
        if start + size > min(end, len(self._rest)):
            raise damaged("an element is longer than the variable that holds it")
        data, self._rest = self._rest[start : start + size], self._rest[end:]
        return kind, data

    def _numbers(self, flags: int | None = None) -> Array:
        kind, data = self._element()
        if len(data) == flags:  # MATLAB tags the bytes of a sparse logical matrix as doubles
            return np.frombuffer(data, np.uint8)
        if kind not in NUMBERS or len(data) % np.dtype(NUMBERS[kind]).itemsize:
            raise damaged(f"an element of type {kind} and {len(data)} bytes is not a list of numbers")
        return np.frombuffer(data, self._order + NUMBERS[kind])

    def _counts(self) -> list[int]:
        return as_indices(self._numbers()[:PREVIEW], 2**32, "size").tolist()

    def _values(self, count: int) -> Array:
        real = self._numbers(count if self.flags & LOGICAL else None)
        return as_complex(real, self._numbers()) if self.flags & COMPLEX else real


def read(stream: IO[bytes], request: Request) -> Contents:
    """Read A and b, from the variables or else from the struct `Problem`."""
    order = "<" if peek(stream, HEADER_BYTES).endswith(b"IM") else ">"
    size, position = size_of(stream), HEADER_BYTES
    variables: dict[str, Variable] = {}
    problem = None
    while position < size:
        stream.seek(position)
        kind, length = _tag(stream.read(8), order)
        if kind not in (MATRIX, COMPRESSED) or position + 8 + length > size:
            raise damaged(f"there is no whole variable at byte {position}")
        load = partial(_load, stream, position, order)
        preview = load(preview=True)
        if preview.numeric and preview.name:  # the nameless one is MATLAB's own store of objects
            variables[preview.name] = partial(_contents, load)
        elif preview.name == "Problem" and preview.kind == STRUCT and preview.shape == (1, 1):
            problem = load
        position += 8 + length
    if problem and "A" not in variables:
        variables = {name: field.contents for name, field in problem().fields() if field.numeric}
    return choose(variables, request)


def _contents(load: Callable[[], _Matrix], request: Request) -> Contents:
    return load().contents(request)


def _tag(data: bytes | memoryview, order: str) -> tuple[int, int]:
    if len(data) < 8:
        raise damaged("it ends inside a tag")
    return struct.unpack_from(f"{order}2I", data)


def _load(stream: IO[bytes], position: int, order: str, preview: bool = False) -> _Matrix:
    stream.seek(position)
    kind, length = _tag(stream.read(8), order)
    length = min(length, PREVIEW) if preview else length
    require_memory(2 * length, "a variable")
    data = stream.read(length)
    if kind == MATRIX:
        return _Matrix(memoryview(data), order)
    with library_errors():
        start = zlib.decompressobj().decompress(data[:PREVIEW], PREVIEW)
        if preview:
            return _Matrix(memoryview(start)[8:], order)
        length = 8 + _tag(start, order)[1]
        require_memory(2 * length, "a variable")
        unpacker = zlib.decompressobj()
        data = unpacker.decompress(data, length + 8)  # with room for padding
    if not unpacker.eof:  # only at the end is the checksum tested
        raise damaged("a compressed variable does not end where it should")
    return _Matrix(memoryview(data)[8:], order)
