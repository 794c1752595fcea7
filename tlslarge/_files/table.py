"""From rows of cells to A and b, with an account of what was used."""

import re
from dataclasses import replace

import numpy as np

from .._errors import InputError
from .._results import count
from .._types import Array
from .columns import Table, gather
from .contents import Account, Contents, Request, cut
from .layout import Source, find, shown
from .roles import assign, listed

TOTAL = re.compile(r"(?i:(grand |sub)?totals?|summe|sum|gesamt|all|mean|average|avg|median|min|max|count|sd|std):?")


def read(source: Source, request: Request) -> Contents:
    """Read a table. A missing value, where that is allowed, is 0 in a row that is marked as incomplete."""
    layout = find(source, request.options.header, request.length)
    table = gather(source, layout)
    A, b, unasked, notes = assign(table, request)
    _refuse_totals(table)
    matrix = table.matrix(A + b, request.options.drop_missing)
    matrix[missing := np.isnan(matrix)] = 0

    notes += [UserWarning(f"Left out row {row}: units or more names, {shown(cells)}.") for row, cells in layout.units]
    if A and b and _ends_with_sums(matrix):
        notes.append(UserWarning(f"Row {table.rows[-1]} is fitted, though it is the sum of the others."))
    remarks = [f"Left out {listed(unasked)}: not asked for."] if unasked else []
    if skipped := table.rows[-1] - len(table.rows) - table.headed - len(layout.units):
        remarks.append(f"Left out {count(skipped, 'line')}: titles, comments or empty.")
    names = [column.name or str(column) for column in A + b]
    response = names[-1] if table.headed and len(b) == 1 else None
    first, index = table.columns[0], None
    if table.headed and not first.name and first not in A + b and request.wanted != "A and b":
        index = np.array(first.text.split("\n"), object) if first.text else first.values
    account = Account(table.rows, missing, index, listed(A), listed(b), response, remarks, notes)
    matrix, rhs = (np.ascontiguousarray(matrix[:, :-1]), matrix[:, -1]) if A and b else (matrix, None)
    return replace(cut(matrix, request, rhs, names[: len(A)] if table.headed else None), account=account)


def _refuse_totals(table: Table) -> None:
    """A row of totals would outweigh all the others."""
    for column in table.columns:
        above, _, label = column.text.rpartition("\n")
        if TOTAL.fullmatch(label) and label not in above.split("\n"):
            raise InputError(
                f"row {table.rows[-1]} is labelled {label!r}, and seems to sum up the others. "
                "Remove it, or give it another label if it is data."
            )


@np.errstate(all="ignore")
def _ends_with_sums(matrix: Array) -> bool:
    """To four digits, as a spreadsheet shows them."""
    return len(matrix) > 4 and matrix[-1, -1] != 0 and all(np.isclose(c[-1], c[:-1].sum(), 1e-4, 0) for c in matrix.T)
