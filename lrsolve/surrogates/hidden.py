"""The modes of a cluster without those that the inputs do not reach or the outputs do not see.

Only what rounding can explain counts as zero. The rounding errors are estimated entry by entry from the residuals of
the subspaces, so that a mode which is reached weakly, but beyond doubt, stays.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg as sl

from lrsolve.errors import ConvergenceError, SingularError
from lrsolve.linalg.arrays import EPS, Array
from lrsolve.linalg.clusters import row_rates
from lrsolve.linalg.deflated import DeflatedPencil
from lrsolve.systems.dense_algebra import projected
from lrsolve.systems.plant import Plant
from lrsolve.systems.system import System, with_lift

_SAFETY = 10  # the margin on first-order estimates of rounding errors
# Relative to the norms of its factors, a larger product is never taken for zero, however inexact the subspaces are.
_NEVER_ZERO = 1e-10
_NEVER_RIGID = 1e-9  # the same for rigid-body modes, which the digits of an exported K fix no better


class Modes(NamedTuple):
    """The minimal part of some modes, and the number of the others."""

    minimal: System
    hidden: int


class _Errors(NamedTuple):
    """The sizes up to which the block A, each column of B and each row of C of a cluster count as zero."""

    A: float
    B: Array
    C: Array


def minimal_modes(plant: Plant, deflated: DeflatedPencil) -> Modes:
    """The moved modes of a deflation of the plant's pencil."""
    V, _, W, _ = deflated.subspaces(False)
    modes = System(deflated.block, W.T @ plant.B, plant.C @ V, dt=plant.dt)
    modes = with_lift(modes, plant.lift.after(V, W))
    largest = _largest_errors(plant, V, W)
    if _minimal(modes, largest).n == modes.n:
        return Modes(modes, 0)
    try:
        rounding = _rounding_errors(plant, deflated)
    except (SingularError, ConvergenceError):  # nothing is known to be zero
        return Modes(modes, 0)
    errors = _Errors(min(rounding.A, largest.A), np.fmin(rounding.B, largest.B), np.fmin(rounding.C, largest.C))
    minimal = _minimal(modes, errors)
    return Modes(minimal, modes.n - minimal.n)


def minimal_rigid_motion(rigid: System, whole: System) -> Modes:
    """The rigid motion of a structure, whose ports are compared with those of the `whole`, in energy coordinates."""
    inputs = _NEVER_RIGID * np.linalg.norm(whole.B, axis=0)
    outputs = _NEVER_RIGID * np.linalg.norm(whole.C, axis=1)
    minimal = _minimal(rigid, _Errors(float(_NEVER_RIGID * np.abs(rigid.A).max(initial=0)), inputs, outputs))
    return Modes(minimal, rigid.n - minimal.n)


def _largest_errors(plant: Plant, V: Array, W: Array) -> _Errors:
    rate = max(np.linalg.norm(np.abs(W).T @ plant.pencil.magnitude(1, 0, V)), row_rates(plant.pencil).min())
    inputs = np.linalg.norm(W) * np.linalg.norm(plant.B, axis=0)
    outputs = np.linalg.norm(V) * np.linalg.norm(plant.C, axis=1)
    return _Errors(float(_NEVER_ZERO * rate), _NEVER_ZERO * inputs, _NEVER_ZERO * outputs)


def _rounding_errors(plant: Plant, deflated: DeflatedPencil) -> _Errors:
    """A residual R of the left subspace changes WᵀB by RᵀX, for the states X that B excites in the other modes."""
    pencil = plant.pencil
    V, EV, W, EW = deflated.subspaces(False)
    T = deflated.block
    rate = abs(deflated.disc.centre)
    right = np.abs(pencil.mul_a(V) - EV @ T) + EPS * pencil.magnitude(1, rate, V)
    left = np.abs(pencil.T.mul_a(W) - EW @ T.T)
    X = _other_states(deflated, plant.B, transpose=False)
    Y = _other_states(deflated, plant.C.T, transpose=True)
    in_a = np.abs(W).T @ right + left.T @ np.abs(V)
    in_b = left.T @ X + EPS * np.abs(W).T @ (pencil.magnitude(1, rate, X) + np.abs(plant.B))
    in_c = Y.T @ right + EPS * np.abs(plant.C) @ np.abs(V)
    return _Errors(
        float(_SAFETY * np.linalg.norm(in_a)),
        _SAFETY * np.linalg.norm(in_b, axis=0),
        _SAFETY * np.linalg.norm(in_c, axis=1),
    )


def _other_states(deflated: DeflatedPencil, B: Array, transpose: bool) -> Array:
    """The size of the other modes' response to B at the cluster, with the derivatives that a Jordan chain brings in."""
    coupling = np.linalg.norm(np.triu(sl.schur(deflated.block, output="complex")[0], 1), 2)
    factor = deflated.factor(1, -deflated.disc.centre, keep=False)
    total = np.zeros(B.shape)
    for _ in range(len(deflated.block)):
        X = factor.solve(deflated.stable_part(B, transpose), transpose)
        total += np.abs(X)
        B = coupling * deflated.combine(0, 1, X, transpose)
    return total


def _minimal(modes: System, errors: _Errors) -> System:
    Q, angle = _reached(modes.A, modes.B, errors.A, errors.B)
    if Q.shape[1] < modes.n:
        errors = errors._replace(C=errors.C + angle * np.linalg.norm(modes.C, axis=1))
        modes = projected(modes, Q, Q)
    Q, _ = _reached(modes.A.T, modes.C.T, errors.A, errors.C)
    return projected(modes, Q, Q) if Q.shape[1] < modes.n else modes


def _reached(A: Array, B: Array, error_of_a: float, errors_of_b: Array) -> tuple[Array, float]:
    """An orthonormal basis of the controllable subspace, and the angle by which it may be off.

    These are the steps of the staircase form: Van Dooren, "The generalized eigenstructure problem in linear system
    theory", 1981.
    """
    n = len(A)
    Q = np.zeros((n, 0))
    if n == 0:
        return Q, 0.0
    A = A - np.trace(A) / n * np.eye(n)
    block = _in_units_of(B, errors_of_b)
    angle = 0.0
    while Q.shape[1] < n:
        for _ in range(2):
            block = block - Q @ (Q.T @ block)
        U, values, _ = np.linalg.svd(block, full_matrices=False)
        rank = min(int(np.count_nonzero(values > 1)), n - Q.shape[1])
        if rank == 0:
            break
        Q = np.hstack([Q, U[:, :rank]])
        angle = min(angle + 1 / values[rank - 1], _NEVER_ZERO)
        block = _in_units_of(A @ U[:, :rank], np.full(rank, error_of_a + angle * np.linalg.norm(A)))
    return Q, angle


def _in_units_of(X: Array, errors: Array) -> Array:
    """Each column divided by its error, which is at least that of the arithmetic on it."""
    errors = np.maximum(errors, _SAFETY * EPS * np.linalg.norm(X, axis=0))
    return np.asarray(X / np.where(errors > 0, errors, 1))
