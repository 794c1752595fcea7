"""Which columns of a table are A, which is b, and why the others are left out."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from .._errors import InputError
from .cells import MISSING, is_whole
from .columns import Column, Table
from .contents import Request
from .names import INDEX, LEADING_INDEX, NO_MEASUREMENT, uncertainties
from .options import Key, advise, refusal

MAX_LISTED = 50


@dataclass(frozen=True)
class Roles:
    """`notes` tell what the user may not expect. `unasked` are the columns that the user's own choice left out."""

    A: list[Column]
    b: list[Column]
    unasked: list[Column]
    notes: list[UserWarning]


def assign(table: Table, request: Request) -> Roles:
    """The columns that the user names, and by default the numeric ones, with the last as b."""
    options = request.options
    A = [lookup(table, key) for key in options.columns or ()]
    b = [] if options.response is None else [lookup(table, options.response)]
    if len(named := set(A + b)) < len(A + b):
        twice = next(column for column in A if (A + b).count(column) > 1)
        raise refusal(f"{twice} is picked twice.", "Name it once, in --columns or as --response.")

    reasons, doubts = _not_data(table)
    numeric = [column for column in table.columns if column not in reasons]
    errors = {
        numeric[k]: of if of is None else numeric[of] for k, of in uncertainties([c.name for c in numeric]).items()
    }
    settled = bool(b) or request.wanted == "A"
    if request.wanted == "b":
        b, settled = b or numeric, bool(b)
    elif A and not settled:
        b = _last([column for column in numeric if column not in errors], A)
    elif not A:
        _refuse_doubts([c for c in numeric if c not in named], doubts, errors)
        b = b if settled else numeric[-1:]
        A = [column for column in numeric if column not in b]

    used = set(A + b)
    rest = [c for c in table.columns if c not in used and (c.name or c.text.strip("\n"))]  # not margins or spacers
    # What lies to the right of a b that was not named had a say in which column that is.
    chosen = bool(named) and (options.columns is not None or request.wanted == "b")
    unasked = [c for c in rest if chosen and (settled or c.position < b[0].position)]
    why: dict[str, list[Column]] = {}
    for column in (c for c in rest if c not in set(unasked)):
        why.setdefault(reasons.get(column, "uncertainties, by the name"), []).append(column)
    notes = [UserWarning(f"Left out {listed(columns)}: {reason}.") for reason, columns in why.items()]
    if not (b if request.wanted == "b" else A):
        raise InputError(
            f"it has {'one column of numbers, so there is no right-hand side' if b else 'no column of numbers'}. "
            + "".join(f"{note} " for note in notes)
            + "Add b as the last column, or pass it as a second file. " * bool(b)
            + "Columns are separated by commas, semicolons, tabs or blanks."
        )
    return Roles(A, b, unasked, [*notes, *_no_measurements([c for c in A + b if c not in named], len(used))])


def lookup(table: Table, key: Key) -> Column:
    """The column of this name or number. A name may differ in case, and leave out a unit in brackets."""
    if isinstance(key, int) and 1 <= key <= len(table.columns):
        return table.columns[key - 1]
    wanted = " ".join(str(key).split())
    for form in (str, _folded, lambda name: _folded(re.sub(r" ?[(\[].*", "", name))):
        target = wanted if form is str else _folded(wanted)
        if len(found := [c for c in table.columns if c.name and form(c.name) == target]) == 1:
            return found[0]
        if found:
            places = " and ".join(str(column.position) for column in found)
            raise InputError(f"{wanted!r} is the name of columns {places}. Pick one by its number.")
    if wanted.isdecimal() and isinstance(key, str):
        return lookup(table, int(wanted[:18]))
    known = f"The columns are {listed(table.columns)}" if table.headed else "The table has no header"
    raise InputError(
        f"there is no column {key!r}. {known}: pick by number, 1 to {len(table.columns)}"
        + ", or by name" * table.headed
        + "."
    )


def listed(columns: Sequence[Column]) -> str:
    """Columns by name or number, for a message."""
    first, last = columns[0].position, columns[-1].position
    if len(columns) > 2 and [c.position for c in columns if not c.name] == list(range(first, last + 1)):
        return f"columns {first} to {last}"
    more = f" and {len(columns) - MAX_LISTED:,} more" if columns[MAX_LISTED:] else ""
    return ", ".join(map(str, columns[:MAX_LISTED])) + more


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _not_data(table: Table) -> tuple[dict[Column, str], list[Column]]:
    """Why some columns hold no measurements, and the columns that may or may not label the rows."""
    reasons, doubts, index = {}, [], None
    leading = table.headed
    for column in table.columns:
        if column.kind == "empty":
            # In a single row of numbers, NA is a missing entry of a vector.
            if len(table.rows) > 1 or table.headed or not column.text:
                reasons[column] = "no values"
        elif INDEX.fullmatch(column.name) or (leading and LEADING_INDEX.fullmatch(column.name)):
            if column.kind == "labels" or "Unnamed" in column.name or _are_integers(column):
                reasons[index := column] = "an index of the rows"
            elif not column.name and len(set(column.cells)) == len(table.rows):
                doubts.append(column)
        elif column.kind == "labels":
            example = next(cell for cell in column.cells if cell not in MISSING)
            reasons[column] = f"dates or labels, such as {example[:40]!r}"
        elif leading and index and re.fullmatch(r"X(\.\d+)?", column.name) and _counts(column, table):
            if column.text == index.text:  # R's name for the row names of a table that it saved before
                reasons[column] = "an index of the rows"
            else:
                doubts.append(column)
        else:
            leading = False
    return reasons, doubts


def _are_integers(column: Column) -> bool:
    # A merged cell of an outer index is empty, and an index of floats has 3.0.
    return all(is_whole(cell.removesuffix(".0")) for cell in column.cells if cell not in MISSING)


def _counts(column: Column, table: Table) -> bool:
    """Whether a column tells the rows apart by integers, and leaves two others to be fitted."""
    others = sum(other.kind == "numbers" for other in table.columns[column.position :])
    return others > 1 and _are_integers(column) and len(set(column.cells)) == len(table.rows)


def _last(numeric: list[Column], A: list[Column]) -> list[Column]:
    if not numeric or numeric[-1] in A:
        raise refusal(
            f"which column is b? The last one of measurements{f', {numeric[-1]},' if numeric else ''} belongs to A.",
            "Name b with --response, and only the others with --columns.",
        )
    return numeric[-1:]


def _refuse_doubts(columns: list[Column], doubts: list[Column], errors: dict[Column, Column | None]) -> None:
    advice = "Name the columns of A with --columns, and b with --response."
    if found := [f"{c}{f' (of {errors[c]})' if errors[c] else ''}" for c in columns if c in errors]:
        raise refusal(
            f"it seems to have uncertainties, which must not be fitted as data: {', '.join(found[:MAX_LISTED])}.",
            advice,
        )
    if found := [str(column) for column in columns if column in doubts]:
        raise refusal(f"{found[0]} may be an index of the rows, or a column of A.", advice)


def _no_measurements(columns: list[Column], used: int) -> Iterator[UserWarning]:
    """Serial numbers and dates that are stored as numbers may be meant as data, so they are only pointed out."""
    for column in columns:
        if used > 2 and NO_MEASUREMENT.fullmatch(column.name) and _are_integers(column):
            yield advise(
                UserWarning(f"{column} is fitted, though it seems to number or date the rows."),
                "To leave it out, name the others with --columns and --response.",
            )
