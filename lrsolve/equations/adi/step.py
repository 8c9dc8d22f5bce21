"""The LR-ADI step, in the form with a residual factor W.

A shift s has Re s > 0; the papers' shift is p = −s. From W = B, the step with a real s is

    V = (A − sE)⁻¹W,    Z ← [Z, −√(2s) V],    W ← W + 2s E V.

A complex shift stands for itself and its conjugate, and gives two real blocks from one complex solve.

Block j of Z is ∫ exp(E⁻¹At) E⁻¹B φⱼ(t) dt. The functions φ(t) = exp(St) g are orthonormal on (0, ∞) and depend on
the shifts alone. With S and g acting on whole blocks, after each step

    W = B − E Z g,    A Z = E Z S − W gᵀ = −E Z Sᵀ − B gᵀ,    A Z Zᵀ Eᵀ + E Z Zᵀ Aᵀ + B Bᵀ = W Wᵀ.

References
----------
P. Benner, P. Kürschner and J. Saak, A reformulated low-rank ADI iteration with explicit residual factors, 2013.
P. Benner, P. Kürschner and J. Saak, Efficient handling of complex shift parameters in the low-rank Cholesky factor
ADI method, 2013.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from lrsolve.equations.spectrum import generic_rhs
from lrsolve.linalg.arrays import Array
from lrsolve.linalg.blocks import LANES, WIDEST_LANES, combined, padded
from lrsolve.linalg.pencil import Pencil, solving_to
from lrsolve.runtime.resources import require_memory

OFF_POLE = 1.0137  # moves a shift off the estimate that it came from, which may be an unstable pole exactly

_NEARLY_REAL = 1e-3  # Im s / Re s, below which a pair shrinks the residual hardly more than two real steps
_PROBE_SIZE = 2.0**-100  # so small that the probe shows in no norm of W
_FINEST_SOLVE = 1e-12  # the relative residual of an iterative solve at the first step, where its error counts in full
_COARSEST_SOLVE = 1e-4  # and at the most, so that a late step still does what its shift was chosen for
_LEAST_RATIO = 1e-100  # of ‖W‖ to its start, so that the inverse square cannot overflow


def as_shift(value: complex) -> complex:
    """The shift in the first quadrant; a float if it is so nearly real that a pair would gain nothing."""
    real, imaginary = abs(float(value.real)), abs(float(value.imag))
    return complex(real, imaginary) if imaginary > _NEARLY_REAL * real else real


def basis_system(shifts: Sequence[complex]) -> tuple[Array, Array]:
    """S and g of these shifts. S is block lower triangular, and S + Sᵀ = −g gᵀ.

    A real shift has the diagonal block −s and the entry √(2s) in g. A pair has [[−2 Re s, −|s|], [|s|, 0]] and
    [2√(Re s), 0].
    """
    entries: list[float] = []
    for shift in shifts:
        entries += [2 * math.sqrt(shift.real), 0.0] if shift.imag else [math.sqrt(2 * shift.real)]
    g = np.array(entries)
    S = -np.tril(np.outer(g, g), -1) - np.diag(g * g / 2)
    second_of_pair = np.flatnonzero(g == 0)
    S[second_of_pair, second_of_pair - 1] = [abs(shift) for shift in shifts if shift.imag]
    S[second_of_pair - 1, second_of_pair] = -S[second_of_pair, second_of_pair - 1]
    return S, g


def contraction(shifts: Array, poles: Array) -> Array:
    """How much each shift (with its conjugate) shrinks the square of each mode: shape (len(shifts), len(poles))."""
    s = np.asarray(shifts)[:, None]
    ratio = np.abs((poles + s.conj()) / (poles - s)) ** 2
    if np.iscomplexobj(s):
        ratio *= np.where(s.imag != 0, np.abs((poles + s) / (poles - s.conj())) ** 2, 1)
    return np.asarray(ratio)


@dataclass(frozen=True, eq=False)
class AdiStep:
    """The one or two new blocks of Z, each as a block V of W's shape and a number, which spares a pass over V."""

    shift: complex
    blocks: list[Array]
    multipliers: list[float]

    def terms(self) -> list[tuple[float, Array]]:
        """Each multiplier with its block."""
        return list(zip(self.multipliers, self.blocks, strict=True))


