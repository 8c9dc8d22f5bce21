"""The small model that a Lanczos basis gives at one size, and how it differs from the one before."""

from __future__ import annotations

import functools
import math
from dataclasses import replace

import numpy as np

from lrsolve.equations.dense.gramians import DenseGramians
from lrsolve.equations.dense.schur import Schur
from lrsolve.equations.solution import SolverInfo
from lrsolve.equations.structures.first_order import Matrices, first_order
from lrsolve.equations.structures.modal_form import ModalForm
from lrsolve.equations.structures.oscillators import Oscillators
from lrsolve.equations.windows import Edges
from lrsolve.linalg.arrays import Array
from lrsolve.linalg.condition import GENERIC_FACTOR
from lrsolve.linalg.lift import UNTRACED, Lift
from lrsolve.runtime.parallel import blas_for
from lrsolve.surrogates.evidence import dense_response, gains
from lrsolve.surrogates.points import damping_ratios
from lrsolve.surrogates.realization import Realization, balance, balance_densely
from lrsolve.surrogates.structures.states import lift_of_rest, lift_of_rigid_motion
from lrsolve.systems.dense_algebra import summed
from lrsolve.systems.system import System, with_lift

ALL_FREQUENCIES = ((0.0, math.inf),)

_UNDAMPED = 1e-13  # the damping ratio of a resonance that is narrower than the rounding of its frequency
_UNSEEN = 1e-14  # of the largest static share: an undamped mode with less has come into the basis by rounding
_BESIDE_UNDAMPED = 1e-3  # of its frequency: the distance from the axis at which an undamped mode is looked at
_REACH = 0.05  # of the slowest pole: half of what is promised, since truncation moves that
_STATED = 1e-2  # of the peak: a worst case beyond this would make every bound useless
_POINTS_PER_DECADE = 6  # resolve the response between the resonances, where it is smooth


