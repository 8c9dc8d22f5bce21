"""The measured H∞ error of methods that have no bound for it."""

from __future__ import annotations

import functools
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


def largest_dense_gain(*factors: System) -> float:
    """The same at all frequencies, for a product of stable dense systems without E.

    Each is evaluated alone, since one realization of all would have to span the scales of all.
    """
    images = [to_continuous(factor) for factor in factors]
    forms = [Schur(image.A) if image.n else None for image in images]

    def response(points: Array) -> Array:
        values = (
            image.D + (form.response(image.B, image.C, points) if form else np.zeros((len(points), 1, 1)))
            for image, form in zip(images, forms, strict=True)
        )
        return functools.reduce(np.matmul, values)

    poles = [form.poles for form in forms if form]
    if not poles:
        return float(np.linalg.norm(response(np.zeros(1))[0], 2))
    return largest_gain(response, np.concatenate(poles), ALL_FREQUENCIES)
