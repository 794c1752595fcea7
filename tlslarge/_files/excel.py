"""Excel workbooks: the one sheet that has numbers, as rows of cells."""

import warnings
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import IO, Any
from zipfile import ZipFile

from .._errors import InputError
from . import table
from .cells import is_number
from .contents import Contents, Request, damaged, library_errors
from .limits import require_memory, require_plausible_packing
from .streams import size_of

SHEET_ROWS = 2**20

GROWTH = 4
"""Bytes of memory for each byte of XML, at the peak."""


def read(stream: IO[bytes], archive: ZipFile, request: Request) -> Contents:
    """Read a table. Formulas give the values that the spreadsheet last computed."""
    from openpyxl import load_workbook

    unpacked = sum(member.file_size for member in archive.infolist())  # zipfile stops at these sizes
    require_plausible_packing(unpacked, size_of(stream))
    require_memory(GROWTH * unpacked, "the workbook")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles and extensions, which hold no data
        with library_errors():
            values = load_workbook(stream, read_only=True, data_only=True, keep_links=False)
            formulas = load_workbook(stream, read_only=True, keep_links=False)
        with closing(values), closing(formulas):
            sheets = [sheet for sheet in values.worksheets if _has_numbers(sheet)]
            if len(sheets) > 1:
                raise InputError(
                    f"which sheet is meant? The choices are {', '.join(repr(s.title) for s in sheets)}. "
                    "Save that one in a workbook of its own, or as CSV."
                )
            if not sheets:
                raise InputError("no sheet has numbers. Check that it is the file you meant.")
            return table.read(_rows(sheets[0], formulas[sheets[0].title]), request, separator="")


def _values(sheet: Any) -> Iterator[tuple[Any, ...]]:
    with library_errors():
        sheet.reset_dimensions()  # some writers state too few rows, and openpyxl would stop there
        rows = sheet.iter_rows(values_only=True)
        yield from islice(rows, SHEET_ROWS)
        if next(rows, None) is not None:
            raise damaged(f"a sheet has more than {SHEET_ROWS} rows")


def _has_numbers(sheet: Any) -> bool:
    head = islice(filter(any, map(_texts, _values(sheet))), table.HEAD_ROWS)
    return any(is_number(cell) for cells in head for cell in cells if cell)


def _rows(sheet: Any, formulas: Any) -> Iterator[table.Row]:
    # A formula that was never computed looks empty. Only a row with a gap needs the second reading.
    written = enumerate(_values(formulas), 1)
    for row, values in enumerate(_values(sheet), 1):
        if None in values:
            sources = next((cells for k, cells in written if k == row), ())
            for column, (value, source) in enumerate(zip(values, sources, strict=False), 1):
                if value is None and source is not None:
                    raise InputError(
                        f"row {row}, column {column}: the formula has no stored value. "
                        "Open the workbook in a spreadsheet and save it, or enter a number."
                    )
        if any(cells := _texts(values)):
            yield row, cells


def _texts(values: tuple[Any, ...]) -> list[str]:
    return ["" if value is None else _text(value) for value in values]


def _text(value: Any) -> str:
    if not isinstance(value, float) or "e" not in (text := f"{value:.16e}"):
        return str(value).strip()
    # Without a point, so that true numbers have no say in the decimal mark of numbers stored as text.
    digits, exponent = text.split("e")
    return f"{digits.replace('.', '')}e{int(exponent) - 16}"
