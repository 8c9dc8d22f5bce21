"""Two-sided ADI: both Gramians by LR-ADI without storing their factors. This file has the iteration and its stop.

The right chain runs on (A, E, B), with the factor Z꜀ and the residual factor W꜀. The left chain runs on (Aᵀ, Eᵀ, Cᵀ),
with Zₒ and Wₒ. Both take the same shifts s₁, s₂, …. Of the new blocks z꜀ and zₒ of step j, only two p×m products
are kept:

    c₂ⱼ₋₁ = zₒᵀW꜀  before W꜀ is updated,        c₂ⱼ = Wₒᵀz꜀  after Wₒ is updated.

expansion.py turns these into ZₒᵀEZ꜀, ZₒᵀAZ꜀, ZₒᵀB and CZ꜀, which is all that balancing needs.

Why they are coefficients of the impulse response
-------------------------------------------------
Take real shifts, F = E⁻¹A and h(t) = C exp(Ft) E⁻¹B. The coefficient of h for a function f with the Laplace
transform f̂ is ∫ h(t) f(t) dt = C f̂(−F) E⁻¹B. With

    kⱼ(x) = √(2sⱼ)/(x + sⱼ),    bⱼ(x) = (x − sⱼ)/(x + sⱼ),    βⱼ = b₁ ⋯ bⱼ,

the orthonormal functions of step.py have the transforms kⱼβⱼ₋₁, and after step j

    z꜀ = (kⱼβⱼ₋₁)(−F) E⁻¹B,    W꜀ = E βⱼ(−F) E⁻¹B,    zₒᵀ = C (kⱼβⱼ₋₁)(−F) E⁻¹,    Wₒᵀ = C βⱼ(−F).

Functions of F commute, so a product of a left and a right block multiplies their functions:

    c₂ⱼ₋₁ = C (kⱼβⱼ₋₁²)(−F) E⁻¹B,        c₂ⱼ = C (kⱼbⱼβⱼ₋₁²)(−F) E⁻¹B.

These two are the transforms of the functions ψ₂ⱼ₋₁ and ψ₂ⱼ that step.py builds for the shifts s₁, s₁, s₂, s₂, ….
So the cᵢ are the coefficients of h in an orthonormal basis, and each solve has yielded one. For a complex pair, bⱼ is
the product for both shifts, kⱼ stands for two real functions, and each of the products has two blocks.

The remainder
-------------
One step splits 1/(x − λ) into kⱼ(−λ) kⱼ(x) + bⱼ(x) bⱼ(−λ)/(x − λ). Doing so twice for each shift gives

    C(xE − A)⁻¹B = Σ cᵢ ψ̂ᵢ(x) + βⱼ(x)² R(x),        R(x) = Wₒᵀ(xE − A)⁻¹W꜀.

As |βⱼ| = 1 on the imaginary axis, the H∞ error of the expansion is that of the remainder R. It is estimated from
samples that cost nothing, for c₂ⱼ₋₁ = √(2sⱼ) R(sⱼ) with the R before step j. R is bilinear in Wₒ and W꜀, so an earlier
sample is scaled by the fall of ‖Wₒ‖‖W꜀‖ since it was taken. This is an estimate, not a bound.

Discrete time
-------------
The chains run on the Cayley transform ((A − E)/√2, (A + E)/√2), which has the same Gramians, and all of the above
holds for that pencil. Its transfer function at x, times (1 − x)/√2, is the system's at z = (1 + x)/(1 − x).
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from lrsolve.equations.adi.driver import MOST_STEPS, Driver, is_at_rounding_level
from lrsolve.equations.adi.expansion import NEGLIGIBLE, Expansion
from lrsolve.equations.adi.projected import PetrovGalerkin, Projected
from lrsolve.equations.adi.step import AdiStep
from lrsolve.equations.dense.square_root import Balanced, Projection
from lrsolve.equations.progress import Shortfall
from lrsolve.equations.solution import SolverInfo
from lrsolve.linalg.arrays import Array
from lrsolve.linalg.blocks import gram
from lrsolve.linalg.lift import UNTRACED, Lift
from lrsolve.linalg.pencil import ROUGH_SOLVE, Pencil, solving_to
from lrsolve.runtime.progress import report, share_of
from lrsolve.runtime.tandem import Partner, in_tandem

PLANNED_RESIDUAL = 1e-11  # the shifts are planned for this, since the accuracy that `run` will be asked is unknown
_RECENT = 12  # samples from which the remainder is judged: more cover more frequencies, but older ones say less
_RESIDUAL_SLACK = 100  # the residual has to fall to this times the accuracy, lest the samples have missed a mode
_LARGEST_RESIDUAL = 0.1  # and to this, however coarse the accuracy
_VANISHED = 1e-140  # a residual at which nothing is left to expand, and squares are close to underflow
_OVERSHOOT = 0.5  # a batch aims at this times the reduction that is needed, so as not to end just short of it
_GAIN_OF_PROJECTION = 2000  # the remainder over the error of the projected model's values: from 30 to 20,000
_THREADED_FROM = 2000  # states; the steps of a smaller model are too short to repay a second thread


class Coefficients(NamedTuple):
    """What is kept of a step, in the scale of the chains."""

    odd: list[Array]
    even: list[Array]
    residual_size: float  # ‖Wₒ‖‖W꜀‖


class _HalfStep(NamedTuple):
    """One chain's part in that."""

    coefficients: list[Array]
    residual_size: float