class Look:
    """The projected structure, with A − shift·E and the feedthrough D of the given system.

    Its `rest` is all but the rigid motion. The route fills in how that differs from the look before.
    """

    def __init__(self, modes: Oscillators, shift: float, D: Array, info: SolverInfo, lift: Lift = UNTRACED) -> None:
        self.modes = modes
        self.lift = lift  # from the coordinates of the displacements and the velocities in the Lanczos basis
        self.info = info
        self._form = first_order(modes)
        self._shift = shift
        self._D = D + self._form.D
        self.modal = self._diagonalized()
        self.is_complete = False  # whether the basis holds all that the ports reach
        self.drifts = np.full(len(modes), math.inf)  # the relative change of each frequency
        self.peak = 0.0  # the largest gain on the route's frequencies
        self.error = math.inf  # an estimate of the H∞ error on the route's frequencies
        self.hidden = 0.0  # the same, if the modes that are left out have the least damping that any motion has

    def _diagonalized(self) -> ModalForm | None:
        modal = ModalForm.of(self._form)
        if modal is None:
            return None
        is_unseen = modal.compliances <= _UNSEEN * modal.compliances.max(initial=0)
        return modal.part(~(is_unseen & (damping_ratios(modal.poles) <= _UNDAMPED))).shifted(self._shift)

    @functools.cached_property
    def rest(self) -> System:
        if self.modal is not None:
            rest = System(*self.modal.matrices(), self._D)
        else:
            rest = self._shifted(Matrices(np.linalg.inv(self._form.inverse), self._form.B, self._form.C), self._D)
        return with_lift(rest, lift_of_rest(self.lift, self.modes, self.modal))

    @functools.cached_property
    def rigid(self) -> System:
        """The rigid motion, which does not depend on the basis."""
        return with_lift(self._shifted(self._form.rigid, 0 * self._D), lift_of_rigid_motion(self.lift, self.modes))

    @functools.cached_property
    def whole(self) -> System:
        """The sum of the two."""
        if not self.rigid.n:
            return self.rest
        return summed([self.rest, self.rigid], self._D)

    def with_only(self, alpha: float, beta: float, ratio: float) -> Look:
        """With no other damping."""
        return Look(self.modes.with_only(alpha, beta, ratio), self._shift, 0 * self._D, self.info)

    @property
    def may_hide_resonances(self) -> bool:
        """Whether `hidden` is too large to be stated as an error."""
        return self.hidden > max(_STATED * self.peak, self.error)

    @property
    def stated_error(self) -> float:
        return self.error if self.may_hide_resonances else max(self.error, self.hidden)

    @property
    def is_free(self) -> bool:
        """Whether there is a rigid motion that no shift has made stable."""
        return bool(self.rigid.n and not self._shift)

    @property
    def lowest(self) -> float:
        """The frequency from which claims about a free structure hold."""
        return _REACH * float(np.abs(self.poles).min() if len(self.poles) else np.abs(self.rigid.A).max())

    @property
    def poles(self) -> Array:
        """Those of the rest that are not below the real axis."""
        return self._schur.poles[self._schur.poles.imag >= 0] if self.modal is None else self.modal.poles

    @property
    def undamped_poles(self) -> Array:
        return np.asarray(self.poles[-self.poles.real <= _UNDAMPED * np.abs(self.poles)])

    @functools.cached_property
    def balanced(self) -> Realization:
        """The rest, which must be stable, with the rigid motion if a shift has made that stable too."""
        if self.modal is None or (self.rigid.n and not self.is_free):
            return replace(balance_densely(self.rest if self.is_free else self.whole), info=self.info)
        Zc, Zo = self.modal.controllability_factor(), self.modal.observability_factor()
        with blas_for(4.0 * len(Zc) * Zc.size):
            return balance(self.rest, Zc, Zo, self.info)

    def controllability_factor(self) -> Array:
        """That of the rest."""
        if self.modal is None:
            return DenseGramians(self.rest.A, schur=self._schur).controllability(self.rest.B)
        return self.modal.controllability_factor()

    def response(self, points: Array) -> Array:
        """That of the rest, with D."""
        if self.modal is None:
            return np.asarray(self._schur.response(self.rest.B, self.rest.C, points) + self._D)
        return np.asarray(self.modal.response(points) + self._D)

    def beside_the_rest(self, points: Array) -> Array:
        """The rigid motion as the given matrices have it, in which it is rigid only to rounding."""
        values = [self.modes.response(s, strained=True) for s in points + self._shift]
        return np.array(values).reshape(len(points), *self._D.shape) + self._D - self._form.D - self.response(points)

    def rigid_error(self, rigid: System) -> float:
        """How far a model of the rigid motion is from that, from the `lowest` frequency on."""
        points = peak_points(self.poles, ((self.lowest, math.inf),))
        return float(gains(self.beside_the_rest(points) - dense_response(rigid, points)).max())

    def distance(self, other: Look, edges: Edges) -> tuple[float, float]:
        """The largest gain of the difference in these bands, and the frequency at which it occurs."""
        points = peak_points(np.append(self.poles, other.poles), edges)
        differences = gains(self.response(points) - other.response(points))
        return float(differences.max()), float(points[differences.argmax()].imag)

    @functools.cached_property
    def _schur(self) -> Schur:
        return Schur(self.rest.A)

    def _shifted(self, matrices: Matrices, D: Array) -> System:
        return System(matrices.A - self._shift * np.eye(len(matrices.A)), matrices.B, matrices.C, D)


def peak_points(poles: Array, edges: Edges) -> Array:
    """Points of the bands near which a sum of terms with these poles has its peaks: the resonances, and a grid."""
    rates = np.log10(np.abs(poles)) if len(poles) else np.zeros(1)
    grid = GENERIC_FACTOR * 10 ** np.arange(rates.min() - 1, rates.max() + 1, 1 / _POINTS_PER_DECADE)
    ends = [edge for band in edges for edge in band if edge < math.inf]
    points = np.concatenate([beside_resonances(poles), 1j * grid, 1j * np.array(ends)])
    return np.asarray(points[np.any([(low <= points.imag) & (points.imag <= high) for low, high in edges], axis=0)])


def beside_resonances(poles: Array) -> Array:
    """The point of the axis next to each pole above the real axis, or a little right of it if that is undamped."""
    resonances = poles[poles.imag > 0]
    offsets = np.where(damping_ratios(resonances) <= _UNDAMPED, _BESIDE_UNDAMPED * resonances.imag, 0.0)
    return np.asarray(offsets + 1j * resonances.imag)
