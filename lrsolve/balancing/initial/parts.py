"""From the three Gramians to a reduced model for initial states, by one projection or by two separate ones."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as sl

from lrsolve.balancing.bound import Bound, Claim, Kind
from lrsolve.balancing.confirmation import confirmed_hinf, warn_if_useless
from lrsolve.balancing.initial.decay_rate import DecayingShift
from lrsolve.balancing.initial.gramians import InitialGramians, Inputs
from lrsolve.balancing.initial.result import decay_pole
from lrsolve.balancing.truncation import Truncated, truncate
from lrsolve.equations.dense.gramians import DenseGramians
from lrsolve.equations.dense.square_root import Balanced
from lrsolve.errors import ConvergenceError, InputError, UnstableError
from lrsolve.evaluation.difference import joined
from lrsolve.linalg.arrays import Array
from lrsolve.surrogates.cut import Cut
from lrsolve.systems.system import System, lift_of, with_lift, with_ports

# The distance of a reduced pole from −α, relative to α, costs X₀,ᵣ as many digits.
_NEAR = 1e-5  # an α that was chosen automatically then moves ...
_MOVE = 1e-4  # ... by this share, which changes the bound by no more than that
_TOO_NEAR = 1e-8  # half the digits are lost


@dataclass(frozen=True)
class Plan:
    """One projection: balance for `inputs`, and truncate at `cut`, or keep nothing if that is None.

    With `alpha`, the initial states are those of the decaying shift; a `movable` one gives way to a reduced pole.
    """

    inputs: Inputs
    cut: Cut | None
    alpha: float | None = None
    movable: DecayingShift | None = None

    def __post_init__(self) -> None:
        if self.cut is not None:
            require_one_order(self.cut)


@dataclass(frozen=True)
class Part:
    """One truncated balanced realization without feedthrough, with its initial states and its bound."""

    model: System
    X0: Array
    hsv: Array
    bound: Bound
    alpha: float | None
    balanced: Balanced  # before truncation, with [B, A X₀, X₀] as its B


def require_one_order(cut: Cut) -> None:
    if isinstance(cut.order, tuple):
        raise InputError("This method takes one order; a pair (k, ℓ) is for BTBT and for ShiftBT with separate=True.")


def project(gramians: InitialGramians, plan: Plan) -> Part:
    realization = gramians.realization(plan.inputs)
    wide = realization.leading(0) if plan.cut is None else truncate(realization, plan.cut, remedy=None)
    m = gramians.surrogate.system.m
    model = with_ports(wide, B=wide.B[:, :m], D=wide.D[:, :m])
    AX0, X0 = np.hsplit(wide.B[:, m:], 2)
    if plan.alpha is not None:
        pole = decay_pole(plan.alpha, model.dt)
        gap = np.abs(np.linalg.eigvals(model.A) - pole).min(initial=np.inf)
        size = abs(pole - 1 if model.discrete else pole)
        if plan.movable is not None and gap < _NEAR * size:
            alpha = plan.alpha * (1 + _MOVE)
            return project(gramians, Plan(plan.movable.inputs(alpha), Cut(model.n), alpha))
        if gap < _TOO_NEAR * size:
            raise InputError(
                f"With α = {plan.alpha:.9g}, {'exp(−α·dt)' if model.discrete else '−α'} is an eigenvalue of the "
                "reduced matrix, so the reduced initial state does not exist. Change alpha a little, or the order."
            )
        X0 = np.linalg.solve(model.A - pole * np.eye(model.n), AX0 - pole * X0)
    bound = Bound(realization.tail(model.n) + realization.response_error, Kind.of(realization))
    if plan.inputs.forced:
        bound = confirmed_hinf(bound, with_ports(model, D=gramians.surrogate.system.D), realization.evidence)
    return Part(model, X0, realization.hsv, bound, plan.alpha, realization.balanced)


def split(cut: Cut, forced: Array, free: list[Array], beta: float) -> tuple[Cut | None, Cut | None]:
    """The cuts of the two separate parts. One order is shared so that c_u + c_x0/β is smallest for some `free`."""
    if cut.tol is not None:
        return cut, cut if cut.relative else Cut(tol=beta * cut.tol)
    if isinstance(cut.order, tuple):
        if len(cut.order) != 2:
            raise InputError(f"order must be one number or a pair (k, ℓ), not {cut.order}.")
        return Cut(cut.order[0]), Cut(cut.order[1])
    total = cut.order

    def both_tails(k: int) -> float:
        return float(forced[k:].sum() + min(values[total - k :].sum() for values in free) / beta)

    k = min(range(min(total, len(forced)) + 1), key=both_tails)
    return (Cut(k) if k else None), (Cut(total - k) if k < total else None)


def free_response_error(gramians: InitialGramians, part: Part, worst: bool = False) -> float:
    """‖C exp(At)X₀ − Cᵣ exp(Aᵣt)X₀,ᵣ − F exp(−αt)‖ in L₂, as the H₂ norm of a difference, or for the `worst` z₀."""
    surrogate = gramians.surrogate
    full = surrogate.system
    A, X0, C = part.model.A, part.X0, part.model.C
    if part.alpha:
        identity = np.eye(X0.shape[1])
        F = gramians.CX0 - C @ X0
        A = sl.block_diag(A, decay_pole(part.alpha, full.dt) * identity)
        X0, C = np.vstack([X0, identity]), np.hstack([C, F])
    error = joined([System(full.A, surrogate.initial_states, full.C), System(A, X0, C)])
    try:
        L = DenseGramians(error.A, full.discrete).observability(error.C)
    except UnstableError:
        return math.inf
    rounding = surrogate.relative_rounding * np.linalg.norm(L[: full.n].T @ surrogate.initial_states)
    # `free_error` is that of (s − rate)·H₀(s), and 1/(s − rate) has the L₂ norm 1/√(2·rate).
    left_out = surrogate.free_error if full.discrete else surrogate.free_error / math.sqrt(2 * surrogate.rate)
    return float(np.linalg.norm(L.T @ error.B, 2 if worst else "fro") + rounding + left_out)


def confirmed_c_x0(c_x0: float, gramians: InitialGramians, part: Part) -> float:
    """A bound for the free response, or its error on the surrogate if rounding has made that larger."""
    try:
        return max(c_x0, free_response_error(gramians, part, worst=True))
    except ConvergenceError:  # the dense solver cannot take the poles of both at once
        return c_x0


def join_parts(gramians: InitialGramians, parts: list[Part], claims: dict[str, float]) -> Truncated:
    """The model of one joint part, or of a forced and a free part. Without a `c_x0` in `claims` it has no bound."""
    small = gramians.surrogate.system
    forced, free = parts[0], parts[-1]
    A = sl.block_diag(*(part.model.A for part in parts))
    C = np.hstack([part.model.C for part in parts])
    B, X0 = forced.model.B, free.X0
    details: dict[str, Any] = dict(claims)
    if len(parts) == 2:
        B = np.vstack([B, np.zeros_like(free.model.B)])
        X0 = np.vstack([np.zeros_like(forced.X0), X0])
        details |= {"orders": np.array([forced.model.n, free.model.n]), "initial_hsv": free.hsv}
    F = np.zeros_like(gramians.CX0) if free.alpha is None else gramians.CX0 - C @ X0
    details = {"X0r": X0, "F": F, "alpha": free.alpha or 0.0, **details}
    claim = Claim(forced.bound if "c_x0" in claims else None, details=details)
    model = System(A, B, C, small.D, dt=small.dt)
    if len(parts) == 1:
        model = with_lift(model, lift_of(forced.model))
    if claim.bound is not None and gramians.surrogate.evidence is not None:
        warn_if_useless(claim.bound, model, gramians.surrogate.evidence.peak)
    return Truncated(model, forced.hsv, gramians.surrogate.info, claim)
