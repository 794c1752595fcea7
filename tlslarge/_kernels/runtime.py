"""How kernels are compiled and spread over threads.

Kernels release the GIL and run on a pool of ordinary threads. Numba's own `parallel=True` is not used: of
the threading layers that install with it, one aborts when two threads call it and the other after a fork.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
T = TypeVar("T")

THREADS: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]

# Waking a thread takes some 50 µs, so a piece must be worth several times that. In nanoseconds.
_LEAST_PIECE = 150_000


def kernel(function: Function) -> Function:
    """Compile on first call, with sums free to vectorize. NaN and inf keep their meaning."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def ordered_kernel(function: Function) -> Function:
    """Compile on first call, for a recurrence whose accuracy rests on the order of its operations."""
    return _compile(function)


def _compile(function: Function, **options: Any) -> Function:
    options.update(nogil=True, error_model="numpy")
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no directory for the cache is writable
        return cast(Function, numba.njit(**options)(function))


def pieces(work: float) -> int:
    """Among how many threads to split `work` nanoseconds."""
    return max(1, min(THREADS, int(work / _LEAST_PIECE)))


def spread(task: Callable[[int], T], count: int) -> list[T]:
    """[task(0), …, task(count - 1)], computed at the same time. A task must not call `spread` itself."""
    if count == 1:
        return [task(0)]
    others = [_pool.submit(task, piece) for piece in range(1, count)]
    try:
        first = task(0)
    except BaseException:
        wait(others)
        raise
    return [first, *(other.result() for other in others)]


def split(function: Callable[..., T], size: int, work: float, *args: Any) -> list[T]:
    """Call `function(start, stop, *args)` on pieces of range(size), which take `work` nanoseconds in all."""
    count = min(pieces(work), size)
    if count <= 1:
        return [function(0, size, *args)]
    return spread(lambda i: function(size * i // count, size * (i + 1) // count, *args), count)


def _start_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(max(1, THREADS - 1), thread_name_prefix="tlslarge")


_pool: ThreadPoolExecutor
_start_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_pool)  # a child inherits the pool without its threads
