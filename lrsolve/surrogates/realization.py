"""A system in balanced form, from which a model of any order is a leading block."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lrsolve.equations.dense.gramians import DenseGramians
from lrsolve.equations.dense.schur import Schur, poles_of
from lrsolve.equations.dense.square_root import Balanced, Projection, square_root
from lrsolve.equations.progress import Shortfall
from lrsolve.equations.solution import SolverInfo
from lrsolve.equations.stability import margin
from lrsolve.errors import ConvergenceError, Remedy, with_remedy
from lrsolve.linalg.arrays import EPS, Array
from lrsolve.linalg.lift import UNTRACED, Lift
from lrsolve.runtime.parallel import blas_for
from lrsolve.surrogates.evidence import Checked, Evidence
from lrsolve.surrogates.surrogate import DENSE
from lrsolve.systems.plant import Plant
from lrsolve.systems.system import System, lift_of, with_lift

# From a model to the L₂ norm of its impulse response's error in a window, and the level below which that is noise.
Deviation = Callable[[System], tuple[float, float]]

# An iteration that fails at a residual outside this range does not fail for want of steps.
_ROUNDED_RESIDUAL = 1e-12
_GROWN_RESIDUAL = 1e20
_ROUNDING_MARGIN = 20  # between the first-order estimate of a dense solver's rounding and what it may reach


@dataclass(frozen=True)
class Realization(Checked):
    """A system that is balanced for some pair of Gramians, with what is known about its errors."""

    balanced: Balanced
    D: Array
    dt: float | None
    info: SolverInfo
    error: float = 0.0  # an estimate of the absolute error of the values
    response_error: float = 0.0  # an estimate of the error before truncation, in the metric of the method's bound
    converged: bool = True
    shortfall: Shortfall | None = None  # why the iteration gave up before its last step
    evidence: Evidence | None = None  # of the check, once that has been made
    lift: Lift = UNTRACED  # from the columns of the two Gramian factors
    residualized: int = 0  # among so many states, those that a model neglects are at rest instead of being zero

    # What only some pairs of Gramians have:
    deviation: Deviation | None = None  # of a time window
    amplification: float | None = 1.0  # of 2·Σ neglected σ in the H∞ bound; None if there is no such bound
    restore: Callable[[System], System] | None = None  # undoes a transformation that was made before balancing
    truncates_at_rest: bool = False  # whether `restore` takes s = ∞, where truncation is exact, to rest
    may_be_unstable: bool = False  # whether the system, and so rightly its truncations, may have unstable poles

    @property
    def hsv(self) -> Array:
        return self.balanced.hsv

    @property
    def size(self) -> float:
        """σ₁."""
        return float(self.hsv.max(initial=0))

    def count_above(self, level: float) -> int:
        """The number of states whose values exceed `level`."""
        return int(np.count_nonzero(self.hsv[: self.balanced.rank] > level))

    def tail(self, order: int) -> float:
        """2·Σ neglected σ."""
        return 2 * float(self.hsv[order:].sum())

    def leading(self, order: int) -> System:
        """The model of the first `order` states."""
        discrete = self.dt is not None
        if order < self.residualized:
            slow, feedthrough = self.balanced.residualized(order, self.residualized, discrete)
            A, B, C, _, _ = slow.leading(order, discrete)
            model = System(A, B, C, self.D + feedthrough, dt=self.dt)
        else:
            A, B, C, right, left = self.balanced.leading(order, discrete)
            model = with_lift(System(A, B, C, self.D, dt=self.dt), self.lift.after(right, left))
        return model if self.restore is None else self.restore(model)

    def stable_leading(self, order: int) -> System:
        """The same for the highest order up to this one at which the model is stable."""
        while True:
            model = self.leading(order)
            if is_stable(model):
                return model
            order -= 1 + order // 100


def balance(system: System | Plant, Zc: Array, Zo: Array, info: SolverInfo = DENSE, **known: Any) -> Realization:
    """Balance a dense system without E, or a plant, by two Gramian factors in its coordinates.

    `known` gives further fields of the realization.
    """
    if isinstance(system, Plant):
        lift = system.lift
        projection = Projection.of_pencil(system.pencil, system.B, system.C, Zc, Zo)
    else:
        lift = lift_of(system)
        projection = Projection.of_dense(system.A, system.B, system.C, Zc, Zo)
    return Realization(square_root(projection), system.D, system.dt, info, lift=lift.after(Zc, Zo), **known)


def is_stable(small: System) -> bool:
    """Of a dense system without E."""
    return bool((margin(poles_of(small.A), small.discrete) > 0).all())


def product_rounding(Zc: Array, Zo: Array) -> float:
    """How much the terms of ZₒᵀZ꜀ may lose to rounding, which matters where they cancel."""
    return EPS * float(np.linalg.norm(Zc, axis=1) @ np.linalg.norm(Zo, axis=1))


def balance_densely(system: System, schur: Schur | None = None) -> Realization:
    """The ordinary balanced realization of a stable dense system without E.

    Its error is rounding: in the slowest pole, and in the product of the factors.
    """
    with blas_for(4 * system.n**3):
        gramians = DenseGramians(system.A, system.discrete, schur)
        Zc, Zo = gramians.factors(system.B, system.C)
        found = balance(system, Zc, Zo)
    rounding = min(gramians.noise, 1) * found.size + product_rounding(Zc, Zo)
    return replace(found, response_error=_ROUNDING_MARGIN * rounding)


def unconverged(info: SolverInfo, partial: Any = None, shortfall: Shortfall | None = None) -> ConvergenceError:
    """The error for an iteration that has ended short of its goal, with the cause that its residual suggests."""
    residual = info.history[-1] if info.history else math.nan
    reached = f"a residual of {residual:.1e}" if info.history else "no result"
    state = (
        f"{info.solver} reached {reached} in {info.steps} steps."
        if shortfall is None
        else f"{info.solver} gave up. {shortfall}"
    )
    finding = f"The Gramians did not converge: {state}"
    if info.history and not _ROUNDED_RESIDUAL < residual < _GROWN_RESIDUAL:
        error = ConvergenceError(f"{finding} The model is too ill-conditioned for this solver.", partial)
        return with_remedy(error, "Rescale its states.", Remedy("Or try another solver.", needs=["solver"]))
    remedy = Remedy(
        "Try the dense solver, more steps (max_steps), a lower accuracy, a stability shift, or a time window or band.",
        needs=["solver", "max_steps", "accuracy", "stability_shift"],
    )
    return with_remedy(
        ConvergenceError(f"{finding} The model may be too lightly damped to have a low rank.", partial), remedy
    )
