"""Grow a rational Krylov basis until a function of its projected system has settled.

S. Güttel, Rational Krylov approximation of matrix functions: numerical methods and optimal pole selection (2013).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np
import scipy.linalg as sl

from lrsolve.equations.band_poles import verdict
from lrsolve.equations.dense.functions import resolvent, triangular
from lrsolve.equations.dense.limited import Bands, Interval
from lrsolve.equations.krylov.basis import RationalKrylov
from lrsolve.equations.krylov.goal import Goal
from lrsolve.equations.krylov.residuals import (
    PLAIN_ROUNDING_LEVEL,
    extend_history,
    has_long_stalled,
    unstable_ritz_values,
)
from lrsolve.equations.krylov.shifts import KrylovShifts, steps_between_checks
from lrsolve.equations.progress import Shortfall, has_stalled
from lrsolve.equations.quadrature import BandError, PoleInBandError, UnresolvedBandError, unresolved
from lrsolve.equations.stability import margin
from lrsolve.errors import ConvergenceError, InputError, LrsolveError, Remedy, warn, with_remedy
from lrsolve.linalg.arrays import EPS, TINY, Array
from lrsolve.linalg.condition import GENERIC_FACTOR
from lrsolve.runtime.progress import report, share_of

Value = TypeVar("Value")

_COVER_PER_TOL = 100  # the residual of a shifted system overstates the error of the value, so it may be larger
_LEAST_STEPS = 3  # between two values; a single step can change little long before convergence
_STALL_CHECKS = 2  # the change has stalled if this many checks in a row …
_STALL_SHARE = 0.5  # … stay above this share of the least one before them
_FIRST_DIGIT = 0.1  # until the change falls below this, it does not tell a nearly complete basis from a hopeless one
_SPURIOUS_RESIDUAL = 0.1  # a Ritz value with a larger residual, relative to its instability, is not taken for a pole
_SAME_RITZ_VALUE = 0.01  # relative to its instability, how far a Ritz value may differ between two eigensolvers
_SOLVE_ROUNDING = 100 * EPS  # times ‖H‖‖X‖: the residual that rounding leaves in a solve with the projection
_COLUMNS_AT_ONCE = 2000  # of solves at the checkpoints; this bounds their memory
_CHECKED_PLACE = 0.1 * GENERIC_FACTOR  # of a band's width: near its low edge, where the resolvent tends to be largest
_WORST_PROJECTION = 1e-5  # the relative error of a projected solve beyond which a warning will not do

_MORE_STEPS = Remedy("Allow more steps with max_steps.", needs=["max_steps"])


@dataclass(frozen=True)
class Projected:
    """The system ξ′ = Hξ + bu, whose states in the pencil's coordinates are V U ξ."""

    H: Array
    b: Array
    U: Array


def settle(
    basis: RationalKrylov,
    shifts: KrylovShifts,
    goal: Goal,
    evaluate: Callable[[Projected], Value],
    change: Callable[[Value, Value], float],
    tol: float,
    max_steps: int | None = None,
    cover: float | None = None,
    partial: Callable[[Value], Any] | None = None,
    remedy: Remedy = _MORE_STEPS,
    warns: bool = True,
) -> tuple[Value, list[float]]:
    """Extend the basis until `change(old, new)` is at most `tol` and no mode that matters can be missing from it.

    `cover`, by default 100·tol, is the share of B that a missing mode may have. `partial` turns the last value
    into what a `ConvergenceError` carries, and `remedy` ends its message. Without `max_steps`, that error comes as soon
    as `tol` is clearly out of reach.
    Returns the value and its change at each step. A change that stalls at the level of rounding counts as converged;
    if that level is high, there is a warning, which a caller that reports the change itself turns off by `warns`.
    """
    value: Value | None = None
    changes: list[float] = []
    sizes: list[int] = []
    history: list[float] = []
    first_step = basis.steps
    covered = False
    had_spurious_pole = False
    if not cover:
        cover = _COVER_PER_TOL * tol
    while True:
        projected = _without_spurious_modes(basis, goal)
        previous = value
        failure: LrsolveError | None = None
        try:
            value = evaluate(projected)
        except (InputError, UnresolvedBandError) as error:  # it may be the projection's and not the pencil's
            value = None
            failure = error
            had_spurious_pole |= isinstance(error, BandError)
        latest = 1.0 if value is None or previous is None else change(previous, value)
        if basis.invariant:
            latest = 0.0
        elif not latest < 1:  # NaN too
            latest = 1.0
        changes.append(latest)
        sizes.append(basis.size)
        extend_history(history, basis.steps - first_step, latest)
        report("rksm", len(history), latest, share_of(latest, tol))
        settled = failure is not None or latest <= tol or _has_briefly_stalled(changes)
        was_covered = covered
        covered = basis.invariant or ((settled or has_long_stalled(changes)) and _covers(basis, goal, projected, cover))
        room = basis.steps_left(max_steps, len(history))
        if isinstance(failure, BandError) and isinstance(goal.window, Bands) and (covered or room <= 0):
            failure = verdict(basis.pencil, goal.window.edges, goal.discrete, failure)
            if isinstance(failure, PoleInBandError) or basis.invariant:
                raise failure
            covered = False  # the pole is the projection's alone, and a larger basis may be rid of it
        # A large change is due to rounding only if neither of the two values can have missed a mode.
        if covered and (settled or was_covered):
            if failure is not None:
                raise failure
            if isinstance(goal.window, Bands) and (had_spurious_pole or basis.has_broken_down):
                _check_in_band(basis, goal.window, cover, warns)
            if warns and latest > max(tol, PLAIN_ROUNDING_LEVEL):
                warn(f"Rounding keeps the result changing by {latest:.1e}, not {tol:.1e}; its error may be larger.")
            return cast(Value, value), history
        shortfall = None
        if max_steps is None and not (settled or covered) and latest < _FIRST_DIGIT:
            shortfall = basis.shortfall(sizes, changes, tol)
        if room <= 0 or shortfall is not None:
            unsettled = ConvergenceError(
                f"The rational Krylov method has not reached {tol:g} after {len(history)} steps and {basis.size} "
                f"columns. {_obstacle(failure, settled, latest, shortfall)}",
                partial(value) if partial and value is not None else None,
            )
            raise with_remedy(unsettled, remedy) from failure
        shifts.grow(basis, goal, min(steps_between_checks(basis, _LEAST_STEPS), room))


