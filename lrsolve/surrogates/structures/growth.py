"""How a Lanczos basis grows: by a quarter at a time, with further shifts where they help, until a result has settled.

The error of a look is estimated from its difference to the look before. Beyond the modes that have converged, each Ritz
mode stands for several true ones, with a resonance higher than theirs, and it moves from look to look. So that
difference also covers the modes that the basis leaves out.
"""

from __future__ import annotations

import enum
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from lrsolve.equations.solution import SolverInfo
from lrsolve.equations.windows import Edges
from lrsolve.errors import ConvergenceError, with_remedy
from lrsolve.linalg.arrays import EPS, TINY
from lrsolve.runtime.parallel import blas_for
from lrsolve.runtime.progress import report
from lrsolve.surrogates.evidence import gains
from lrsolve.surrogates.points import damping_ratios
from lrsolve.surrogates.realization import unconverged
from lrsolve.surrogates.structures.look import ALL_FREQUENCIES, Look, peak_points
from lrsolve.surrogates.structures.structure import Structure
from lrsolve.systems.system import System, lift_of, unshifted

Found = TypeVar("Found")

# Sizes of the basis. Coupled damping needs a dense eigenproblem of twice the size for each look.
_PATIENCE = 300  # from here on, a wanted goal is given up if it is out of reach; a needed one from twice as many
_MOST_VECTORS = 1200
_MOST_COUPLED = 550
MOST_IF_DEAR = 350  # for an evaluation that takes dozens of products of full matrices
_NEARLY_ALL = 1.25  # a structure with at most so many times as many degrees of freedom may be taken whole

# If the changes fall by the ratio ρ, those to come add up to ρ/(1 − ρ) times the last. This is kept within:
_REMAINDER = (3.0, 6.0)
_ERRATIC_LOOKS = 3  # for which a change that has risen stays in the estimate
_NEAR_ROUNDING = 1e-10  # of the peak: a change that has stopped falling below this is rounding

_FLOPS_PER_CUBE = 100  # of the size of the basis, for the eigenproblems of one look

_SLOW_PROGRESS = 0.2  # the ratio of two changes, above which a further shift is considered
_SMOOTH = 0.1  # the damping ratio from which resonances merge, so that a real shift serves better than all the modes
_NEIGHBOURS = 4  # a shift serves the frequencies within this factor
_ABOVE_THE_SPECTRUM = 5  # times the typical frequency of the matrices' diagonals
_MOST_SHIFTS = 8
_OFF_AXIS = 0.05  # of a band's width: the real part of its shift, which keeps that from any pole


class TooManyModesError(ConvergenceError):
    """No other iteration does better: each needs a shift for every such mode."""


class _Step(enum.Enum):
    STOP = enum.auto()
    GROW = enum.auto()
    COMPLETE = enum.auto()  # without further looks


class Excess(NamedTuple):
    """The factors by which a result's error exceeds what is wanted, and what is needed for it to be of use."""

    wanted: float
    needed: float = 0.0


@dataclass(frozen=True)
class Settled(Generic[Found]):
    """The last look and the one before, which is the same if the basis is complete, each with its result."""

    look: Look
    found: Found
    earlier_look: Look
    earlier: Found
    excess: Excess


