"""One system with everything that has been computed for it, shared by all methods and norms applied to it."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lrsolve.equations.adi.two_sided import TwoSidedADI
from lrsolve.equations.dense.limited import Bands, Interval, Window
from lrsolve.equations.krylov.basis import RationalKrylov
from lrsolve.equations.krylov.shifts import KrylovShifts
from lrsolve.equations.lyapunov import in_user_coordinates
from lrsolve.equations.solution import Solution
from lrsolve.equations.spectrum import definite_interval
from lrsolve.equations.windows import Edges
from lrsolve.errors import ConvergenceError, InputError, LrsolveError, UnstableError, warn, with_remedy
from lrsolve.linalg.arrays import Array
from lrsolve.runtime.parallel import blas_threads, parallel_map
from lrsolve.surrogates import choice
from lrsolve.surrogates.choice import Options
from lrsolve.surrogates.cut import FINEST, FIRST_ACCURACY, Cut
from lrsolve.surrogates.forms import Forms
from lrsolve.surrogates.markov import Markov
from lrsolve.surrogates.realization import Realization, balance_densely, unconverged
from lrsolve.surrogates.rebalanced import Rebalancing
from lrsolve.surrogates.routes import by_adi, by_rksm, two_sided_adi
from lrsolve.surrogates.structures.growth import Growth
from lrsolve.surrogates.structures.look import ALL_FREQUENCIES
from lrsolve.surrogates.structures.route import LanczosRoute
from lrsolve.surrogates.structures.structure import ADD_DAMPING, is_undamped
from lrsolve.surrogates.surrogate import Surrogate
from lrsolve.systems.descriptor import Constraints, HigherIndexError
from lrsolve.systems.plant import Plant
from lrsolve.systems.polynomial import Polynomial
from lrsolve.systems.system import System, unshifted, with_ports

# Rounding errors relative to σ₁.
_POOR = 1e-4  # one above this deserves a warning, although the bounds include it
_STALLED = 1e-6  # values that have stopped improving above this error leave room for another route
_ATTAINABLE = 1e-12  # no other route is likely to get below this

_TESTED_FACTORS = 6  # of an iteration that has failed, for whether inaccurate solves are the cause
_DROPPED = 0.02  # a surrogate leaves out the states whose values are below this share of the error that it has anyway


class Analysis(Forms):
    """The routes that have been followed for a system, each kept so that it can go on where it stopped."""

    def __init__(self, system: System, options: Options | None = None) -> None:
        self.options = options or Options()
        super().__init__(system, self.options.backend)
        self._realization: tuple[float, Realization] | None = None  # with the accuracy that was asked of it
        self._failure: LrsolveError | None = None  # why there is none, so that the search is not repeated
        self._warns_of_rounding = True
        self._allowed_rounding = math.inf  # the least that has been asked for
        self._krylov: dict[bool, tuple[RationalKrylov, KrylovShifts]] = {}  # by whether it is that of the dual
        self._cut: Cut | None = None  # of the latest request
        self._accuracy_of_route = math.inf  # what its route has aimed at, for that cut
        self._lanczos: LanczosRoute | None = None
        self._leaves_rigid_motion_out = False
        self._with_inputs: dict[bytes, Analysis] = {}  # by the entries of B

    def with_system(self, system: System) -> Analysis:
        """A new analysis with the same options."""
        return Analysis(system, self.options)

    def with_solver(self, solver: str) -> Analysis:
        """That of the same system on the same factors, by this route alone."""
        other = Analysis(self.system, replace(self.options, solver=solver))
        other.share_pencil(self)
        other.check = self.check
        return other

    def with_inputs(self, B: Array) -> Analysis:
        """The analysis of the system with these inputs and D = 0, on the same pencil and factors."""
        key = B.tobytes()
        if key not in self._with_inputs:
            other = self.with_system(with_ports(self.system, B=B, D=np.zeros((self.system.p, B.shape[1]))))
            if not self._starts_dense:
                other.share_pencil(self)
            self._with_inputs[key] = other
        return self._with_inputs[key]

    def with_plant(self, plant: Plant) -> Analysis:
        """The analysis of a plant that has no matrices, and so only iterative routes."""
        solver = "adi" if self.options.solver in ("auto", "dense", "lanczos") else self.options.solver
        other = Analysis(self.system, replace(self.options, solver=solver))
        other.replace_plant(plant)
        other._warns_of_rounding = False  # its response may be nothing beside that of the whole system
        return other

    @functools.cached_property
    def proper_part(self) -> tuple[Analysis, Polynomial | None]:
        """That of the system without the part of its response that grows with the frequency, and that part."""
        separation = self.separation
        if separation is None or separation.polynomial is None:
            return self, None
        other = self.with_system(separation.proper())
        other.take_proper_part(self)
        return other, separation.polynomial

    @property
    def is_small(self) -> bool:
        """Whether the dense form is the first candidate for a surrogate."""
        if not choice.prefers_dense_form(self.system, self.options):
            return False
        return self.options.solver == "dense" or not self.takes_lanczos or self._has_dense_form

    @functools.cached_property
    def _has_dense_form(self) -> bool:
        """Lanczos serves better if some motions of a structure meet neither mass nor damping."""
        try:
            return self.low_index_form is not None
        except HigherIndexError:
            return False

    @property
    def takes_lanczos(self) -> bool:
        """Whether that route is among those for this system, and applies to it."""
        return "lanczos" in choice.realization_routes(self.system, self.options) and self.structure is not None

    @property
    def is_large_structure(self) -> bool:
        """Whether Lanczos is the first route."""
        return self.takes_lanczos and not self.is_small

    def without_rigid_motion(self, rigid: Callable[[Array], Array], lowest: float) -> Analysis:
        """That of the rest of a free structure, on the same basis, checked from the `lowest` frequency on."""
        other = self.with_solver("lanczos")
        other.check = self.check.without(rigid, lowest)
        other._lanczos = LanczosRoute(self.lanczos.growth, other.check)
        other._leaves_rigid_motion_out = True
        return other

    def growth(self, edges: Edges = ALL_FREQUENCIES, precise: bool = False, probes: int = 0) -> Growth:
        """A new Lanczos iteration for these bands."""
        if self.structure is None:
            raise InputError("Lanczos needs a second-order system with symmetric M, damping and K; use solver='auto'.")
        return Growth(self.structure, self.system, edges, self.options.max_steps, precise, probes)

    @property
    def lanczos(self) -> LanczosRoute:
        """The route for all frequencies, as far as it has come."""
        if self._lanczos is None:
            self._lanczos = LanczosRoute(self.growth(), self.check)
        return self._lanczos

    @functools.cached_property
    def is_own_surrogate(self) -> bool:
        """Whether the dense form is small and stable, and passes the check."""
        return self.is_small and self.has_stable_poles and self.own_surrogate().passed

    @property
    def is_realized(self) -> bool:
        return self._realization is not None

    @property
    def is_definite(self) -> bool:
        """Whether the pencil is symmetric with definite matrices, so that its poles are real and stable."""
        pencil = self.plant.pencil
        return definite_interval(pencil.cayley() if self.system.discrete else pencil) is not None

    def surrogate(self, accuracy: float = FIRST_ACCURACY) -> Surrogate:
        """A stable system's dense form if that is small and passes the check, or else the `balanced_surrogate`."""
        if self.is_own_surrogate:
            return self.own_surrogate()
        return self.balanced_surrogate(accuracy, for_gramians=True)

    def own_surrogate(self, window: Window | None = None) -> Surrogate:
        """The dense form, which may be unstable, checked in the window or at all frequencies. Look at its `passed`."""
        if isinstance(window, Interval):
            return Surrogate(self.dense, evidence=self.check.in_time(self.dense, window.end))
        if isinstance(window, Bands):
            return Surrogate(self.dense, evidence=self.check.in_bands(self.dense, window))
        return Surrogate(self.dense, evidence=self.check.dense_form(self.dense, self.schur), schur=self.schur)

    def balanced_surrogate(self, accuracy: float = FIRST_ACCURACY, for_gramians: bool = False) -> Surrogate:
        """The states of a stable system's balanced realization that matter at an error near accuracy·σ₁.

        `for_gramians` adds its Schur form, and the rounding of that to its own.
        """
        found = self.realization(accuracy)
        if not found.converged:
            raise unconverged(found.info, shortfall=found.shortfall)
        return self.surrogate_of(found, accuracy, for_gramians)

    def surrogate_of(self, found: Realization, accuracy: float = 0.0, for_gramians: bool = False) -> Surrogate:
        """The same from a `realization` that is at hand."""
        # States whose values are no larger than the error can be spurious, and unstable.
        order = found.count_above(_DROPPED * max(accuracy * found.size, found.error))
        small = found.stable_leading(min(order, self.system.n))
        error = found.tail(small.n) + (0 if found.is_dense else found.response_error - found.rounding)
        surrogate = Surrogate(small, found.info, error, found.size, found.evidence)
        if found.is_by_lanczos and error > found.error:
            surrogate = replace(surrogate, value_share=found.error / error)
        return self.check.with_schur_form(surrogate) if for_gramians else surrogate

    def realization(self, accuracy: float = FIRST_ACCURACY, cut: Cut | None = None) -> Realization:
        """The ordinary balanced realization, to about accuracy·σ₁ and checked. Look at its `converged`.

        Lanczos and ADI's projected model aim at what the `cut` needs instead, if that is given.
        """
        accuracy = max(self.options.accuracy or accuracy, FINEST)
        self._cut = None if self.options.accuracy else cut
        self._accuracy_of_route = accuracy
        if self._realization is None:
            found = self._first_realization(accuracy)
        elif _has_lanczos_served(self._realization[1]) and self._realization[1].passed:
            found = self.lanczos.realization(accuracy, self._cut)
        else:
            asked, found = self._realization
            if asked <= accuracy or not found.converged or found.error <= accuracy * found.size:
                return found
            if found.is_dense or not found.passed:  # its error is rounding, which no further step lowers
                return found
            finer = self._follow(found.info.solver, accuracy)
            found = self._better_of(found, finer)
        self._realization = self._accuracy_of_route, found
        return found

    def lower_rounding(self, allowed: float) -> None:
        """Look for a realization whose rounding is at most `allowed`, if the present one has more."""
        if self._realization is None or allowed >= self._allowed_rounding:
            return
        accuracy, found = self._realization
        self._allowed_rounding = allowed
        if found.is_dense and _rounding(found) > allowed:
            found = self.check.realization(balance_densely(self.dense, self.schur), every_pole=True)
        if _rounding(found) > allowed > _ATTAINABLE * found.size and found.rounding > _ATTAINABLE * found.size:
            routes = choice.realization_routes(self.system, self.options)
            later = [
                route for route in routes if "refined" in route or (found.is_dense and route in ("lanczos", "adi"))
            ]
            found = self._best_realization(later, accuracy, allowed, found)
        self._realization = accuracy, found

    def converges_within(self, steps: int) -> bool:
        """Whether ADI gets to the first accuracy in so many steps. They are not lost if it is resumed."""
        if self._failure is not None:
            return False
        try:
            iterate = self.adi.approach if choice.saves_steps(self.system) else self.adi.run
            return iterate(FIRST_ACCURACY, steps)
        except (UnstableError, ConvergenceError) as error:
            self._failure = copy.copy(error)
            return False

    def refine(self) -> None:
        super().refine()
        vars(self).pop("adi", None)
        vars(self).pop("_rebalancing", None)
        self._krylov.clear()

    def _better_of(self, earlier: Realization, finer: Realization) -> Realization:
        """More steps can add rounding. The earlier result may win only on the points that the finer one has added."""
        if finer.converged and earlier.response_error <= finer.response_error:
            earlier = self.check.realization(earlier)
            if earlier.response_error <= finer.response_error:
                return earlier
        return finer

    def _first_realization(self, accuracy: float) -> Realization:
        if self._failure is not None:
            raise copy.copy(self._failure)
        try:
            found = self._best_realization(choice.realization_routes(self.system, self.options), accuracy)
            if found.converged and found.evidence is not None:
                self.check.require_usable(found.evidence)
        except (UnstableError, ConvergenceError) as error:
            self._failure = copy.copy(error)  # without the traceback, which holds on to the solver's arrays
            if isinstance(error, UnstableError) and is_undamped(self.system):
                self._failure = UnstableError("The structure has no damping, so it has no Gramians.", error.poles)
                self._failure = with_remedy(self._failure, ADD_DAMPING)
                raise copy.copy(self._failure) from None
            raise
        if self._warns_of_rounding and found.converged and _rounding(found) > _POOR * found.size > 0:
            remedy = " Try solver='auto'." if self.options.solver not in ("auto", "lanczos") else ""
            warn(
                f"Rounding in the {found.info.solver} solver may reach {_rounding(found):.1e}, against σ₁ = "
                f"{found.size:.1e}: the model is very stiff or ill-conditioned, or its response nearly cancels.{remedy}"
            )
        return found

    def _best_realization(
        self, routes: list[str], accuracy: float, allowed: float = math.inf, known: Realization | None = None
    ) -> Realization:
        """By the first route that passes the check, or else by the one that comes closest."""
        attempts = [] if known is None else [known]

        def follow(route: str) -> Realization | None:
            if not self._applies(route, attempts):
                return None
            attempts.append(self._follow(route, accuracy))
            return attempts[-1]

        def doubt(found: Realization) -> float:
            if not found.converged:
                return math.inf
            has_stalled = found.error > max(2 * accuracy, _STALLED) * found.size and not _has_lanczos_served(found)
            if found.passed and _rounding(found) <= allowed and not has_stalled:
                return 0.0
            return _rounding(found) + found.error

        return choice.least_doubtful(routes, follow, (ConvergenceError, HigherIndexError), doubt, known)

    def _applies(self, route: str, attempts: list[Realization]) -> bool:
        if route == "dense":
            return not self._starts_dense or self.is_small or self.system.n == 0
        if route == "lanczos":
            return self.structure is not None or self.options.solver == "lanczos"
        if route == "refined lanczos":
            return any(map(_has_lanczos_served, attempts)) and not self.lanczos.growth.is_precise
        if any(_has_lanczos_served(found) and found.rounding <= _POOR * found.size for found in attempts):
            return False  # the other routes are far slower on a structure, and no more accurate
        if any(found.is_dense and found.rounding <= _POOR * found.size for found in attempts) and self.separation:
            return False  # that form keeps its time scales apart, which is all that an iteration could add
        if self.own_response is not None and attempts:
            return False  # none of them does without the matrix of a damping ratio
        return "refined" not in route or self._may_gain_by_refinement(attempts)

    def _may_gain_by_refinement(self, attempts: list[Realization]) -> bool:
        """Whether an iteration on plain solves has failed the check, or its solves are inaccurate."""
        if self.is_refined:
            return False
        if any(found.converged and not found.is_dense for found in attempts):
            return True
        return any(map(self.check.needs_refinement, self.check.cached_points(_TESTED_FACTORS)))

    def _follow(self, route: str, accuracy: float) -> Realization:
        """The checked result of one route."""
        with self.without_infinite_poles():
            return self._by_route(route, accuracy)

    def _by_route(self, route: str, accuracy: float) -> Realization:
        if route == "dense":
            self.require_stable_poles()
            return self.check.realization(balance_densely(self.dense, self.schur))
        if "lanczos" in route:
            return self._by_lanczos(accuracy, precise="refined" in route)
        if "refined" in route:
            self.refine()
        if self.options.solver == "rksm":
            self.refine_if_needed()
            found = by_rksm(
                self.projecting_plant, self.options, accuracy, None if "refined" in route else self._realization
            )
            return self._checked(found)
        return self._by_adi(accuracy, is_brief=route == "brief adi")

    def _by_adi(self, accuracy: float, is_brief: bool) -> Realization:
        """From the projected model if the check confirms its accuracy, or else from the factors as they are."""
        adi = self.adi
        steps = self.options.max_steps
        # Where solves need refinement, a dense solver would lose more, and is no reason to be brief.
        if is_brief:
            steps = None if self.is_refined else choice.brief_steps(self.system)
        if choice.saves_steps(self.system):
            found = self._rebalancing.realization(accuracy, self._cut, steps, self._checked)
            if found is not None:
                self._accuracy_of_route = self._rebalancing.accuracy
                return found
        if is_brief and not adi.run(accuracy, steps):
            raise unconverged(adi.info)
        found = by_adi(adi, self.plant, accuracy, steps)
        if is_brief and not found.converged:
            raise unconverged(found.info)
        return self._checked(found)

    def _checked(self, found: Realization) -> Realization:
        return self.check.realization(found, plain_solves=not self.is_refined) if found.converged else found

    def _by_lanczos(self, accuracy: float, precise: bool) -> Realization:
        if self.structure is not None and not (self._leaves_rigid_motion_out or unshifted(self.system)[1]):
            self.structure.require_held()
        if precise:
            self._lanczos = LanczosRoute(self.growth(precise=True), self.check)
        return self.lanczos.realization(accuracy, self._cut)

    @property
    def _starts_dense(self) -> bool:
        return choice.realization_routes(self.system, self.options)[0] == "dense"

    @functools.cached_property
    def adi(self) -> TwoSidedADI:
        adi = two_sided_adi(self.system, self.plant, self.options)
        # Only now is the factor at rest in the cache.
        if adi.has_static_factor and not self.is_refined and self.check.needs_refinement():
            self.refine()
            return self.adi
        return adi

    @functools.cached_property
    def _rebalancing(self) -> Rebalancing:
        return Rebalancing(self.adi, self.plant)

    @functools.cached_property
    def markov(self) -> Markov:
        return Markov(self)

    def krylov(self, dual: bool) -> tuple[RationalKrylov, KrylovShifts]:
        """The rational Krylov basis of the system or of its dual, as far as it has been grown, and its shifts."""
        if dual not in self._krylov:
            plant = self.projecting_plant.T if dual else self.projecting_plant
            # With any other solver, the user's shifts are meant for ADI.
            shifts = self.options.shifts if self.options.solver in ("rksm", "hybrid") else "auto"
            self._krylov[dual] = RationalKrylov(plant.pencil, plant.B), KrylovShifts(shifts)
        return self._krylov[dual]

    def gramians(self, tol: float = 1e-10) -> list[Solution]:
        """The controllability and the observability Gramian, in the user's coordinates; of the finite modes."""
        if self.proper_part[1] is not None:
            return self.proper_part[0].gramians(tol)
        options, discrete = self.options, self.system.discrete
        dense_first = self._starts_dense and self.constraints is None
        plant = self.plant if options.solver in ("auto", "adi") else self.projecting_plant

        def solve(side: Plant) -> Solution:
            return in_user_coordinates(
                side.pencil, side.B, discrete, options.solver, options.shifts, tol, options.max_steps, dense_first
            )

        with blas_threads(1):
            right, left = parallel_map(solve, [plant, plant.T])
        if isinstance(self.constraints, Constraints) and discrete:  # the plant is the regular form
            left = replace(left, Z=self.constraints.consistent_dual(left.Z))
        return [right, left]


def _has_lanczos_served(found: Realization) -> bool:
    return found.is_by_lanczos and found.converged


def _rounding(found: Realization) -> float:
    """What the check has found; for the dense route, also the allowance for what it may have missed."""
    return found.response_error if found.is_dense else found.rounding
