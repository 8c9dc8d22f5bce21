"""The route for a short discrete horizon: ZₒᵀEZ꜀ is a block Hankel matrix of Markov parameters.

Balancing it is Kung's realization algorithm (1978). It is exact, and stores nothing that grows with both n and the
horizon.
"""

from __future__ import annotations

import functools
import math
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lrsolve.equations.dense.functions import ResponseOverflowError, propagate
from lrsolve.equations.dense.limited import Interval
from lrsolve.equations.dense.square_root import Projection, square_root
from lrsolve.equations.solution import SolverInfo
from lrsolve.linalg.arrays import EPS, Array
from lrsolve.linalg.blocks import combined
from lrsolve.linalg.compression import row_compressed
from lrsolve.linalg.condition import GENERIC_FACTOR
from lrsolve.linalg.lift import unchanged
from lrsolve.runtime.parallel import blas_for
from lrsolve.runtime.resources import require_memory
from lrsolve.surrogates.analysis import Analysis
from lrsolve.surrogates.evidence import MARGIN
from lrsolve.surrogates.limited.trust import with_rounding
from lrsolve.surrogates.markov import LONG_HORIZON
from lrsolve.surrogates.realization import Deviation, Realization
from lrsolve.systems.plant import Plant
from lrsolve.systems.system import System, lift_of


def by_markov(analysis: Analysis, window: Interval) -> Realization:
    start, end = int(window.start), int(window.end)
    length = end - start
    p, m = analysis.system.D.shape
    require_memory(32.0 * length**2 * m * p, f"the Hankel matrix of {length} steps", LONG_HORIZON)
    h = analysis.markov.parameters(2 * end)
    # One block column more than is square holds the Hankel matrix and its shift.
    both = sliding_window_view(h[2 * start :], length + 1, axis=0).transpose(0, 1, 3, 2).reshape(length * p, -1)
    hankel, shifted = both[:, :-m], both[:, m:]
    inside = h[start:end]
    with blas_for(400.0 * hankel.size):
        Q, compressed = row_compressed(hankel)
        projection = Projection(compressed, Q.T @ shifted, Q.T @ inside.reshape(-1, m), np.hstack(list(inside)))
    info = SolverInfo("markov", steps=2 * end)
    deviation = simulated_deviation(analysis, window)
    found = Realization(square_root(projection), analysis.markov.D, analysis.system.dt, info, deviation=deviation)
    if lift_of(analysis.system):
        right, left = (
            functools.partial(_combined_powers, side, start, end) for side in (analysis.plant, analysis.plant.T)
        )
        found = replace(found, lift=analysis.plant.lift.after(right, left).after(unchanged, Q))
    return with_rounding(found, math.sqrt(length) * analysis.markov.rounding(2 * start, 2 * end))


def _combined_powers(plant: Plant, start: int, end: int, X: Array) -> Array:
    """Z꜀X, where the blocks of Z꜀ are (E⁻¹A)ᵏE⁻¹B for k from `start` to before `end`."""
    require_memory(8.0 * plant.B.size * end, f"the states of {end} steps, for the bases", LONG_HORIZON)
    pencil = plant.pencil
    states = [pencil.solve_e(plant.B)]
    while len(states) < end:
        states.append(pencil.solve_e(pencil.mul_a(states[-1])))
    return combined(states[start:], X, pencil.n)


def simulated_deviation(analysis: Analysis, window: Interval) -> Deviation:
    """The h₂ error in the window as a sum of squares, which cannot cancel."""
    start = int(window.start)
    h = analysis.markov.parameters(int(window.end))[start:]
    rounding = 10 * EPS * math.sqrt(len(h)) * float(np.linalg.norm(h))
    rounding += analysis.markov.rounding(start, int(window.end))

    def deviation(model: System) -> tuple[float, float]:
        # A second run at another scale shows the rounding of the first, which an unstable model magnifies.
        try:
            X = propagate(model.A, np.hstack([model.B, GENERIC_FACTOR * model.B]), [start], discrete=True)[0]
        except ResponseOverflowError:
            return math.inf, 0.0
        outputs = np.empty((len(h), model.p, 2 * model.m))
        with np.errstate(over="ignore", invalid="ignore"):
            for k in range(len(h)):
                outputs[k] = model.C @ X
                X = model.A @ X
            first, second = np.split(outputs, 2, axis=2)
            total = float(np.linalg.norm(h - first))
            own_rounding = MARGIN * float(np.linalg.norm(first - second / GENERIC_FACTOR))
        return (total, rounding + own_rounding) if math.isfinite(total + own_rounding) else (math.inf, rounding)

    return deviation
