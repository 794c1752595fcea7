"""The rows that one process holds, and the team of processes that holds them all."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._checks import as_numbers
from .._errors import InputError
from .._frames import check_alignment, column_names
from .._kernels.vectors import dot, safe_norm
from .._operators.convert import as_operator
from .._operators.intercept import WithIntercept
from .._operators.opaque import Opaque
from .._random import Streams, random_unit
from .._types import Array

T = TypeVar("T")


class Summary(NamedTuple):
    """What a share tells about itself before any work starts."""

    shape: tuple[int, int]
    is_complex: bool
    precision: float
    frobenius_norm: float | None
    typical_norm: float
    b_norm: float
    work: float
    products: int


class Share:
    """Some rows of A and b, and of the m-vectors that the iterations keep under a name."""

    def __init__(self, A: Any, b: Any, rank: int = 0) -> None:
        self.rank, self.intercept = rank, False
        check_alignment(A, b)
        self.names = column_names(A), (column_names(b) or [None])[0]
        self.operator = operator = as_operator(A, "A")
        m, n = operator.shape
        b = as_numbers(b, "b")
        shapes = {(m, 1): (n, 1), operator._output_shape: operator._input_shape}
        shapes.setdefault((m,), (n,))
        if b.shape not in shapes:
            several = b.ndim == 2 and len(b) == m
            raise InputError(
                f"b has the shape {b.shape}, but A is {m} x {n} and needs {' or '.join(map(str, shapes))}."
                + (" Several right-hand sides are not supported: pass one column at a time." if several else "")
            )
        self.b_shape, self.x_shape = b.shape, shapes[b.shape]
        self.b = b.flatten()
        self.kept: dict[str, Any] = {}

    def add_intercept(self) -> None:
        self.own_shape = self.operator._input_shape
        if isinstance(self.operator, Opaque) and self.b.size:
            self.operator.examine(np.random.default_rng(0))
        self.operator, self.intercept = WithIntercept(self.operator), True
        self.x_shape = (self.operator.shape[1], *(self.x_shape[1:] if self.b_shape == (self.b.size, 1) else ()))
        self.names = self.names[0] and (*self.names[0], "intercept"), self.names[1]

    def summary(self, streams: Streams) -> list[Summary]:
        operator, products = self.operator, 0
        typical = operator.frobenius_norm or 0.0
        if isinstance(operator, Opaque) and min(operator.shape) > 0:
            rng, n = streams("examine"), operator.shape[1]
            products = operator.examine(rng) + 1
            typical = safe_norm(operator._forward(random_unit(rng, n, operator.dtype))) * n**0.5
        elif operator.frobenius_norm is None:
            typical = safe_norm(operator._forward(np.ones(operator.shape[1], operator.dtype)))
        is_complex = "c" in (operator.dtype.kind, self.b.dtype.kind)
        facts = (operator._precision, operator.frobenius_norm, typical, safe_norm(self.b), operator._work)
        return [Summary(operator.shape, is_complex, *facts, products)]

    def prepare(self, dtype: Any, scale: float) -> None:
        self.scale, self.b = scale, scale * self.b.astype(dtype, copy=False)
        if scale != 1:
            self.operator = self.operator._scaled(scale)

    def sweep(self, name: str, v: Array, keep: float) -> tuple[float, Array]:
        """u ← A v + keep · u, for the u of that name. Returns ‖u‖² and Aᴴu."""
        if self.b.size == 0:
            return 0.0, np.zeros_like(v)
        return self.operator._sweep(v, keep, self.kept[name])

    def copy(self, source: str, target: str) -> None:
        self.kept[target] = self.kept[source].copy()

    def start(self, name: str, v: Array, last: Any) -> tuple[float, Array, Any]:
        """u ← A v + last · b. Returns ‖u‖², Aᴴu and bᴴu."""
        u = self.kept[name] = last * self.b
        return *self.sweep(name, v, 1.0), dot(self.b, u) if last else 0.0


class Team:
    """The processes that hold the rows. This one is a single process; `mpi.Ranks` is several."""

    size = 1

    def __init__(self, A: Any, b: Any) -> None:
        self.share = Share(A, b)

    def lead(self, job: Callable[[], T]) -> T:
        """The outcome of `job`, which one process runs while the others answer its calls of `total`."""
        return job()

    def local(self, task: Callable[[], T]) -> T:
        """This process's outcome of `task`, which every process runs. An error in one is raised in all."""
        return task()

    def total(self, task: Callable[..., Any], *args: Any) -> Any:
        """The sum of `task(share, *args)` over the shares. Tuples are summed by entry, and lists are joined."""
        return task(self.share, *args)
