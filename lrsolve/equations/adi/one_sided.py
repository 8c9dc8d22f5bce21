"""LR-ADI for one Gramian factor."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from lrsolve.equations.adi.driver import DIVERGED, MOST_STEPS, Driver, is_at_rounding_level
from lrsolve.equations.adi.step import AdiStep, Chain
from lrsolve.equations.solution import Iterate
from lrsolve.errors import Remedy
from lrsolve.linalg.arrays import Array
from lrsolve.linalg.blocks import GrowingBlock, gram, scale_rows
from lrsolve.linalg.pencil import Pencil
from lrsolve.runtime.parallel import both
from lrsolve.runtime.progress import report, share_of
from lrsolve.runtime.resources import memory_budget, require_memory

_BYTES_PER_ENTRY = 20.0  # of Z: itself, its copy when it grows, and half as much again for the compressed factor
_USUAL_BLOCKS = 150  # few runs need more, and have to move the factor
_THREADED_ENTRIES = 200_000  # of a block, from which storing it repays a thread of its own


def adi(
    pencil: Pencil, B: Array, *, discrete: bool, shifts: Any = "auto", tol: float, max_steps: int | None = None
) -> Iterate:
    """Solve A P Eᵀ + E P Aᵀ + B Bᵀ = 0, or A P Aᵀ − E P Eᵀ + B Bᵀ = 0, until the residual W Wᵀ has fallen by `tol`.

    It ends sooner if the residual stalls at rounding level or, without `max_steps`, if `tol` is out of reach.

    References
    ----------
    J.-R. Li and J. White, Low rank solution of Lyapunov equations, 2002.
    P. Benner, P. Kürschner and J. Saak, A reformulated low-rank ADI iteration with explicit residual factors, 2013.
    """
    driver = Driver(pencil, [B], discrete, shifts, tol)
    (chain,) = driver.chains
    most_steps = max_steps or MOST_STEPS
    residual_norm = _residual_norm(chain, pencil.frame.row_scale)
    start = residual_norm()
    residual = 1.0 if start else 0.0
    Z = GrowingBlock(pencil.n, min(_USUAL_BLOCKS * chain.width, memory_budget() // (32 * max(pencil.n, 1))))
    history: list[float] = []
    threads = None if B.size > _THREADED_ENTRIES else 1

    def update(step: AdiStep) -> float:
        chain.update(step)  # W ← W + 2s E V
        return residual_norm() / start  # ‖WᵀW‖₂ / ‖BᵀB‖₂

    def extend(step: AdiStep) -> None:
        for multiplier, V in step.terms():
            Z.append(V[:, : chain.width], chain.scale * multiplier)  # Z ← [Z, −√(2s) V]

    while residual > tol and driver.steps < most_steps and not driver.has_diverged:
        for shift in itertools.chain.from_iterable(driver.batches(tol / residual, most_steps)):
            step = chain.solve(shift)  # V = (A − sE)⁻¹W
            residual = both(partial(update, step), partial(extend, step), threads)[0]
            history.append(residual)
            report("adi", len(history), residual, share_of(residual, tol))
            if not tol < residual < DIVERGED:
                break
        _require_room(Z.block)
        driver.review(residual)
        if max_steps is None:
            driver.forecast(history, tol)
        if driver.shortfall is not None or is_at_rounding_level(history):
            break

    driver.check_stability()
    return Iterate(Z.block, history, driver.strategy.name, driver.shortfall)


def _residual_norm(chain: Chain, row_scale: Array) -> Callable[[], float]:
    """A function that gives ‖WᵀW‖₂ for the chain's current W in the user's scaling, up to a constant factor."""
    unscale = row_scale.min(initial=1) / row_scale

    def norm() -> float:
        W = scale_rows(chain.W, unscale)
        G = gram(W, W)[: chain.width, : chain.width]
        return float(np.linalg.eigvalsh(G).max(initial=0)) if np.isfinite(G).all() else math.inf

    return norm


def _require_room(Z: Array) -> None:
    require_memory(
        _BYTES_PER_ENTRY * Z.size,
        f"a Gramian factor of {Z.shape[1]} columns",
        Remedy("Raise tol or the budget ({memory}); a reduction needs no factor.", needs=["tol"], memory=""),
    )
