"""Rows spread over the ranks of an MPI communicator.

Rank 0 runs the method, and the others answer its requests for sums over their rows. A step costs one
broadcast and one reduction, which is what an allreduce would. In return no rank can take another branch than
the rest however its rounding differs, and only rank 0 stores Krylov vectors.
"""

import pickle
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .._errors import InputError, import_extra
from .share import Share, Team

T = TypeVar("T")


class Agreement:
    """Makes an error on one rank an error on all, so that none is left waiting."""

    def __init__(self, comm: Any) -> None:
        self._comm, self._rank = comm, comm.rank
        self._own_error: BaseException | None = None

    def local(self, task: Callable[[], T]) -> T:
        value, errors = self._attempt(task)
        self._raise_first(self._comm.allreduce(errors))
        return value

    def _attempt(self, task: Callable[[], Any]) -> tuple[Any, list[bytes]]:
        try:
            return task(), []
        except BaseException as error:
            if not any(note.startswith("Raised on MPI rank") for note in getattr(error, "__notes__", ())):
                error.add_note(f"Raised on MPI rank {self._rank}.")
            self._own_error = error
            return None, [_portable(error)]

    def _raise_first(self, errors: list[bytes]) -> None:
        """A rank that failed raises its own exception, with its traceback; the others raise a copy of the first."""
        own, self._own_error = self._own_error, None
        if errors:
            raise own or pickle.loads(errors[0])


class Ranks(Agreement, Team):
    def __init__(self, A: Any, b: Any, comm: Any) -> None:
        mpi = import_extra("mpi4py.MPI", "mpi", "comm")
        if not isinstance(comm, mpi.Intracomm) or comm == mpi.COMM_NULL:
            raise InputError(f"comm must be an mpi4py communicator such as MPI.COMM_WORLD, not {comm!r}.")
        Agreement.__init__(self, comm)
        self.size = comm.size
        self._objects = import_extra("mpi4py.util.pkl5", "mpi", "comm").Intracomm(comm)  # sends arrays uncopied
        self.share = self.local(lambda: Share(A, b, comm.rank))

    def lead(self, job: Callable[[], T]) -> T:
        if self._rank == 0:
            value, errors = self._attempt(job)
            self._objects.bcast((None, (value, errors)))
        else:
            while (request := self._objects.bcast(None))[0] is not None:
                self._answer(*request)
            value, errors = request[1]
        self._raise_first(errors)
        return value

    def total(self, task: Callable[..., Any], *args: Any) -> Any:
        self._objects.bcast((task, args))
        value, errors = self._answer(task, args)
        self._raise_first(errors)
        return value

    def _answer(self, task: Callable[..., Any], args: tuple[Any, ...]) -> tuple[Any, list[bytes]]:
        """Run the task here and sum over the ranks. Every rank learns of an error before any array is sent."""
        value, errors = self._attempt(lambda: task(self.share, *args))
        entries = value if isinstance(value, tuple) else (value,)
        small = [None if isinstance(entry, np.ndarray) else entry for entry in entries]
        errors, sums = self._comm.allreduce((errors, small), op=_add)
        if errors:
            return None, errors
        for i, entry in enumerate(entries):
            if isinstance(entry, np.ndarray):
                sums[i] = np.empty_like(entry) if self._rank == 0 else None
                self._comm.Reduce(entry, sums[i])
        return tuple(sums) if isinstance(value, tuple) else sums[0], []


def _add(a: tuple[list[bytes], list[Any]], b: tuple[list[bytes], list[Any]]) -> tuple[list[bytes], list[Any]]:
    if a[0] or b[0]:
        return (a[0] + b[0])[:1], []
    return [], [None if x is None else x + y for x, y in zip(a[1], b[1], strict=True)]


def _portable(error: BaseException) -> bytes:
    try:
        pickle.loads(data := pickle.dumps(error))
    except Exception:
        stand_in = RuntimeError(f"{type(error).__name__}: {error}")
        stand_in.__notes__ = error.__notes__
        return pickle.dumps(stand_in)
    return data
