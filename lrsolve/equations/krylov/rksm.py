"""The rational Krylov subspace method: a Galerkin projection of the Lyapunov or Stein equation.

V. Druskin and V. Simoncini, Adaptive rational Krylov subspaces for large-scale dynamical systems (2011).
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as sl

from lrsolve.equations.dense.gramians import DenseGramians
from lrsolve.equations.dense.schur import schur_poles
from lrsolve.equations.krylov.basis import MOST_COLUMNS, RationalKrylov
from lrsolve.equations.krylov.goal import Goal
from lrsolve.equations.krylov.residuals import (
    PLAIN_ROUNDING_LEVEL,
    extend_history,
    has_long_stalled,
    outer_residual,
    unstable_ritz_values,
    user_norm,
)
from lrsolve.equations.krylov.shifts import KrylovShifts, steps_between_checks
from lrsolve.equations.progress import Shortfall, has_stalled
from lrsolve.equations.solution import Iterate
from lrsolve.equations.stability import margin, unstable_error
from lrsolve.equations.unstable import confirmed_unstable
from lrsolve.errors import ConvergenceError, UnstableError
from lrsolve.linalg.arrays import EPS, Array
from lrsolve.linalg.pencil import Pencil
from lrsolve.runtime.progress import report, share_of

_RITZ_ROUNDING = 10 * EPS  # times the largest Ritz value: one this near the stability boundary may be beyond it
_RESIDUAL_ROUNDING = 1e3 * EPS  # times the largest Ritz value: the residual that rounding leaves in a converged one
_CONVERGED_RITZ = 1e-9  # a Ritz value whose residual is this share of its distance from the boundary is a pole
_RATE_CHECKS = 4  # the rate of convergence is taken over this many checks, since single ones are erratic
_CLEAR_DECAY = 0.5  # a residual that has not fallen to this share over them gives no rate to extrapolate
_STALL_CHECKS = 3  # the residual has stalled if this many checks in a row …
_STALL_SHARE = 0.8  # … stay above this share of the best one before them


class _Check(NamedTuple):
    """The relative residual of the projected solution after some number of steps."""

    steps: int
    columns: int
    residual: float


def rksm(
    pencil: Pencil, B: Array, *, discrete: bool, shifts: Any = "auto", tol: float, max_steps: int | None = None
) -> Iterate:
    """Solve A P Eᵀ + E P Aᵀ + B Bᵀ = 0, or A P Aᵀ − E P Eᵀ + B Bᵀ = 0, on a growing rational Krylov space."""
    strategy = KrylovShifts(shifts)
    return resume(RationalKrylov(pencil, B), strategy, discrete, tol, max_steps)


def resume(
    basis: RationalKrylov, shifts: KrylovShifts, discrete: bool, tol: float, max_steps: int | None = None
) -> Iterate:
    """RKSM from a basis that may have served another purpose. It returns the iterate with the least residual.

    It ends short of `tol` if the residual stalls at rounding level or, without `max_steps`, if `tol` is out of reach.
    """
    if basis.size == 0:
        return Iterate(basis.V, [], shifts.name)
    goal = Goal(discrete, stable=True)
    scale = user_norm(basis.pencil, basis.B) ** 2
    history: list[float] = []
    checks: list[_Check] = []
    best_residual = np.inf
    best_L = np.zeros((0, 0))
    shortfall = None
    while True:
        L, defect = _projected_factor(basis, discrete)
        residual = outer_residual(basis, L, discrete) / scale
        if defect and np.isfinite(residual):
            residual += defect / scale
        extend_history(history, basis.steps, residual)
        report("rksm", len(history), residual, share_of(residual, tol))
        checks.append(_Check(basis.steps, basis.size, residual))
        if residual < best_residual:
            best_residual = residual
            best_L = L
        room = basis.steps_left(max_steps, len(history))
        limited_by_rounding = basis.invariant or _at_rounding_level(basis, L, checks)
        if residual <= tol or limited_by_rounding or room <= 0:
            break
        shortfall = _shortfall(basis, checks, tol) if max_steps is None else None
        if shortfall is not None:
            break
        shifts.grow(basis, goal, min(steps_between_checks(basis), room, _steps_to(tol, checks)))
    if np.isfinite(best_residual):
        history[-1] = best_residual  # callers judge the iterate by the last entry
    padded = np.pad(best_L, ((0, basis.size - len(best_L)), (0, 0)))
    return Iterate(basis.states(padded), history, shifts.name, shortfall, limited_by_rounding)


def _projected_factor(basis: RationalKrylov, discrete: bool) -> tuple[Array, float]:
    """L with L Lᵀ ≈ the solution of the projected equation, and the residual that it leaves there."""
    T, U = basis.schur
    try:
        return U @ DenseGramians(T, discrete).controllability(U.T @ basis.b), 0.0
    except (UnstableError, ConvergenceError):
        pass
    # A projection of a stable pencil need not be stable. Its solution is then indefinite, but less so as it converges.
    _refuse_unstable_poles(basis, discrete)
    L = _positive_part(basis, discrete)
    return L, _projected_residual(basis, L, discrete)


def _refuse_unstable_poles(basis: RationalKrylov, discrete: bool) -> None:
    """Raise if an unstable Ritz value has converged, and the pencil confirms it as a pole."""
    T, _ = basis.schur
    largest = np.abs(schur_poles(T)).max()
    values, residuals = unstable_ritz_values(basis, discrete, _RITZ_ROUNDING * largest)
    converged = residuals <= _RESIDUAL_ROUNDING * largest + _CONVERGED_RITZ * np.abs(margin(values, discrete))
    if not converged.any():
        return
    poles = confirmed_unstable(basis.pencil, values[converged], discrete)
    if len(poles):
        raise unstable_error(poles, discrete)


def _positive_part(basis: RationalKrylov, discrete: bool) -> Array:
    """A factor of the positive part of the projected solution; zero if the projected equation has no solution."""
    T, U = basis.schur
    try:
        with np.errstate(all="ignore"):
            X = _indefinite_solution(T, U.T @ basis.b, discrete)
            weights, vectors = np.linalg.eigh(np.asarray_chkfinite(X + X.T))
    except (np.linalg.LinAlgError, ValueError):
        return np.zeros_like(T)
    return U @ vectors * np.sqrt(np.maximum(weights, 0) / 2)


def _indefinite_solution(T: Array, b: Array, discrete: bool) -> Array:
    """For a real Schur form that need not be stable. SciPy's solvers would warn of a nearly singular equation."""
    if discrete:  # the Cayley transform keeps the form of T, and the solution
        identity = np.eye(len(T))
        inverse = np.linalg.inv(T + identity)
        T = identity - 2 * inverse
        b = np.sqrt(2) * inverse @ b
    X, scale, _ = sl.lapack.dtrsyl(T, T, -b @ b.T, tranb="T")
    return np.asarray(X / scale)


