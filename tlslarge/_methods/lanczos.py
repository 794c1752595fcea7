"""The method `lanczos`: products with A and Aᴴ, and nothing else.

Bidiagonalizing [b A] from its first column reduces the problem to a small one of the same kind (Paige and
Strakoš, 2006). Its smallest singular triplet gives σ and x. The run stops when they are exact for a matrix
within rounding of A. A singular vector that it has then still missed is one that b cannot see in working
precision: if the enclosure finds one below σ, the problem is nongeneric.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._errors import InputError
from .._kernels import bidiagonal
from .._kernels.vectors import norm, safe_norm
from .._krylov.enclosure import Goal, allowance
from .._krylov.golub_kahan import GolubKahan
from .._krylov.point import Enclosure, Point
from .._krylov.spaces import Direct, Space
from .._rows.budget import OutOfProducts
from .._secular import Edge, boundary, level_of
from .._types import Array
from .base import Iterative

# Without orthogonalization the backward error dips to a few eps and then rises, as a ghost of the vector
# forms. From this relative size on it is looked at often enough to catch the dip.
_NEAR = 1e-7
_DIP = 64
# A whole run takes about this many steps for each unit of ‖A‖ / √λₙ, more where λₙ lies in a cluster.
_STEPS_PER_CONDITION = 60


class LanczosMethod(Iterative):
    name = "lanczos"

    def _solve(self) -> Space:
        rows = self.rows
        zero = np.zeros(rows.n, rows.dtype)
        run = GolubKahan(rows, "measure", zero, 1.0, memory=rows.options.max_memory, keep=True)
        try:
            sigma, z, backward = self._converge(run)
            v = np.append(run.combination(z), z[0])
            point = replace(Point.of(v, sigma), backward=backward / min(1.0, norm(v)))  # a ghost can shorten v
            self._verify(point)
        except OutOfProducts:
            self.best = self._first_bound(run, None)
            raise
        self.best = self._first_bound(run, point)
        return Direct(rows, point, run.orthogonal)

    def _converge(self, run: GolubKahan) -> tuple[float, Array, float]:
        """The smallest singular triplet of B, and its backward error in units of rounding."""
        rows = self.rows
        least, stride = math.inf, 1
        while True:
            steps = run.steps
            run.advance(stride)
            if run.steps < steps + stride:  # it has started again
                least = math.inf
            sigma, z = run.lowest()
            if run.exhausted or sigma == 0:
                return sigma, z, 0.0
            # Two changes in A make the triplet exact: one removes Aᴴu - σv, and the other the residual Cv itself.
            unmatched = run.couplings[-1] * run.diagonal[-1] * abs(float(z[-1])) / sigma
            error = min(unmatched, sigma / max(norm(z[1:]), 1e-300)) / rows.rounding
            if error < least:
                least, found = error, (sigma, z, error)
            if least <= 1 or (least <= _DIP and error > _DIP * least):
                return found
            near = error * rows.eps < _NEAR and not run.orthogonal
            stride = min(run.stride(5e4 + 600 * run.steps), 1 + run.steps // (100 if near else 8))
            self.record("solve")
            if self._watch and run.steps > 1:
                self._watch(self._forecast(self._smallest_of_a(run) ** 2))

    def _enclosures(self, goal: Goal) -> Iterator[Enclosure]:
        for enclosure in super()._enclosures(goal):
            yield enclosure
            if self._watch and not goal(enclosure) and enclosure.width > 1 + enclosure.allowance:
                self._watch(self._forecast(enclosure.high.node))

    def _forecast(self, node: float) -> float:
        """Nanoseconds for the whole run, if this is the lowest node."""
        rows = self.rows
        steps = _STEPS_PER_CONDITION * rows.norm / math.sqrt(node) if node else math.inf
        # Three or four runs, each of which an orthogonal basis ends within n steps.
        most = 4 * rows.n * (1 + 0.3 * rows.n**2 / rows.step_work)
        return rows.step_work * max(min(steps, most), rows.budget.spent / 2)

    def _smallest_of_a(self, run: GolubKahan) -> float:
        """An upper bound on σ̂ₙ: the smallest singular value of B less the column of b."""
        q, e = run.squares()
        beyond = e[0] + q[1]
        return math.sqrt(1.01 * boundary(lambda t: not math.isnan(bidiagonal.closing_entry(q, e, t)), beyond, 0.01))

    def _verify(self, point: Point) -> None:
        """The true residual shows whether the operator has misbehaved on the way."""
        rows, v = self.rows, point.v()
        square, product, _ = rows.start("scratch", v[:-1], v[-1])
        defect = safe_norm(product - square * v[:-1])
        if defect > 1e5 * rows.rounding * (rows.norm + rows.b_norm * point.alpha):
            raise InputError(
                "The computed x does not satisfy its equation, so the operator is not one fixed linear map. "
                "Check matvec and rmatvec for clipping, thresholds or state."
            )

    def _first_bound(self, run: GolubKahan, point: Point | None) -> Enclosure | None:
        """κ ≥ sqrt(1 + ‖x‖²) / σ̂ₙ. Before x is known, LSQR's iterate stands in: it is no longer than x."""
        if run.steps < 2 or (smallest := self._smallest_of_a(run)) == 0:
            return None
        found = point
        if found is None:
            (q, e), known = run.squares(), min(run.stored, run.steps)
            found = Point(-run.combination(bidiagonal.twisted(q[:known], e[:known], 0.0, 0)), run.lowest()[0])
        high = Edge(level_of(found.sigma, 1 / smallest), smallest**2, smallest**2)
        slack = allowance(self.rows, found, high.level)
        return Enclosure(point or replace(found, error=math.inf), high, Edge(0.0, 0.0, 0.0), slack)
