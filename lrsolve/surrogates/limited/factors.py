"""The routes that give the factors of both restricted Gramians, or the right-hand sides of their equations."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from lrsolve.equations import limited
from lrsolve.equations.dense.limited import Bands, Interval, Window
from lrsolve.equations.limited import LimitedFactor
from lrsolve.equations.lyapunov import solve_gramian
from lrsolve.equations.quadrature import UnresolvedBandError
from lrsolve.equations.solution import Solution, SolverInfo
from lrsolve.errors import ConvergenceError, Remedy, warn
from lrsolve.linalg.arrays import Array
from lrsolve.runtime.parallel import parallel_map
from lrsolve.runtime.resources import require_memory
from lrsolve.surrogates import choice
from lrsolve.surrogates.analysis import Analysis
from lrsolve.surrogates.surrogate import DENSE
from lrsolve.systems.dense_form import dense_parts
from lrsolve.systems.descriptor import Constraints, HigherIndexError
from lrsolve.systems.plant import Plant
from lrsolve.systems.system import System, times_mass

_SIDES = (False, True)  # whether a side is the dual one
_RESIDUAL_SLACK = 1e3  # a route stops by the change of its result, and the true residual may lag this far behind


def restricted_gramians(analysis: Analysis, window: Window, tol: float) -> tuple[Solution, Solution]:
    """Both Gramians in the user's coordinates, with recomputed residuals."""
    routes = choice.factor_routes(analysis.system, analysis.options, window)

    def follow(route: str) -> tuple[Solution, Solution]:
        with analysis.confirming_poles(window):
            return _solutions(analysis, window, tol, route)

    return choice.first_that_serves(routes, follow, (HigherIndexError, UnresolvedBandError))


def right_hand_sides(analysis: Analysis, window: Window, tol: float) -> list[tuple[Array, Array]]:
    """For the system and its dual, in the user's coordinates: the F of the right-hand side F J Fᵀ, and the B in it."""
    routes = choice.terms_routes(analysis.system, analysis.options, window)

    def follow(route: str) -> list[tuple[Array, Array]]:
        with analysis.confirming_poles(window):
            if route == "dense":
                return [side.terms(window) for side in _dense_sides(analysis)]
            return _sparse_terms(analysis, window, tol, route)

    return choice.first_that_serves(routes, follow, (ConvergenceError,))


def _sparse_terms(analysis: Analysis, window: Window, tol: float, route: str) -> list[tuple[Array, Array]]:
    plant = analysis.plant
    factors = sparse_factors(analysis, window, route, tol)[1] if route == "quadrature" else None

    def one(dual: bool) -> tuple[Array, Array]:
        side = plant.T if dual else plant
        if factors is None:
            terms, _ = limited.krylov_terms(*analysis.krylov(dual), window, tol)
        else:
            terms = factors[_SIDES.index(dual)].F
        F = side.pencil.frame.rhs_out(terms)
        return (_dual_terms(analysis, F) if dual else F), side.pencil.frame.rhs_out(side.B)

    return parallel_map(one, _SIDES)


def sparse_factors(
    analysis: Analysis, window: Window, route: str, tol: float
) -> tuple[Plant, list[LimitedFactor], list[SolverInfo]]:
    """The factors in the coordinates of the plant that comes with them."""
    if isinstance(window, Bands) and route == "quadrature":
        plant = _plant_of_any_index(analysis, window)
        factors = limited.quadrature_factors(plant.pencil, plant.B, plant.C, window, tol)
        return plant, factors, [SolverInfo.of(route, None, plant.pencil.work, [])] * 2
    plant = analysis.plant

    def one(dual: bool) -> tuple[LimitedFactor, str | None]:
        """The factor, and the name of its shifts."""
        side = plant.T if dual else plant
        if isinstance(window, Interval) and route == "smith":
            return limited.smith_factor(side.pencil, side.B, window), None
        if isinstance(window, Interval) and route == "smith-arnoldi":
            return limited.smith_arnoldi_factor(side.pencil, side.B, window), None
        basis, shifts = analysis.krylov(dual)
        if route == "rksm":
            return limited.krylov_factor(basis, shifts, window, tol), shifts.name

        def solve(B: Array) -> Array:
            return solve_gramian(side.pencil, B, discrete=window.discrete, solver="adi", tol=tol).Z

        return limited.hybrid_factor(basis, shifts, window, tol, solve), shifts.name

    found = parallel_map(one, _SIDES)
    infos = [SolverInfo.of(route, shifts, plant.pencil.work, factor.history) for factor, shifts in found]
    return plant, [factor for factor, _ in found], infos


