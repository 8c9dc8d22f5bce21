"""The square-root step, on the small products of two Gramian factors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lrsolve.linalg.arrays import EPS, TINY, Array
from lrsolve.linalg.compression import ROUNDING, row_compressed, svd
from lrsolve.linalg.pencil import Pencil
from lrsolve.linalg.precise import precise_projection
from lrsolve.runtime.parallel import blas_for

_WIDE = 2000  # columns of both factors; so many come from many ports or steps, and most of them are dependent
_STIFF = 1e7  # the condition number of A from which rounding its largest entries costs a slow pole half its digits
_VERY_STIFF = 1e9  # from here on, even a graded A gains by the precise projection, which costs as much as the SVD
_STATIC_ROUNDING = 1e-11  # the share of the static response that rounding each entry of a balanced A may change


@dataclass(frozen=True)
class Projection:
    """A system between its Gramian factors: E = ZₒᵀEZ꜀, A = ZₒᵀAZ꜀, B = ZₒᵀB, C = CZ꜀."""

    E: Array
    A: Array
    B: Array
    C: Array
    dense_factors: tuple[Array, Array, Array] | None = None  # Zₒ, A and Z꜀, if they are small
    A_minus_E: Array | None = None  # of a discrete system, if it is known better than as that difference

    @classmethod
    def of_dense(cls, A: Array, B: Array, C: Array, Zc: Array, Zo: Array) -> Projection:
        return cls(Zo.T @ Zc, Zo.T @ (A @ Zc), Zo.T @ B, C @ Zc, (Zo, A, Zc))

    @classmethod
    def of_pencil(cls, pencil: Pencil, B: Array, C: Array, Zc: Array, Zo: Array) -> Projection:
        with blas_for(4.0 * Zc.size * Zo.shape[1]):
            return cls(Zo.T @ pencil.mul_e(Zc), Zo.T @ pencil.mul_a(Zc), Zo.T @ B, C @ Zc)


class Leading(NamedTuple):
    """A truncated realization, whose bases are Z꜀·right and Zₒ·left."""

    A: Array
    B: Array
    C: Array
    right: Array
    left: Array


@dataclass(frozen=True)
class Balanced:
    """A balanced realization of numerically minimal order; `hsv` may go on below rounding level."""

    hsv: Array
    A: Array
    B: Array
    C: Array
    left: Array  # the bases are Zₒ·left and Z꜀·right
    right: Array
    projection: Projection

    @property
    def rank(self) -> int:
        return len(self.A)

    def leading(self, order: int, discrete: bool) -> Leading:
        """The first states, or orthogonal combinations of them if they would lose the slow poles.

        Where fast and slow modes have like values, every balanced state mixes them, and rounding the entries of A
        moves the slow poles by eps times the fast ones. So a stiff A is projected in twice the working precision.
        If need be, its rows are then turned to its singular vectors, which gives each time scale rows of its own.
        In discrete time all this applies to A − I.
        """
        A, B, C = self.A[:order, :order], self.B[:order], self.C[:, :order]
        right, left = self.right[:, :order], self.left[:, :order]
        at_rest = np.eye(len(A)) if discrete else np.zeros(A.shape)
        condition = _condition(A - at_rest)
        if condition < _STIFF or (condition < _VERY_STIFF and _keeps_static_gain(A - at_rest, B, C)):
            return Leading(A, B, C, right, left)
        rates, remainder = self._precise_rates(order, discrete)
        if _keeps_static_gain(rates, B, C):
            return Leading(rates + at_rest, B, C, right, left)
        U = svd(rates)[0]
        return Leading(precise_projection(U, rates, remainder, U)[0] + at_rest, U.T @ B, C @ U, right @ U, left @ U)

    def residualized(self, order: int, among: int, discrete: bool) -> tuple[Balanced, Array]:
        """The first states if the others `among` so many are always at rest, and the feedthrough that those add.

        This is the singular perturbation of Liu and Anderson, "Singular perturbation approximation of balanced
        systems", 1989. It is written as a projection, so that `leading` can repeat it in higher precision.
        """
        at_rest = np.eye(among) if discrete else np.zeros((among, among))
        rates = self.A[:among, :among] - at_rest
        B, C = self.B[:among], self.C[:, :among]
        fast = rates[order:, order:]
        V = np.vstack([np.eye(order), -np.linalg.solve(fast, rates[order:, :order])])
        W = np.vstack([np.eye(order), -np.linalg.solve(fast.T, rates[:order, order:].T)])
        A = W.T @ rates @ V + at_rest[:order, :order]
        slow = replace(self, A=A, B=W.T @ B, C=C @ V, left=self.left[:, :among] @ W, right=self.right[:, :among] @ V)
        return slow, -C[:, order:] @ np.linalg.solve(fast, B[order:])

    def _precise_rates(self, order: int, discrete: bool) -> tuple[Array, Array]:
        """A, or A − I if `discrete`, as the sum of two matrices."""
        projection = self.projection
        W, V = self.left[:, :order], self.right[:, :order]
        if projection.dense_factors is not None:
            Zo, A, Zc = projection.dense_factors
            W, V = Zo @ W, Zc @ V
            rates = A - np.eye(len(A)) if discrete else A
        elif projection.A_minus_E is not None:
            rates = projection.A_minus_E
        else:
            rates = projection.A - projection.E if discrete else projection.A
        return precise_projection(W, rates, np.zeros(rates.shape), V)


def square_root(projection: Projection, negligible: float = 0.0) -> Balanced:
    """With ZₒᵀEZ꜀ = U Σ Vᵀ, project with Zₒ U Σ^(−1/2) and Z꜀ V Σ^(−1/2); drop `negligible` values.

    Tombs and Postlethwaite, "Truncated balanced realization of a stable non-minimal state-space system", 1987.
    """
    M = projection.E
    with blas_for(4.0 * M.size * min(M.shape)):
        U, hsv, Vt = _leading_svd(M, negligible) if negligible and min(M.shape) > _WIDE else svd(M)
        noise = ROUNDING * np.sqrt(max(M.shape)) * hsv.max(initial=0)
        rank = int(np.count_nonzero(hsv > max(noise, negligible)))
        weights = 1 / np.sqrt(hsv[:rank])
        left = U[:, :rank] * weights
        right = Vt[:rank].T * weights
        return Balanced(
            hsv, left.T @ projection.A @ right, left.T @ projection.B, projection.C @ right, left, right, projection
        )


def _leading_svd(M: Array, negligible: float) -> tuple[Array, Array, Array]:
    Q, rows = row_compressed(M, negligible)
    U, values, Vt = svd(rows)
    return Q @ U, values, Vt


def _condition(A: Array) -> float:
    """An estimate in the 1-norm; 1 where there is nothing to judge."""
    if not (len(A) and np.isfinite(A).all()):
        return 1.0
    lu, _, status = lapack.dgetrf(A)
    inverse = 0.0 if status else lapack.dgecon(lu, np.abs(A).sum(axis=0).max())[0]
    return float(1 / max(inverse, TINY))


def _keeps_static_gain(A: Array, B: Array, C: Array) -> bool:
    """Whether rounding each entry of A changes C A⁻¹B by little beside the terms that make it up."""
    try:
        X = np.abs(np.linalg.solve(A, B))
        Y = np.abs(np.linalg.solve(A.T, C.T))
    except np.linalg.LinAlgError:
        return False
    return bool(EPS * (Y.T @ np.abs(A) @ X).max() <= _STATIC_ROUNDING * (np.abs(C) @ X).max())
