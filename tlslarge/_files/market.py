"""Matrix Market files, read a block at a time.

SciPy's `mmread` is not used: it reads 1D3 and 1,5 as 1, and needs the whole matrix on each rank.
"""

import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import IO

import numpy as np

from .._errors import InputError
from .._types import Array
from .contents import Contents, Request, damaged
from .entries import MIRRORS, Entries, as_complex, as_indices, assemble, mirrored, require_sparse, within
from .limits import require_memory
from .streams import BLOCK, as_text, read_line

BANNER = re.compile(r"\s*%+\s*MatrixMarket", re.IGNORECASE)
NUMBERS_IN_FIELD = {"pattern": 0, "integer": 1, "unsigned-integer": 1, "real": 1, "double": 1, "complex": 2}
ENTRY_LINE = re.compile(r"^[^\S\n]*[^\s%]", re.MULTILINE)

HEAD_LINES = 10**6
"""The sizes must come within so many lines."""


def read(stream: IO[bytes], request: Request) -> Contents:
    """Read the requested rows, and hold no others beyond the current block."""
    with as_text(stream) as text:
        head = islice(iter(lambda: read_line(text), ""), HEAD_LINES)
        lines = ((k, line) for k, line in enumerate(head, 1) if line.strip())
        sparse, numbers, symmetry = _banner(next(lines, (0, ""))[1])
        line_number, line = next((pair for pair in lines if ENTRY_LINE.match(pair[1])), (0, ""))
        m, n, *stated = _sizes(line, sparse)
        if symmetry != "general" and m != n:
            raise InputError(f"it is marked {symmetry} but is {m} x {n}. Mark it as general.")
        rows = request.rows(m)

        if sparse:
            require_sparse((m, n), stated[0] * (1 if symmetry == "general" else 2) / request.ranks)
            entries = (
                (*_positions(block, m, n), _values(block[:, 2:]))
                for block in _blocks(text, line_number, stated[0], 2 + numbers)
            )
            return Contents(assemble(mirrored(entries, symmetry), n, rows), (m, n))

        require_memory(8 * numbers * (rows.stop - rows.start + 1) * (n + 1), f"a dense {m} x {n} matrix")
        matrix = np.zeros((rows.stop - rows.start, n), complex if numbers == 2 else float)
        stored = _by_columns(text, line_number, m, n, numbers, symmetry)
        for i, j, values in within(mirrored(stored, symmetry), rows):
            matrix[i, j] = values
        return Contents(matrix, (m, n))


def _banner(line: str) -> tuple[bool, int, str]:
    """Whether the matrix is sparse, how many numbers make a value, and the symmetry."""
    match BANNER.sub("", line).lower().split():
        case ["matrix", "coordinate" | "array" as layout, field, symmetry] if (
            field in NUMBERS_IN_FIELD and symmetry in ("general", *MIRRORS) and (layout, field) != ("array", "pattern")
        ):
            return layout == "coordinate", NUMBERS_IN_FIELD[field], symmetry
    raise InputError(
        f"its first line, {line.strip()[:80]!r}, is not a Matrix Market banner. "
        "Write one like '%%MatrixMarket matrix coordinate real general'."
    )


def _sizes(line: str, sparse: bool) -> list[int]:
    words = line.partition("%")[0].split()
    if len(words) != 2 + sparse or not all(re.fullmatch("[0-9]{1,30}", word) for word in words):
        expected = "rows, columns and entries" if sparse else "rows and columns"
        raise damaged(f"expected the numbers of {expected}, found {line.strip()[:80]!r}")
    return [int(word) for word in words]


def _positions(block: Array, m: int, n: int) -> tuple[Array, Array]:
    return as_indices(block[:, 0], m, "row index", 1), as_indices(block[:, 1], n, "column index", 1)


def _values(numbers: Array) -> Array:
    if numbers.shape[1] == 2:
        return as_complex(*numbers.T)
    return numbers[:, 0] if numbers.shape[1] else np.ones(len(numbers))


def _by_columns(text: IO[str], line: int, m: int, n: int, width: int, symmetry: str) -> Iterator[Entries]:
    """The entries of an array file. With a symmetry, each column starts at or just below the diagonal."""
    tops = np.zeros(n, int) if symmetry == "general" else np.arange(n) + (symmetry == "skew-symmetric")
    starts = np.concatenate([[0], np.cumsum(m - tops)])
    done = 0
    for block in _blocks(text, line, int(starts[-1]), width):
        k = np.arange(done, done + len(block))
        j = np.searchsorted(starts, k, side="right") - 1
        yield k - starts[j] + tops[j], j, _values(block)
        done += len(block)


def _blocks(text: IO[str], line: int, count: int, width: int) -> Iterator[Array]:
    """Exactly `count` rows of `width` numbers, from the text after line number `line`."""
    found = 0
    while chunk := text.read(BLOCK) + read_line(text):
        if ENTRY_LINE.search(chunk):
            block = _parse(chunk, width)
            if block is None:
                raise _bad_line(chunk, line + 1, width)
            if (found := found + len(block)) > count:
                raise InputError(f"it has more than the {count} entries that it states. Correct its sizes.")
            yield block
        line += chunk.count("\n")
    if found < count:
        raise damaged(f"it ends after {found} of {count} entries")


def _parse(chunk: str, width: int) -> Array | None:
    try:
        block = np.loadtxt(io.StringIO(chunk.replace("D", "e").replace("d", "e")), comments="%", ndmin=2)
    except ValueError:
        return None
    return block if block.shape[1] == width and np.isfinite(block).all() else None


def _bad_line(chunk: str, first: int, width: int) -> InputError:
    number, line = next(
        (number, line)
        for number, line in enumerate(chunk.split("\n"), first)
        if ENTRY_LINE.match(line) and _parse(line, width) is None
    )
    return InputError(
        f"line {number} should hold {width} finite number(s), but is {line.strip()[:80]!r}. "
        "Correct it or the banner; if it is the last line, the file may be cut short."
    )
