"""Noticing a launch by mpiexec, without importing MPI when there was none."""

import os
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .._errors import import_extra
from .._rows.mpi import Agreement
from .._types import Array

T = TypeVar("T")

# What MPICH and its relatives, and Open MPI, tell each process.
_VARIABLES = (("PMI_RANK", "PMI_SIZE"), ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"))


def launched_ranks() -> tuple[int, int]:
    """This process's rank, and the number of ranks."""
    for names in _VARIABLES:
        rank, size = (os.environ.get(name, "") for name in names)
        if rank.isdecimal() and size.isdecimal():
            return int(rank), int(size)
    return 0, 1


class World:
    """All processes of the command: `comm` is None unless there are several."""

    def __init__(self, parallel: bool) -> None:
        self.comm: Any = None
        self.rank, self.size = 0, 1
        if parallel:
            self.comm = import_extra("mpi4py.MPI", "mpi", "Running under mpiexec").COMM_WORLD
            self.rank, self.size = self.comm.rank, self.comm.size

    def each(self, task: Callable[[], T]) -> T:
        """Run the task on every rank. An error on one is raised on all."""
        return task() if self.comm is None else Agreement(self.comm).local(task)

    def joined(self, rows: Array) -> Array:
        """On rank 0, the rows of all ranks."""
        return rows if self.comm is None else np.concatenate(self.comm.gather(rows) or [rows])

    def first(self, task: Callable[[], object]) -> None:
        """Run the task on rank 0 alone. An error there is raised on all."""
        self.each(task if self.rank == 0 else lambda: None)
