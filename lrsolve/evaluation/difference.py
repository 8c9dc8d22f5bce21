"""The difference of two systems, in the forms that its norms need."""

from __future__ import annotations

import cmath
import contextlib
import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg as sl

from lrsolve.equations.band_poles import poles_confirmed_by
from lrsolve.equations.dense.gramians import DenseGramians
from lrsolve.equations.dense.limited import Bands, Interval, Window
from lrsolve.equations.dense.schur import Schur
from lrsolve.errors import ConvergenceError, UnstableError
from lrsolve.linalg.arrays import Array
from lrsolve.surrogates.analysis import Analysis
from lrsolve.surrogates.initial_states import Transient
from lrsolve.surrogates.structures.settling import band_surrogate
from lrsolve.surrogates.surrogate import Surrogate
from lrsolve.systems.descriptor import HigherIndexError
from lrsolve.systems.polynomial import Polynomial, improper, without_polynomial
from lrsolve.systems.response import Response
from lrsolve.systems.system import System, require_alike

# The reasons for which a system may have no surrogate.
NO_SURROGATE = (UnstableError, ConvergenceError, HigherIndexError)

_ACCURACY = 1e-12  # of the surrogates: a norm may be that of a very small difference
_SAME_FEEDTHROUGH = (
    1e-10  # the relative difference that storing one as text can cause, or the solve that removes constraints
)
_SPURIOUS_FEEDTHROUGH = 1e-12  # of a typical gain: what that solve can leave in place of a zero


class Operand:
    """A system with what its norms have computed, which any number of differences can share."""

    def __init__(self, system: System, analysis: Analysis | None = None) -> None:
        self.system = system
        self.analysis = analysis or Analysis(system)
        self.response = Response(system)
        self._surrogate: Surrogate | None = None
        self._band_surrogates: dict[Bands, Surrogate] = {}

    @functools.cached_property
    def proper_part(self) -> tuple[Operand, Polynomial | None]:
        """Without the part of the response that grows with the frequency, and that part."""
        proper, polynomial = without_polynomial(self.system)
        if proper is not self.system:
            return Operand(proper), polynomial
        analysis, polynomial = self.analysis.proper_part
        return (self if polynomial is None else Operand(analysis.system, analysis)), polynomial

    def surrogate(self, window: Window | None = None) -> Surrogate:
        """The system must be stable, unless it is small or continuous and the `window` is one of time."""
        analysis = self.analysis
        polynomial = without_polynomial(self.system)[1]
        if polynomial is not None:
            raise improper(polynomial, self.system.discrete)
        if isinstance(window, Bands) and window.edges[-1][1] < math.inf and analysis.is_large_structure:
            with contextlib.suppress(ConvergenceError):
                return self._in_bands(window)
        own = analysis.own_surrogate(window) if window is not None and analysis.is_small else None
        # On a band, the norms look for the poles, which only a form that serves at all frequencies is sure to have.
        if own is not None and own.passed and (isinstance(window, Interval) or analysis.is_own_surrogate):
            return own
        try:
            return self._stable_or_damped(window)
        except (UnstableError, ConvergenceError):
            if own is None or not (own.passed or isinstance(window, Interval)):
                raise
        assert own.evidence is not None
        analysis.check.require_usable(own.evidence)
        return own

    def _in_bands(self, bands: Bands) -> Surrogate:
        if bands not in self._band_surrogates:
            self._band_surrogates[bands] = band_surrogate(self.analysis, bands.edges, _ACCURACY)
        return self._band_surrogates[bands]

    def _stable_or_damped(self, window: Window | None) -> Surrogate:
        try:
            if self._surrogate is None:
                self._surrogate = self.analysis.surrogate(_ACCURACY)
            return self._surrogate
        except (UnstableError, ConvergenceError):
            if not isinstance(window, Interval) or self.system.discrete:
                raise
        return Transient(self.system, window.end).surrogate(np.zeros((self.system.n, 0)), _ACCURACY)


