"""Where the runs of the enclosure take place: with A itself, or with a shifted inverse."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._kernels.vectors import combine, dot, norm
from .._random import random_unit
from .._rows.rows import Rows
from .._types import Array, LinearMap
from .golub_kahan import GolubKahan
from .lanczos import Lanczos
from .point import Point
from .recurrence import deflate
from .resolvent import Resolvent
from .runs import DirectRun, InvertedRun, Run


class Space(ABC):
    """The runs around one computed solution."""

    def __init__(self, rows: Rows, point: Point) -> None:
        self.rows, self.point = rows, point
        self._memory = rows.options.max_memory // 2  # two runs are alive at a time

    @abstractmethod
    def measure(self) -> Run[Any]:
        """The run on M from the last unit vector, projected on the complement of v."""

    @abstractmethod
    def probe(self) -> Run[Any]:
        """A run from a random vector, which sees the nodes that the measure gives no weight."""

    @abstractmethod
    def on_a(self, purpose: str, deflated: Array | None = None, *, keep: bool = False) -> Run[Any]:
        """A run from a random vector on AᴴA - σ²I, in the complement of `deflated`."""

    def error(self, node: float) -> float:
        """The relative error that inexact products cause in a node of this size."""
        return 0.0

    def _random(self, purpose: str, size: int, deflated: Array | None) -> Array:
        first = random_unit(self.rows.options.streams(purpose), size, self.rows.dtype)
        if deflated is not None and size > 1:
            deflate(first, deflated)
        return first / norm(first)


class Direct(Space):
    """Products with A and Aᴴ alone.

    The complement of v is spanned by g = α (x / ‖x‖, ‖x‖) and the vectors (y, 0) with y ⊥ x. The measure starts
    at g and then stays among the latter, as the probe does from the start. So x is all that they deflate.
    """

    def __init__(self, rows: Rows, point: Point, orthogonal: bool = False) -> None:
        super().__init__(rows, point)
        self._direction = point.direction()
        self._orthogonal = orthogonal

    def measure(self) -> DirectRun:
        alpha = self.point.alpha
        return self._run("measure", alpha * self._direction, alpha * self.point.x_norm, self._direction, False)

    def probe(self) -> DirectRun:
        return self.on_a("probe", self._direction)

    def on_a(self, purpose: str, deflated: Array | None = None, *, keep: bool = False) -> DirectRun:
        return self._run("probe", self._random(purpose, self.rows.n, deflated), None, deflated, keep)

    def _run(self, name: str, first: Array, last: float | None, deflated: Array | None, keep: bool) -> DirectRun:
        options: dict[str, Any] = {"memory": self._memory, "keep": keep, "orthogonal": self._orthogonal}
        return DirectRun(GolubKahan(self.rows, name, first, last, deflated=deflated, **options), self.point.sigma)


class Inverted(Space):
    """Solves with CᴴC - τI and AᴴA - τI for one τ a little under σ²."""

    def __init__(self, rows: Rows, point: Point, resolvent: Resolvent) -> None:
        super().__init__(rows, point)
        self._resolvent, self._v = resolvent, point.v()
        self._offset = point.sigma**2 - resolvent.shift
        self._apply = resolvent.bordered(resolvent.solve, self._v)

    def measure(self) -> InvertedRun:
        first = self.point.alpha * np.append(self.point.direction(), self.point.x_norm)
        return self._run(self._apply, first, self._v)

    def probe(self) -> InvertedRun:
        return self._run(self._apply, self._random("inverted probe", self._v.size, self._v), self._v)

    def on_a(self, purpose: str, deflated: Array | None = None, *, keep: bool = False) -> InvertedRun:
        solve = self._resolvent.solve if deflated is None else _restricted(self._resolvent.solve, deflated)
        return self._run(solve, self._random(purpose, self.rows.n, deflated), deflated, keep)

    def error(self, node: float) -> float:
        # A solve errs by this much relative to 1/(λ + offset), which is a larger error relative to λ.
        return self._resolvent.error(node + self._offset) * (1 + self._offset / node)

    def _run(self, apply: LinearMap, first: Array, deflated: Array | None, keep: bool = False) -> InvertedRun:
        work = self._resolvent.work
        run = Lanczos(apply, first, deflated=deflated, memory=self._memory, step_work=work, keep=keep)
        return InvertedRun(run, self._offset)


def _restricted(solve: LinearMap, y: Array) -> LinearMap:
    """The inverse of S restricted to the complement of y, which is not the restriction of its inverse."""
    image = solve(y)

    def apply(f: Array) -> Array:
        z = solve(f)
        combine(-dot(y, z) / dot(y, image), image, 1, z)
        return z

    return apply
