"""Which team holds the rows."""

from typing import Any

from .share import Team


def gather_team(A: Any, b: Any, comm: Any) -> Team:
    if comm is None:
        return Team(A, b)
    from .mpi import Ranks

    return Ranks(A, b, comm)
