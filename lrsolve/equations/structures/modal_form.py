"""A system as a sum of simple poles, whose response and Gramians have closed forms."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas

from lrsolve.equations.structures.first_order import FirstOrder, Matrices
from lrsolve.linalg.arrays import TINY, Array

# Near critical damping two poles merge and their terms cancel, which costs the Gramians the square of this.
_WORST_CONDITION = 1e3
_NEGLIGIBLE = 1e-19  # of the largest diagonal entry of a Gramian: a remainder below it no longer shows in the values
_POINTS_AT_ONCE = 128  # keeps the work space of a response small


@dataclass(frozen=True)
class ModalForm:
    """Σ cᵢbᵢ/(s − λᵢ) with the conjugate terms, of which `poles` lists none. `B` holds the bᵢ, and `Ct` the cᵢᵀ."""

    poles: Array
    B: Array
    Ct: Array
    scales: Array | None = None  # of all eigenvectors of the `FirstOrder` that it comes from; 0 for those left out

    @classmethod
    def of(cls, form: FirstOrder) -> ModalForm | None:
        """Without D and the rigid motion. None if the eigenvectors are too ill-conditioned."""
        whole = _all_modes(form)
        if whole is None:
            return None
        inputs, outputs = np.linalg.norm(whole.B, axis=1), np.linalg.norm(whole.Ct, axis=1)
        kept = (whole.poles.imag >= 0) & (inputs * outputs > 0)
        scales = np.zeros(len(kept))
        scales[kept] = np.sqrt(outputs[kept] / inputs[kept])  # gives both Gramians the same diagonal
        return whole._scaled(scales)

    def for_ports_of(self, form: FirstOrder) -> ModalForm:
        """With the same states, for a form that differs from its own only in B and C."""
        whole = _all_modes(form)
        assert whole is not None
        assert self.scales is not None
        return whole._scaled(self.scales)

    def _scaled(self, scales: Array) -> ModalForm:
        kept = scales > 0
        return ModalForm(
            self.poles[kept], self.B[kept] * scales[kept, None], self.Ct[kept] / scales[kept, None], scales
        )

    @property
    def compliances(self) -> Array:
        """The size of each term at rest."""
        return np.asarray(np.linalg.norm(self.B, axis=1) ** 2 / np.abs(self.poles))

    def part(self, chosen: Array) -> ModalForm:
        """Some of the modes, by a mask."""
        scales = None
        if self.scales is not None:
            scales = self.scales.copy()
            scales[scales > 0] *= chosen
        return ModalForm(self.poles[chosen], self.B[chosen], self.Ct[chosen], scales)

    def shifted(self, alpha: float) -> ModalForm:
        return replace(self, poles=self.poles - alpha)

    def response(self, points: Array) -> Array:
        """Indexed [point, output, input]."""
        poles, B, Ct = (self._with_conjugates(half) for half in (self.poles, self.B, self.Ct))
        values = np.empty((len(points), Ct.shape[1], B.shape[1]), complex)
        for start in range(0, len(points), _POINTS_AT_ONCE):
            terms = 1 / (points[start : start + _POINTS_AT_ONCE, None] - poles)
            for column in range(B.shape[1]):
                values[start : start + _POINTS_AT_ONCE, :, column] = terms @ (B[:, column, None] * Ct)
        return values

    def matrices(self) -> Matrices:
        """In real coordinates: √2 times the real parts of the complex states, and then their imaginary parts."""
        pairs = np.flatnonzero(self.poles.imag)
        partners = len(self.poles) + np.arange(len(pairs))
        A = np.diag(self._with_conjugates(self.poles).real)
        A[partners, pairs] = self.poles.imag[pairs]
        A[pairs, partners] = -self.poles.imag[pairs]
        B, Ct = (self._real(self._with_conjugates(half)).real for half in (self.B, self.Ct.conj()))
        return Matrices(A, B, Ct.T)

    def controllability_factor(self) -> Array:
        """That of the `matrices`, for stable poles."""
        return self._factor(self.poles, self.B)

    def observability_factor(self) -> Array:
        return self._factor(self.poles.conj(), self.Ct.conj())

    def h2_distance(self, other: ModalForm) -> float:
        """The H₂ norm of the difference from another stable form."""
        both = ModalForm(
            np.append(self.poles, other.poles), np.vstack([self.B, other.B]), np.vstack([self.Ct, -other.Ct])
        )
        narrow, wide = sorted([both.B, both.Ct], key=np.size)
        outputs = both._real(both._with_conjugates(wide.conj())).real
        return float(np.linalg.norm(outputs.T @ both._factor(both.poles, narrow)))

    def _factor(self, poles: Array, B: Array) -> Array:
        """A pivoted Cholesky factor of the Cauchy-like Pᵢⱼ = −bᵢbⱼ*/(λᵢ + λⱼ*), by updating only the generators B.

        Nothing cancels, so small Hankel values keep their digits. Gohberg, Kailath and Olshevsky, "Fast Gaussian
        elimination with partial pivoting for matrices with displacement structure", 1995.
        """
        pairs = np.flatnonzero(poles.imag)
        partner = np.arange(len(poles) + len(pairs))
        partner[pairs] = len(poles) + np.arange(len(pairs))
        partner[len(poles) :] = pairs
        poles, B = self._with_conjugates(poles), np.ascontiguousarray(self._with_conjugates(B))
        parts = B.view(float)
        weights = -1 / poles.real
        level = _NEGLIGIBLE * (np.einsum("ij,ij->i", parts, parts) * weights).max(initial=0)
        columns: tuple[list[Array], list[Array]] = [], []  # of the real pivots, and of the pairs
        while len(poles):
            diagonal = np.einsum("ij,ij->i", parts, parts) * weights
            pivot = int(diagonal.argmax())
            if diagonal[pivot] <= level:
                break
            indices = dict.fromkeys([pivot, int(partner[pivot])])
            columns[len(indices) - 1].extend(_eliminate(poles, B, index) for index in indices)
        return np.hstack([self._real_factor(group, rank) for rank, group in enumerate(columns, 1)])

    def _real_factor(self, columns: list[Array], rank: int) -> Array:
        """A real pole, or a pole and its conjugate, adds a real matrix of this rank, whose factor is complex."""
        size = len(self._with_conjugates(self.poles))
        Z = self._real(np.array(columns, complex).reshape(len(columns), size).T)
        groups = np.ascontiguousarray(Z).view(float).reshape(size, len(columns) // rank, 2 * rank).transpose(1, 0, 2)
        Vt = np.linalg.svd(np.linalg.qr(groups, mode="r"))[2][:, :rank]
        return np.asarray((groups @ Vt.transpose(0, 2, 1)).transpose(1, 0, 2).reshape(size, len(columns)))

    def _with_conjugates(self, half: Array) -> Array:
        return np.concatenate([half, half[self.poles.imag != 0].conj()])

    def _real(self, X: Array) -> Array:
        """The unitary map from complex states, with their conjugates, to the real coordinates."""
        pairs = np.flatnonzero(self.poles.imag)
        upper, lower = X[pairs], X[len(self.poles) :]
        Y = np.vstack([X[: len(self.poles)], (upper - lower) / (1j * math.sqrt(2))])
        Y[pairs] = (upper + lower) / math.sqrt(2)
        return Y


def _eliminate(poles: Array, B: Array, pivot: int) -> Array:
    """The factor's column for one pivot. B becomes the generator of the Schur complement."""
    pole = poles[pivot]
    direction = B[pivot] / max(math.sqrt(np.vdot(B[pivot], B[pivot]).real), TINY)
    root = math.sqrt(-2 * pole.real)
    column = root * (B @ direction.conj()) / (poles + pole.conjugate())
    blas.zgeru(root, direction, column, a=B.T, overwrite_a=True)
    B[pivot] = 0
    return np.asarray(column)


