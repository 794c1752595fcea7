"""The top of a table: its titles, its header and its units, and where the data start.

Any row that might be a damaged row of data is counted as data, so that it is refused and not dropped.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

from .._errors import InputError
from .cells import MISSING, is_number, is_whole, is_word
from .names import UNIT, uncertainties
from .options import refusal

Row = tuple[int, list[str]]
"""The number of a row as an editor shows it, and its trimmed cells, not all of them empty."""

HEAD_ROWS, SAMPLE_ROWS, SAMPLE_CELLS = 1000, 50, 2**16
"""The numbers must start within the first 1000 rows, and 50 of them show which columns the table fills."""


@dataclass(frozen=True)
class Source:
    """Rows that were split at `separator`: " " for any blanks, "" in a spreadsheet.

    `comment` has the cells of the comment just above them, and `quoted` says that the first of each is in quotes.
    """

    rows: Iterator[Row]
    separator: str = ""
    comment: list[str] | None = None
    quoted: bool = False


@dataclass(frozen=True)
class Layout:
    """The rows of data, how many columns they may fill, and the names of these if there is a header."""

    rows: Iterator[Row]
    width: int
    names: list[str] | None
    units: list[Row] = field(default_factory=list)


@dataclass(frozen=True)
class Pattern:
    """What a row of data looks like: where it ends, and which of its cells are labels."""

    right: int
    labels: set[int]
    blanks: bool

    def numeric(self, cells: list[str]) -> list[str]:
        """The cells of a row that stand where the data have no labels."""
        return [cell for k, cell in enumerate(cells) if k not in self.labels]

    def is_data(self, cells: list[str]) -> bool:
        numeric = self.numeric(cells)
        return _right(cells) == self.right and sum(map(is_number, numeric)) > sum(map(is_word, numeric))

    def is_header(self, cells: list[str]) -> bool:
        # With blanks, a title of several words looks the same as a header of the wrong length.
        fits = len(cells) == self.right if self.blanks else _right(cells) >= self.right
        return fits and any(map(is_word, self.numeric(cells))) and not any(map(is_number, cells))

    def is_title(self, cells: list[str]) -> bool:
        if self.blanks and len(cells) != self.right and 0 not in self.labels and is_word(cells[0]):
            return True
        lacks_values = any(cell in MISSING for cell in cells if cell)
        return any(map(is_word, cells)) and not any(map(is_number, cells)) and not lacks_values

    def is_units(self, cells: list[str]) -> bool:
        filled = [cell for cell in self.numeric(cells) if cell not in MISSING]
        return bool(filled) and all(is_word(cell) or UNIT.fullmatch(cell) for cell in filled)


def find(source: Source, header: bool | None) -> Layout:
    """Tell the header from the data. `header` decides where the file leaves that open."""
    head, pattern = _head(source)
    above = next((k for k, (_, cells) in enumerate(head) if pattern.is_data(cells)), len(head) - 1)
    names: list[str] | None
    found = _words(head[:above], pattern)
    if found and header is False and not pattern.blanks:
        raise refusal(
            f"row {head[found[1] - 1][0]} holds names, {shown(found[0])}.",
            "Leave out --no-header, or start that row with # if it is a title.",
        )
    if found and header is not False:
        names, start = found
    else:
        start = next((k for k in range(above) if not pattern.is_title(head[k][1])), above)
        names, start = _no_words(head, start, source, pattern, header)
    units = []
    while names and start < len(head) and pattern.is_units(head[start][1]):
        units.append(head[start])
        start += 1
    width = max(pattern.right, _right(names) if names else 0)
    names = names and [" ".join(name.split()) for name in (names + [""] * width)[:width]]
    return Layout(chain(head[start:], source.rows), width, names, units)


def _right(cells: list[str]) -> int:
    return next(k for k in range(len(cells), 0, -1) if cells[k - 1])


def _head(source: Source) -> tuple[list[Row], Pattern]:
    """The first rows, up to a sample of the data."""
    head: list[Row] = []
    for row in islice(source.rows, HEAD_ROWS):
        head.append(row)
        if all(is_number(cell) for cell in row[1] if cell):
            sample = [row, *islice(source.rows, min(SAMPLE_ROWS, 2 + SAMPLE_CELLS // len(row[1])))]
            head += sample[1:]
            break
    else:  # every row has a label or a fault, so take one that has the most numbers
        counts = [sum(map(is_number, cells)) for _, cells in head[-9:]]
        if not any(counts):
            raise InputError(
                "it has no rows of numbers. Pass a table, or a Matrix Market, Harwell-Boeing, MATLAB or NumPy file."
            )
        sample = head[counts.index(max(counts)) - len(counts) :]
    right = Counter(_right(cells) for _, cells in sample).most_common(1)[0][0]
    labels = {k for k, cell in enumerate(sample[0][1]) if cell not in MISSING and not is_number(cell)}
    return head, Pattern(right, labels, source.separator == " ")


def _words(above: list[Row], pattern: Pattern) -> tuple[list[str], int] | None:
    """A header of words among the rows `above` the data, and the index of the row below it."""

    def only_units(k: int) -> bool:
        return all(UNIT.fullmatch(cell) for cell in above[k][1] if cell)

    def merit(k: int) -> tuple[bool, int, bool, bool]:
        cells = above[k][1]
        distinct = len(set(cells[: pattern.right]) - {""})
        return not only_units(k), distinct, _right(cells) == pattern.right, bool(uncertainties(cells))

    if not (headers := [k for k, (_, cells) in enumerate(above) if pattern.is_header(cells)]):
        return None
    # Adjacent rows of words are groups, names and units. Between blanks, the upper one is rather a title.
    stack = [headers.pop()]
    while headers and pattern.right > 1:
        if not (only_units(stack[0]) or (not pattern.blanks and above[headers[-1]][0] == above[stack[0]][0] - 1)):
            break
        stack.insert(0, headers.pop())
    best = max(stack, key=merit) if len(stack) > 1 else stack[0]
    names = [name for name in above[best][1] if name]
    if len(set(names)) < len(names) and (levels := [k for k in stack if not only_units(k)])[1:]:
        return [" ".join(cells) for cells in zip(*(above[k][1] for k in levels), strict=False)], levels[-1] + 1
    return above[best][1], best + 1


def _no_words(
    head: list[Row], start: int, source: Source, pattern: Pattern, header: bool | None
) -> tuple[list[str] | None, int]:
    """The names and the start of a table with no plain header, whose titles end at `start`."""
    if header is False:
        return None, start
    data = [cells for _, cells in head[start : start + SAMPLE_ROWS]]
    if start and (names := _over_row_names(head[start - 1], head[start][0], data, source, pattern, header)):
        return names, start
    if source.comment and len(source.comment) == pattern.right and pattern.is_header(source.comment):
        return source.comment, start
    if header:
        start = next((k for k in range(start, len(head)) if _right(head[k][1]) >= pattern.right), start)
        # A true number in a spreadsheet comes as digits and an exponent.
        spelled = [repr(float(c)) if not source.separator and _is_scaled(c) else c for c in head[start][1]]
        return spelled, start + 1
    if start and not pattern.blanks and (count := sum(map(bool, head[start - 1][1]))) > 1:
        raise refusal(
            f"row {head[start - 1][0]} has {count} names, and the rows below end at column {pattern.right}.",
            "Name every column, or use --no-header if that row is a title.",
        )
    if _looks_like_names([pattern.numeric(cells) for cells in data]):
        raise _header_or_data(head[start], "header or data")
    return None, start


def _is_scaled(cell: str) -> bool:
    return "e" in cell and all(map(is_whole, cell.split("e", 1)))


def _over_row_names(
    title: Row, below: int, data: list[list[str]], source: Source, pattern: Pattern, header: bool | None
) -> list[str] | None:
    """The header as R's write.table has it: with no cell for the first column, which names the rows."""
    row, names = title
    first = [cells[0] for cells in data]
    short = len(names) == pattern.right - 1 and all(names) and row == below - 1 and not any(map(is_number, names))
    if not short or len(set(first)) < len(first) or not (0 in pattern.labels or all(map(is_whole, first))):
        return None
    if len(names) == 1:  # one word is a title, unless all is as R writes a vector
        return ["", *names] if source.quoted and pattern.blanks else None
    counts = any(first == [str(k + origin) for k in range(len(first))] for origin in (0, 1))
    # Between commas, the cell too many may as well come from a decimal comma.
    plain = 0 in pattern.labels or (counts and source.separator != ",")
    if header or source.quoted or (plain and len(names) not in pattern.labels):  # or the last column lacks the name
        return ["", *names]
    raise _header_or_data(title, f"header of {len(names)} names with none for the first column, or a title")


