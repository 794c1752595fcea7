"""The columns of a table: their cells, whether they hold numbers, and those numbers."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Literal

import numpy as np

from .._errors import InputError
from .._types import Array
from .cells import MISSING, MISSPELT, decimal_mark, is_number, number, plain_numbers
from .layout import SAMPLE_CELLS, Layout
from .limits import require_memory
from .options import refusal


@dataclass(eq=False)
class Column:
    """`position` counts from 1. `text` has the cells one to a line: a tenth of the memory of a list."""

    position: int
    name: str
    text: str

    def __str__(self) -> str:
        if self.name.isdecimal():
            return f"{self.name!r} (column {self.position})"
        return repr(self.name) if self.name else f"column {self.position}"

    @property
    def cells(self) -> list[str]:
        return self.text.split("\n")

    @cached_property
    def kind(self) -> Literal["numbers", "labels", "empty"]:
        """A few words among numbers, or many that are alike, are bad cells and no labels."""
        if is_number(self.text.partition("\n")[0]) and is_number(self.text.rpartition("\n")[2]):
            return "numbers"
        if not (filled := [cell for cell in self.cells if cell not in MISSING]):
            return "empty"
        words = {cell for cell in set(filled) if not (is_number(cell) or MISSPELT.fullmatch(cell))}
        return "labels" if len(words) > 2 * sum(cell not in words for cell in filled) else "numbers"


@dataclass(frozen=True)
class Table:
    """Columns, and the number of each of their rows as an editor shows it."""

    columns: list[Column]
    rows: Array
    separator: str
    headed: bool

    def numbers(self, picked: list[Column]) -> Array:
        """The matrix of some columns, with NaN for a missing value."""
        require_memory((100 + 32 * len(picked)) * len(self.rows), "the table")
        mark = self._mark(picked)
        return np.column_stack([self._numbers(column, mark) for column in picked])

    def _mark(self, picked: list[Column]) -> str:
        # Only a file with commas or semicolons can be using the point to group thousands.
        numeric = dict.fromkeys(picked + [column for column in self.columns if column.kind == "numbers"])
        in_doubt = self.separator == ";" or any(comma in column.text for column in numeric for comma in ",，")
        if not (in_doubt and any(mark in column.text for column in picked for mark in ".,．，")):
            return "."
        cells = ((row, c.position, cell) for c in numeric for row, cell in zip(self.rows, c.cells, strict=True))
        return decimal_mark(cell for cell in cells if not cell[2].isdecimal())

    def _numbers(self, column: Column, mark: str) -> Array:
        if (plain := plain_numbers(column.text, mark)) is not None:
            return plain
        values = [np.nan if cell in MISSING else number(cell, mark) for cell in column.cells]
        if None in values:
            raise self._bad_cell(column, values.index(None), mark)
        array = np.array(values)
        return array if array.imag.any() else array.real

    def _bad_cell(self, column: Column, k: int, mark: str) -> InputError:
        place = f"row {self.rows[k]}, column {column.position}: {(cell := column.cells[k])[:40]!r}"
        if is_number(cell):
            return InputError(f"{place} does not fit the decimal mark {mark!r} of the other cells. Use one mark.")
        advice = "Correct it, or pick other columns with --columns and --response."
        if k == 0 and not self.headed:
            advice += " If that row holds the names, use --header; if it is a title, start it with #."
        return refusal(f"{place} is not a finite number.", advice)


def gather(layout: Layout, separator: str) -> Table:
    """Read all rows of data."""
    rows, blocks = [], []
    padded = _padded(layout, blanks=separator == " ")
    while block := list(islice(padded, 8 + SAMPLE_CELLS // layout.width)):
        rows.append(np.array([row for row, _ in block]))
        blocks.append([_joined(cells) for cells in zip(*(cells for _, cells in block), strict=True)])
    if not rows:
        raise InputError("it has no rows of numbers below its header. Check that it is the file you meant.")
    names = layout.names or [""] * layout.width
    columns = [Column(k + 1, names[k], "\n".join(texts)) for k, texts in enumerate(zip(*blocks, strict=True))]
    return Table(columns, np.concatenate(rows), separator, layout.names is not None)


def _padded(layout: Layout, blanks: bool) -> Iterator[tuple[int, list[str]]]:
    width = layout.width
    for row, cells in layout.rows:
        if len(cells) == width:
            yield row, cells
        elif outside := next((k for k in range(width, len(cells)) if cells[k]), None):
            raise InputError(
                f"row {row}, column {outside + 1}: {cells[outside][:40]!r} lies outside the table's {width} "
                "columns. Remove it, or give that column a name."
            )
        elif blanks and len(cells) < width:
            raise InputError(
                f"row {row}, column {len(cells) + 1}: the row ends early, and between blanks nothing shows which "
                "cell is empty. Write NA there, or start the row with # if it is no data."
            )
        else:
            yield row, (cells + [""] * width)[:width]


def _joined(cells: tuple[str, ...]) -> str:
    lines = "\n".join(cells)
    if lines.count("\n") >= len(cells):  # some quoted cell has a line break, and is no number
        lines = "\n".join(cell.replace("\n", "\\n") for cell in cells)
    return lines
