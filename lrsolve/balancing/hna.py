"""Optimal Hankel-norm approximation, of the balanced surrogate."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from lrsolve.balancing.bound import Bound, Claim, Kind
from lrsolve.balancing.confirmation import confirmed_hinf, warn_if_missed
from lrsolve.balancing.method import Method
from lrsolve.balancing.standard import BT
from lrsolve.balancing.truncation import Truncated, Truncator, leaving_room, order_for
from lrsolve.balancing.workspace import Workspace
from lrsolve.equations.dense.decoupling import decoupled
from lrsolve.equations.dense.schur import Schur
from lrsolve.surrogates.check import ConditioningError
from lrsolve.surrogates.cut import Cut
from lrsolve.surrogates.realization import Realization, balance_densely
from lrsolve.systems.bilinear import from_continuous, to_continuous
from lrsolve.systems.system import System

_EQUAL = 1e-8  # the relative gap within which two values count as one; the formulas divide by it
_LARGEST_COUPLING = 1e8  # of the stable part and the rest; parting them costs as many digits


@dataclass(frozen=True)
class HNA(Method):
    """The stable model whose error has the least Hankel norm, which is σ(r+1).

    Its H∞ error is at most σ(r+1) + 2·Σ of the further neglected σ, and often half of that of `BT`. `tol` chooses the
    order as for `BT`. `details` has the `hankel_error`. The model has another D.

    References
    ----------
    K. Glover, All optimal Hankel-norm approximations of linear multivariable systems and their L∞-error bounds, Int.
    J. Control 39 (1984).

    Examples
    --------
    >>> import lrsolve as lr
    >>> system = lr.gallery.fom(100)
    >>> result = lr.reduce(system, lr.HNA(), order=8)
    >>> round(float(lr.hankel_norm(system, result) / result.hsv[8]), 6)
    1.0
    """

    _solvers = BT._solvers
    _beside_polynomial = ""

    def _prepare(self, workspace: Workspace, cut: Cut) -> Truncator:
        found = BT()._realize(workspace, cut)
        surrogate = workspace.analysis.surrogate_of(found).system
        # Glover's formulas need a continuous system that is balanced to rounding, which an iteration does not leave.
        return functools.partial(self._approximate, found, balance_densely(to_continuous(surrogate)))

    def _approximate(self, found: Realization, image: Realization, cut: Cut) -> Truncated:
        order = order_for(found, leaving_room(cut, found))
        if order < image.balanced.rank:
            model = from_continuous(_optimal(image, order), found.dt)
        else:
            model = from_continuous(image.leading(image.balanced.rank), found.dt)
        sigma = float(found.hsv[model.n :].max(initial=0))
        error = found.response_error + image.response_error
        bound = confirmed_hinf(Bound(found.tail(model.n) - sigma + error, Kind.of(found)), model, found.evidence)
        warn_if_missed(bound, cut, found, model.n)
        claim = Claim(bound, max(0.0, sigma - found.response_error), {"hankel_error": sigma})
        return Truncated(model, found.hsv, found.info, claim)

    @property
    def _goes_with_kept_modes(self) -> bool:
        return True


def _optimal(image: Realization, order: int) -> System:
    """The stable part of the all-pass dilation; it has fewer states if σ(r) = σ(r+1)."""
    dilation = _dilation(image, image.hsv[order])
    if not dilation.n:
        return dilation
    schur = Schur(dilation.A)
    form = decoupled(schur.T, schur.U, schur.poles.real < 0, _LARGEST_COUPLING)
    if form is None or form.k != image.count_above((1 + _EQUAL) * image.hsv[order]):
        raise ConditioningError(f"Rounding spoils the Hankel-norm approximation of order {order}; try another, or BT.")
    k = form.k
    # The antistable part F is replaced by F(0)/2. Both F and F − F(0) are within twice the sum of its values.
    at_rest = -dilation.C @ form.other_V @ np.linalg.solve(form.S[k:, k:], form.Q[:, k:].T @ dilation.B)
    return System(form.S[:k, :k], form.W.T @ dilation.B, dilation.C @ form.V, dilation.D + at_rest / 2)


def _dilation(image: Realization, sigma: float) -> System:
    """The system whose distance from this one is σ at all frequencies, by Theorem 6.3, scaled by |Γ|^(1/2)."""
    balanced = image.balanced
    hsv = balanced.hsv[: balanced.rank]
    is_sigma = np.abs(hsv - sigma) <= _EQUAL * sigma
    U = -np.linalg.pinv(balanced.C[:, is_sigma].T, _EQUAL**0.5) @ balanced.B[is_sigma]
    A, B, C = balanced.A[np.ix_(~is_sigma, ~is_sigma)], balanced.B[~is_sigma], balanced.C[:, ~is_sigma]
    values = hsv[~is_sigma, None]
    gamma = (values - sigma) * (values + sigma)
    root = np.sqrt(np.abs(gamma))
    A_hat = (sigma**2 * A.T + values * A * values.T - sigma * C.T @ U @ B.T) * (root / gamma) / root.T
    B_hat = (values * B + sigma * C.T @ U) * (root / gamma)
    C_hat = (C * values.T + sigma * U @ B.T) / root.T
    return System(A_hat, B_hat, C_hat, image.D - sigma * U)
