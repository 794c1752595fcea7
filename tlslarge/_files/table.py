"""From rows of cells to A and b: titles, a header, and then nothing but numbers."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from .._errors import InputError
from .._types import Array
from .cells import decimal_mark, is_number, is_word, number, plain_numbers
from .contents import Contents, Request, cut
from .limits import require_memory

Row = tuple[int, list[str]]
"""The number of a row as an editor shows it, and its trimmed cells, not all of them empty."""

Block = tuple[list[int], str]
"""The numbers of some rows, and their cells one to a line: a tenth of the memory of a list of cells."""

HEAD_ROWS, SAMPLE_ROWS = 1000, 50
"""The numbers must start within the first 1000 rows, and 50 of them show which columns the table fills."""

BLOCK_CELLS = 2**16


def read(rows: Iterator[Row], request: Request, separator: str, comment: list[str] | None = None) -> Contents:
    """Read a table whose cells were split at `separator`: " " for any blanks, "" in a spreadsheet.

    The cells of the `comment` just above the numbers name the columns if there is no header.
    """
    above, sample = _until_numbers(rows)
    left, right = Counter(_extent(cells) for _, cells in sample).most_common(1)[0][0]
    header, start = _find_header(above, right, blanks=separator == " ")
    columns = list(range(left, right))
    if header:  # a column with no name and no numbers is a margin or a spacer
        used = {k for _, cells in sample for k, cell in enumerate(cells[:right]) if cell and k >= left}
        columns = sorted(used | {k for k, name in enumerate(header) if name})
    elif comment and len(comment) == right and _is_header(comment):
        header = comment
    else:
        _refuse_numbered_header(sample)

    blocks = list(_blocks(chain(above[start:], sample, rows), columns))
    # Only a file with commas or semicolons can be using the point to group thousands.
    in_doubt = separator == ";" or any("," in cells for _, cells in blocks)
    mark = decimal_mark(cell for block in blocks for cell in _cells(block, columns)) if in_doubt else "."
    require_memory(24 * sum(len(numbers) for numbers, _ in blocks) * len(columns), "the table")
    table = np.concatenate([_numbers(block, mark, columns) for block in blocks]).reshape(-1, len(columns))

    unnamed = not header[columns[0]] if header else start > 0 and len(above[start - 1][1]) == right - 1 > 1
    if unnamed and len(table) > 1 and table[0, 0] in (0, 1) and (np.diff(table[:, 0]) == 1).all():
        raise InputError(
            f"column {columns[0] + 1} has no name and counts the rows: is it an index or a column of A? "
            "Remove it (in pandas, index=False), or give it a name."
        )
    names = [" ".join(header[k].split()) or f"column {k + 1}" for k in columns] if header else None
    if request.wanted != "A and b":
        return cut(table, request, names=names)
    if table.shape[1] == 1:
        raise InputError(
            "it has one column, so there is no right-hand side. Add b as the last column, or pass it "
            "as a second file. Columns are separated by commas, semicolons, tabs or blanks."
        )
    return cut(np.ascontiguousarray(table[:, :-1]), request, table[:, -1].copy(), names and names[:-1])


def _until_numbers(rows: Iterator[Row]) -> tuple[list[Row], list[Row]]:
    """The rows above the first one of numbers, and a sample from there on."""
    above: list[Row] = []
    for row in islice(rows, HEAD_ROWS):
        if all(is_number(cell) for cell in row[1] if cell):
            more = BLOCK_CELLS // len(row[1])
            return above, [row, *islice(rows, min(SAMPLE_ROWS, more))]
        above.append(row)
    # Every row has a fault. Start where there is some number, so that the fault is reported by its cell.
    for k, (_, cells) in enumerate(above):
        if any(map(is_number, cells)):
            return above[:k], above[k:]
    raise InputError(
        "it has no rows of numbers. Pass a table, or a Matrix Market, Harwell-Boeing, MATLAB or NumPy file."
    )


def _extent(cells: list[str]) -> tuple[int, int]:
    filled = [k for k, cell in enumerate(cells) if cell]
    return filled[0], filled[-1] + 1


def _is_header(cells: list[str]) -> bool:
    return any(map(is_word, cells)) and not any(map(is_number, cells))


def _find_header(above: list[Row], right: int, blanks: bool) -> tuple[list[str] | None, int]:
    """The header of a table that ends at column `right`, and how many rows come before the data.

    Any row that might be a damaged row of data is counted as data, so that it is refused and not dropped.
    """
    text = [k for k, (_, cells) in enumerate(above) if _is_header(cells)]
    headers = [k for k in text if _extent(above[k][1])[1] == right]
    if not blanks:  # with blanks, a title of several words looks the same as a header of the wrong length
        headers = headers or [k for k in text if _extent(above[k][1])[1] > right]
    if headers:
        k = headers.pop()
        # Of adjacent rows of words, the first is the header and the others stand where numbers should.
        while not blanks and right > 1 and headers and above[headers[-1]][0] == above[k][0] - 1:
            k = headers.pop()
        if not any(_is_like_data(cells, right) for _, cells in above[:k]):
            return above[k][1], k + 1
    start = next((k for k, row in enumerate(above) if not _is_title(row[1], right, blanks)), len(above))
    if start and not blanks and (count := sum(map(bool, above[start - 1][1]))) > 1:
        raise InputError(
            f"row {above[start - 1][0]} has {count} names, and the rows below end at column {right}. "
            "Name every column, or start that row with # if it is a title."
        )
    return None, start


def _is_like_data(cells: list[str], right: int) -> bool:
    return _extent(cells)[1] == right and sum(map(is_number, cells)) > sum(map(is_word, cells))


def _is_title(cells: list[str], right: int, blanks: bool) -> bool:
    """Whether a row with no header below it cannot be meant as data."""
    return _is_header(cells) or (blanks and len(cells) != right and is_word(cells[0]))


def _refuse_numbered_header(sample: list[Row]) -> None:
    """pandas names columns 0, 1, 2, ... by default, and that would pass for a row of data."""
    (row, first), *rest = sample
    names = [cell for cell in first if cell]
    counts = names == [str(k) for k in range(len(names))]
    if counts and len(names) > 2 and rest and not any(cell.isdigit() for cell in rest[0][1][-len(names) :]):
        raise InputError(
            f"row {row} is 0, 1, 2, ...: is it a header or data? "
            "Remove it (in pandas, header=False), or write 0.0 if it is data."
        )


def _blocks(rows: Iterable[Row], columns: list[int]) -> Iterator[Block]:
    numbers: list[int] = []
    cells: list[str] = []
    for row, values in rows:
        if len(values) <= columns[-1]:
            raise _bad_cell(row, 1 + next(k for k in columns if k >= len(values) or not values[k]), "")
        inside = values if len(values) == len(columns) else [values[k] for k in columns]
        if inside is not values and sum(map(bool, values)) > sum(map(bool, inside)):
            k = min({k for k, cell in enumerate(values) if cell} - set(columns))
            raise InputError(
                f"row {row}, column {k + 1}: {values[k][:40]!r} lies outside the table's {len(columns)} "
                "columns. Remove it, or fill that column in every row."
            )
        numbers.append(row)
        cells += inside
        if len(cells) >= BLOCK_CELLS:
            yield _block(numbers, cells)
            numbers, cells = [], []
    if numbers:
        yield _block(numbers, cells)


def _block(numbers: list[int], cells: list[str]) -> Block:
    lines = "\n".join(cells)
    if lines.count("\n") >= len(cells):  # some quoted cell has a line break, and is no number
        lines = "\n".join(cell.replace("\n", "\\n") for cell in cells)
    return numbers, lines


def _cells(block: Block, columns: list[int]) -> Iterator[tuple[int, int, str]]:
    for k, cell in enumerate(block[1].split("\n")):
        row, column = divmod(k, len(columns))
        yield block[0][row], columns[column] + 1, cell


def _numbers(block: Block, mark: str, columns: list[int]) -> Array:
    if (plain := plain_numbers(block[1], mark)) is not None:
        return plain
    values = []
    for row, column, cell in _cells(block, columns):
        if (value := number(cell, mark)) is None:
            raise _bad_cell(row, column, cell, mark)
        values.append(value)
    array = np.array(values)
    return array if array.imag.any() else array.real


def _bad_cell(row: int, column: int, cell: str, mark: str = ".") -> InputError:
    if not cell:
        cause = "the cell is empty. Fill it in, or remove the row"
    elif is_number(cell):
        cause = f"{cell!r} does not fit the decimal mark {mark!r} of the other cells. Use one mark throughout"
    else:
        cause = (
            f"{cell[:40]!r} is not a finite number. Correct it, or remove its row or column; "
            "if it is part of a title or a second header, start its line with #"
        )
    return InputError(f"row {row}, column {column}: {cause}.")
