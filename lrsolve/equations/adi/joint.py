"""Two-sided ADI on a definite pencil, where one chain carries both sides.

As A and E are symmetric, both chains solve with the same matrices. Side by side in F = [B, Cᵀ], they share each pass
over a factor, and their products are the coefficients of the larger response Fᵀ(xE − A)⁻¹F. One of its blocks is the
system's own, so all of two_sided.py still holds. The whole of it gives the model of galerkin.py.

That model is to ADI what conjugate gradients are to a stationary iteration. If a cycle of shifts shrinks each mode by
ρ, it converges by ρ/(1 + √(1 − ρ²)) a cycle. So a few shifts are nearly as good as many, and cost fewer factors.
"""

from __future__ import annotations

import functools
import itertools
import math
from typing import Any

import numpy as np

from lrsolve.equations.adi.driver import MOST_STEPS, Driver
from lrsolve.equations.adi.expansion import NEGLIGIBLE, Expansion
from lrsolve.equations.adi.galerkin import Galerkin
from lrsolve.equations.adi.projected import Projected
from lrsolve.equations.adi.shifts.selection import select_strategy
from lrsolve.equations.adi.shifts.zolotarev import cheapest_count, cycle_contraction, zolotarev
from lrsolve.equations.adi.two_sided import PLANNED_RESIDUAL, Coefficients, TwoSidedADI
from lrsolve.equations.spectrum import definite_interval, is_surely_regular
from lrsolve.linalg.arrays import TINY, Array
from lrsolve.linalg.blocks import LANES, gram, largest_magnitude, random_block
from lrsolve.linalg.cache import cache_budget
from lrsolve.linalg.lift import UNTRACED, Lift
from lrsolve.linalg.pencil import Pencil
from lrsolve.linalg.scaling import power_of_two
from lrsolve.runtime.progress import report

_PLANNED_ACCURACY = 1e-10  # for the number of shifts, as most requests begin with it
_FINEST_USUAL = 3e-12  # an accuracy that serves a deep cut at the first look
_GAIN = 60  # the rate's worst case over the error of the values: a block soon finds the modes at which that occurs
_WIDE = 32  # columns, from which on that gain grows with their square
_DECADES_PER_SHIFT = 2.75  # with fewer shifts the blocks are so nearly dependent that rounding ends the convergence
_LARGE_FACTOR_BYTES = 50_000_000  # from here on, the factors of A and E are not kept for the chance of a later use
# The cost of a step, in solves with eight columns: the pass over the factor, and the work for each column.
_COST_OF_PASS = 0.6
_COST_OF_COLUMN = 0.1


def suits_joint_chain(pencil: Pencil, B: Array, C: Array, discrete: bool, shifts: Any) -> bool:
    """Whether the pencil is definite, and the shifts are left to Zolotarev."""
    if not (isinstance(shifts, str) and shifts in ("auto", "zolotarev") and B.any() and C.any()):
        return False
    return is_surely_regular(definite_interval(pencil.cayley() if discrete else pencil))


