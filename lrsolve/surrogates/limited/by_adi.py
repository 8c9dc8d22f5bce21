"""The route through a surrogate from ADI.

For a time window, the system may be damped by exp(−rate·t) first. That makes an unstable system stable, and takes
the weight off a response that outlasts the window; undoing it magnifies the error by at most exp(2·rate·end).
"""

from __future__ import annotations

import cmath
import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from lrsolve.equations.dense.limited import Interval, Window
from lrsolve.equations.stability import margin
from lrsolve.errors import ConvergenceError, UnstableError
from lrsolve.linalg.arrays import EPS
from lrsolve.surrogates.analysis import Analysis
from lrsolve.surrogates.cut import FINEST_SURROGATE, Cut, excess, tightened
from lrsolve.surrogates.limited.by_dense import DenseRoute
from lrsolve.surrogates.limited.trust import TRUSTED, allowed_error, is_trusted, with_rounding
from lrsolve.surrogates.realization import Realization
from lrsolve.surrogates.surrogate import Surrogate
from lrsolve.systems.system import System, lift_of, mass, shifted, with_lift

_DAMPINGS = 4  # attempts at a stable damped system, each beyond the unstable poles that the last has met
_REUSABLE = 4  # the largest rate·end of an earlier damping that a window tries; its error grows 3000-fold
_LARGEST_EXPONENT = 660  # keeps the growth of the error, and so its product with the error, from overflowing


@dataclass(frozen=True)
class _Damped:
    """The analysis of the system whose impulse response is the given one's times exp(−rate·t)."""

    analysis: Analysis
    rate: float


class AdiRoute:
    """Keeps the latest damped system, whose surrogate further windows may share."""

    def __init__(self, analysis: Analysis, dense: DenseRoute) -> None:
        self._analysis = analysis
        self._dense = dense
        self._damped: _Damped | None = None

    @property
    def is_cheap(self) -> bool:
        """Whether the surrogate of the system itself is at hand, or sure to be cheap because the poles are real."""
        return self._analysis.is_realized or self._analysis.is_definite

    def balance(self, window: Window, cut: Cut) -> Realization:
        """Through a surrogate that an earlier window has left, if that is accurate enough, or through a new one."""
        undamped = _Damped(self._analysis, 0.0)
        if not isinstance(window, Interval):
            return self._through(undamped, window, cut)
        if self._damped is not None and self._damped.rate * window.end <= _REUSABLE:
            found = self._through(self._damped, window, cut)
            if is_trusted(found):
                return found
        # If one damping has not served all windows, the system's own surrogate may.
        if self._damped is not None or self.is_cheap:
            with contextlib.suppress(UnstableError, ConvergenceError):
                found = self._through(undamped, window, cut)
                if is_trusted(found):
                    return found
        return self._newly_damped(window, cut)

    def _newly_damped(self, window: Interval, cut: Cut) -> Realization:
        """Damp by one over the window's end, and beyond each unstable pole that ADI then meets."""
        system = self._analysis.system
        rate = 1 / window.end
        attempts_left = _DAMPINGS
        while True:
            attempts_left -= 1
            damped = _Damped(self._analysis.with_system(_damped(system, rate)), rate)
            try:
                found = self._through(damped, window, cut)
            except UnstableError as error:
                poles = [pole for pole in error.poles if cmath.isfinite(pole)]
                if not poles or not attempts_left:
                    raise
                beyond = -margin(np.array(poles), system.discrete).min(initial=0)
                rate += (math.log1p(beyond) if system.discrete else beyond) + 1 / window.end
            else:
                self._damped = damped
                return found

    def _through(self, damped: _Damped, window: Window, cut: Cut) -> Realization:
        """The surrogate is tightened until the values can bear its error."""
        growth = 1.0
        if isinstance(window, Interval):  # its Hankel operator sees the impulse response up to twice its end
            growth = math.exp(min(2 * damped.rate * window.end, _LARGEST_EXPONENT))

        def realize(accuracy: float) -> tuple[Surrogate, Realization]:
            surrogate = damped.analysis.balanced_surrogate(accuracy)
            small = _undamped(surrogate.system, damped.rate)
            restored = replace(surrogate, system=small, error=growth * surrogate.error)
            return surrogate, self._dense.balance(restored, window)

        def excess_of(attempt: tuple[Surrogate, Realization]) -> float:
            surrogate, found = attempt
            return excess(growth * surrogate.error, allowed_error(found, cut))

        surrogate, found = tightened(realize, excess_of, finest=FINEST_SURROGATE)
        slow_error = _slow_error(damped.analysis, surrogate, window, found.size)
        return with_rounding(found, growth * max(slow_error, surrogate.rounding))


def _slow_error(analysis: Analysis, surrogate: Surrogate, window: Window, size: float) -> float:
    """The surrogate's error at the window's slow end, measured only if strong fast states may have moved slow poles."""
    small, plant = surrogate.system, analysis.plant
    slowest = 1 / window.end if isinstance(window, Interval) else window.edges[0][0]
    strongest = np.linalg.norm(small.B, axis=1).max(initial=0) ** 2 / 2  # |aᵢᵢ|·σᵢ, by the Lyapunov equation
    if window.discrete or EPS * strongest <= TRUSTED * size * slowest:
        return 0.0
    gain = small.C @ np.linalg.solve(small.A - slowest * np.eye(small.n), small.B)
    return float(np.linalg.norm(gain - plant.C @ plant.pencil.solve(slowest, plant.B), 2))


def _damped(system: System, rate: float) -> System:
    if not system.discrete:
        return shifted(system, rate)
    damped = System(system.A, system.B, system.C, system.D, math.exp(rate) * mass(system), system.dt)
    return with_lift(damped, lift_of(system))


def _undamped(small: System, rate: float) -> System:
    if small.discrete:
        undamped = System(math.exp(rate) * small.A, math.exp(rate) * small.B, small.C, small.D, dt=small.dt)
    else:
        undamped = System(small.A + rate * np.eye(small.n), small.B, small.C, small.D)
    return with_lift(undamped, lift_of(small))