class Chain:
    """The residual factor W of one Lyapunov equation, for B/`scale`, and the steps that shrink it.

    W has `width` columns for B, and is padded for the kernels. A `probe` is one more, random column. No shift shrinks
    its unstable modes, even those that B does not excite.
    """

    def __init__(self, pencil: Pencil, B: Array, probe: bool = False) -> None:
        self.pencil = pencil
        self.width = B.shape[1]
        self.has_probe = probe
        peak = float(np.abs(B).max(initial=0))
        self.scale = 2.0 ** math.frexp(peak)[1] if peak else 1.0  # a power of two, so that dividing is exact
        lanes = LANES if self.width < WIDEST_LANES else WIDEST_LANES
        self.W = padded(B, spare=1 if probe else 0, lanes=lanes)
        self.W /= self.scale
        if probe:
            start = generic_rhs(pencil)[:, 0]
            length = np.linalg.norm(start)
            self.W[:, self.width] = start * (_PROBE_SIZE / length) if length else start
        self.shifts: list[complex] = []
        self.observer: Callable[[AdiStep], None] | None = None  # is shown each step
        self.kept: list[AdiStep] | None = None  # all steps, if this is set to a list before the first
        self._first_size = 0.0

    @property
    def residual(self) -> Array:
        """The residual factor without the probe and the padding."""
        return self.W[:, : self.width]

    @property
    def probe(self) -> Array:
        """What is left of the probe, which started with length 1."""
        return self.W[:, self.width : self.width + 1] / _PROBE_SIZE

    def size(self) -> float:
        """The Frobenius norm of W."""
        return math.sqrt(np.vdot(self.W, self.W))

    def solve(self, shift: complex) -> AdiStep:
        """The next blocks of Z, from V = (A − shift·E)⁻¹W. W stays as it is until `update`."""
        V = self.pencil.solve(shift, self.W) if self.pencil.work.exact else self._solve_inexactly(shift)
        if not shift.imag:
            return AdiStep(shift, [V], [-math.sqrt(2 * shift.real)])
        second = np.ascontiguousarray(V.imag)
        first = second * (shift.real / shift.imag)
        first += V.real
        gain = 2 * math.sqrt(shift.real)
        return AdiStep(shift, [first, second], [-gain, gain * abs(shift) / shift.imag])

    def update(self, step: AdiStep) -> None:
        """W ← W − E Z g for the new blocks. Only the first has an entry in g, which is minus its multiplier."""
        self.pencil.accumulate(0, step.multipliers[0] ** 2, step.blocks[0], self.W)
        self.record(step)

    def record(self, step: AdiStep) -> None:
        """Take note of a step by which W has been updated."""
        self.shifts.append(step.shift)
        if self.observer is not None:
            self.observer(step)
        if self.kept is not None:
            self.kept.append(step)
            needed = 8.0 * self.W.size * sum(len(each.blocks) for each in self.kept)
            require_memory(needed, "keeping ADI's factors for the bases", "Leave out the bases, or lower the order")

    def combination(self, X: Array) -> Array:
        """Z X for the first len(X) columns of the Z for B/`scale`, from the steps that are `kept`."""
        assert self.kept is not None
        terms = [term for step in self.kept for term in step.terms()][: len(X) // self.width]
        multipliers = np.repeat([multiplier for multiplier, _ in terms], self.width)
        return combined([V[:, : self.width] for _, V in terms], multipliers[:, None] * X, self.pencil.n)

    def _solve_inexactly(self, shift: complex) -> Array:
        """The error of a solve enters the equation times ‖W‖², so later solves may be much coarser."""
        if not self._first_size:
            self._first_size = self.size()
        relaxation = 1.0
        if self._first_size:
            relaxation = (self._first_size / max(self.size(), _LEAST_RATIO * self._first_size)) ** 2
        with solving_to(min(_FINEST_SOLVE * max(relaxation, 1), _COARSEST_SOLVE)):
            return self.pencil.solve(shift, self.W)
