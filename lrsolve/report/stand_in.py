"""The response of a large model from its surrogate, where each frequency would otherwise cost a factorization."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

from lrsolve.errors import LrsolveError
from lrsolve.linalg.arrays import Array
from lrsolve.report.frequencies import continuous_poles
from lrsolve.runtime.parallel import blas_threads
from lrsolve.surrogates.analysis import Analysis
from lrsolve.surrogates.choice import PATIENCE
from lrsolve.surrogates.cut import FIRST_ACCURACY
from lrsolve.systems.response import Response
from lrsolve.systems.system import System

_DRAWN = 1e-3  # of σ₁: the accuracy that is asked of a structure's surrogate, if no reduction has left a better one
_SOLVED_PEAKS = 4  # of the error; each costs a factorization


@dataclass(frozen=True)
class StandIn:
    """`solves` says at how many frequencies direct solves can be afforded beside it."""

    response: Callable[[Array], Array]  # at frequencies in rad/s
    poles: Array  # in continuous time
    error: float  # an estimate in the H∞ norm; 0 where direct solves at the peaks have the last word
    solves: int
    model: Callable[[], System]  # small and dense, without E


def stand_in(analysis: Analysis) -> StandIn | None:
    """None if the system has no surrogate that is quick to find."""
    with blas_threads(1), contextlib.suppress(LrsolveError):
        if analysis.takes_lanczos:
            return _of_structure(analysis)
        if analysis.is_realized or analysis.converges_within(PATIENCE):
            return _by_adi(analysis)
    return None


def _of_structure(analysis: Analysis) -> StandIn | None:
    look = analysis.lanczos.growth.latest_look if analysis.realization(_DRAWN).is_by_lanczos else None
    if look is None:
        return None
    return StandIn(lambda omega: look.response(1j * omega), look.poles, 0.0, _SOLVED_PEAKS, lambda: look.whole)


def _by_adi(analysis: Analysis) -> StandIn | None:
    """As accurate as the reduction has left it. One complex factor of a 3-D model costs as much as half of that."""
    found = analysis.realization(_DRAWN if analysis.is_realized else FIRST_ACCURACY)
    if not found.converged:
        return None
    small = found.leading(found.count_above(found.error))
    solves = 0 if analysis.pencil.work.is_huge else _SOLVED_PEAKS
    error = found.response_error + found.tail(small.n)
    return StandIn(Response(small), continuous_poles(small), error, solves, lambda: small)
