"""Riccati equations solved on the surrogate, on the dense form, or by RADI. Discrete time takes the bilinear map."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lrsolve.equations.choice import is_automatic
from lrsolve.equations.dense.riccati import NoSolutionError
from lrsolve.equations.dense.schur import poles_of
from lrsolve.errors import ConvergenceError, InputError, SingularError, UnstableError
from lrsolve.linalg.arrays import EPS, Array
from lrsolve.linalg.condition import is_singular
from lrsolve.surrogates import choice
from lrsolve.surrogates.analysis import Analysis
from lrsolve.surrogates.check import HOPELESS, ConditioningError
from lrsolve.surrogates.cut import FINEST, FINEST_SURROGATE, FIRST_ACCURACY, Cut, tightened
from lrsolve.surrogates.evidence import MARGIN, TOLERATED, Evidence
from lrsolve.surrogates.realization import Realization, balance
from lrsolve.surrogates.riccati.pairs import DensePairs, Gramians, LowRankPairs, closed_loop_rounding
from lrsolve.surrogates.surrogate import Surrogate
from lrsolve.systems.bilinear import (
    continuous_plant,
    from_continuous,
    mirrored,
    mirrored_plant,
    needs_mirror,
    to_continuous,
)
from lrsolve.systems.plant import Plant
from lrsolve.systems.system import System, with_ports

_SHARE = 0.01  # of the bound that the surrogate's error may take
_SHARE_OF_STRUCTURE = 0.5  # the same for the surrogate of a structure, whose further digits are far dearer
_NEGLIGIBLE = 1e-9  # of the bound for order 0, or of 1: an error that no order would notice
_SCATTER = 1e-6  # of the largest pole: more than rounding moves a double one
_RELAXATIONS = (1e-12, 1e-10, 1e-8)  # of the quadratic term, from rounding level to half the digits


@dataclass(frozen=True)
class Problem:
    """What the routes have to know of a pair of equations; `RiccatiMethod` describes the functions."""

    name: str
    ignores_feedthrough: bool
    needs_stability: bool
    factors: Callable[[Gramians], tuple[Array, Array]]
    bound: Callable[[Array, Array], float]
    size: Callable[[Array], float]
    sensitivity: Callable[[System], float]
    distance: Callable[[Evidence, System, Array], float]
    check_feedthrough: Callable[[Array, str], None]
    diagnose: Callable[[System, float, float | None], None]


class _UndecidedError(InputError):
    """The equations have no solution, though no assumption is measurably broken."""


class RiccatiRoutes:
    """Balances one system for one problem. Solutions for the system itself serve every cut, and are kept."""

    def __init__(self, analysis: Analysis, problem: Problem) -> None:
        self._analysis = analysis
        self._problem = problem
        self._on_the_system: Realization | None = None

    def realization(self, cut: Cut) -> Realization:
        """It has not `converged` if it comes from a surrogate that is too coarse for the cut."""
        options = self._analysis.options
        if options.solver == "radi" and not is_automatic(options.shifts):
            raise InputError("RADI chooses its own shifts; leave out shifts, or use solver='adi'.")
        failures: tuple[type[Exception], ...] = (ConvergenceError, _UndecidedError)
        if not self._problem.needs_stability:
            failures += (UnstableError,)
        routes = choice.riccati_routes(self._analysis.system, options)
        follow = functools.partial(self._follow, cut=cut)
        return choice.first_that_serves(routes, follow, failures, lambda found: found.converged or found.is_by_lanczos)

    def _follow(self, route: str, cut: Cut) -> Realization:
        if route == "adi":
            return self._on_the_surrogate(cut)
        if self._on_the_system is None:
            found = self._by_radi() if route == "radi" else self._by_dense(Surrogate(self._analysis.dense))
            found = self._checked(found)
            self._on_the_system = replace(found, may_be_unstable=not self._problem.needs_stability)
        return self._on_the_system

    def _on_the_surrogate(self, cut: Cut) -> Realization:
        analysis, bound = self._analysis, self._problem.bound

        def is_resolved(found: Realization) -> bool:
            order = cut.locate(found.hsv)
            share = _SHARE_OF_STRUCTURE if found.is_by_lanczos else _SHARE
            return order < found.balanced.rank and found.response_error <= share * bound(found.hsv[order:], found.D)

        def realize(accuracy: float) -> tuple[Surrogate, Realization]:
            surrogate = analysis.balanced_surrogate(accuracy, for_gramians=True)
            return surrogate, self._by_dense(surrogate)

        surrogate, found = tightened(
            realize,
            lambda attempt: 0.0 if is_resolved(attempt[1]) else math.inf,
            FINEST if analysis.is_small else FIRST_ACCURACY,
            FINEST_SURROGATE,
        )
        is_negligible = found.response_error <= _NEGLIGIBLE * min(bound(found.hsv, found.D), 1.0)
        rounding = surrogate.rounding * self._problem.sensitivity(self._image(surrogate.system))
        return replace(
            found,
            converged=is_resolved(found) or is_negligible,
            response_error=found.response_error + rounding,
            evidence=surrogate.evidence,
        )

    def _checked(self, found: Realization) -> Realization:
        """For a system that may be unstable, only the method's own metric can tell the error before truncation."""
        check = self._analysis.check
        full = found.leading(found.balanced.rank)
        poles = poles_of(full.A)
        points = check.points_for(poles, closely=found.is_dense)
        if not self._problem.needs_stability:
            points = [point for point in points if not self._is_on_pole(point, poles)]
        evidence = check.evidence(points)
        size = self._problem.size(found.D)
        unseen = EPS * size if found.size else 0.0  # the distance is itself rounded
        rounding = MARGIN * (self._problem.distance(evidence, full, found.D) + unseen)
        if rounding > HOPELESS * size:
            raise ConditioningError(
                f"The model is too ill-conditioned for the route {found.info.solver!r} of {self._problem.name}: even "
                "before truncation, it misses the response that direct solves give. Try another solver, or use BT."
            )
        evidence = replace(evidence, passed=rounding <= TOLERATED * size)
        return replace(found, response_error=found.response_error + rounding, evidence=evidence)

    def _is_on_pole(self, point: complex, poles: Array) -> bool:
        """Whether rounding the given entries could put a pole there, so that the response has no digit to check by."""
        if (np.abs(poles - point) > _SCATTER * np.abs(poles).max(initial=0)).all():
            return False
        pencil = self._analysis.plant.pencil
        return pencil.work.exact and is_singular(pencil, 1, -point, keep=False)

    def _image(self, small: System) -> System:
        plant = with_ports(small, D=small.D - self._ignored(small.D))
        return to_continuous(mirrored(plant) if self._is_mirrored(small) else plant)

    def _is_mirrored(self, system: System | Plant) -> bool:
        """The methods for stable systems make their assumptions about H(−1), and so cannot take H(−z) instead."""
        return not self._problem.needs_stability and needs_mirror(system)

    def _by_dense(self, surrogate: Surrogate) -> Realization:
        small = surrogate.system
        ignored = self._ignored(small.D)
        image = self._image(small)
        self._check_feedthrough(image.D)
        Zc, Zo = self._dense_factors(image, surrogate.error)
        error = surrogate.error * self._problem.sensitivity(image) if surrogate.error else 0.0
        if surrogate.evidence is None and not self._problem.needs_stability and Zc.any() and Zo.any():
            error += closed_loop_rounding(image, Zc)
        found = balance(image, Zc, Zo, surrogate.info, response_error=error)
        return _restoring(found, ignored, small.dt, self._is_mirrored(small))

    def _dense_factors(self, image: System, error: float) -> tuple[Array, Array]:
        try:
            return self._problem.factors(DensePairs(image))
        except (NoSolutionError, UnstableError):
            self._problem.diagnose(image, error, self._analysis.system.dt)
        # The assumption holds, but not strictly: a lossless frequency, say. Then the solution is a limit.
        for relaxation in _RELAXATIONS:
            with contextlib.suppress(NoSolutionError, UnstableError):
                return self._problem.factors(DensePairs(image, relaxation))
        raise _UndecidedError(self._no_solution())

    def _by_radi(self) -> Realization:
        if self._problem.needs_stability:
            self._analysis.refine_if_needed()
        plant, options = self._analysis.plant, self._analysis.options
        ignored = self._ignored(plant.D)
        is_mirrored = self._is_mirrored(plant)
        image = continuous_plant(replace(mirrored_plant(plant) if is_mirrored else plant, D=plant.D - ignored))
        self._check_feedthrough(image.D)
        gramians = LowRankPairs(image, options.accuracy, options.max_steps)
        try:
            Zc, Zo = self._problem.factors(gramians)
        except (NoSolutionError, SingularError, UnstableError, ConvergenceError) as failure:
            if self._problem.needs_stability:
                surrogate = self._analysis.balanced_surrogate()
                self._problem.diagnose(to_continuous(surrogate.system), surrogate.error, plant.dt)
            if isinstance(failure, ConvergenceError):
                raise
            raise InputError(self._no_solution()) from failure
        found = balance(image, Zc, Zo, gramians.info, response_error=2 * gramians.unresolved)
        return _restoring(found, ignored, plant.dt, is_mirrored)

    def _ignored(self, D: Array) -> Array:
        return D if self._problem.ignores_feedthrough else np.zeros_like(D)

    def _check_feedthrough(self, D: Array) -> None:
        self._problem.check_feedthrough(D, "D = H(z = −1)" if self._analysis.system.discrete else "D")

    def _no_solution(self) -> str:
        name = self._problem.name
        if self._problem.needs_stability:
            return (
                f"The equations of {name} have no solution to working precision: the system is at the very limit of "
                "the method's assumption, or D is tiny beside the rest of H. Add more loss or a larger D, or use BT."
            )
        return (
            f"The equations of {name} have no stabilizing solution to working precision. Every pole on or beyond the "
            "stability boundary must be both controllable and observable; remove those that are not. "
            "Otherwise the plant is too ill-conditioned for this route, or its gain too high: try solver='radi', "
            "or reduce it by BT first."
        )


def _restoring(of_image: Realization, ignored: Array, dt: float | None, is_mirrored: bool) -> Realization:
    """The realization whose models go from the continuous-time image back to the system's own time and feedthrough."""

    def restore(image: System) -> System:
        model = from_continuous(image, dt)
        return with_ports(mirrored(model) if is_mirrored else model, D=model.D + ignored)

    return replace(of_image, restore=restore, truncates_at_rest=is_mirrored)