class TwoSidedADI:
    """The iteration for a stable system; it can be resumed for more accuracy.

    `right` and `left` are the two chains, and `size` is an estimate of σ₁. The residual is ‖Wₒ‖‖W꜀‖ in the Frobenius
    norm, relative to its start.
    """

    def __init__(self, pencil: Pencil, B: Array, C: Array, discrete: bool, shifts: Any = "auto", smith: bool = False):
        driver = Driver(pencil, [B, C.T], discrete, shifts, PLANNED_RESIDUAL, smith)
        self.right, self.left = driver.chains
        start = self.right.size() * self.left.size() if B.any() and C.any() else 0.0
        self._begin(driver, (len(C), B.shape[1]), self.right.scale * self.left.scale, start)

    def _begin(self, driver: Driver, shape: tuple[int, int], scale: float, start: float) -> None:
        self.size = 0.0
        self.shape = shape  # of the transfer function
        self._driver = driver
        self._scale = scale  # by which the chains have divided the transfer function
        self._start = start
        self._coefficients: list[Array] = []  # the cᵢ, divided by `_scale`
        self._residuals = [1.0 if start else 0.0]  # at the start and after each step
        self._samples: list[float] = []  # for each step, the size of R divided by the residual at that time
        self._has_run = False
        self._goal = 0.0  # the residual at which the present run is likely to end
        self.is_known_stable = driver.proved_stable

    @property
    def steps(self) -> int:
        return self._driver.steps

    @property
    def error(self) -> float:
        """An estimate of the H∞ norm of the remainder."""
        return max(self._samples[-_RECENT:], default=0.0) * self._residuals[-1]

    @property
    def columns(self) -> int:
        """Those that the narrower of the two factors would have."""
        return len(self._coefficients) // 2 * min(self.shape)

    @property
    def has_static_factor(self) -> bool:
        """Whether the factor that gives the response at rest is in the cache."""
        return self._driver.cached_shift == 0

    @property
    def shortfall(self) -> Shortfall | None:
        """How far the latest run came and how many steps it would need, if it gave up before its last step."""
        return self._driver.shortfall

    @property
    def info(self) -> SolverInfo:
        return SolverInfo.of("adi", self._driver.strategy.name, self._driver.pencil.work, self._residuals[1:])

    def run(self, accuracy: float, max_steps: int | None = None) -> bool:
        """Go on until the remainder is below accuracy·σ₁, or the residual stalls at rounding level; see `error`.

        False if the iteration diverged or the steps ran out. Without `max_steps`, also as soon as they clearly will.
        """
        has_arrived = self._iterate(accuracy, _residual_goal(accuracy), max_steps)
        if not (self._has_run or self._driver.has_diverged):
            self.check_stability()
            self._has_run = True
        return has_arrived

    def approach(self, accuracy: float, max_steps: int | None = None) -> bool:
        """The same until the `projected` model is likely to have this accuracy. It does not `check_stability`."""
        return self._iterate(_GAIN_OF_PROJECTION * accuracy, _residual_goal(accuracy), max_steps)

    @property
    def reached(self) -> float:
        """The accuracy for which `approach` would stop here."""
        return max(self.error / self.size / _GAIN_OF_PROJECTION, self._residuals[-1] / _RESIDUAL_SLACK)

    def progress(self) -> list[float]:
        """At the start and after each step, a figure that falls no faster than the error of the `projected` model."""
        return self._residuals

    @property
    def period(self) -> int:
        """The fewest steps over which that fall shows."""
        return 2

    def projected(self, steps: int, accuracy: float, of_plant: Lift = UNTRACED) -> Projected:
        """The system between the factors of the first steps, without what is negligible at accuracy·σ₁."""
        negligible = NEGLIGIBLE * accuracy * self.size
        return PetrovGalerkin(self._expansion().leading(steps), negligible, self.lift(of_plant))

    def check_stability(self) -> None:
        """Raise `UnstableError` if the probe has kept an unstable mode."""
        self._driver.check_stability()
        self.is_known_stable = True

    @property
    def has_left_a_resonance(self) -> bool:
        """Whether that check has met a sharp one, which only a far smaller residual would show to matter or not."""
        return self._driver.has_left_a_resonance

    def keep_factors(self) -> None:
        """Store them after all, which has to be said before the first step."""
        self.right.kept = []
        self.left.kept = []

    def lift(self, of_plant: Lift) -> Lift:
        """From the columns of the factors that are `balanced`."""
        right, left = self.right, self.left
        return of_plant.after(lambda X: right.combination(right.scale * X), left.combination)

    def residual_factors(self) -> tuple[Array, Array]:
        """W꜀ and Wₒ, in the scale of B and C."""
        return self.right.scale * self.right.residual, self.left.scale * self.left.residual

    @property
    def _share(self) -> float:
        """An estimate of how much of the present run is done."""
        return share_of(self._residuals[-1], self._goal)

    def _iterate(self, accuracy: float, residual_goal: float, max_steps: int | None) -> bool:
        driver = self._driver
        driver.shortfall = None
        most_steps = max_steps or MOST_STEPS
        while True:
            reduction = self._needed_reduction(accuracy, residual_goal)
            if not reduction < 1:
                self._sample_slow_end()
                reduction = self._needed_reduction(accuracy, residual_goal)
            if not reduction < 1 or driver.steps >= most_steps:
                break
            if max_steps is None:
                driver.forecast(self._residuals[1:], residual_goal)
                if driver.shortfall is not None:
                    break
            self._goal = reduction * self._residuals[-1]
            for batch in driver.batches(_OVERSHOOT * reduction, most_steps):
                self._take_steps(batch)
            driver.review(self._residuals[-1])
            if driver.has_diverged:
                return False
        return reduction >= 1

    def balanced(self) -> tuple[Balanced, float, float]:
        """The system balanced by the two ADI factors, and estimates of the errors of its values and its response."""
        return self._expansion().balanced(self.error)

    def rough_values(self) -> Array:
        """The Hankel values from the factors as they are; the small ones are too small."""
        return np.asarray(np.linalg.svd(self.projection().E, compute_uv=False))

    def projection(self) -> Projection:
        """ZₒᵀEZ꜀, ZₒᵀAZ꜀, ZₒᵀB and CZ꜀ for the steps so far."""
        return self._expansion().between_adi_factors()

    def expansion(self) -> Projection:
        """The finite expansion itself, between exact factors of its own Gramians. In continuous time only."""
        return self._expansion().between_own_factors()

    def _expansion(self) -> Expansion:
        coefficients = self._scale * np.reshape(self._coefficients, (-1, *self.shape))
        return Expansion(self.right.shifts, coefficients, self._driver.discrete)

    def _take_steps(self, shifts: list[complex]) -> None:
        """For each shift two solves, two products and two updates. Each chain touches only its own W.

        right:  solve for z꜀,               c₂ⱼ₋₁ = zₒᵀW꜀,  update W꜀
        left:   solve for zₒ,  update Wₒ,   c₂ⱼ = Wₒᵀz꜀
        """
        right, left = self.right, self.left

        def finish_right(z_c: AdiStep, z_o: AdiStep) -> _HalfStep:
            odd = [multiplier * self._product(V, right.W) for multiplier, V in z_o.terms()]
            right.update(z_c)
            return _HalfStep(odd, right.size())

        def finish_left(z_o: AdiStep, z_c: AdiStep) -> _HalfStep:
            even = [multiplier * self._product(left.W, V) for multiplier, V in z_c.terms()]
            return _HalfStep(even, left.size())

        on_right = Partner(produce=right.solve, finish=finish_right)
        on_left = Partner(produce=left.solve, meanwhile=left.update, finish=finish_left)
        with np.errstate(over="ignore", invalid="ignore"):  # divergence shows in the residual
            halves = in_tandem(on_right, on_left, shifts, threaded=right.pencil.n > _THREADED_FROM)
            for shift, (odd, even) in zip(shifts, halves, strict=True):
                size = odd.residual_size * even.residual_size
                self._record(shift, Coefficients(odd.coefficients, even.coefficients, size))
        report("adi", len(self._samples), self._residuals[-1], self._share)

    def _product(self, of_left: Array, of_right: Array) -> Array:
        """The p×m product of a block of each chain, without the probe and the padding."""
        return gram(of_left, of_right)[: self.left.width, : self.right.width]

    def _record(self, shift: complex, step: Coefficients) -> None:
        self._coefficients += step.odd + step.even
        # This is ‖R(shift)‖; for a pair, the root mean square over its two blocks stands in for it.
        sample = self._sample_size(shift, step.odd) / math.sqrt(2 * len(step.odd) * shift.real)
        before = self._residuals[-1]
        self._samples.append(sample / before if before else 0.0)
        self._residuals.append(step.residual_size / self._start)
        self.size = max(self.size, sample / 2)  # a single real pole has σ₁ = ‖H‖∞/2

    def _sample_size(self, shift: complex, sample: Array | list[Array]) -> float:
        """The Frobenius norm of a sample of R, in the terms of the system's own transfer function."""
        size = self._scale * float(np.linalg.norm(sample))
        if self._driver.discrete:
            # On the imaginary axis, for which the sample stands, |1 − x| = |1 + x|; only the first vanishes at a shift.
            size *= abs(1 + shift) / math.sqrt(2)
        return size

    def _sample_slow_end(self) -> None:
        """Slow modes weigh most in R and show least in the residual, so one more solve samples R there."""
        residual = self._residuals[-1]
        if residual:
            shift = self._driver.cached_shift
            with solving_to(ROUGH_SOLVE):
                sample = self._product(self.left.W, self._driver.pencil.solve(shift, self.right.W))
            self._samples[-1] = max(self._samples[-1], self._sample_size(shift, sample) / residual)

    def _needed_reduction(self, accuracy: float, residual_goal: float) -> float:
        """The factor by which the residual still has to fall; 1 or more if no further step is of use."""
        residual = self._residuals[-1]
        if residual < _VANISHED or is_at_rounding_level(self._residuals):
            return 1.0
        for_residual = residual_goal / residual
        for_remainder = accuracy * self.size / self.error if self.error else 1.0
        return min(for_residual, for_remainder)


def _residual_goal(accuracy: float) -> float:
    """What the residual has to reach at the least."""
    return min(_RESIDUAL_SLACK * accuracy, _LARGEST_RESIDUAL)