def _looks_like_names(rows: list[list[str]]) -> bool:
    """Whether a first row of integers, as pandas' 0, 1, 2 or some wavelengths, is spelled unlike the others."""
    first, *below = rows
    filled = [k for k, cell in enumerate(first) if cell]
    if not (below and filled and all(first[k].isdecimal() and len(first[k]) < 16 for k in filled)):
        return False
    names = [int(first[k]) for k in filled]
    counts = names == list(range(len(names)))
    if filled[0] and all(len(cells) >= filled[0] and is_whole(cells[filled[0] - 1]) for cells in below) and counts:
        return True  # over an index
    ordered = names[0] > 0 and (names == sorted(set(names)) or names == sorted(set(names), reverse=True))
    if len(names) < 2 or not (counts or ordered):
        return False
    columns = [[cells[k] for cells in below if k < len(cells) and cells[k] not in MISSING] for k in filled[:20]]
    unlike = [not any(map(is_whole, column)) for column in columns]
    if counts:
        steps = columns[0] == [str(k + 1) for k in range(len(below))]
        return (any(unlike) and not steps) or (len(names) > 2 and not any(map(is_whole, below[0])))
    return len(below) > 1 and all(unlike) and not all(map(_typed_beside, names, columns))


def _typed_beside(first: int, column: list[str]) -> bool:
    """Whether a column has few decimals and no trailing zeros, so that an integer near its values is one of them."""
    matches = [re.fullmatch(r"(-?\d+[.,]\d?[1-9])|(-?\d+e-[12])", cell) for cell in column]
    if not (column and all(matches)):
        return False
    values = [float(cell.replace(",", ".")) for cell in column]
    return 2 * min(values) - max(values) <= first <= 2 * max(values) - min(values)


def _header_or_data(row: Row, choices: str) -> InputError:
    return refusal(f"row {row[0]} is {shown(row[1])}: is it a {choices}?", "Say which with --header or --no-header.")


def shown(cells: list[str]) -> str:
    """The start of a row, for a message."""
    return repr(", ".join(cells[:6])[:80] + (", ..." if cells[6:] else ""))
