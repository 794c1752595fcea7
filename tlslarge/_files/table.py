"""From rows of cells to A and b, with an account of what was used."""

import re
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from .._errors import InputError
from .._types import Array
from .columns import Column, Table, gather
from .contents import Account, Contents, Request, cut
from .layout import Source, find, shown
from .options import refusal
from .roles import assign, listed

SUMMARY = re.compile(
    r"(?:(?:grand |sub)?totals?|sum|summe|gesamt|all|mean|average|avg|mittelwert|median|min|max|count|sd|std|stdev):?",
    re.IGNORECASE,
)


def read(source: Source, request: Request) -> Contents:
    """Read a table. A missing value, where that is allowed, is 0 in a row that is marked as incomplete."""
    header = request.options.header
    if request.wanted == "b" and header and request.length:
        # The header of A's file says nothing of a b that has no row to spare for one.
        ahead = list(islice(source.rows, request.length + 1))
        source = replace(source, rows=chain(ahead, source.rows))
        header = None if len(ahead) in (1, request.length) else header
    layout = find(source, header)
    table = gather(layout, source.separator)
    roles = assign(table, request)
    used = roles.A + roles.b
    matrix = table.numbers(used)
    notes = [UserWarning(f"Left out row {row}: units or more names, {shown(cells)}.") for row, cells in layout.units]
    notes += roles.notes + _check_last_row(table, used, matrix, request)

    missing = np.isnan(matrix)
    if missing.any():
        if not request.options.drop_missing:
            raise _missing_cell(table, used, missing)
        matrix[missing] = 0
    account = Account(
        rows=table.rows,
        missing=missing,
        A=listed(roles.A) if roles.A else "",
        b=listed(roles.b) if roles.b else "",
        response=_name(roles.b[0]) if table.headed and len(roles.b) == 1 else None,
        unasked=listed(roles.unasked) if roles.unasked else "",
        skipped=table.rows[-1] - len(table.rows) - table.headed - len(layout.units),
        notes=notes,
    )
    names = [_name(column) for column in roles.A] if table.headed else None
    if request.wanted == "A and b":
        return replace(cut(np.ascontiguousarray(matrix[:, :-1]), request, matrix[:, -1].copy(), names), account=account)
    return replace(cut(matrix, request, names=names), account=account)


def _name(column: Column) -> str:
    return column.name or f"column {column.position}"


def _check_last_row(table: Table, used: list[Column], matrix: Array, request: Request) -> list[UserWarning]:
    """A row of totals would outweigh all the others."""
    for column in set(table.columns) - set(used):
        above, _, label = column.text.rpartition("\n")
        if SUMMARY.fullmatch(label) and label not in above.split("\n"):
            raise InputError(
                f"row {table.rows[-1]} is labelled {label!r}, and seems to sum up the others. "
                "Remove it, or give it another label if it is data."
            )
    last = matrix[-1]
    # To four digits, as a spreadsheet shows it.
    if request.wanted == "A and b" and len(matrix) > 4 and last[-1] and np.allclose(last, _sums(matrix[:-1]), 1e-4, 0):
        return [UserWarning(f"Row {table.rows[-1]} is fitted, though it is the sum of the others. Remove a total.")]
    return []


def _sums(matrix: Array) -> Array:
    with np.errstate(all="ignore"):
        return matrix.sum(axis=0)


def _missing_cell(table: Table, used: list[Column], missing: Array) -> InputError:
    k, j = np.unravel_index(missing.argmax(), missing.shape)
    cell, count = used[j].cells[k], missing.any(axis=1).sum()
    return refusal(
        f"row {table.rows[k]}, column {used[j].position}: the cell is {repr(cell) if cell else 'empty'}"
        f"{f', so {used[j]} has no value there' if used[j].name else ''}.",
        f"Fill it in, or leave out such rows ({count:,} of {len(missing):,}) with --drop-missing.",
    )
