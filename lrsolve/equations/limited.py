"""Factors of the time- and band-limited Gramians of a large pencil, in its coordinates.

W. Gawronski and J.-N. Juang, Model reduction in limited time and frequency intervals (1990), define the Gramians.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from lrsolve.equations.band_poles import poles_confirmed_by, real_pole_at_edge
from lrsolve.equations.dense.functions import finite
from lrsolve.equations.dense.limited import Bands, Interval, Window
from lrsolve.equations.krylov.basis import MOST_COLUMNS, RationalKrylov
from lrsolve.equations.krylov.goal import Goal
from lrsolve.equations.krylov.residuals import outer_residual
from lrsolve.equations.krylov.settling import Projected, relative_change, settle
from lrsolve.equations.krylov.shifts import KrylovShifts
from lrsolve.equations.krylov.smith import powers
from lrsolve.equations.quadrature import integrate, panels, pole_in_band
from lrsolve.errors import ConvergenceError, Remedy, SingularError, with_remedy
from lrsolve.linalg.arrays import EPS, Array
from lrsolve.linalg.compression import Columns, triangle
from lrsolve.linalg.pencil import Pencil
from lrsolve.runtime.parallel import parallel_map
from lrsolve.runtime.progress import report

_PRODUCT_ROUNDING = 8 * EPS  # times the norm of |R||J||R|ᵀ: an eigenvalue of R J Rᵀ below this has no reliable sign
_NEGLIGIBLE_BLOCK = EPS**2  # relative to the largest: later blocks could grow by 1/EPS and still not matter
_CUTOFF_PER_TOL = 0.1  # keeps the error of compressing the quadrature's columns below the tolerance
_LOOSEST_COMPRESSION_TOL = 1e-11  # a looser tolerance saves nodes, but drops no more columns than this one
_REMEDY = Remedy("Choose a shorter window or a narrower band.")  # all that every caller of these routes can change


@dataclass(frozen=True, eq=False)
class LimitedFactor:
    """Z, and the F of the right-hand side F J Fᵀ of its equation; `columns` counts Z's before compression."""

    Z: Array
    F: Array
    history: list[float]
    columns: int


def signed_parts(F: Array, J: Array) -> tuple[Array, Array]:
    """P and N with orthogonal columns and F J Fᵀ = P Pᵀ − N Nᵀ."""
    lengths = np.linalg.norm(F, axis=0)
    lengths[lengths == 0] = 1
    Q, R = np.linalg.qr(F / lengths)
    R *= lengths
    values, U = np.linalg.eigh(R @ J @ R.T)
    noise = _PRODUCT_ROUNDING * np.linalg.norm(np.abs(R) @ np.abs(J) @ np.abs(R).T)
    columns = Q @ (U * np.sqrt(np.abs(values)))
    return columns[:, values > noise], columns[:, values < -noise]


