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

from .._enclosure.enclosure import Enclosure, rounding_allowance
from .._enclosure.loop import Goal
from .._enclosure.pair import SingularPair
from .._enclosure.secular import Roots, boundary, node_of
from .._enclosure.transformation import Shift, SpectralTransformation
from .._errors import InputError
from .._kernels import bidiagonal
from .._krylov.golub_kahan import GolubKahan
from .._problem.budget import OutOfProducts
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

    def _solve(self) -> SpectralTransformation:
        problem = self.problem
        zero = np.zeros(problem.columns.local, problem.dtype)
        recurrence = GolubKahan(problem, zero, (problem.b, 1.0), memory=problem.options.max_memory, keep=True)
        try:
            sigma, z, backward = self._converge(recurrence)
            v = np.append(recurrence.combination(z), z[0])
            backward /= min(1.0, problem.extended.norm(v))  # a ghost can shorten v
            pair = replace(SingularPair.of(problem.columns, v, sigma), backward=backward)
            self._verify(pair)
        except OutOfProducts:
            self.best = self._first_bound(recurrence, None)
            raise
        self.best = self._first_bound(recurrence, pair)
        return Shift(problem, pair, recurrence.orthogonal)

    def _converge(self, recurrence: GolubKahan) -> tuple[float, Array, float]:
        """The smallest singular triplet of B, and its backward error in units of rounding."""
        problem = self.problem
        least, stride = math.inf, 1
        while True:
            steps = recurrence.steps
            recurrence.advance(stride)
            if recurrence.steps < steps + stride:  # it has started again
                least = math.inf
            sigma, z = recurrence.lowest()
            if recurrence.exhausted or sigma == 0:
                return sigma, z, 0.0
            # Two changes in A make the triplet exact: one removes Aᴴu - σv, and the other the residual Cv itself.
            unmatched = recurrence.couplings[-1] * recurrence.diagonal[-1] * abs(float(z[-1])) / sigma
            error = min(unmatched, sigma / max(math.sqrt(np.square(z[1:]).sum()), 1e-300)) / problem.rounding
            if error < least:
                least, found = error, (sigma, z, error)
            if least <= 1 or (least <= _DIP and error > _DIP * least):
                return found
            near = error * problem.eps < _NEAR and not recurrence.orthogonal
            stride = min(recurrence.stride(5e4 + 600 * recurrence.steps), 1 + recurrence.steps // (100 if near else 8))
            self.record("solve")
            if self._watch and recurrence.steps > 1:
                self._watch(self._forecast(self._smallest_of_a(recurrence) ** 2))

    def _enclosures(self, goal: Goal) -> Iterator[Enclosure]:
        for enclosure in super()._enclosures(goal):
            yield enclosure
            if self._watch and not goal(enclosure) and enclosure.width > 1 + enclosure.allowance:
                self._watch(self._forecast(enclosure.high.node))

    def _forecast(self, node: float) -> float:
        """Nanoseconds for the whole run, if this is the lowest node."""
        problem = self.problem
        steps = _STEPS_PER_CONDITION * problem.norm / math.sqrt(node) if node else math.inf
        # Three or four runs, each of which an orthogonal basis ends within n steps.
        most = 4 * problem.n * (1 + 0.3 * problem.n**2 / problem.step_work)
        return problem.step_work * max(min(steps, most), problem.budget.spent / 2)

    def _smallest_of_a(self, recurrence: GolubKahan) -> float:
        """An upper bound on σ̂ₙ: the smallest singular value of B less the column of b."""
        q, e = recurrence.squares()
        beyond = e[0] + q[1]
        return math.sqrt(1.01 * boundary(lambda t: not math.isnan(bidiagonal.closing_entry(q, e, t)), beyond, 0.01))

    def _verify(self, pair: SingularPair) -> None:
        """The true residual shows whether the operator has misbehaved on the way."""
        problem, v = self.problem, pair.v()
        square, product = problem.gram(v)
        defect = problem.columns.safe_norm((product - square * v)[:-1])
        if defect > 1e5 * problem.rounding * (problem.norm + problem.b_norm * pair.alpha):
            raise InputError(
                "The computed x does not satisfy its equation, so the operator is not one fixed linear map. "
                "Check matvec and rmatvec for clipping, thresholds or state."
            )

    def _first_bound(self, recurrence: GolubKahan, pair: SingularPair | None) -> Enclosure | None:
        """κ ≥ sqrt(1 + ‖x‖²) / σ̂ₙ. Before x is known, LSQR's iterate stands in: it is no longer than x."""
        if recurrence.steps < 2 or (smallest := self._smallest_of_a(recurrence)) == 0:
            return None
        found = pair
        if found is None:
            (q, e), known = recurrence.squares(), min(recurrence.stored, recurrence.steps)
            x = -recurrence.combination(bidiagonal.twisted(q[:known], e[:known], 0.0, 0))
            found = SingularPair(self.problem.columns, x, recurrence.lowest()[0])
        high = Roots(node_of(found.sigma, 1 / smallest), smallest**2, smallest**2)
        slack = rounding_allowance(self.problem, found, high.y)
        return Enclosure(pair or replace(found, error=math.inf), high, Roots(0.0, 0.0, 0.0), slack)
