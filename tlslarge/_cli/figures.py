"""`--plot`."""

from collections.abc import Iterable

from .._results import Condition


def check_figure(path: str, others: Iterable[str | None]) -> None:
    raise NotImplementedError


def write_figure(path: str, result: Condition) -> None:
    raise NotImplementedError