def _all_modes(form: FirstOrder) -> ModalForm | None:
    """With the conjugate ones, and as they are scaled by LAPACK."""
    parts = [_diagonalized(form, states) for states in form.blocks]
    if not all(parts):
        return None
    return ModalForm(*(np.concatenate(arrays) for arrays in zip(*filter(None, parts), strict=True)))


def _diagonalized(form: FirstOrder, states: Array) -> tuple[Array, Array, Array] | None:
    """The poles, B and Cᵀ for blocks of one size; each row of `states` is a block."""
    G = form.inverse[states[:, :, None], states[:, None, :]]
    values, X = (array.astype(complex) for array in np.linalg.eig(G))
    try:
        Y = np.linalg.inv(X)
    except np.linalg.LinAlgError:
        return None
    if not np.linalg.norm(Y, axis=2).max(initial=0) <= _WORST_CONDITION:
        return None
    # The energy that a mode dissipates gives its decay more accurately than the eigenvalue, and with the right sign.
    losses = (G + G.transpose(0, 2, 1)) / 2
    decay = np.einsum("bij,bij->bj", X.conj(), losses @ X).real
    values = np.where(values.imag == 0, values, np.minimum(decay, 0) + 1j * values.imag)
    B = Y @ form.B[states]
    Ct = X.transpose(0, 2, 1) @ form.C.T[states]
    return 1 / values.ravel(), B.reshape(-1, B.shape[2]), Ct.reshape(-1, Ct.shape[2])
