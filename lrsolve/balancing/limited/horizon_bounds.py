"""The error formulas of Pontes Duff and Kürschner for discrete TLBT, which need the whole balanced realization."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg as sl

from lrsolve.equations.dense.functions import propagate
from lrsolve.equations.dense.gramians import DenseGramians
from lrsolve.equations.dense.limited import Interval
from lrsolve.equations.dense.square_root import Balanced
from lrsolve.errors import InputError, UnstableError
from lrsolve.linalg.arrays import EPS, Array
from lrsolve.surrogates.realization import balance, balance_densely
from lrsolve.systems.system import System

_REGULAR = 1e-8  # the relative residual of the Stein equations up to which the balanced realization is the whole system
_SUPPORTING_LINES = 91  # at steps of 2°, which overstates the numerical radius by 0.015%


@dataclass(frozen=True)
class HorizonBounds:
    """What `TLBT.bounds` returns. Each number is a squared h₂ error or a bound on one.

    Parameters
    ----------
    error : float
        Of TLBT inside the horizon, as a sum of squares (Proposition 2.2 of Pontes Duff and Kürschner).
    trace_formula : float
        The same, by Theorem 3.1.
    asymptotic : float
        A bound on it, by Theorem 3.2 or, where that does not apply, Remark 3.2.
    asymptotic_kind : {"eigenvectors", "field of values", "remark"}
        Where its constants come from.
    surely_stable : bool
        Whether the sufficient test of Proposition 3.1 holds.
    bt_error, bt_bound : float or None
        The error of ordinary BT over all time by (10), and a bound on it by (27); None for an unstable system.
    noise : float
        A number below it is lost to cancellation.
    """

    error: float
    trace_formula: float
    asymptotic: float
    asymptotic_kind: str
    surely_stable: bool
    bt_error: float | None
    bt_bound: float | None
    noise: float


class _Partition:
    """A balanced realization cut at r, with P̂ of the model and the cross Gramian Z of (11b) or (17b)."""

    def __init__(self, full: Balanced, r: int, horizon: Interval | None) -> None:
        self.A, self.B, self.C = full.A, full.B, full.C
        self.r = r
        self.kept, self.neglected = full.hsv[:r], full.hsv[r : full.rank]
        self.A11, self.A12, self.B1, self.C1 = full.A[:r, :r], full.A[:r, r:], full.B[:r], full.C[:, :r]
        joint = sl.block_diag(self.A, self.A11)
        outputs = np.hstack([self.C, self.C1])
        if horizon is None:
            Y = DenseGramians(joint, discrete=True).observability(outputs)
            X = DenseGramians(self.A11, discrete=True).controllability(self.B1)
        else:
            Y = horizon.factor(joint.T, outputs.T)
            X = horizon.factor(self.A11, self.B1)
        self.Z = Y[: full.rank] @ Y[full.rank :].T
        self.drift = X @ X.T - np.diag(self.kept)  # P̂ − Σ₁
        self.error = float(np.sum((np.vstack([self.B, -self.B1]).T @ Y) ** 2))

    def leading_terms(self) -> tuple[float, float]:
        """tr(C₂Σ₂C₂ᵀ + 2A₁₂Σ₂A:₂ᵀZ), and that plus tr(C₁(P̂ − Σ₁)C₁ᵀ)."""
        r = self.r
        coupling = np.trace((self.A12 * self.neglected) @ self.A[:, r:].T @ self.Z)
        first = float(np.sum(self.C[:, r:] ** 2 * self.neglected) + 2 * coupling)
        return first, first + float(np.trace(self.C1 @ self.drift @ self.C1.T))


def horizon_bounds(small: System, horizon: Interval, order: int) -> HorizonBounds:
    """For a dense discrete system without E."""
    Zc, Zo = horizon.factors(small.A, small.B, small.C)
    full = balance(small, Zc, Zo).balanced
    if order >= full.rank:
        raise InputError(f"The order must be below the numerical rank {full.rank} of the horizon, not {order}.")
    F, G = _power(full.A, full.B, horizon), _power(full.A.T, full.C.T, horizon).T
    sigma = np.diag(full.hsv[: full.rank])
    defect = max(
        _norm(A @ sigma @ A.T - sigma + B @ B.T - X @ X.T)
        for A, B, X in ((full.A, full.B, F), (full.A.T, full.C.T, G.T))
    )
    if defect > _REGULAR * (sigma[0, 0] + _norm(F) ** 2):
        raise InputError(
            "These formulas need regular Gramians, but the horizon is too short to reach and observe every state. "
            "Choose a longer one, or use the result's error_bound, which holds for any."
        )
    part = _Partition(full, order, horizon)
    F1, G1 = F[:order], G[:, :order]
    reduced_G = _power(part.A11.T, part.C1.T, horizon).T
    residue = 2 * float(np.trace((part.kept[:, None] * G1.T) @ reduced_G - F1 @ F.T @ part.Z))
    candidates = {kind: _asymptotic(part, horizon.end, kind) for kind in ("eigenvectors", "field of values")}
    kind = min(candidates, key=lambda name: candidates[name])
    if candidates[kind] == math.inf:
        kind = "remark"
        candidates[kind] = _remark(part, F, G1, reduced_G)
    bt_bound, bt_error = _infinite_horizon(small, order)
    scale = float(np.sum(full.C**2 * sigma.diagonal()))
    noise = 100 * EPS * scale + 2 * order * defect * _norm(part.Z)
    formula = part.leading_terms()[1] + residue
    return HorizonBounds(
        part.error, formula, candidates[kind], kind, _surely_stable(part, F1), bt_error, bt_bound, noise
    )


def _power(A: Array, B: Array, horizon: Interval) -> Array:
    return propagate(A, B, [horizon.end], discrete=True)[0]


def _norm(M: Array) -> float:
    return float(np.linalg.norm(M, 2))


def _infinite_horizon(small: System, order: int) -> tuple[float | None, float | None]:
    try:
        full = balance_densely(small).balanced
        return _Partition(full, min(order, full.rank), None).leading_terms()
    except UnstableError:
        return None, None


def _surely_stable(part: _Partition, F1: Array) -> bool:
    """Q = A₁₂Σ₂A₁₂ᵀ + B₁B₁ᵀ − F₁F₁ᵀ ≥ 0 up to rounding, and reaches every mode of A₁₁."""
    Q = (part.A12 * part.neglected) @ part.A12.T + part.B1 @ part.B1.T - F1 @ F1.T
    weights = 1 / np.sqrt(part.kept)
    Q = Q * weights * weights[:, None]
    noise = 100 * part.r * EPS
    modes = np.linalg.eig((part.A11 * weights[:, None] / weights).T)[1]
    reach = np.sum(modes.conj() * (Q @ modes), axis=0).real
    return bool(np.linalg.eigvalsh(Q)[0] >= -noise and reach.min() > noise)


def _growth(A: Array, kind: str) -> tuple[float, float]:
    """c and λ with ‖Aᵏ‖ ≤ cλᵏ."""
    if kind == "eigenvectors":
        values, vectors = np.linalg.eig(A)
        return float(np.linalg.cond(vectors)), float(np.abs(values).max())
    # The field of values lies inside the polygon of its supporting lines.
    angles = np.linspace(0, np.pi, _SUPPORTING_LINES)
    support = max(np.linalg.eigvalsh(A * z + A.T / z)[-1] / 2 for z in np.exp(1j * angles))
    return 1 + math.sqrt(2), float(support / math.cos(angles[1] / 2))


def _asymptotic(part: _Partition, tau: float, kind: str) -> float:
    """J(τ)σᵣ₊₁ + J_TL(τ), with the norms of B and B₁ squared as the derivation needs; ∞ if it does not apply."""
    c, rate = _growth(part.A, kind)
    c1, rate1 = _growth(part.A11, kind)
    if max(rate, rate1) >= 1 or not c * c1 < 1 / EPS:
        return math.inf
    p, m = len(part.C), part.B.shape[1]
    F, F1 = c * rate**tau * _norm(part.B), c1 * rate1**tau * _norm(part.B1)
    outputs = _norm(part.C) * _norm(part.C1)
    both = c * c1 * (rate * rate1) ** tau
    Z = c * c1 * (1 + both) * outputs / (1 - rate * rate1)
    limited = p * (c1 * _norm(part.C1)) ** 2 / (1 - rate1**2) * (F**2 + F1**2) + 2 * p * part.kept[0] * both * outputs
    return float(_slope(part, Z) * part.neglected[0] + limited + 2 * m * F**2 * Z)


def _slope(part: _Partition, Z: float) -> float:
    r = part.r
    return len(part.C) * _norm(part.C[:, r:]) ** 2 + 2 * r * _norm(part.A12) * _norm(part.A[:, r:]) * Z


def _remark(part: _Partition, F: Array, G1: Array, reduced_G: Array) -> float:
    """The bound of Remark 3.2, with computed norms in place of their asymptotic bounds."""
    p, m = len(part.C), part.B.shape[1]
    Z = _norm(part.Z)
    limited = p * _norm(part.C1) ** 2 * _norm(part.drift) + 2 * p * part.kept[0] * _norm(G1) * _norm(reduced_G)
    return float(_slope(part, Z) * part.neglected[0] + limited + 2 * m * Z * _norm(F[: part.r]) * _norm(F))