def limited_residual(AZ: Array, EZ: Array, F: Array, window: Window) -> float:
    """The 2-norm of the residual of a restricted Gramian's equation, relative to its right-hand side."""
    a, e, f = np.split(triangle(np.hstack([AZ, EZ, F])), [AZ.shape[1], 2 * AZ.shape[1]], axis=1)
    rhs = f @ window.signature(F.shape[1] // 2) @ f.T
    operator = a @ a.T - e @ e.T if window.discrete else a @ e.T + e @ a.T
    return float(np.linalg.norm(operator + rhs, 2) / _norm_or_one(rhs))


def _norm_or_one(rhs: Array) -> float:
    """The 2-norm by which a residual is divided; that of a zero right-hand side stays absolute."""
    norm = float(np.linalg.norm(rhs, 2))
    return norm if norm else 1.0


def krylov_terms(basis: RationalKrylov, shifts: KrylovShifts, window: Window, tol: float) -> tuple[Array, list[float]]:
    """F alone, and the history of its relative change."""

    def evaluate(projected: Projected) -> Array:
        return projected.U @ window.terms(projected.H, projected.b)

    goal = Goal(window.discrete, window)
    terms, history = settle(basis, shifts, goal, evaluate, relative_change, tol, remedy=_REMEDY)
    return basis.pencil.mul_e(basis.states(terms)), history


def krylov_factor(basis: RationalKrylov, shifts: KrylovShifts, window: Window, tol: float) -> LimitedFactor:
    """One rational Krylov space for both f(A)B and the Galerkin solution of the restricted equation.

    I. Pontes Duff and P. Kürschner, Numerical computation and new output bounds for time-limited balanced truncation
    of discrete-time systems (2021), Algorithm 2, which is used here for every kind of window.
    """
    pencil = basis.pencil
    J = window.signature(basis.B.shape[1])

    def evaluate(projected: Projected) -> tuple[Array, Array]:
        H, b, U = projected.H, projected.b, projected.U
        return U @ window.factor(H, b), U @ window.terms(H, b)

    def change(old: tuple[Array, Array], new: tuple[Array, Array]) -> float:
        _, old_terms = old
        L, terms = new
        R = triangle(pencil.frame.rhs_out(pencil.mul_e(basis.states(terms))))
        residual = outer_residual(basis, L, window.discrete) / _norm_or_one(R @ J @ R.T)
        return max(residual, relative_change(old_terms, terms))

    goal = Goal(window.discrete, window)
    (L, terms), history = settle(basis, shifts, goal, evaluate, change, tol, remedy=_REMEDY)
    return LimitedFactor(basis.states(L), pencil.mul_e(basis.states(terms)), history, basis.size)


def hybrid_factor(
    basis: RationalKrylov, shifts: KrylovShifts, window: Window, tol: float, solve: Callable[[Array], Array]
) -> LimitedFactor:
    """F by rational Krylov, then the difference of the infinite Gramians that `solve` gives for its two parts."""
    frame = basis.pencil.frame
    F, history = krylov_terms(basis, shifts, window, tol)
    parts = signed_parts(frame.rhs_out(F), window.signature(basis.B.shape[1]))
    plus, minus = (solve(frame.rhs_in(part)) if part.size else part for part in parts)
    both = np.hstack([plus, minus])
    Q, R = np.linalg.qr(both)
    signs = np.repeat([1, -1], [plus.shape[1], minus.shape[1]])
    values, U = np.linalg.eigh((R * signs) @ R.T)
    positive = values > 0
    return LimitedFactor(Q @ (U[:, positive] * np.sqrt(values[positive])), F, history, both.shape[1])


class _Decay:
    """Follows the size of the blocks Aᵏ B, to tell when the rest of a window's sum is below rounding level."""

    def __init__(self, stage: str, window: Interval) -> None:
        self._stage = stage
        self._start = window.start
        self._latest = 0.0
        self._peak = 0.0  # within the window
        self.history: list[float] = []

    def record(self, X: Array) -> None:
        """Take note of the next block, and report the progress."""
        self._latest = float(np.abs(finite(X)).max(initial=0))
        if len(self.history) >= self._start:
            self._peak = max(self._peak, self._latest)
        self.history.append((self._latest / self._peak) ** 2 if self._peak else 1.0)
        report(self._stage, len(self.history), self.history[-1])

    @property
    def negligible(self) -> bool:
        """Whether the sum can end with the latest block."""
        return self._latest <= _NEGLIGIBLE_BLOCK * self._peak


def smith_factor(pencil: Pencil, B: Array, window: Interval) -> LimitedFactor:
    """The defining sum, block by block."""
    columns = Columns(pencil.n)
    decay = _Decay("smith", window)
    first = 0 * B  # E Xₖ at the window's start
    last = B  # E Xₖ for the next k
    for k, (X, image) in enumerate(itertools.islice(powers(pencil, B), int(window.end))):
        if k == window.start:
            first = last
        if k >= window.start:
            columns.add(X)
        last = image
        decay.record(X)
        if decay.negligible:
            break
    return LimitedFactor(columns.factor(), np.hstack([first, last]), decay.history, columns.count)


def smith_arnoldi_factor(pencil: Pencil, B: Array, window: Interval) -> LimitedFactor:
    """The defining sum in an orthonormal basis of its Krylov space, as in `krylov.smith.smith_arnoldi`."""
    basis = RationalKrylov(pencil, B)
    decay = _Decay("smith-arnoldi", window)
    block = basis.b
    while basis.steps < window.end and not basis.invariant:
        decay.record(block)
        if decay.negligible and basis.steps > window.start:
            window = Interval(window.start, basis.steps, discrete=True)
            break
        if basis.size > MOST_COLUMNS:
            finding = f"Smith-Arnoldi has {basis.size} columns after {basis.steps} of {window.end:g} steps."
            remedy = Remedy("Choose RKSM ({solver}) for so long a horizon.", solver="rksm")
            raise with_remedy(ConvergenceError(finding), remedy)
        basis.extend(math.inf)
        block = basis.H[:, : len(block)] @ block
    L = window.factor(basis.H, basis.b)
    terms = window.terms(basis.H, basis.b)
    return LimitedFactor(basis.states(L), pencil.mul_e(basis.states(terms)), decay.history, basis.size)


def quadrature_factors(pencil: Pencil, B: Array, C: Array, window: Bands, tol: float) -> list[LimitedFactor]:
    """Both factors from the resolvent, with one factorization at each node. The pencil may have any index."""
    frequency = real_pole_at_edge(pencil, window.edges, window.discrete)
    if frequency is not None:  # the Gauss nodes would approach it, but never hit it
        raise pole_in_band(frequency, window.discrete)
    with poles_confirmed_by([pencil], window.edges, window.discrete):
        return _integrated_factors(pencil, B, C, window, tol)


def _integrated_factors(pencil: Pencil, B: Array, C: Array, window: Bands, tol: float) -> list[LimitedFactor]:
    sides = [(pencil, B), (pencil.T, np.ascontiguousarray(C.T))]

    def solve(point: complex) -> list[Array]:
        try:
            factor = pencil.factor(-1, point, keep=False)
        except SingularError as error:
            raise pole_in_band(float(np.angle(point)) if window.discrete else point.imag, window.discrete) from error
        (_, inputs), (_, outputs) = sides
        return [factor.solve(inputs, transpose=False), factor.solve(outputs, transpose=True)]

    def sample(points: Array) -> Sequence[Array]:
        X, Y = (np.stack(side, axis=1) for side in zip(*parallel_map(solve, points), strict=True))
        return X, Y, np.tensordot(C, X, 1)

    def collect(job: tuple[Columns, Array]) -> None:
        part, X = job
        part.add(X.reshape(pencil.n, -1).view(float))

    cutoff = _CUTOFF_PER_TOL * min(tol, _LOOSEST_COMPRESSION_TOL)
    columns = [Columns(pencil.n, cutoff) for _ in sides]
    integrals = [np.zeros_like(rhs) for _, rhs in sides]
    pending = panels(window.edges, window.discrete)
    # The transfer function is sampled only so that it is resolved too.
    for points, roots, (X, Y, _) in integrate(sample, pending, window.discrete, math.sqrt(tol)):
        parallel_map(collect, zip(columns, (X, Y), strict=True))
        for total, block in zip(integrals, (X, Y), strict=True):
            total += window.integral(points, roots, block).real
        report("quadrature", columns[0].count // (2 * B.shape[1]), 1.0)
    return [
        LimitedFactor(part.factor(), np.hstack([side.mul_e(total) - window.offset * rhs, rhs]), [], part.count)
        for (side, rhs), part, total in zip(sides, columns, integrals, strict=True)
    ]