class JointADI(TwoSidedADI):
    """`approach` cycles through a few shifts for the projected model, and `run` goes on with those of plain ADI."""

    def __init__(self, pencil: Pencil, B: Array, C: Array, discrete: bool) -> None:
        transformed = pencil.cayley() if discrete else pencil
        interval = definite_interval(transformed)
        assert interval is not None
        self._interval = interval
        F, self._inputs, self._outputs = _joined(transformed, B, C.T)
        driver = Driver(pencil, [F], discrete, "zolotarev", PLANNED_RESIDUAL)
        driver.strategy, _ = select_strategy(transformed, "zolotarev", discrete, PLANNED_RESIDUAL, sides=2)
        (self._chain,) = driver.chains
        self.right = self._chain
        self.left = self._chain
        self._inputs *= self._chain.scale
        self._outputs *= self._chain.scale
        self._joint_coefficients: list[Array] = []
        start = self._size_of(np.einsum("ij,ij->j", self._chain.W, self._chain.W))
        self._begin(driver, (len(C), B.shape[1]), 1.0, start)

        self._gain = _GAIN * max(1, F.shape[1] / _WIDE) ** 2
        step_cost = _COST_OF_PASS + _COST_OF_COLUMN * F.shape[1]
        count = cheapest_count(*interval, pencil.work, self._gain * _PLANNED_ACCURACY, step_cost, _accelerated)
        self._cycle = zolotarev(*interval, count)[::-1].tolist()  # from the fastest, which leaves less rounding
        self._rate = _accelerated(*interval, count) ** (1 / count)  # of a step

    def approach(self, accuracy: float, max_steps: int | None = None) -> bool:
        pencil = self._driver.pencil
        factors_fit = self.period * pencil.work.factor_bytes <= cache_budget()
        if not factors_fit:  # going on later would cost new factors, and each of them as much as many steps
            accuracy = min(accuracy, _FINEST_USUAL)
        steps = max(math.ceil(math.log(min(self._gain * accuracy, 1)) / math.log(self._rate)), self.period + 1)
        if steps > (max_steps or MOST_STEPS):
            return False
        if pencil.work.factor_bytes > _LARGE_FACTOR_BYTES:
            pencil.release(1, 0)
            pencil.release(0, 1)
        shifts = list(itertools.islice(itertools.cycle(self._cycle), self.steps, steps))
        for batch in self._driver.factored(shifts if factors_fit else self._regrouped(shifts)):
            self._take_steps(batch, planned=steps)
        return True

    def _regrouped(self, shifts: list[float]) -> list[complex]:
        """Equal shifts together, the latest first. A last cycle turns back; the model before it needs them all."""
        latest_first = list(dict.fromkeys([*reversed(self._chain.shifts), *self._cycle]))
        last_cycle = shifts[-self.period :] if len(shifts) >= 2 * self.period else []
        others = shifts[: len(shifts) - len(last_cycle)]
        return [*sorted(others, key=latest_first.index), *sorted(last_cycle, key=latest_first.index, reverse=True)]

    def run(self, accuracy: float, max_steps: int | None = None) -> bool:
        for shift in self._cycle:
            self._driver.pencil.release(1, -shift)
        return super().run(accuracy, max_steps)

    @property
    def reached(self) -> float:
        return float(self._rate**self.steps / self._gain)

    def progress(self) -> list[float]:
        return [self._rate**step for step in range(self.steps + 1)]

    @property
    def period(self) -> int:
        return len(self._cycle)

    def projected(self, steps: int, accuracy: float, of_plant: Lift = UNTRACED) -> Projected:
        coefficients = np.array(self._joint_coefficients[: 2 * steps])
        expansion = Expansion(self._chain.shifts[:steps], coefficients, self._driver.discrete)
        negligible = NEGLIGIBLE * accuracy * self.size
        return Galerkin(expansion, self._inputs, self._outputs, self._interval, negligible, self._joint_lift(of_plant))

    def lift(self, of_plant: Lift) -> Lift:
        """Each block of the two factors is a block of the joint one times the matrix that picks its side."""

        def spread(side: Array, X: Array) -> Array:
            return np.asarray(side @ X.reshape(-1, side.shape[1], X.shape[1])).reshape(-1, X.shape[1])

        right, left = (functools.partial(spread, side) for side in (self._inputs, self._outputs))
        return self._joint_lift(of_plant).after(right, left)

    def _joint_lift(self, of_plant: Lift) -> Lift:
        return of_plant.after(self._chain.combination, self._chain.combination)

    def residual_factors(self) -> tuple[Array, Array]:
        return self._chain.residual @ self._inputs, self._chain.residual @ self._outputs

    def _take_steps(self, shifts: list[complex], planned: int | None = None) -> None:
        chain = self._chain
        for shift in shifts:
            step = chain.solve(shift)
            ((multiplier, V),) = step.terms()
            measures = chain.pencil.accumulate_measured(0, multiplier**2, V, chain.W)  # as in `Chain.update`
            chain.record(step)
            odd, even = (
                multiplier * _mirrored(G[: chain.width, : chain.width]) for G in (measures.before, measures.after)
            )
            self._joint_coefficients += [odd, even]
            self._record(shift, Coefficients([self._own(odd)], [self._own(even)], self._size_of(measures.squares)))
            report("adi", self.steps, self._residuals[-1], self.steps / planned if planned else self._share)

    def _product(self, of_left: Array, of_right: Array) -> Array:
        width = self._chain.width
        return self._own(gram(of_left, of_right)[:width, :width])

    def _own(self, joint: Array) -> Array:
        """The block of the system's own inputs and outputs."""
        return np.asarray(self._outputs.T @ joint @ self._inputs)

    def _size_of(self, squares: Array) -> float:
        """‖Wₒ‖‖W꜀‖ up to a constant factor, from the squared norms of the chain's columns."""
        right, left = (squares[np.flatnonzero(side.any(axis=1))].sum() for side in (self._inputs, self._outputs))
        return math.sqrt(right) * math.sqrt(left)


def _mirrored(G: Array) -> Array:
    """The symmetric matrix with this upper triangle."""
    return np.triu(G) + np.triu(G, 1).T


def _accelerated(low: float, high: float, count: int) -> float:
    """How much a cycle shrinks the error of the projected model, which is bilinear in those of the states."""
    if math.log10(high / low) > _DECADES_PER_SHIFT * count:
        return 1.0
    square = cycle_contraction(low, high, count)
    return max(square / (1 + math.sqrt(1 - square)) ** 2, TINY)


def _joined(pencil: Pencil, B: Array, Ct: Array) -> tuple[Array, Array, Array]:
    """F, and the matrices that pick B and Cᵀ from it. Each side has a static gain near 1; equal sides enter once."""
    sides = [B] if np.array_equal(B, Ct) else [B, Ct]
    scales = _roots_of_gains(pencil, sides)
    F = np.hstack(sides)
    F /= np.repeat(scales, [side.shape[1] for side in sides])
    identity = np.eye(F.shape[1])
    return F, scales[0] * identity[:, : B.shape[1]], scales[-1] * identity[:, -Ct.shape[1] :]


def _roots_of_gains(pencil: Pencil, sides: list[Array]) -> Array:
    """For each side B, a power of two near √‖BᵀA⁻¹B‖, from a few random inputs."""
    probes = [B @ random_block(B.shape[1]) for B in sides]
    peaks = np.array([largest_magnitude(X) for X in probes])
    X = np.hstack(probes)
    X /= np.repeat(peaks, LANES)
    gains = np.abs(gram(X, pencil.solve(0, X)).diagonal()).reshape(-1, LANES).max(axis=1)
    return power_of_two(peaks * np.sqrt(gains))
