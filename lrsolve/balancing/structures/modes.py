"""The modes that `Modal` keeps, from looks that grow until the frequencies of those have settled."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from lrsolve.balancing.bound import HINF, Bound, Claim, Kind
from lrsolve.balancing.confirmation import warn_of_tolerance
from lrsolve.balancing.structures.base import elastic_order
from lrsolve.balancing.structures.mechanical import Mechanical
from lrsolve.balancing.truncation import Truncated
from lrsolve.equations.windows import Edges
from lrsolve.errors import ConvergenceError, InputError, warn
from lrsolve.evaluation.measured_gain import largest_gain
from lrsolve.linalg.arrays import Array, as_count
from lrsolve.surrogates.analysis import Analysis
from lrsolve.surrogates.cut import EVERYTHING, FINEST_SURROGATE, Cut, excess
from lrsolve.surrogates.evidence import gains
from lrsolve.surrogates.structures.growth import Excess, Growth, Settled
from lrsolve.surrogates.structures.look import ALL_FREQUENCIES, Look, peak_points
from lrsolve.surrogates.structures.route import warn_of_hidden_resonances
from lrsolve.surrogates.structures.settling import settled_and_checked

_PROBES = 4  # random loads, which find the modes of a band that no port excites
_MOST_NEW_PROBES = 48  # for a further attempt, if some are missing
_ATTEMPTS = 3  # each starts anew, and the second nearly always has all the modes
_LEAST_RATIO = 1e-4  # that a mode counts as having, so that undamped ones can be ranked
# The relative change of a frequency from one look to the next, which exceeds its error by far.
_SETTLED = 1e-9
_ROUGHLY_SETTLED = 1e-5
_SHARE_OF_ERROR = 0.2  # of the model's error, that the look may add to the bound


@dataclass(frozen=True)
class _Choice:
    kept: Array  # indices into the look's modes, ascending
    values: Array  # half the heights of the resonances that could be kept, descending
    correction: Array  # of the feedthrough
    error: float  # against the look; infinite with undamped modes


class ModeChoice:
    """The settled look for one cut, from which the model for any other follows. `matched` is a frequency."""

    def __init__(self, analysis: Analysis, bands: Edges, matched: float, cut: Cut) -> None:
        self._bands = bands
        self._edges = bands or ALL_FREQUENCIES
        self._matched = matched
        self._D = analysis.system.D

        assert analysis.structure is not None
        self._expected = analysis.structure.modes_within(bands) if bands else None

        def settle(growth: Growth) -> Settled[_Choice]:
            return growth.settle(lambda look: self._choose(look, cut), self._excess)

        probes = _PROBES if bands else 0
        for _ in range(_ATTEMPTS):
            self._settled, self._evidence = settled_and_checked(analysis, self._edges, settle, probes=probes)
            look = self._settled.look
            missing = (self._expected or 0) - self._settled_count(look)
            if missing <= 0 or (cut is not EVERYTHING and self._settled.excess.needed <= 1):
                break
            # A block finds as many copies of a frequency as it has columns.
            probes += min(probes + missing, _MOST_NEW_PROBES)
        if self._settled.excess.needed > 1:
            raise ConvergenceError(
                f"The modes have not converged with {len(look.modes)} Lanczos vectors. Choose a lower order, a larger "
                "tolerance or a narrower band."
            )
        if cut is EVERYTHING and (missing > 0 or self._expected is None):
            warn(
                "Modes that no port excites may be missing, as a count of those in the band does not confirm them all."
            )

    def truncated(self, cut: Cut) -> Truncated:
        look = self._settled.look
        choice = self._choose(look, cut)
        if look.drifts[choice.kept].max(initial=0) > _ROUGHLY_SETTLED:
            raise InputError("Not all of these modes have converged; reduce the original model again.")
        if not len(choice.kept):
            raise InputError("The structure has no mode in the band; widen it, and check whether it is in Hz (--hz).")
        if cut.order not in (None, EVERYTHING.order) and len(choice.kept) < cut.order:
            warn(f"There are only {len(choice.kept)} modes to keep, too few for order {cut.order}.")
        model = Mechanical.of(look.modes.part(choice.kept), self._D + choice.correction).with_unit_masses()
        details = model.modal_details()
        if look.undamped_poles.size:
            details |= {"undamped": True}
        bound = None
        if choice.error < math.inf:
            metric = HINF.qualified(" in the band") if self._bands else HINF
            rounding = self._evidence.rounding + (look.rigid_error(look.rigid) if look.is_free else 0.0)
            bound = Bound(choice.error + look.stated_error + rounding, Kind.ESTIMATE, metric)
            self._warn_of(bound, cut.limit(choice.values))
        return Truncated(model.system(look.lift), choice.values, look.info, Claim(bound, details=details))

    def _warn_of(self, bound: Bound, limit: float) -> None:
        if bound.value > limit:
            warn_of_tolerance(limit, bound)
        look = self._settled.look
        if not self._bands:
            warn_of_hidden_resonances(look)
        skips_modes = bool(self._bands and self._bands[0][0]) and not self._matched
        if skips_modes and bound.value > gains(look.response(peak_points(look.poles, self._bands))).max():
            warn(
                "The static response of the modes below the band outweighs the response in it. Begin the band at 0, "
                "or correct the model in its middle (--centred, centred=True)."
            )

    def _inside(self, look: Look) -> Array:
        """The indices of the elastic modes in the bands."""
        modes = look.modes
        inside = np.any([(low <= modes.frequencies) & (modes.frequencies <= high) for low, high in self._edges], axis=0)
        return np.flatnonzero(inside & ~modes.is_rigid & ~modes.is_massless)

    def _settled_count(self, look: Look) -> int:
        return int(np.count_nonzero(look.drifts[self._inside(look)] <= _ROUGHLY_SETTLED))

    def _has_all(self, look: Look) -> bool:
        """Whether as many modes have settled in the bands as the inertia of K − ω²M has counted."""
        return self._settled_count(look) == self._expected

    def _choose(self, look: Look, cut: Cut) -> _Choice:
        modes = look.modes
        eligible = self._inside(look)
        if self._has_all(look):  # the others are Ritz values on their way through the band
            eligible = eligible[look.drifts[eligible] <= _ROUGHLY_SETTLED]
        values = _half_heights(look, eligible)
        ranked = eligible[np.argsort(-values, kind="stable")]
        values = -np.sort(-values)
        rigid = np.flatnonzero(modes.is_rigid)

        def keeping(count: int) -> _Choice:
            return self._corrected(look, np.sort(np.append(rigid, ranked[:count])), values)

        if cut.order is not None:
            return keeping(elastic_order(as_count("order", cut.order), len(rigid)))
        if look.undamped_poles.size:
            raise InputError("An undamped structure has no H∞ error to limit; give an order or a band instead of tol.")
        limit = (1 - _SHARE_OF_ERROR) * cut.limit(values)
        count = max(1, int(np.count_nonzero(2 * values > limit)))
        choice = keeping(count)
        while choice.error > limit and count < len(ranked):
            count += 1 + count // 10
            choice = keeping(count)
        return choice

    def _corrected(self, look: Look, kept: Array, values: Array) -> _Choice:
        """The rigid motion is the same with and without the other modes, so the rests are compared."""
        model = Look(look.modes.part(kept), 0.0, self._D, look.info)

        def neglected(points: Array) -> Array:
            return look.response(points) - model.response(points)

        correction = neglected(np.array([1j * self._matched]))[0].real
        if look.undamped_poles.size:
            return _Choice(kept, values, correction, math.inf)
        error = largest_gain(
            lambda points: neglected(points) - correction, np.append(look.poles, model.poles), self._edges
        )
        return _Choice(kept, values, correction, error)

    def _excess(self, look: Look, choice: _Choice, earlier_look: Look, earlier: _Choice) -> Excess:
        """Unless all modes in the bands are there, the nearest beyond each edge must settle, or it might come in."""
        frequencies = look.modes.frequencies
        beyond = [
            np.searchsorted(frequencies, edge) + side
            for band in self._bands
            for edge, side in zip(band, (-1, 0), strict=True)
        ]
        outer = np.array([index for index in beyond if 0 <= index < np.count_nonzero(np.isfinite(frequencies))], int)
        change = look.drifts[choice.kept].max(initial=0)
        distances = np.abs(frequencies[outer, None] - np.ravel(self._bands)).min(axis=1, initial=math.inf)
        may_enter = (look.drifts[outer] * frequencies[outer] > _SHARE_OF_ERROR * distances).any()
        if (len(choice.kept) != len(earlier.kept) or may_enter) and not self._has_all(look):
            return Excess(math.inf, math.inf)
        of_error = excess(look.error, max(_SHARE_OF_ERROR * choice.error, FINEST_SURROGATE * look.peak))
        return Excess(max(excess(change, _SETTLED), of_error), excess(change, _ROUGHLY_SETTLED))


def _half_heights(look: Look, chosen: Array) -> Array:
    """Half the peak of each mode on its own, which is near its pair of Hankel values."""
    modes = look.modes.part(chosen)
    _, forces, positions, velocities = modes.ports
    frequencies = modes.frequencies
    ratios = np.maximum(modes.damping.diagonal() * frequencies / 2, _LEAST_RATIO)
    of_positions = np.linalg.norm(positions, axis=1) / np.minimum(2 * ratios, 1)
    of_velocities = np.linalg.norm(velocities, axis=1) * frequencies / (2 * ratios)
    return np.asarray(np.linalg.norm(forces, axis=1) * np.hypot(of_positions, of_velocities) / 2)