class Growth:
    """The looks at one system on some bands. It goes on from where it has stopped."""

    def __init__(
        self,
        structure: Structure,
        system: System,
        edges: Edges = ALL_FREQUENCIES,
        max_steps: int | None = None,
        precise: bool = False,
        probes: int = 0,
    ) -> None:
        """With `probes`, the looks also have the modes that no port excites, and the exact static response."""
        self._structure = structure
        self._system = system
        self._edges = edges
        self._max_steps = math.inf if max_steps is None else max_steps
        self._lanczos = structure.lanczos(system, precise, probes)
        self._looks: list[Look] = []  # the last two
        self._changes: list[float] = []  # relative to the peak
        self._history: list[float] = []
        self._worst = 0.0  # the frequency of the largest change
        shifts = dict.fromkeys(self._first_shift(low, high) for low, high in edges)
        if probes and self._lanczos.rest.shift not in shifts:
            self._lanczos.add_static_response()
        for shift in shifts:
            self._lanczos.add_shift(shift)

    @property
    def is_precise(self) -> bool:
        return self._lanczos.mechanics.precise

    @property
    def is_out_of_steps(self) -> bool:
        """Whether the user's limit has stopped it."""
        return self._lanczos.steps >= self._max_steps and not self._lanczos.is_exact

    @property
    def is_resonant(self) -> bool:
        """Whether the largest change lies among lightly damped poles."""
        poles = self._looks[-1].poles
        return bool(len(poles) and damping_ratios(poles)[np.abs(poles - 1j * self._worst).argmin()] < _SMOOTH)

    @property
    def first_look(self) -> Look:
        """Any look has the rigid motion, and an estimate of the slowest poles."""
        return self._looks[0] if self._looks else self._grow()

    @property
    def latest_look(self) -> Look:
        return self._looks[-1]

    def failure(self) -> ConvergenceError:
        """The error for a result that has not become usable."""
        look = self._looks[-1]
        if self.is_out_of_steps or not (self.is_resonant or len(look.undamped_poles)):
            return unconverged(look.info)
        finding = (
            f"The Gramians did not converge: with {len(look.modes)} Lanczos vectors, the resonances that are left out "
            "are still not small. The structure's high modes are too lightly damped for it to have a low rank, as when "
            "it has only mass damping or single dampers."
        )
        remedy = "Add stiffness damping or a damping ratio (--rayleigh, --damping-ratio), or choose a band (--band)."
        return with_remedy(TooManyModesError(finding), remedy)

    def settle(
        self,
        evaluate: Callable[[Look], Found],
        excess_of: Callable[[Look, Found, Look, Found], Excess],
        most: int | None = None,
    ) -> Settled[Found]:
        """Evaluate looks until two in a row leave no excess, or no more can be gained. Look at the `excess`.

        `most` limits the vectors of the basis, where an evaluation is dear.
        """
        progress: list[tuple[int, Excess]] = []
        known = list(self._looks) or [self._grow()]
        found = evaluate(known[0])
        settled = Settled(known[0], found, known[0], found, Excess(math.inf, math.inf))
        look = known[-1]
        while True:
            if look is not settled.look:
                found = evaluate(look)
                settled = Settled(look, found, settled.look, settled.found, Excess(math.inf, math.inf))
            if look.is_complete:
                return Settled(look, found, look, found, Excess(0.0))
            if look is not settled.earlier_look:
                settled = replace(settled, excess=excess_of(look, found, settled.earlier_look, settled.earlier))
                progress.append((len(look.modes), settled.excess))
            step = self._next_step(progress, most)
            if step is _Step.STOP:
                return settled
            look = self._grow(to_the_end=step is _Step.COMPLETE)

    def _next_step(self, progress: list[tuple[int, Excess]], most: int | None) -> _Step:
        """By the rate of the last two rounds. A structure that is hardly larger than the basis is taken whole."""
        if self.is_out_of_steps or (progress and max(progress[-1][1]) <= 1):
            return _Step.STOP
        if not progress:
            return _Step.GROW
        size, (_, needed) = progress[-1]
        if needed <= 1 and len(self._changes) > 1 and self._changes[-2] / 2 <= self._changes[-1] <= _NEAR_ROUNDING:
            return _Step.STOP
        most = most or (_MOST_VECTORS if self.latest_look.modes.is_uncoupled else _MOST_COUPLED)
        patience = _PATIENCE if needed <= 1 else 2 * _PATIENCE
        n = self._lanczos.mechanics.n
        if n <= min(2 * patience, _NEARLY_ALL * most):
            return _Step.COMPLETE if size >= n / 3 and _forecast(progress) > n / _NEARLY_ALL else _Step.GROW
        return _Step.STOP if size >= most or (size >= patience and _forecast(progress) > most) else _Step.GROW

    def _grow(self, to_the_end: bool = False) -> Look:
        lanczos = self._lanczos
        self._consider_a_shift()
        lanczos.grow(self._max_steps)
        while to_the_end and not (lanczos.is_exact or self.is_out_of_steps):
            lanczos.grow(self._max_steps)
        with blas_for(_FLOPS_PER_CUBE * lanczos.size**3):
            lift = lift_of(self._system).after(lanczos.states, lanczos.dual_states)
            modes = lanczos.oscillators(with_shapes=bool(lift)).with_ratio(self._structure.ratio)
            look = Look(modes, unshifted(self._system)[1], self._system.D, SolverInfo("lanczos"), lift)
        look.peak = float(gains(look.response(peak_points(look.poles, self._edges))).max())
        if lanczos.is_exact:
            look.is_complete = True
            look.error = 0.0
            look.drifts = np.zeros(len(modes))
            self._changes.append(EPS)
        elif self._looks:
            self._compare(look, self._looks[-1])
        latest = self._changes[-1] if self._changes else 1.0
        self._history += [latest] * (lanczos.steps - len(self._history))
        look.info = SolverInfo.of("lanczos", None, lanczos.mechanics.work, self._history)
        self._looks = [*self._looks[-1:], look]
        report("lanczos", lanczos.steps, latest)
        return look

    def _compare(self, look: Look, earlier: Look) -> None:
        look.drifts = look.modes.drifts_from(earlier.modes)
        change, self._worst = look.distance(earlier, self._edges)
        self._changes.append(change / max(look.peak, TINY))
        ratio = self._progress
        look.error = change * float(np.clip(ratio / max(1 - ratio, TINY), *_REMAINDER))
        recent = self._changes[-_ERRATIC_LOOKS:]
        # Where the changes have risen, sharp resonances turn up now and then, and the next may be as high.
        if any(later > max(before, _NEAR_ROUNDING) for before, later in itertools.pairwise(recent)):
            look.error = max(look.error, max(recent) * look.peak)
        if not look.modes.is_uncoupled:
            self._allow_for_weak_damping(look, earlier)

    def _allow_for_weak_damping(self, look: Look, earlier: Look) -> None:
        """With coupled damping, a mode that is left out may have less of it than the Ritz mode that stands for it."""
        alpha, beta = look.modes.least_damping()
        least, before = (each.with_only(alpha, beta, self._structure.ratio) for each in (look, earlier))
        change = least.distance(before, self._edges)[0]
        if len(least.undamped_poles):
            look.hidden = math.inf
        elif change > _NEAR_ROUNDING * look.peak:
            look.hidden = _REMAINDER[0] * change

    @property
    def _progress(self) -> float:
        """The ratio of the last two changes."""
        return self._changes[-1] / max(self._changes[-2], TINY) if len(self._changes) > 1 else 1.0

    def _first_shift(self, low: float, high: float) -> complex:
        """The middle of a band that lies far from rest; otherwise most modes below its upper edge are needed anyway."""
        if _NEIGHBOURS * low <= high:
            return self._lanczos.rest.shift
        return complex(_OFF_AXIS * (high - low), (low + high) / 2)

    def _consider_a_shift(self) -> None:
        """A real one, where the largest change lies among heavily damped poles that no chain is near.

        Or where it lies above the whole spectrum: that is a mode without mass, which the other chains only approach.
        """
        chains = self._lanczos.chains
        top = _ABOVE_THE_SPECTRUM * self._lanczos.mechanics.pencil.rate
        if self._worst > top and self.is_resonant and all(abs(chain.shift) < top for chain in chains):
            self._lanczos.add_shift(_ABOVE_THE_SPECTRUM * top)
        if len(self._changes) < 2 or self._progress < _SLOW_PROGRESS or len(chains) >= _MOST_SHIFTS:
            return
        poles = self._looks[-1].poles
        if self._changes[-1] <= _NEAR_ROUNDING or not (len(poles) and self._worst > _NEIGHBOURS * np.abs(poles).min()):
            return
        is_served = any(self._worst / _NEIGHBOURS < abs(chain.shift) < _NEIGHBOURS * self._worst for chain in chains)
        if not (self.is_resonant or is_served):
            self._lanczos.add_shift(self._worst)


def _forecast(progress: list[tuple[int, Excess]]) -> float:
    """The size at which the needed excess will be gone, or after that the wanted one. 0 until that can be told."""
    if len(progress) < 3:
        return 0.0
    (earlier_size, earlier), _, (size, latest) = progress[-3:]
    before, now = (earlier.wanted, latest.wanted) if latest.needed <= 1 else (earlier.needed, latest.needed)
    if not now < before < math.inf:
        return math.inf
    return size + (size - earlier_size) * math.log(now) / math.log(before / now)
