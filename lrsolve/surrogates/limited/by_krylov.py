"""The route through one rational Krylov space, which grows until the values have settled.

It follows Kürschner's talk on balanced truncation with time and frequency restrictions, but projects the whole system
on the space of one side, where the talk solves for two Gramians.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from lrsolve.equations.dense.limited import Interval, Window
from lrsolve.equations.krylov.basis import RationalKrylov
from lrsolve.equations.krylov.goal import Goal
from lrsolve.equations.krylov.settling import Projected, settle
from lrsolve.equations.solution import SolverInfo
from lrsolve.linalg.arrays import EPS, TINY, Array
from lrsolve.surrogates.analysis import Analysis
from lrsolve.surrogates.check import Check
from lrsolve.surrogates.cut import FINEST_SURROGATE, Cut, excess, tightened
from lrsolve.surrogates.evidence import MARGIN, Evidence
from lrsolve.surrogates.limited.by_dense import by_dense, deviation_from
from lrsolve.surrogates.limited.trust import TRUSTED, allowed_error, is_trusted, with_rounding
from lrsolve.surrogates.realization import Realization
from lrsolve.surrogates.surrogate import Surrogate
from lrsolve.systems.dense_algebra import transposed
from lrsolve.systems.plant import Plant
from lrsolve.systems.system import System, with_lift

_FIRST_CHANGE = 0.01 * TRUSTED  # a change from one look to the next understates the error
_CHECKED_SHIFTS = 2  # the slowest, which feel rounding most


@dataclass(frozen=True)
class _Attempt:
    small: System
    found: Realization


def by_krylov(analysis: Analysis, window: Window, cut: Cut) -> Realization:
    """On the basis of the side with fewer columns."""
    dual = analysis.system.p < analysis.system.m
    plant = analysis.projecting_plant.T if dual else analysis.projecting_plant
    basis, shifts = analysis.krylov(dual)
    goal = Goal(window.discrete, window)
    history: list[float] = []

    def evaluate(projected: Projected) -> _Attempt:
        small = System(projected.H, projected.b, plant.C @ basis.V @ projected.U, plant.D, dt=plant.dt)
        small = with_lift(small, plant.lift.after(basis.V, basis.W).after(projected.U, projected.U))
        small = transposed(small) if dual else small
        return _Attempt(small, by_dense(Surrogate(small, SolverInfo("rksm")), window))

    def grow(tol: float) -> _Attempt:
        attempt, changes = settle(
            basis, shifts, goal, evaluate, _change, tol, analysis.options.max_steps, TRUSTED, warns=False
        )
        history.extend(changes[1:] if history else changes)  # a further run starts with a look at the same basis
        return attempt

    def excess_of(attempt: _Attempt) -> float:
        allowed = max(allowed_error(attempt.found, cut), FINEST_SURROGATE * attempt.found.size)
        return excess(history[-1] * attempt.found.size, allowed)

    attempt = tightened(grow, excess_of, _FIRST_CHANGE, FINEST_SURROGATE)
    small, found = attempt.small, attempt.found
    info = SolverInfo.of("rksm", shifts.name, plant.pencil.work, history)
    change = history[-1] * found.size
    evidence = _evidence(analysis, small, window, change)
    error = max(change, found.error, 0.0 if evidence.passed else evidence.relative_rounding * found.size)
    found = replace(found, info=info, error=error, evidence=evidence)
    found = with_rounding(
        found, _cancellation(transposed(small) if dual else small, plant.C, basis, window) * found.size
    )
    surrogate = Surrogate(small, info, found.error if is_trusted(found) else MARGIN * found.error, evidence=evidence)
    return replace(found, deviation=deviation_from(surrogate, window))


def _evidence(analysis: Analysis, small: System, window: Window, error: float) -> Evidence:
    """The projected system interpolates at the shifts, so any further error there is rounding."""
    evidence = analysis.check.model(small, analysis.check.cached_points(_CHECKED_SHIFTS), error)
    if not isinstance(window, Interval):
        return evidence
    # A projection has full matrices, on which propagators may lose more.
    return evidence.plus(Check(Plant.of(small)).in_time(small, window.end).relative_rounding * evidence.gain)


def _change(old: _Attempt, new: _Attempt) -> float:
    """The largest change of a value, relative to the first."""
    before, after = old.found.hsv, new.found.hsv
    count = max(len(before), len(after))
    difference = np.pad(after, (0, count - len(after))) - np.pad(before, (0, count - len(before)))
    return float(np.abs(difference).max(initial=0) / max(new.found.size, TINY))


def _cancellation(projected: System, C: Array, basis: RationalKrylov, window: Window) -> float:
    """The relative rounding error of outputs that are so weak in the window that their sums over the basis cancel."""
    Z = window.factor(projected.A, projected.B)
    if not Z.size:
        return 0.0
    seen = np.linalg.norm(projected.C @ Z)
    terms = np.linalg.norm(np.abs(C) @ np.abs(basis.V)) * np.linalg.norm(Z, 2)
    return EPS * float(terms / (seen or 1)) / math.sqrt(max(basis.size, 1))
