"""What a cell of a table holds: a number as people write it, the mark of a missing one, or a word."""

import cmath
import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from .._errors import InputError
from .._types import Array

FULL_WIDTH = {chr(code + 0xFEE0): chr(code) for code in range(ord("!"), ord("~") + 1)}
SPELLINGS = str.maketrans(FULL_WIDTH | dict.fromkeys("−–", "-") | dict.fromkeys("\xa0\u2009\u202f'’", " "))
"""Full-width forms, typographic minus signs, and the spaces and apostrophes that group digits."""

MISSING = {"", "NA", "na", "N/A", "n/a", "n.a.", "<NA>", "#N/A", "#NV", "missing"}
MISSING |= {"nan", "-nan", "NaN", "NAN", "NaT", "null", "NULL", "None"}

FAULT = r"\#[A-Z/0]+[!?]|\#+|Err:\d+|[-+]?(?i:inf|infinity)"
"""What a program writes where it could not compute or show a number."""

MISSPELT = re.compile(
    rf"""{FAULT} | [-+(]?[$€£¥<>≤≥~≈]\ ?[-+]?[\d.,]+\)?
    | [-+(]?[\d.,]*\d (?: \ ?(?:[%‰$€£¥°±]|\+/?-).* | \ [^\W\d]\D* | (?:\ +[-+]?[\d.,]+)+ | [eE][-+]?\d+ )
    | [-+]?\d+[.,]\d+ \ ?(?:[^\d.,]+|\(\d+\))""",
    re.VERBOSE,
)
"""No number, and yet no label: 5%, $3, <0.1, 12 kg, 1.5V, 2.1±0.3, 2.13(4), 1e999, or several numbers."""


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{other}]\d{{3}})+|(?: \d{{3}})+)"
    real = rf"(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][-+]?\d+)?"
    value = rf"[-+]?{real}(?:(?:[-+]{real})?[ij])?"
    # NumPy puts a complex number in brackets. Accountants put a negative one there, or its sign last.
    return re.compile(rf"{value}|\((?=.*j){value}\)|(?P<negative>\({real}\)|{real}-)", re.ASCII)


GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
TO_PYTHON = {".": str.maketrans("dDi", "eej", ", "), ",": str.maketrans("dDi,", "eej.", ". ")}


def number(cell: str, mark: str) -> complex | None:
    """The finite number in a cell, if there is one when `mark` is the decimal mark."""
    if not (match := GRAMMARS[mark].fullmatch(cell.translate(SPELLINGS))):
        return None
    text = match[0].translate(TO_PYTHON[mark])
    value = complex("-" + text.strip("()-") if match["negative"] else text)
    return value if cmath.isfinite(value) else None


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return any(number(cell, mark) is not None for mark in GRAMMARS)


def is_whole(cell: str) -> bool:
    """Whether a cell is written as an integer."""
    return cell.lstrip("+-").isdecimal()


def is_word(cell: str) -> bool:
    """Whether a cell is a name, and neither a misspelt number nor the mark of a missing one."""
    return not (re.match(rf"\W*\d|(?:{FAULT})$", cell) or cell in MISSING) and any(map(str.isalpha, cell))


def decimal_mark(cells: Iterable[tuple[int, int, str]]) -> str:
    """The mark of the first (row, column, cell) that is a number with only one of the two."""
    doubt = None
    for row, column, cell in cells:
        if len(values := {mark: value for mark in GRAMMARS if (value := number(cell, mark)) is not None}) == 1:
            return next(iter(values))
        if values and not doubt and values["."] != values[","]:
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
