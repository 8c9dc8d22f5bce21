"""Smith's iteration for the Stein equation: P = Σ Xₖ Xₖᵀ with E X₀ = B and E Xₖ₊₁ = A Xₖ. It factors only E.

R. A. Smith, Matrix equation XA + BX = C (1968).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any

from lrsolve.equations.dense.limited import Interval
from lrsolve.equations.krylov.basis import MOST_COLUMNS, RationalKrylov, solve_mass
from lrsolve.equations.krylov.residuals import user_norm
from lrsolve.equations.solution import Iterate
from lrsolve.errors import InputError, Remedy, with_remedy
from lrsolve.linalg.arrays import Array
from lrsolve.linalg.compression import Columns
from lrsolve.linalg.pencil import Pencil
from lrsolve.runtime.progress import report, share_of
from lrsolve.runtime.resources import memory_budget

_MOST_STEPS = 5000  # unless max_steps is given; enough for a residual of 1e-10 up to a spectral radius of about 0.997
_DIVERGED = 1e40  # a relative residual that is taken for instability and not for transient growth, well before overflow
_MOST_WAITING_COLUMNS = 1500  # before a compression to rounding; the caller's own, to a tolerance, is far cheaper
_BYTES_PER_WAITING_ENTRY = 64  # so that the waiting columns take at most an eighth of the memory budget


def smith(
    pencil: Pencil, B: Array, *, discrete: bool, shifts: Any = "auto", tol: float, max_steps: int | None = None
) -> Iterate:
    """Solve A P Aᵀ − E P Eᵀ + B Bᵀ = 0. The residual after k blocks is the square of A Xₖ₋₁."""
    _check_options(discrete, shifts)
    affordable = memory_budget() // (_BYTES_PER_WAITING_ENTRY * pencil.n)
    columns = Columns(pencil.n, patience=min(_MOST_WAITING_COLUMNS, affordable))
    scale = user_norm(pencil, B)
    history: list[float] = []
    if scale == 0:
        return Iterate(columns.joined(), history)
    for X, image in itertools.islice(powers(pencil, B), max_steps or _MOST_STEPS):
        columns.add(X)
        history.append((user_norm(pencil, image) / scale) ** 2)
        report("smith", len(history), history[-1], share_of(history[-1], tol))
        if not tol < history[-1] < _DIVERGED:
            break
    return Iterate(columns.joined(), history)


def smith_arnoldi(
    pencil: Pencil, B: Array, *, discrete: bool, shifts: Any = "auto", tol: float, max_steps: int | None = None
) -> Iterate:
    """Smith's iterates as coordinates in an orthonormal basis of their Krylov space, so that Xₖ = V Hᵏ b.

    I. Pontes Duff and P. Kürschner, Numerical computation and new output bounds for time-limited balanced truncation
    of discrete-time systems (2021), Algorithm 1.
    """
    _check_options(discrete, shifts)
    basis = RationalKrylov(pencil, B)
    scale = user_norm(pencil, B)
    history: list[float] = []
    if basis.size == 0:
        return Iterate(basis.V, [])
    block = basis.b
    for _ in range(max_steps or _MOST_STEPS):
        if not max_steps and basis.size >= MOST_COLUMNS:
            break
        if not basis.invariant:
            basis.extend(math.inf)
        block = basis.H[:, : len(block)] @ block
        history.append((user_norm(pencil, pencil.mul_e(basis.states(block))) / scale) ** 2)
        report("smith-arnoldi", len(history), history[-1], share_of(history[-1], tol))
        if not tol < history[-1] < _DIVERGED:
            break
    L = Interval(0, len(history), discrete=True).factor(basis.H, basis.b)
    return Iterate(basis.states(L), history)


def powers(pencil: Pencil, B: Array) -> Iterator[tuple[Array, Array]]:
    """Xₖ and A Xₖ for k = 0, 1, …"""
    while True:
        X = solve_mass(pencil, B)
        B = pencil.mul_a(X)
        yield X, B


def _check_options(discrete: bool, shifts: Any) -> None:
    if not discrete:
        error = InputError("Smith's iteration is for discrete time.")
        raise with_remedy(error, Remedy("Choose ADI ({solver}) or RKSM.", solver="adi"))
    if not (isinstance(shifts, str) and shifts == "auto"):
        error = InputError("Smith's iteration has no shifts.")
        raise with_remedy(error, Remedy("Leave them out, or choose ADI ({solver}) or RKSM.", solver="adi"))