@dataclass(frozen=True)
class _DenseSide:
    """The dense standard form of a system or its dual; the user's states are `lift` times its own."""

    system: System
    dual: bool
    A: Array
    B: Array
    lift: Array

    def right_hand_side(self, X: Array) -> Array:
        """A block of its own, such as B, in the user's equations."""
        return times_mass(self.system, self.lift @ X, self.dual)

    def terms(self, window: Window) -> tuple[Array, Array]:
        """F and B in the user's equations."""
        return self.right_hand_side(window.terms(self.A, self.B)), self.right_hand_side(self.B)

    def factor(self, window: Window) -> LimitedFactor:
        Z = self.lift @ window.factor(self.A, self.B)
        return LimitedFactor(Z, self.right_hand_side(window.terms(self.A, self.B)), [], Z.shape[1])


def _dense_sides(analysis: Analysis) -> tuple[_DenseSide, _DenseSide]:
    """Every state is made an output and every equation an input, so that the standard form carries the maps."""
    system = analysis.system if analysis.constraints is None else analysis.constraints.proper()
    n, m, p = system.n, system.m, system.p
    require_memory(
        160.0 * n**2, f"the dense solver for {n} states", Remedy("Use a low-rank solver ({solver}).", solver="rksm")
    )
    B = np.hstack([system.B, np.eye(n)])
    C = np.vstack([system.C, np.eye(n)])
    form, _ = dense_parts(System(system.A, B, C, E=system.E, dt=system.dt))
    own = _DenseSide(system, False, form.A, form.B[:, :m], form.C[p:])
    dual = _DenseSide(system, True, form.A.T, form.C[:p].T, form.B[:, m:].T)
    return own, dual


def _solutions(analysis: Analysis, window: Window, tol: float, route: str) -> tuple[Solution, Solution]:
    system = analysis.system
    if route == "dense":
        factors = [side.factor(window) for side in _dense_sides(analysis)]
        infos = [DENSE, DENSE]
    else:
        plant, factors, infos = sparse_factors(analysis, window, route, tol)
        factors = _in_user_coordinates(analysis, plant, factors)

    def checked(side: tuple[bool, LimitedFactor, SolverInfo]) -> Solution:
        dual, factor, info = side
        A = system.A.T if dual else system.A
        residual = limited.limited_residual(A @ factor.Z, times_mass(system, factor.Z, dual), factor.F, window)
        return Solution(factor.Z, residual, info, factor.columns)

    P, Q = parallel_map(checked, zip(_SIDES, factors, infos, strict=True))
    worst = max(P.residual, Q.residual)
    if route != "dense" and worst > _RESIDUAL_SLACK * tol:
        warn(f"Rounding or the route {route!r} limits the restricted Gramians to a residual of {worst:.1e}.")
    return P, Q


def _in_user_coordinates(analysis: Analysis, plant: Plant, factors: list[LimitedFactor]) -> list[LimitedFactor]:
    P, Q = (
        replace(factor, Z=frame.state_out(factor.Z), F=frame.rhs_out(factor.F))
        for factor, frame in zip(factors, (plant.pencil.frame, plant.pencil.frame.T), strict=True)
    )
    constraints = _moved_constraints(analysis)
    if constraints is not None:
        Q = replace(Q, Z=constraints.consistent_dual(Q.Z), F=_dual_terms(analysis, Q.F))
    return [P, Q]


def _plant_of_any_index(analysis: Analysis, window: Bands) -> Plant:
    """On a finite band, a polynomial part and modes that cannot be separated can stay where they are."""
    try:
        return analysis.plant
    except HigherIndexError:
        if window.edges[-1][1] == math.inf:
            raise
        return Plant.on(analysis.pencil, analysis.system)


def _moved_constraints(analysis: Analysis) -> Constraints | None:
    """Those of a discrete index-1 system, whose plant holds them in a form with other dual states."""
    try:
        constraints = analysis.constraints if analysis.system.discrete else None
    except HigherIndexError:
        return None
    return constraints if isinstance(constraints, Constraints) else None


def _dual_terms(analysis: Analysis, F: Array) -> Array:
    """Right-hand sides of the plant's dual, in the user's coordinates, as those of the system's own dual."""
    constraints = _moved_constraints(analysis)
    return F if constraints is None else times_mass(analysis.system, constraints.solve(F, transpose=True), dual=True)
