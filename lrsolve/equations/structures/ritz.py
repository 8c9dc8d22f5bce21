"""The Rayleigh-Ritz step: from a basis to the undamped modes of the projected structure."""

from __future__ import annotations

import numpy as np
import scipy.linalg as sl

from lrsolve.equations.structures.basis import EnergyBasis
from lrsolve.equations.structures.oscillators import DAMPING_NOISE, Oscillators, Ports
from lrsolve.equations.structures.rest import IndefiniteError, Rest
from lrsolve.linalg.arrays import Array
from lrsolve.linalg.mechanics import DAMPING, MASS, Mechanics

# The eigenvalues of VᵀMV are the 1/ω², each with an error of EPS times the largest. Those below this share of the
# largest are computed again, from their own vectors ...
_GRADED = 1e-7
_GRADED_IF_PRECISE = 1e-4
# ... down to this share, where the rounding of the vectors themselves takes over.
_MASSLESS = 1e-25
# A mode so far above the typical frequency has no mass either if that is below this share of the terms which it sums.
# Reduced integration leaves such modes, and the 13 digits of an export leave them a tiny mass of either sign.
_BEYOND_TYPICAL = 1e3
_CANCELLED = 1e-12
_NEGATIVE = -1e-8  # an eigenvalue below this share of the largest is not the doing of rounding


def ritz_modes(
    mechanics: Mechanics, basis: EnergyBasis, rest: Rest, ports: Ports, rayleigh: tuple[float, float] | None
) -> Oscillators:
    """The basis begins with the rigid-body modes, and `ports` are in its coordinates. Raises `IndefiniteError`."""
    rigid = rest.modes.shape[1]
    mass, U, fast = _graded_modes(mechanics, basis, rigid)
    stiffness = np.where(np.arange(len(mass)) < rigid, 0.0, 1.0)
    strain_shares = 1 - rest.shift**2 * mass * stiffness  # the basis is orthonormal in K + shift²·M
    if not (strain_shares > 0).all():
        raise IndefiniteError.of("stiffness matrix")
    if rayleigh is None:
        damping = _projected_damping(mechanics, basis, U, fast)
    else:
        damping = np.diag(rayleigh[0] * mass + rayleigh[1] * stiffness * strain_shares)
    _require_semidefinite(damping)

    scale = 1 / np.sqrt(strain_shares)
    T = np.diag(scale)
    for group in (np.arange(rigid), np.flatnonzero(mass == 0)):
        T[np.ix_(group, group)] = np.linalg.eigh(damping[np.ix_(group, group)])[1]
    shapes = U @ T
    ports = ports.mapped(shapes.T)
    strain = T[:rigid, :rigid].T @ np.diag(rest.squares * mass[:rigid]) @ T[:rigid, :rigid]
    ports = ports._replace(jumps=ports.jumps / scale[:, None] ** 2)
    if T.size and (rigid or not mass.all()):
        damping = T.T @ damping @ T
    return Oscillators(scale**2 * mass, damping, stiffness, ports, strain, shapes)


def _graded_modes(mechanics: Mechanics, basis: EnergyBasis, rigid: int) -> tuple[Array, Array, Array]:
    """The eigenvalues and eigenvectors of VᵀMV, the slowest first, and the indices of those computed again."""
    M = basis.projection(MASS)
    values, vectors = _descending(M[rigid:, rigid:])
    largest = values.max(initial=0)
    if values.min(initial=0) < _NEGATIVE * largest:
        raise IndefiniteError.of("mass matrix")
    mass = np.concatenate([M.diagonal()[:rigid], values])
    U = sl.block_diag(np.eye(rigid), vectors)
    graded = _GRADED_IF_PRECISE if mechanics.precise else _GRADED
    level = graded * largest
    fast = np.flatnonzero(mass < level)
    unresolved = fast
    while len(unresolved) and level > _MASSLESS * largest:
        X = basis.vectors(U[:, unresolved])
        mass[unresolved], vectors = _descending(X.T @ mechanics.times(MASS, X))
        U[:, unresolved] = U[:, unresolved] @ vectors
        level = graded * mass[unresolved[0]]
        unresolved = unresolved[mass[unresolved] < level]
    mass[mass <= _MASSLESS * largest] = 0
    mass[unresolved] = 0
    fastest = fast[mass[fast] * (_BEYOND_TYPICAL * mechanics.pencil.rate) ** 2 < 1]
    if len(fastest):
        X = basis.vectors(U[:, fastest])
        terms = np.sum(np.abs(X) * mechanics.magnitude(MASS, X), axis=0)
        mass[fastest[mass[fastest] <= _CANCELLED * terms]] = 0
        order = np.concatenate([np.arange(rigid), rigid + np.argsort(-mass[rigid:], kind="stable")])
        mass, U = mass[order], U[:, order]
    return mass, U, fast


def _projected_damping(mechanics: Mechanics, basis: EnergyBasis, U: Array, fast: Array) -> Array:
    damping = U.T @ basis.projection(DAMPING) @ U
    if len(fast):
        X = basis.vectors(U[:, fast])
        damping[np.ix_(fast, fast)] = X.T @ mechanics.times(DAMPING, X)
    return np.asarray((damping + damping.T) / 2)


def _descending(M: Array) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh((M + M.T) / 2)
    return values[::-1], vectors[:, ::-1]


def _require_semidefinite(damping: Array) -> None:
    """Each mode is judged against its own damping, so that a weak one beside strong ones counts."""
    own = np.abs(damping.diagonal())
    if not own.any():
        return
    slack = np.diag(-_NEGATIVE * own + len(own) * DAMPING_NOISE * own.max())
    if sl.lapack.dpotrf(damping + slack)[1]:
        raise IndefiniteError.of("damping matrix")
