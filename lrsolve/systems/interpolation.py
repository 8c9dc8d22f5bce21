"""Tangential interpolation of a small dense system at the mirror images of a model's poles."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg as sl

from lrsolve.equations.dense.functions import back_substitute
from lrsolve.equations.dense.schur import Schur
from lrsolve.linalg.arrays import TINY, Array
from lrsolve.systems.bilinear import to_continuous
from lrsolve.systems.dense_algebra import projected
from lrsolve.systems.system import System

_WORST_CONDITION = 1e4  # of a pole; the eigenvectors cost as many digits, and make a solve several times as fast
_MULTIPLE = 1e-3  # poles as close as this, as in a symmetric model, have no directions of their own
_NEAR = 0.05  # after a step this short the iteration is nearly linear, and can be accelerated
_MEMORY = 8  # earlier steps that are mixed in
_DEPENDENT = 1e-8  # the relative size below which a direction among those steps is noise
_LONGEST_JUMP = 0.2  # of a shift's real part, which thus stays positive


def irka_steps(system: System, model: System) -> Iterator[tuple[System, float]]:
    """Each next model, which interpolates the system at the data of the one before, and how far it is from that."""
    image = to_continuous(system)  # its solve at (1 − λ)/(1 + λ) is the discrete one at 1/λ
    right = _RationalBasis(image.A, image.B)
    left = _RationalBasis(image.A.T, image.C.T)
    with contextlib.suppress(np.linalg.LinAlgError):  # the bases have become orthogonal, or a pole defective
        data = _Data.of(model)
        trail: list[tuple[_Data, _Data]] = []
        while True:
            V = right(data.shifts, data.inputs)
            W = left(data.shifts, data.outputs)
            model = projected(system, V, np.linalg.solve(W.T @ V, W.T).T)
            earlier = data
            data = _Data.of(model)
            change = data.distance(earlier)
            yield model, change
            aligned = data.aligned(earlier) if change < _NEAR else None
            if aligned is None:
                trail = []
            else:
                trail = [*trail[-_MEMORY:], (earlier, aligned)]
                data = _mixed(trail)


class _Data(NamedTuple):
    """The mirror image of each pole in continuous time, and the unit rows bᵢ and cᵢ of its residue cᵢᵀbᵢ."""

    shifts: Array
    inputs: Array
    outputs: Array

    @classmethod
    def of(cls, model: System) -> _Data:
        """An unstable pole is mirrored twice, so that no shift comes near a pole of the system."""
        poles, X = np.linalg.eig(model.A)
        if model.discrete:
            poles = (poles - 1) / (poles + 1)
        shifts = np.where(poles.real < 0, -poles, poles.conj())
        return cls(shifts, _unit_rows(np.linalg.solve(X, model.B)), _unit_rows((model.C @ X).T))

    def distance(self, other: _Data) -> float:
        """The largest move of a shift relative to its real part, or the sine of the largest turn of a direction."""
        moves = np.abs(self.shifts[:, None] - other.shifts) / self.shifts.real[:, None]
        distance = float(moves.min(axis=1).max())
        is_simple = np.count_nonzero(moves < _MULTIPLE, axis=1) <= 1
        nearest = moves.argmin(axis=1)[is_simple]
        for now, before in ((self.inputs, other.inputs), (self.outputs, other.outputs)):
            rows, earlier = now[is_simple], before[nearest]
            along = np.sum(rows * earlier.conj(), axis=1, keepdims=True)
            distance = max(distance, float(np.linalg.norm(rows - along * earlier, axis=1).max(initial=0)))
        return distance

    def aligned(self, other: _Data) -> _Data | None:
        """In the order of the other's shifts and with the phases of its directions; None if they do not pair off."""
        nearest = np.abs(other.shifts[:, None] - self.shifts).argmin(axis=1)
        shifts = self.shifts[nearest]
        if len(set(nearest)) < len(nearest) or (np.sign(shifts.imag) != np.sign(other.shifts.imag)).any():
            return None
        return _Data(shifts, _turned(self.inputs[nearest], other.inputs), _turned(self.outputs[nearest], other.outputs))


def _mixed(trail: list[tuple[_Data, _Data]]) -> _Data:
    """The combination of the results that would take the shortest step, from the data before and after the last steps.

    D. G. Anderson, Iterative procedures for nonlinear integral equations (1965). Real weights keep conjugate pairs.
    """
    results = [after for _, after in trail]
    latest = results[-1]
    steps = np.array([_step(before, after, latest.shifts.real) for before, after in trail])
    weights = np.linalg.lstsq((steps[-1] - steps[:-1]).T, steps[-1], rcond=_DEPENDENT)[0]
    weights = np.append(weights, 1 - weights.sum())
    shifts, inputs, outputs = (np.tensordot(weights, parts, 1) for parts in zip(*results, strict=True))
    if (np.abs(shifts - latest.shifts) > _LONGEST_JUMP * latest.shifts.real).any():
        return latest
    return _Data(shifts, _unit_rows(inputs), _unit_rows(outputs))


def _step(before: _Data, after: _Data, units: Array) -> Array:
    """The change as one real vector, with that of the shifts in these units."""
    moves = (after.shifts - before.shifts) / units
    change = np.column_stack([moves, after.inputs - before.inputs, after.outputs - before.outputs])
    return np.append(change.real, change.imag)


def _turned(rows: Array, towards: Array) -> Array:
    along = np.sum(towards * rows.conj(), axis=1, keepdims=True)
    return np.asarray(rows * np.sign(along))


def _unit_rows(X: Array) -> Array:
    return np.asarray(X / np.maximum(np.linalg.norm(X, axis=1, keepdims=True), TINY))


class _RationalBasis:
    """Solves with sI − A = U (sI − T) U⁻¹, where T is diagonal if that is safe, and otherwise triangular."""

    def __init__(self, A: Array, B: Array) -> None:
        self._T, self._U = np.linalg.eig(A)
        if np.linalg.cond(self._U, 1) > _WORST_CONDITION * len(A):
            schur = Schur(A)
            self._T, G = schur.triangular
            self._U = schur.U @ G
        self._B = np.linalg.solve(self._U, B)

    def __call__(self, shifts: Array, directions: Array) -> Array:
        """A real orthonormal basis of all (sᵢI − A)⁻¹B bᵢ. The pairs (sᵢ, bᵢ) come with their conjugates."""
        is_upper = shifts.imag >= 0
        shifts = shifts[is_upper]
        X = (self._B @ directions[is_upper].T).astype(np.result_type(self._B, shifts))
        if self._T.ndim == 1:
            X /= shifts - self._T[:, None]
        else:
            back_substitute(self._T, shifts, X)
        X = self._U @ X
        X = np.hstack([X.real, X.imag[:, shifts.imag > 0]])
        return np.asarray(sl.qr(X, mode="economic", overwrite_a=True, check_finite=False)[0])
