"""What may move in the data, and how a change dC enters the equations. These run where the rows are.

A change enters only as H(dC) = dCᴴr + Cᴴ dC z. In the inner product Re(uᴴv) the adjoint of H takes p to
r pᴴ + (Cp) zᴴ, which has rank two. So no change is ever stored as a matrix.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._checks import as_numbers
from .._errors import InputError
from .._kernels.vectors import safe_norm
from .._operators.base import Operator, Structure
from .._operators.convert import as_operator
from .._operators.low_rank import LowRank
from .._operators.opaque import Opaque
from .._random import Streams, gaussian
from .._rows.share import Share
from .._types import Array


class Change(NamedTuple):
    dA: Operator | None
    db: Array


def enter(share: Share, change: Change, z: Array, dtype: Any) -> Array:
    """This share's part of H(dC)."""
    g = np.zeros(z.size, dtype)
    if share.b.size:
        r, dr = share.kept["residual"].astype(dtype, copy=False), -change.db.astype(dtype, copy=False)
        if change.dA is not None:
            dr += change.dA._forward(z[:-1].astype(dtype))
            g[:-1] = change.dA._backward(r)
        g[:-1] += share.operator._backward(dr)
        g[-1] = np.einsum("i,i", change.db.conj(), r) + np.einsum("i,i", share.b.conj(), dr)
    return g


def keep_given(share: Share, dA: Any, db: Any, streams: Streams) -> None:
    """Check the user's change of these rows, and keep it in the units of the scaled problem."""
    if dA is not None:
        dA = as_operator(dA, "dA")
        if dA.shape != share.operator.shape:
            raise InputError(f"dA must have the shape {share.operator.shape} of A, not {dA.shape}.")
        if isinstance(dA, Opaque) and share.b.size:
            dA.examine(streams("examine dA"))
        dA = dA if share.scale == 1 else dA._scaled(share.scale)
    db = np.zeros(share.b_shape) if db is None else as_numbers(db, "db")
    if db.shape not in (share.b_shape, (share.b.size,), (share.b.size, 1)):
        raise InputError(f"db must have the shape {share.b_shape} of b, not {db.shape}.")
    share.kept["change"] = Change(dA, share.scale * db.ravel())


def given_is_complex(share: Share) -> int:
    return sum(part is not None and part.dtype.kind == "c" for part in share.kept["change"])


def enter_given(share: Share, z: Array, dtype: Any) -> Array:
    return enter(share, share.kept.pop("change"), z, dtype)


@dataclass(frozen=True)
class Errors:
    """Independent errors in every entry, of the size `levels` in each column."""

    levels: Array

    def check(self, share: Share) -> None:
        """Raise InputError if the model does not fit these rows."""

    def steepest(self, share: Share, p: Array, z: Array) -> Change:
        """The allowed change that H's adjoint gives for p: the steepest way to raise Re(pᴴ H(dC))."""
        r = share.kept["residual"]
        image = share.operator._forward(p[:-1]) + p[-1] * share.b if r.size else r
        return self._allowed(share, np.array([r, image]), np.array([p, z]))

    def random(self, share: Share, z: Array, seed: list[int]) -> Change:
        """A change on which H acts as on a standard normal one, which it sees only along r and Dz."""
        along = self.levels * z
        along /= safe_norm(along) or 1.0
        rng = _own(share, seed)
        across = gaussian(rng, z.size, z.dtype)
        across -= along * np.einsum("i,i", along.conj(), across)
        r = share.kept["residual"]
        left = np.array([gaussian(rng, r.size, z.dtype), r / (safe_norm(r) or 1.0)])
        return _low_rank(left, np.array([along, across]) * self.levels)

    def _allowed(self, share: Share, left: Array, right: Array) -> Change:
        return _low_rank(left, right * self.levels**2)


class StructuredErrors(Errors):
    """Errors in the numbers that define A, and in b. Their size is still that of the change in [A b]."""

    def check(self, share: Share) -> None:
        if _has_structure(share):
            _structure(share).levels(self.levels[:-1])

    def random(self, share: Share, z: Array, seed: list[int]) -> Change:
        if not _has_structure(share):
            return super().random(share, z, seed)
        rng, structure = _own(share, seed), _structure(share)
        db = self.levels[-1] * gaussian(rng, share.b.size, z.dtype)
        return Change(structure.operator(self._shape(structure, gaussian(rng, structure.size, z.dtype))), db)

    def _allowed(self, share: Share, left: Array, right: Array) -> Change:
        if not _has_structure(share):
            return super()._allowed(share, left, right)
        db = self.levels[-1] ** 2 * np.einsum("k,ki->i", right[:, -1].conj(), left)
        structure = _structure(share)
        theta = structure.gradient(left[0], right[0, :-1]) + structure.gradient(left[1], right[1, :-1])
        return Change(structure.operator(self._shape(structure, self._shape(structure, theta))), db)

    def _shape(self, structure: Structure, theta: Array) -> Array:
        """From numbers of size 1 to errors in θ. It is its own adjoint."""
        return structure.levels(self.levels[:-1]) * structure.whiten(theta)


class EntryErrors(StructuredErrors):
    """Independent errors in the numbers that define A, each of the size of their columns' level."""

    def _shape(self, structure: Structure, theta: Array) -> Array:
        return structure.levels(self.levels[:-1]) * theta


def check(share: Share, errors: Errors) -> None:
    errors.check(share)


def covariance(share: Share, errors: Errors, p: Array, z: Array) -> Array:
    """H Hᵀ p, through the allowed changes."""
    return enter(share, errors.steepest(share, p, z), z, z.dtype)


def sample(share: Share, errors: Errors, z: Array, seed: list[int]) -> Array:
    """H of a random allowed change."""
    return enter(share, errors.random(share, z, seed), z, z.dtype)


def _low_rank(left: Array, right: Array) -> Change:
    return Change(LowRank(left, right[:, :-1]), np.einsum("k,ki->i", right[:, -1].conj(), left))


def _own(share: Share, seed: list[int]) -> np.random.Generator:
    return np.random.default_rng([*seed, 1 + share.rank])


def _has_structure(share: Share) -> bool:
    """In a dense array, and in no rows at all, every entry is stored."""
    return share.b.size > 0 and not share.operator._is_dense


def _structure(share: Share) -> Structure:
    if "structure" not in share.kept:
        structure = share.operator._structure()
        if structure is None:
            raise InputError(
                "structured=True needs the numbers that define A, and an opaque operator does not show them. Pass A "
                "as a sparse matrix or as a Toeplitz, Hankel or Convolution operator."
            )
        share.kept["structure"] = structure
    return share.kept["structure"]
