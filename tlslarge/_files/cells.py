"""Numbers as people write them in the cells of a table."""

import cmath
import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from .._errors import InputError
from .._types import Array

SPELLINGS = str.maketrans(dict.fromkeys("−–", "-") | dict.fromkeys("\xa0\u2009\u202f'’", " "))
"""Typographic minus signs, and the spaces and apostrophes that group digits."""

MISSING = {"NA", "na", "n/a", "N/A", "nan", "NaN", "NAN", "null", "NULL", "None", "inf", "Inf", "missing"}


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{other}]\d{{3}})+|(?: \d{{3}})+)"
    real = rf"(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][-+]?\d+)?"
    return re.compile(rf"[-+]?{real}(?:(?:[-+]{real})?[ij])?", re.ASCII)


GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
TO_PYTHON = {".": str.maketrans("dDi", "eej", ", "), ",": str.maketrans("dDi,", "eej.", ". ")}


def number(cell: str, mark: str) -> complex | None:
    """The finite number in a cell, if there is one when `mark` is the decimal mark."""
    cell = cell.translate(SPELLINGS)
    if cell.startswith("(") and cell.endswith("j)"):  # NumPy's complex; (5) alone is an accountant's -5
        cell = cell[1:-1]
    if not GRAMMARS[mark].fullmatch(cell):
        return None
    value = complex(cell.translate(TO_PYTHON[mark]))
    return value if cmath.isfinite(value) else None


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return any(number(cell, mark) is not None for mark in GRAMMARS)


def is_word(cell: str) -> bool:
    """Whether a cell is a label, and neither a misspelt number nor the mark of a missing one."""
    starts_as_number = re.match(r"\W*\d|#[A-Z/0]+[!?]?$", cell)
    return not starts_as_number and cell not in MISSING and any(map(str.isalpha, cell))


def decimal_mark(cells: Iterable[tuple[int, int, str]]) -> str:
    """The mark of the first (row, column, cell) that is a number with only one of the two."""
    doubt = None
    for row, column, cell in cells:
        if "," in cell or "." in cell:
            marks = [mark for mark in GRAMMARS if number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
            if marks and not doubt:
                doubt = row, column, cell
    if doubt is None:
        return "."
    row, column, cell = doubt
    small, large = cell.replace(",", "."), re.sub("[.,]", "", cell)
    raise InputError(
        f"row {row}, column {column}: {cell!r} may be {small} or {large}, "
        "and no other cell shows which. Remove thousands separators, or give one number another decimal."
    )


def plain_numbers(lines: str, mark: str) -> Array | None:
    """The numbers in `lines`, one to a line, if all are real and ungrouped. This is the fast way."""
    if lines.isascii() and not any(character in lines for character in "_ " + ".,".replace(mark, "")):
        with suppress(ValueError):
            values = np.array(lines.translate(TO_PYTHON[mark]).split("\n"), dtype=float)
            if np.isfinite(values).all():
                return values
    return None
