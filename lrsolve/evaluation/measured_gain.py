"""The measured H∞ error of methods that have no bound for it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from lrsolve.equations.dense.schur import Schur
from lrsolve.equations.windows import Edges
from lrsolve.evaluation.peak import PeakSearch
from lrsolve.linalg.arrays import Array
from lrsolve.surrogates.structures.look import ALL_FREQUENCIES, peak_points
from lrsolve.systems.bilinear import to_continuous
from lrsolve.systems.system import System

_FLANKS = (-1.0, -0.4, 0.4, 1.0)  # in half-widths of a resonance; the error of a pole that has moved peaks among them
_PEAK_TOL = 1e-5  # of a measured error, which is given a margin of a hundred times as much
_PEAKS = 8  # local maxima that are followed


def largest_gain(response: Callable[[Array], Array], poles: Array, edges: Edges) -> float:
    """That of a response with these stable poles, in the bands: at their peaks and flanks, and then by climbing."""
    resonances = poles[poles.imag > 0]
    flanks = resonances.imag[:, None] + np.outer(resonances.real, _FLANKS)
    omega = np.concatenate([peak_points(poles, edges).imag, flanks.ravel(), [1e3 * np.abs(poles).max(initial=1)]])
    largest = 0.0
    for low, high in edges:
        search = PeakSearch(lambda frequencies: response(1j * frequencies), low, high)
        search.add(omega)
        search.climb(_PEAK_TOL, _PEAKS)
        largest = max(largest, search.gain)
    return (1 + 100 * _PEAK_TOL) * largest


def largest_dense_gain(system: System) -> float:
    """The same at all frequencies, for a stable dense system without E."""
    if not system.n:
        return float(np.linalg.norm(system.D, 2))
    image = to_continuous(system)
    schur = Schur(image.A)
    return largest_gain(lambda s: schur.response(image.B, image.C, s) + image.D, schur.poles, ALL_FREQUENCIES)
