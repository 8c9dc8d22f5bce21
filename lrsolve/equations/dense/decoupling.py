"""Invariant subspaces that make a dense matrix block diagonal.

C. Bavely and G. W. Stewart, An algorithm for computing reducing subspaces by block diagonalization, 1979.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg as sl

from lrsolve.equations.dense.schur import Schur, schur_poles
from lrsolve.linalg.arrays import TINY, Array

_WIDEST_SCALE = 1e3  # the ratio of the fastest pole of a time scale to its slowest, and so the digits that these lose
_WIDEST_COUPLING = 1e3  # of two time scales; parting them costs as many digits
_CUTS_TRIED = 3  # the widest gaps; if none of them parts the modes, no other will


class Decoupled(NamedTuple):
    """A Schur form QSQᵀ with k modes in front, and the X for which [I X; 0 I] makes S block diagonal."""

    S: Array
    Q: Array
    X: Array
    k: int

    @property
    def V(self) -> Array:
        """The right invariant subspace of the first k modes."""
        return self.Q[:, : self.k]

    @property
    def W(self) -> Array:
        """Their left invariant subspace, with WᵀV = I."""
        return np.asarray(self.V - self.Q[:, self.k :] @ self.X.T)

    @property
    def other_V(self) -> Array:
        """The right invariant subspace of the other modes. Their left one is the rest of Q."""
        return np.asarray(self.V @ self.X + self.Q[:, self.k :])


def decoupled(T: Array, U: Array, chosen: Array, largest_coupling: float) -> Decoupled | None:
    """From the Schur form U T Uᵀ; None if the chosen modes are too close to the others."""
    S, Q, _, _, k, _, _, status = sl.lapack.dtrsen(chosen.astype(np.intc), T, U, job="N")
    if status:
        return None
    if k in (0, len(T)):
        return Decoupled(S, Q, np.zeros((k, len(T) - k)), k)
    X, scale, status = sl.lapack.dtrsyl(S[:k, :k], S[k:, k:], -S[:k, k:], isgn=-1)
    if status or np.abs(X).max() > largest_coupling * scale:
        return None
    return Decoupled(S, Q, X / scale, k)


def time_scales(A: Array) -> Iterator[tuple[Array, Array]]:
    """The right and left invariant subspaces of groups of poles of like size, the fastest first, with WᵀV = I."""
    schur = Schur(A)
    T = schur.T
    V = schur.U
    W = schur.U
    while True:
        form = _fastest_scale(T)
        if form is None:
            yield V, W
            return
        yield V @ form.V, W @ form.W
        T = form.S[form.k :, form.k :]
        V = V @ form.other_V
        W = W @ form.Q[:, form.k :]


def _fastest_scale(T: Array) -> Decoupled | None:
    """Cut at a wide gap below the fastest poles; None if all are of one scale."""
    moduli = np.abs(schur_poles(T))
    descending = -np.sort(-moduli)
    within = int(np.count_nonzero(_WIDEST_SCALE * moduli >= moduli.max(initial=0)))
    if within == len(T):
        return None
    gaps = descending[:within] / np.maximum(descending[1 : within + 1], TINY * descending[0])
    for last in np.argsort(-gaps, kind="stable")[:_CUTS_TRIED]:
        form = decoupled(T, np.eye(len(T)), moduli >= descending[last], _WIDEST_COUPLING)
        if form is not None:
            return form
    return None
