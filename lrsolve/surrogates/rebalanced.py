"""The stopping rule for ADI's projected model, which is balanced for its own Gramians.

ADI's remainder overstates that model's error by orders of magnitude. So it is compared with the model of a few steps
before. Their distance is about the error of the earlier one, and the later is better by at least the progress between
them. This is an estimate; the check follows.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lrsolve.equations.adi.joint import JointADI
from lrsolve.equations.adi.projected import Projected
from lrsolve.equations.adi.two_sided import TwoSidedADI
from lrsolve.equations.dense.square_root import Balanced
from lrsolve.errors import ConvergenceError, UnstableError
from lrsolve.linalg.arrays import Array
from lrsolve.linalg.blocks import LANES, random_block
from lrsolve.linalg.lift import UNTRACED, Lift
from lrsolve.runtime.parallel import both, parallel_map
from lrsolve.surrogates.cut import DEEP, FIRST_ACCURACY, Cut
from lrsolve.surrogates.evidence import gains
from lrsolve.surrogates.points import damping_ratios, logarithms
from lrsolve.surrogates.realization import Realization
from lrsolve.systems.plant import Plant

_FINEST = 2e-12  # of σ₁: a dense solver's rounding comes near it, and plain ADI does better
_CONFIRMED = 30  # times the accuracy: what the check may find in the response, with its own margin
_OF_SOLVES = 2e-10  # of σ₁: so much it finds in the solves of a large model, and so in plain ADI too
_MOST_LOOKS = 3  # for one accuracy; by then the model has proved no better than plain ADI
_FALL = 0.25  # the progress between the two models that are compared ...
_STEEPEST_FALL = 0.02  # ... and the most that the later one is credited with
_SAFETY = 2  # convergence is uneven from step to step
_VALUE_SHARE = 0.25  # of the H∞ error that shows in a Hankel value; from 0.03 to 0.25 is usual
_AIM = 0.5  # a further look aims at this share of the error that is allowed, so that it is likely to be the last

# The accuracy for a cut.
_MANY_PORTS = 16  # on each side
_ROUGH = 1e-4  # tells the values at the cut well enough, if they are among the leading ones
_COARSEST = 5e-10  # these two leave enough values for a later cut at a higher order
_COARSEST_OF_MANY = 2e-8
_ROOM = 0.9  # of the error that the cut allows, since it was judged by rough values

# Where the two models are compared.
_POINTS_PER_DECADE = 4
_RESONANT = 0.3  # the damping ratio below which those points could miss a peak
_MOST_RESONANCES = 100
_DIRECTIONS = 4  # random ones stand for more inputs than twice as many

# Times in seconds on a typical core, from counts and never from a clock. Only their ratios matter.
_SAVED_STEPS = 0.3  # of those that have been taken
_TIME_PER_STEP = 7e-4
_TIME_PER_FACTOR_BYTE = 5e-10
_TIME_PER_BLOCK_ENTRY = 2e-8
_TIME_PER_LOOK = 5e-3
_TIME_PER_CUBE = 1e-9  # of the columns, beyond the SVD that plain ADI needs anyway


@dataclass(frozen=True)
class _Look:
    """The projected model after so many steps."""

    steps: int
    model: Projected
    response_error: float
    size: float  # about σ₁

    @property
    def error(self) -> float:
        return _VALUE_SHARE * self.response_error


class Rebalancing:
    """Resumes an iteration for as long as its projected model serves."""

    def __init__(self, adi: TwoSidedADI, plant: Plant) -> None:
        self._adi = adi
        self._plant = plant
        self._best: _Look | None = None
        self._hsv: Array | None = None  # as far as they are known
        self._realized: tuple[_Look, Realization] | None = None
        self._has_stalled = False
        self._has_given_up = False
        self.accuracy = math.inf  # at which the latest realization has aimed

    def realization(
        self, accuracy: float, cut: Cut | None, max_steps: int | None, checked: Callable[[Realization], Realization]
    ) -> Realization | None:
        """With values within about accuracy·σ₁, or what the `cut` needs; see the attribute `accuracy`.

        None, now and from then on, if plain ADI has to take over.
        """
        if self._has_given_up:
            return None
        if cut is not None and accuracy == FIRST_ACCURACY:
            accuracy = self._accuracy_for(cut, max_steps)
        if accuracy >= _FINEST and not self._has_stalled:
            self._improve(accuracy, max_steps)
        found = self._found(checked) if self._is_near(accuracy, cut) else None
        if found is not None and self._serves(found, accuracy, cut):
            self.accuracy = max(accuracy, found.error / found.size)
            return found
        self._has_given_up = True
        self._best = None
        return None

    def _is_near(self, accuracy: float, cut: Cut | None) -> bool:
        """Whether the best look has this accuracy, or has stalled at one that a cut may bear."""
        best = self._best
        return best is not None and (best.error <= accuracy * best.size or (self._has_stalled and cut is not None))

    def _serves(self, found: Realization, accuracy: float, cut: Cut | None) -> bool:
        """The values that are kept converge far sooner than the others, and plain ADI would need twice the steps."""
        assert self._best is not None
        if self._best.error > accuracy * self._best.size:
            if cut is None or found.error > cut.tolerable_error(found.hsv):
                return False
            accuracy = found.error / found.size
        return found.passed and found.rounding <= max(_CONFIRMED * accuracy, _OF_SOLVES) * found.size

    def _accuracy_for(self, cut: Cut, max_steps: int | None) -> float:
        """In place of a first accuracy, the one that the cut will turn out to need, so that one look does.

        With many ports it may be much coarser, since each decade adds hundreds of states to the dense work.
        """
        adi = self._adi
        has_many_ports = min(adi.shape) >= _MANY_PORTS
        coarsest = _COARSEST_OF_MANY if has_many_ports else _COARSEST
        if self._hsv is None:
            if not (adi.approach(_ROUGH if has_many_ports else coarsest, max_steps) and adi.size and self._repays()):
                return FIRST_ACCURACY
            self._hsv = adi.rough_values()
        needed = _ROOM * cut.allowed_error(self._hsv) / self._hsv[0]
        if not needed:  # there are too few values to tell
            return FIRST_ACCURACY
        return min(max(needed, _ROOM * DEEP), coarsest)  # rough values understate a deep cut

    def _found(self, checked: Callable[[Realization], Realization]) -> Realization | None:
        """That of the best look."""
        look = self._best
        assert look is not None
        if self._realized is not None and self._realized[0] is look:
            return self._realized[1]
        if self._adi.is_known_stable:
            balanced, lift = _balanced_if_stable(look.model)
        else:  # the search for unstable poles keeps the other core busy
            (balanced, lift), _ = both(lambda: _balanced_if_stable(look.model), self._adi.check_stability)
        if balanced is None or not balanced.rank or self._adi.has_left_a_resonance:
            return None
        self._hsv = balanced.hsv
        plant = self._plant
        found = Realization(balanced, plant.D, plant.dt, self._adi.info, look.error, look.response_error, lift=lift)
        found = checked(found)
        self._realized = look, found
        return found

    def _improve(self, accuracy: float, max_steps: int | None) -> None:
        """Take steps and looks until the best look has this accuracy, or they stop gaining."""
        adi = self._adi
        for looks in itertools.count():
            best = self._best
            if best is not None and best.error <= accuracy * best.size:
                return
            if looks == _MOST_LOOKS:
                break
            aim = accuracy if best is None else adi.reached * _AIM * accuracy * best.size / best.error
            if not (adi.approach(aim, max_steps) and adi.size and self._repays()):
                return
            look = self._look(accuracy)
            if look is None:
                return
            if best is not None and look.error > best.error:  # rounding has taken over
                break
            self._best = look
        self._has_stalled = True

    def _repays(self) -> bool:
        """Whether the steps that are saved would take longer than the dense work."""
        adi = self._adi
        if isinstance(adi, JointADI) or self._best is not None:
            return True
        pencil = self._plant.pencil
        entries = pencil.n * sum(max(width, LANES) for width in adi.shape)
        step = _TIME_PER_STEP + _TIME_PER_FACTOR_BYTE * pencil.work.factor_bytes + _TIME_PER_BLOCK_ENTRY * entries
        look = _TIME_PER_LOOK + _TIME_PER_CUBE * adi.columns**3
        return not pencil.work.exact or _SAVED_STEPS * adi.steps * step > look

    def _look(self, accuracy: float) -> _Look | None:
        """None if there is no model to compare with."""
        adi = self._adi
        progress = np.array(adi.progress())
        far_enough = np.flatnonzero(_FALL * progress[: max(adi.steps - adi.period + 1, 0)] >= progress[-1])
        if not far_enough.any():
            return None
        steps = int(far_enough[-1])
        if self._best is not None and self._best.steps <= steps:
            steps = self._best.steps
        model, earlier = parallel_map(functools.partial(self._projected, accuracy=accuracy), [adi.steps, steps])
        if model is None or earlier is None:
            return None
        change, spurious, gain = self._compared(model, earlier)
        fall = max(progress[-1] / progress[steps], _STEEPEST_FALL)
        size = gain / 2  # as for a single real pole
        left_out = accuracy * size  # by the directions that a model drops as negligible
        response_error = max(_SAFETY * fall * change + spurious, left_out)
        return _Look(adi.steps, model, response_error, size) if 0 < response_error < math.inf else None

    def _projected(self, steps: int, accuracy: float) -> Projected | None:
        if self._best is not None and self._best.steps == steps:
            return self._best.model
        try:
            return self._adi.projected(steps, accuracy, self._plant.lift)
        except (ConvergenceError, np.linalg.LinAlgError):
            return None

    def _compared(self, model: Projected, earlier: Projected) -> list[float]:
        """Estimates of the H∞ norms of the change, of the spurious modes, and of the model."""
        points = _points(model.poles, self._plant.dt is not None)
        inputs = self._adi.shape[1]
        directions = np.eye(inputs)
        if inputs > 2 * _DIRECTIONS:
            directions = random_block(inputs, _DIRECTIONS) * math.sqrt(3 / _DIRECTIONS)  # so that the mean of X Xᵀ is I
        with np.errstate(all="ignore"):  # a pole at a point gives an infinite gain
            latest, before = parallel_map(lambda each: each.response(points, directions), [model, earlier])
            spurious = model.spurious_response(points, directions)
        return [float(gains(H).max()) for H in (latest - before, spurious, latest)]


def _balanced_if_stable(model: Projected) -> tuple[Balanced | None, Lift]:
    """None if rounding has put a pole of the small model on the boundary."""
    try:
        return model.balanced()
    except (UnstableError, ConvergenceError):
        return None, UNTRACED


def _points(poles: Array, discrete: bool) -> Array:
    """On the stability boundary: at rest, all over the range of the poles, and at the sharpest resonances."""
    poles = logarithms(poles) if discrete else poles
    poles = poles[(poles.imag >= 0) & (poles != 0)]
    low = np.abs(poles).min(initial=1e300)
    high = max(low, np.abs(poles).max(initial=0))
    spread = np.geomspace(low, high, 2 + int(_POINTS_PER_DECADE * math.log10(high / low)))
    ratios = damping_ratios(poles)
    sharpest = np.argsort(ratios)[: min(np.count_nonzero(ratios < _RESONANT), _MOST_RESONANCES)]
    frequencies = np.concatenate([[0], spread, poles.imag[sharpest]])
    return np.exp(1j * np.minimum(frequencies, math.pi)) if discrete else 1j * frequencies
