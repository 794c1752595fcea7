"""The first step of every entry point: check the arguments, on one process or on all."""

from typing import Any

from .._options import Options, check_options
from .mpi import Ranks
from .share import Team


def gather(A: Any, b: Any, comm: Any, options: tuple[Any, ...], intercept: Any = False) -> tuple[Team, Options]:
    team = Team(A, b) if comm is None else Ranks(A, b, comm)
    if intercept:
        team.share.add_intercept()
    return team, team.local(lambda: check_options(*options))