def relative_change(old: Array, new: Array) -> float:
    """Of coordinates in a basis that has grown; the worst one, if several sets are stacked along a first axis."""
    difference = new.astype(np.result_type(old, new))
    difference[..., : old.shape[-2], :] -= old
    distance = np.linalg.norm(difference, axis=(-2, -1))
    size = np.linalg.norm(new, axis=(-2, -1))
    with np.errstate(over="ignore"):  # a result that has vanished has changed infinitely
        return float((distance / np.maximum(size, TINY)).max())


def _check_in_band(basis: RationalKrylov, bands: Bands, tol: float, warns: bool) -> None:
    """Compare one solve of the projection with the pencil's: a settled result does not show the rounding in H."""
    low, high = bands.edges[0]
    frequency = low + _CHECKED_PLACE * (high - low if high < np.inf else 1.0)
    point = np.exp(1j * frequency) if bands.discrete else 1j * frequency
    pencil = basis.pencil
    exact = pencil.factor(-1, point, keep=False).solve(basis.B)
    T, U = triangular(basis.H)
    X = basis.V @ (U @ resolvent(T, U.conj().T @ basis.b, np.array([point]))[:, 0])
    error = np.linalg.norm(pencil.frame.state_out(X - exact)) / np.linalg.norm(pencil.frame.state_out(exact))
    if not error <= max(tol, _WORST_PROJECTION):
        raise unresolved(frequency, bands.discrete)
    if warns and error > max(tol, PLAIN_ROUNDING_LEVEL):
        warn(f"The model is ill-conditioned in the band, and rounding leaves a relative error of about {error:.0e}.")


def _has_briefly_stalled(changes: list[float]) -> bool:
    """Whether the changes have stopped falling, at a level that rounding plainly explains."""
    return changes[-1] < PLAIN_ROUNDING_LEVEL and has_stalled(changes, _STALL_CHECKS, _STALL_SHARE)


def _obstacle(failure: LrsolveError | None, settled: bool, change: float, shortfall: Shortfall | None) -> str:
    """The sentence that says which test the last value has failed."""
    if isinstance(failure, UnresolvedBandError):
        return "The projected system is too ill-conditioned in the band, where it may still have spurious poles."
    if failure is not None:
        return "The function cannot be evaluated on the projected system, which may still have spurious poles."
    if settled:
        return "The result has stopped changing, but the basis may still miss modes that matter to it."
    if shortfall is not None:
        return f"The change of the result falls too slowly. {shortfall}"
    if change == 1:
        return "No digit of the result has settled."
    return f"Its last change was {change:.1e}."


def _without_spurious_modes(basis: RationalKrylov, goal: Goal) -> Projected:
    """The projected system without the Ritz values that would blow up in the window and are no poles of the pencil."""
    whole = Projected(basis.H, basis.b, np.eye(basis.size))
    if basis.invariant or basis.symmetric or not isinstance(goal.window, Interval):
        return whole
    values, residuals = unstable_ritz_values(basis, goal.discrete, -goal.slowest)
    instability = np.abs(margin(values, goal.discrete))
    spurious = residuals > _SPURIOUS_RESIDUAL * instability
    if not spurious.any():
        return whole

    def keep(real: float, imaginary: float) -> bool:
        apart = np.abs(values - complex(real, imaginary))
        return not (spurious & (apart < _SAME_RITZ_VALUE * instability)).any()

    try:
        T, U, count = sl.schur(basis.H, sort=keep)
    except np.linalg.LinAlgError:
        return whole
    return Projected(T[:count, :count], U[:, :count].T @ whole.b, U[:, :count]) if count else whole


def _covers(basis: RationalKrylov, goal: Goal, projected: Projected, tol: float) -> bool:
    """Whether the projection solves (sE − A)X = B, up to `tol` or rounding, at every checkpoint s.

    A mode that the basis has missed leaves a residual as large as its share of B.
    """
    b = basis.b
    limit = tol * np.linalg.norm(b)
    if np.linalg.norm(b - projected.U @ projected.b) > limit:
        return False
    T, U = triangular(projected.H)
    Q, G = basis.remainder(projected.U)
    G = basis.metric_root(Q) @ G @ projected.U @ U
    points = goal.checkpoints(basis)
    noise = _SOLVE_ROUNDING * np.abs(T).max()
    for some in np.array_split(points, 1 + len(points) * b.shape[1] // _COLUMNS_AT_ONCE):
        with np.errstate(all="ignore"):
            X = resolvent(T, U.conj().T @ projected.b, some)
            residuals = np.linalg.norm(np.tensordot(G, X, 1), axis=(0, 2))
            if (residuals > limit + noise * np.linalg.norm(X, axis=(0, 2))).any():
                return False
    return True
