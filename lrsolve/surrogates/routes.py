"""The iterative routes to the ordinary balanced realization of a stable system."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lrsolve.equations.adi.joint import JointADI, suits_joint_chain
from lrsolve.equations.adi.two_sided import TwoSidedADI
from lrsolve.equations.choice import is_automatic
from lrsolve.equations.lyapunov import iterate_gramian, suits_smith
from lrsolve.equations.solution import Iterate, SolverInfo
from lrsolve.errors import ConvergenceError, InputError, UnstableError
from lrsolve.runtime.parallel import parallel_map
from lrsolve.surrogates.choice import Options, saves_steps
from lrsolve.surrogates.cut import FINEST, FINEST_SURROGATE
from lrsolve.surrogates.realization import Realization, balance, balance_densely, unconverged
from lrsolve.systems.plant import Plant
from lrsolve.systems.system import System

_FURTHEST_AIM = 1e-4  # values that lag this far behind ADI's remainder will not catch up
_USABLE = 1e-2  # of σ₁: values that stop improving below this error are returned with it
_CONVERGED_RESIDUAL = 1e-9  # rounding may keep RKSM above a finer tolerance
_MOST_UNCONVERGED_COLUMNS = 3000  # beyond this, the SVD for a partial result would delay the refusal by minutes
_COARSER = 1e3  # the ratio of the two tolerances whose results are compared
_SMITH_DECAY = 1e-12  # Smith's method replaces ADI's shifts if powers of A fall by this much ...
_SMITH_COLUMNS = 400  # ... within this many columns


def two_sided_adi(system: System, plant: Plant, options: Options) -> TwoSidedADI:
    """The kind of iteration that suits the system, before its first step."""
    smith = options.solver == "smith"
    if smith and not system.discrete:
        raise InputError("Smith's method is for discrete systems; use solver='adi', or give the sampling time.")
    if system.discrete and is_automatic(options.solver, options.shifts):
        smith = suits_smith(plant.pencil, plant.B, _SMITH_DECAY, _SMITH_COLUMNS)
    arguments = plant.pencil, plant.B, plant.C, system.discrete
    if not smith and saves_steps(system) and suits_joint_chain(*arguments, options.shifts):
        adi: TwoSidedADI = JointADI(*arguments)
    else:
        adi = TwoSidedADI(*arguments, options.shifts, smith)
    if plant.lift:
        adi.keep_factors()
    return adi


def by_adi(adi: TwoSidedADI, plant: Plant, accuracy: float, max_steps: int | None) -> Realization:
    """Resume two-sided ADI until the values are within accuracy·σ₁, or the steps run out: see `converged`."""
    aim = accuracy
    while True:
        converged = adi.run(aim, max_steps)
        if not (converged or np.isfinite(adi.error)):
            raise unconverged(adi.info)
        if not converged and max_steps is None and adi.columns > _MOST_UNCONVERGED_COLUMNS:
            raise unconverged(adi.info, shortfall=adi.shortfall)
        balanced, error, response_error = adi.balanced()
        found = Realization(balanced, plant.D, plant.dt, adi.info, error, response_error, converged)
        found = replace(found, lift=adi.lift(plant.lift))
        if not converged:
            return replace(found, shortfall=adi.shortfall)
        allowed = max(accuracy, FINEST_SURROGATE) * found.size
        if error <= 2 * allowed or aim < _FURTHEST_AIM * accuracy or not allowed:
            break
        # The values are less accurate than the remainder, so the remainder has to fall further.
        reached = adi.error / adi.size or aim
        aim = min(aim, reached) * allowed / error

    usable = error <= max(2 * allowed, _USABLE * found.size)
    return replace(found, converged=usable)


def by_rksm(plant: Plant, options: Options, accuracy: float, earlier: tuple[float, Realization] | None) -> Realization:
    """From stored factors. Its errors are estimated from the change against an `earlier`, coarser accuracy."""
    if earlier is None:
        earlier = _COARSER * accuracy, _by_factors(plant, options, _COARSER * accuracy)
    coarser_accuracy, coarser = earlier
    found = _by_factors(plant, options, accuracy)
    count = min(len(found.hsv), len(coarser.hsv))
    change = float(np.abs(found.hsv[:count] - coarser.hsv[:count]).max(initial=0))
    # The error falls like the tolerance; a decade of that gain is given away for safety, here and in the response.
    error = max(change * min(1, 10 * accuracy / coarser_accuracy), FINEST * found.size)
    return _rebalanced(replace(found, error=error, response_error=10 * error))


def _rebalanced(found: Realization) -> Realization:
    """Balanced for its own Gramians, if those differ: a residual hardly sees modes far slower than the rest."""
    model = found.leading(found.count_above(found.error))
    try:
        own = balance_densely(model)
    except (UnstableError, ConvergenceError):
        return found
    change = np.abs(own.hsv - found.hsv[: len(own.hsv)]).max(initial=0)
    if change <= found.response_error + found.tail(model.n):
        return found
    response_error = found.response_error + found.tail(model.n)
    return replace(found, balanced=own.balanced, lift=own.lift, response_error=response_error)


def _by_factors(plant: Plant, options: Options, tol: float) -> Realization:
    def solve(side: Plant) -> Iterate:
        discrete = side.dt is not None
        return iterate_gramian(side.pencil, side.B, discrete, options.solver, options.shifts, tol, options.max_steps)

    right, left = parallel_map(solve, [plant, plant.T])
    info = SolverInfo.of(options.solver, right.shifts, plant.pencil.work, max(right.history, left.history, key=len))
    converged = all(side.history[-1] <= max(tol, _CONVERGED_RESIDUAL) for side in (right, left) if side.history)
    return balance(plant, right.Z, left.Z, info, converged=converged)