def _projected_residual(basis: RationalKrylov, L: Array, discrete: bool) -> float:
    """The residual of L Lᵀ in the projected equation, on the scale of the user's B Bᵀ."""
    H, b = basis.H, basis.b
    X = L @ L.T
    defect = (H @ X @ H.T - X if discrete else H @ X + X @ H.T) + b @ b.T
    with np.errstate(over="ignore"):  # an infinite residual is as good as a huge one
        relative = np.abs(np.linalg.eigvalsh(defect)).max() / np.linalg.norm(b, 2) ** 2
        return float(relative * user_norm(basis.pencil, basis.B) ** 2)


def _steps_to(tol: float, checks: list[_Check]) -> int:
    """A guess at the steps that are left, from the rate of the last few checks."""
    recent = checks[-_RATE_CHECKS:]
    first, last = recent[0], recent[-1]
    if not last.residual < _CLEAR_DECAY * first.residual:
        return MOST_COLUMNS
    return 1 + int((last.steps - first.steps) * np.log(last.residual / tol) / np.log(first.residual / last.residual))


def _at_rounding_level(basis: RationalKrylov, L: Array, checks: list[_Check]) -> bool:
    """Whether the residual has stopped falling, at a level that rounding in the projected equation explains."""
    residuals = [check.residual for check in checks]
    recent = min(residuals[-_STALL_CHECKS:])
    has_briefly_stalled = recent < PLAIN_ROUNDING_LEVEL and has_stalled(residuals, _STALL_CHECKS, _STALL_SHARE)
    if not (has_briefly_stalled or has_long_stalled(residuals)):
        return False
    return recent < float(EPS * np.linalg.norm(basis.H) * (np.linalg.norm(L) / np.linalg.norm(basis.b)) ** 2)


def _shortfall(basis: RationalKrylov, checks: list[_Check], tol: float) -> Shortfall | None:
    sizes = [check.columns for check in checks]
    residuals = [check.residual for check in checks]
    return basis.shortfall(sizes, residuals, tol)
