"""The bases V and W of a model, in the states of the given system.

The model comes from a surrogate, so the bases reproduce it only up to that one's error over the last value that is
kept. Where this shows, WᵀAV, WᵀB and CV take its place, provided that their response is all but the same.
"""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np

from lrsolve.balancing.bound import HINF
from lrsolve.balancing.truncation import Truncated, Truncator
from lrsolve.equations.dense.schur import poles_of
from lrsolve.errors import InputError, warn
from lrsolve.linalg.arrays import TINY, Array, dense
from lrsolve.linalg.lift import UNTRACED
from lrsolve.linalg.refined import relative_size
from lrsolve.runtime.parallel import both
from lrsolve.runtime.resources import require_memory
from lrsolve.surrogates.analysis import Analysis
from lrsolve.surrogates.cut import Cut
from lrsolve.surrogates.evidence import MARGIN, dense_response, gains
from lrsolve.surrogates.points import logarithms
from lrsolve.surrogates.realization import is_stable
from lrsolve.surrogates.structures.look import ALL_FREQUENCIES, peak_points
from lrsolve.systems.system import System, lift_of, mass, times_mass, with_lift

_REPRODUCED = 1e-9  # of the largest entry of each matrix: a mismatch that leaves the model as it is ...
_PROMISED = 1e-8  # ... and one from which it has to be replaced, or a warning is due
_SAME_STATES = 1e-3  # beyond this the projection has other states, for which `details` such as X0r would not hold
_SHARE_OF_ERROR = 0.01  # that the change of the model may add to its error
_BLOCKS = 6  # of the size of V: both bases, their products, and the copies on the way to the user's coordinates


def with_bases(truncator: Truncator, analysis: Analysis) -> Truncator:
    """For the analysis of a system whose states are traced."""
    is_formed = analysis.own_response is None  # the matrix of a damping ratio is too dear
    return functools.partial(_with_bases, truncator, analysis.system, is_formed)


def _with_bases(truncator: Truncator, system: System, is_formed: bool, cut: Cut) -> Truncated:
    truncated = truncator(cut)
    V, W = _bases(system, truncated.model)
    truncated = replace(truncated, model=with_lift(truncated.model, UNTRACED), V=V, W=W)
    if not is_formed:
        return truncated
    model = truncated.model
    projection = System(W.T @ (system.A @ V), W.T @ system.B, system.C @ V, model.D, model.E, model.dt)
    pairs = ((getattr(projection, name), dense(getattr(model, name))) for name in "ABC")
    mismatch = max(relative_size(found - wanted, wanted) for found, wanted in pairs)
    if mismatch <= _REPRODUCED:
        return truncated
    replaced = _replaced(truncated, projection) if model.E is None and mismatch <= _SAME_STATES else None
    if replaced is None and not mismatch <= _PROMISED:
        warn(
            f"WᵀAV, WᵀB and CV reproduce the model only to {mismatch:.0e} of its entries, since its last states are "
            "close to the solver's error or the system is very stiff. The model is the more accurate of the two."
        )
    return replaced or truncated


def _bases(system: System, model: System) -> tuple[Array, Array]:
    """With WᵀEV as the model's own E."""
    lift = lift_of(model)
    if not lift:
        raise InputError(
            "This model is no projection of the system, so it has no bases. That is so for HNA, match_dc, certify, "
            "two separate parts, and the Riccati family in discrete time. Leave out either that or the bases."
        )
    require_memory(8.0 * _BLOCKS * system.n * model.n, f"bases of {model.n} columns")
    identity = np.eye(model.n)
    V, W = both(lambda: lift.right(identity), lambda: lift.left(identity))
    overlap = W.T @ times_mass(system, V)
    return V, W @ np.linalg.solve(overlap.T, dense(mass(model)).T)


def _replaced(truncated: Truncated, projection: System) -> Truncated | None:
    """With the projection as its model; None if that would change the error noticeably, or the stability."""
    model, claim, hsv = truncated.model, truncated.claim, truncated.hsv
    poles = poles_of(model.A)
    poles = logarithms(poles) if model.discrete else poles
    points = peak_points(poles[poles != 0], ALL_FREQUENCIES)
    points = np.exp(points) if model.discrete else points
    response = dense_response(model, points)
    is_finite = np.isfinite(response).all(axis=(1, 2))
    change = MARGIN * float(gains((dense_response(projection, points) - response)[is_finite]).max(initial=0))

    bound = claim.bound
    if bound is not None and bound.metric == HINF:
        error = bound.value
        bound = replace(bound, value=bound.value + change)
    else:  # the first neglected value tells the relative error
        error = float(gains(response[is_finite]).max(initial=0) * hsv[model.n :].max(initial=0) / hsv.max(initial=TINY))
        bound = bound and replace(bound, value=bound.value * (1 + change / max(error, TINY)))
    if not change <= _SHARE_OF_ERROR * error or is_stable(projection) != is_stable(model):
        return None
    return replace(truncated, model=projection, claim=replace(claim, bound=bound))
