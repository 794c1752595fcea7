"""Solutions to files, by extension and at full precision."""

import csv
import json
import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._types import Array
from .entries import as_floats
from .excel import SHEET_ROWS
from .paths import PathLike, as_path
from .replace import check_target, replacing

Columns = dict[str, Array]
"""`x`, and where they are known `names` and `standard_errors`."""


def write_solution(
    path: PathLike, x: Array, names: Sequence[str] | None = None, standard_errors: Array | None = None
) -> None:
    """Write x, with its names and standard errors if the format holds more than one array."""
    write = _writer(path)
    columns: Columns = {} if names is None else {"names": np.array(names, dtype=str)}
    columns["x"] = as_floats(np.ravel(x))
    if standard_errors is not None:
        columns["standard_errors"] = as_floats(np.ravel(standard_errors))
    for name, column in columns.items():
        if len(column) != np.size(x):
            raise InputError(f"Cannot write {path}: x has {np.size(x)} entries, {name} has {len(column)}.")
    with replacing(path) as temporary:
        write(temporary, columns)


def check_output(path: PathLike, inputs: Iterable[PathLike | None]) -> None:
    """Refuse now what `write_solution` would refuse after the computation, and any of the `inputs`."""
    _writer(path)
    check_target(path, inputs)


def _writer(path: PathLike) -> Callable[[Path, Columns], None]:
    if (suffix := as_path(path).suffix.lower()) not in WRITERS:
        raise InputError(f"Cannot write {path}: unknown extension. Use one of {', '.join(WRITERS)}.")
    return WRITERS[suffix]


def _npy(path: Path, columns: Columns) -> None:
    with path.open("wb") as file:  # given a name that ends in .NPY, NumPy would extend it
        np.save(file, columns["x"])


def _npz(path: Path, columns: dict[str, Any]) -> None:
    with path.open("wb") as file:
        np.savez(file, **columns)


def _mat(path: Path, columns: Columns) -> None:
    from scipy.io import savemat

    cells = {"names": columns["names"].astype(object)} if "names" in columns else {}
    with path.open("wb") as file:
        savemat(file, columns | cells, oned_as="column")


def _mtx(path: Path, columns: Columns) -> None:
    x = columns["x"]
    field, parts = ("complex", [x.real, x.imag]) if np.iscomplexobj(x) else ("real", [x])
    header = f"%%MatrixMarket matrix array {field} general\n{len(x)} 1"
    np.savetxt(path, np.column_stack(parts), "%.17g", header=header, comments="")


def _txt(path: Path, columns: Columns) -> None:
    path.write_text("".join(f"{_text(value)}\n" for value in columns["x"].tolist()))


def _delimited(delimiter: str, path: Path, columns: Columns) -> None:
    if len(columns) == 1:
        return _txt(path, columns)
    # A spreadsheet needs the byte-order mark to recognize UTF-8.
    encoding = "utf-8" if "".join(columns.get("names", ())).isascii() else "utf-8-sig"
    with path.open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(file, delimiter=delimiter)
        writer.writerow(columns)
        writer.writerows(map(_text, row) for row in _rows(columns))


def _text(value: str | complex) -> str:
    if not isinstance(value, str):
        return repr(value).strip("()")
    # The apostrophe keeps a spreadsheet from taking a name for a formula, a number or a date.
    return f"'{value}" if re.match(r"\s*[-=+@\d]|\.\d|[\t\r]", value) else value


def _xlsx(path: Path, columns: Columns) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    if len(columns["x"]) >= SHEET_ROWS:
        raise InputError(f"A sheet cannot hold the {len(columns['x'])} entries of x. Write .csv or .npy.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("solution")

    def cell(value: str | float) -> Any:
        # Left to itself, openpyxl rounds numbers to 16 digits and takes "=..." for a formula.
        made = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", str(value)))
        made.data_type = "n" if isinstance(value, float) and np.isfinite(value) else "s"
        return made

    columns = _real_columns(columns)
    sheet.append(list(columns))
    for row in _rows(columns):
        sheet.append([cell(value) for value in row])
    book.save(path)


def _json(path: Path, columns: Columns) -> None:
    lists = {
        name: (column if name == "names" else np.where(np.isfinite(column), column, np.array(None))).tolist()
        for name, column in _real_columns(columns).items()
    }
    path.write_text(json.dumps(lists, allow_nan=False) + "\n")


def _real_columns(columns: Columns) -> Columns:
    """For formats without complex numbers."""
    real: Columns = {}
    for name, column in columns.items():
        split = np.iscomplexobj(column)
        real |= {f"{name}_real": column.real, f"{name}_imag": column.imag} if split else {name: column}
    return real


def _rows(columns: Columns) -> Iterable[tuple[Any, ...]]:
    return zip(*(column.tolist() for column in columns.values()), strict=True)


WRITERS: dict[str, Callable[[Path, Columns], None]] = {
    ".npy": _npy,
    ".npz": _npz,
    ".mtx": _mtx,
    ".mat": _mat,
    ".csv": partial(_delimited, ","),
    ".tsv": partial(_delimited, "\t"),
    ".txt": _txt,
    ".xlsx": _xlsx,
    ".json": _json,
}
