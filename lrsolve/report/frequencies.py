"""Where to look at a response, and its gain there."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from lrsolve.linalg.arrays import Array, dense
from lrsolve.systems.dense_form import dense_parts
from lrsolve.systems.system import System

Bands = Sequence[tuple[float, float]]

_MOST_RESONANCES = 200  # more would not be told apart in a chart
_AT_REST = 1e-12  # of the fastest pole: a slower one is a pole at 0, moved by rounding


def continuous_poles(system: System) -> Array:
    poles = np.linalg.eigvals(dense(system.A if system.E is None else dense_parts(system)[0].A)).astype(complex)
    if system.dt is not None:
        poles = np.log(poles[poles != 0]) / system.dt
    # Rounding splits the double pole of a rigid motion by its square root, but leaves the sum of the two at 0.
    fastest = np.abs(poles).max(initial=0)
    slow = np.abs(poles) < math.sqrt(_AT_REST) * fastest
    if abs(poles[slow].sum()) <= _AT_REST * fastest:
        poles[slow] = 0
    return poles


def resonances(poles: Array) -> Array:
    """The frequencies of the poles that are lightly damped, but not so lightly that the response has no value."""
    damping = np.abs(poles.real)
    return np.sort(poles.imag[(damping < 0.1 * poles.imag) & (damping > 1e-9 * poles.imag)])[:_MOST_RESONANCES]


def moving(rates: Array) -> Array:
    """Those of the poles or frequencies that are not 0."""
    return np.asarray(rates[np.abs(rates) > _AT_REST * np.abs(rates).max(initial=0)])


def extent(rates: Array, bands: Bands, dt: float | None) -> tuple[float, float]:
    """From a decade below these frequencies and the bands to a decade above, or to the Nyquist frequency."""
    marks = [*moving(rates), *(edge for band in bands for edge in band if 0 < edge < math.inf)]
    high = 10 * max(marks, default=1.0) if dt is None else math.pi / dt
    return min(min(marks, default=1.0), high / 10) / 10, high


def lattice(low: float, high: float, most: int) -> Array:
    """Up to `most` powers of ten between `low` and `high`; a finer lattice holds every coarser one."""
    density = 2.0 ** math.floor(math.log2(most / math.log10(high / low)))
    steps = np.arange(math.ceil(density * math.log10(low)), math.floor(density * math.log10(high)) + 1)
    return np.asarray(10.0 ** (steps / density))


def around_poles(model: System, bands: Bands, most: int) -> Array:
    """Up to `most` frequencies across the poles of a small model, with its resonances and the edges of the bands."""
    poles = continuous_poles(model)
    low, high = extent(np.abs(poles), bands, model.dt)
    edges = np.clip(np.ravel(bands), low, high)
    return np.unique(np.concatenate([lattice(low, high, most), resonances(poles), edges]))


def in_bands(omega: Array, bands: Bands) -> Array:
    """A mask; without bands, of all frequencies."""
    return np.asarray(
        np.any([(low <= omega) & (omega <= high) for low, high in bands or [(-math.inf, math.inf)]], axis=0)
    )


def gain(H: Array) -> Array:
    """The largest singular value at each frequency."""
    if min(H.shape[1:]) == 1:
        return np.asarray(np.linalg.norm(H, axis=(1, 2)))
    return np.asarray(np.linalg.svd(H, compute_uv=False)[:, 0])
