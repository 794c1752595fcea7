"""A change dC = [dA db] of the data."""

from typing import NamedTuple

import numpy as np

from .._operators.base import Operator
from .._operators.low_rank import LowRank
from .._types import Array
from .problem import Problem


class Change(NamedTuple):
    dA: Operator | None
    db: Array


class Outer(NamedTuple):
    """Σ leftₖ rightₖᴴ, of the shape of C, from rows of length m and n + 1."""

    left: Array
    right: Array

    def last_column(self) -> Array:
        return np.einsum("k,ki->i", self.right[:, -1].conj(), self.left)

    def as_change(self, problem: Problem) -> Change:
        layouts = (problem.rows, problem.columns) if problem.comm.size > 1 else None
        return Change(LowRank(self.left, self.right[:, :-1], layouts), self.last_column())

    def inner(self, change: Change, problem: Problem) -> float:
        """Re trace(selfᴴ dC)."""
        dot, (dA, db) = problem.rows.dot, change
        in_a = [] if dA is None else [dot(u, dA._forward(v[:-1])) for u, v in zip(*self, strict=True)]
        return sum(in_a, dot(self.last_column(), db)).real