@dataclass(frozen=True)
class Parts:
    """The surrogates of the one or two operands."""

    surrogates: list[Surrogate]

    @property
    def systems(self) -> list[System]:
        return [surrogate.system for surrogate in self.surrogates]

    @property
    def error(self) -> float:
        """The H∞ error that their routes have left."""
        return sum(surrogate.error for surrogate in self.surrogates)

    @property
    def rounding(self) -> float:
        """The H∞ error that the check has found beside that."""
        return sum(surrogate.rounding for surrogate in self.surrogates)

    @property
    def passed(self) -> bool:
        return all(surrogate.passed for surrogate in self.surrogates)

    @property
    def schur(self) -> Schur | None:
        """That of the `joined` system, if each part has one."""
        forms = [surrogate.schur for surrogate in self.surrogates if surrogate.schur is not None]
        return functools.reduce(Schur.beside, forms) if len(forms) == len(self.surrogates) else None

    def scaled_rounding(self, norms: list[float]) -> float:
        """The rounding in another norm, of which the parts have these."""
        return sum(surrogate.relative_rounding * norm for surrogate, norm in zip(self.surrogates, norms, strict=True))


class Difference:
    """The first operand minus the second, if there is one."""

    def __init__(self, first: Operand, second: Operand | None = None) -> None:
        self.operands = [first] if second is None else [first, second]
        one, other = first.system, self.operands[-1].system
        self.dt = one.dt
        self.discrete = one.discrete
        require_alike(one, other)

    def proper_part(self) -> tuple[Difference, bool]:
        """The difference of the proper parts, and whether that is all, because the polynomial parts cancel."""
        operands, polynomials = zip(*(operand.proper_part for operand in self.operands), strict=True)
        first, second = (*polynomials, None)[:2]
        return Difference(*operands), second is None if first is None else first.equals(second)

    def response(self, omega: Array) -> Array:
        return subtract([operand.response(omega) for operand in self.operands])

    def gain_at(self, omega: float) -> tuple[float, float]:
        """The gain at one frequency by refined solves, and its error."""
        point = 1j * omega if self.dt is None else cmath.exp(1j * omega * self.dt)
        solves = [operand.analysis.check.evidence([point]) for operand in self.operands]
        if not all(len(evidence.points) for evidence in solves):  # a pole; the response says so
            return float(np.linalg.norm(self.response(np.array([omega]))[0], 2)), 0.0
        H = subtract([evidence.values[0] for evidence in solves]) + subtract([evidence.D for evidence in solves])
        return float(np.linalg.norm(H, 2)), sum(float(evidence.doubts[0]) for evidence in solves)

    def confirming_poles(self, bands: Bands) -> contextlib.AbstractContextManager[None]:
        """Let the block's verdict of a pole in a band stand only if the matrices of an operand have that pole."""
        pencils = [operand.analysis.pencil for operand in self.operands if operand.analysis.own_response is None]
        return poles_confirmed_by(pencils, bands.edges, self.discrete)

    def surrogates(self, window: Window | None = None) -> Parts:
        return Parts([operand.surrogate(window) for operand in self.operands])


def subtract(terms: list[Array]) -> Array:
    """The first of one or two terms, minus the second."""
    return terms[0] - sum(terms[1:])


def joined(systems: list[System]) -> System:
    """The difference of one or two dense systems as one. Feedthroughs that agree to rounding cancel exactly."""
    first = systems[0]
    rounding = _SAME_FEEDTHROUGH * np.abs(first.D)
    if not first.discrete and first.A.any():
        gains = np.outer(np.linalg.norm(first.C, axis=1), np.linalg.norm(first.B, axis=0)) / np.linalg.norm(first.A)
        rounding += _SPURIOUS_FEEDTHROUGH * gains
    D = subtract([system.D for system in systems])
    D[np.abs(D) <= rounding] = 0
    A = sl.block_diag(*(system.A for system in systems))
    B = np.vstack([system.B for system in systems])
    C = np.hstack([first.C, *(-system.C for system in systems[1:])])
    return System(A, B, C, D, dt=first.dt)


def h2_distance(surrogate: Surrogate, model: System) -> float:
    """An estimate of the H₂ error of a small model with the same D; infinite if that is unstable."""
    assert surrogate.schur is not None
    error = joined([surrogate.system, model])
    try:
        Z = DenseGramians(error.A, error.discrete, surrogate.schur.beside(Schur(model.A))).controllability(error.B)
    except (UnstableError, ConvergenceError):
        return math.inf
    # The errors of the surrogate and of the model are all but orthogonal.
    return math.hypot(
        float(np.linalg.norm(error.C @ Z)), surrogate.response_error * math.sqrt(bandwidth(surrogate.system))
    )


def bandwidth(system: System) -> float:
    """Over which an H∞ error of a dense system is spread, so that its root turns that into an H₂ error."""
    return 1.0 if system.discrete else float(np.abs(system.A.diagonal()).max(initial=0)) / math.pi
