"""Step responses of small dense systems, on times whose spacing only ever doubles, so that one exponential serves."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg as sl

from lrsolve.linalg.arrays import Array
from lrsolve.report.frequencies import continuous_poles, moving
from lrsolve.systems.system import System

_SETTLING = 6  # time constants, after which a mode has decayed or grown 400-fold
_MOST_RADIANS = 100  # of the slowest pole; more than these 16 periods would fill a chart
_RINGING = 0.3  # the damping ratio below which a logarithmic time axis would miss the oscillations
_STIFF = 1e3  # the span of time scales from which a linear axis hides the fast ones
_WIDEST = 1e7  # the most that a logarithmic axis spans
_PER_OCTAVE = 12  # times on a logarithmic axis, for a curve that looks smooth


@dataclass(frozen=True)
class Times:
    """The spacing begins as `unit`, in seconds, and is doubled `doublings[k]` times before step k."""

    unit: float
    doublings: list[int]
    is_logarithmic: bool = False

    @property
    def values(self) -> Array:
        """From 0 on."""
        return np.append(0, np.cumsum(self.unit * 2.0 ** np.cumsum(self.doublings)))


def times_for(model: System, most: int, end: float | None = None) -> Times:
    """Times that show the dynamics of the model up to `end`, by default until it has settled; `most` if even."""
    poles = moving(continuous_poles(model))
    dt = model.dt
    is_window = end is not None
    if end is None:
        end = _duration(poles) if len(poles) else (dt or 1.0) * _SETTLING
    if dt is not None:
        end = max(end, (model.n + 1) * dt)  # poles at 0 are delays
    first = max(0.1 / np.abs(poles).max(initial=1 / end), end / _WIDEST) if dt is None else dt
    rings = (np.abs(poles.real) < _RINGING * np.abs(poles)).any()
    if end > _STIFF * first and not (rings or is_window):
        octaves = math.ceil(math.log2(end / (2 * _PER_OCTAVE * first)))
        return Times(first, [0] * (2 * _PER_OCTAVE) + ([1] + [0] * (_PER_OCTAVE - 1)) * octaves, True)
    if dt is None:
        return Times(end / most, [0] * most)
    skipped = max(0, math.ceil(math.log2(end / (dt * most))))
    return Times(dt, [skipped] + [0] * math.ceil(end / (dt * 2**skipped) - 1))


def _duration(poles: Array) -> float:
    growth = poles.real.max()
    settling = _SETTLING / abs(growth) if growth else math.inf
    return float(min(settling, _MOST_RADIANS / np.abs(poles).min()))


def step_response(system: System, times: Times) -> Array:
    """Of a dense system without E, indexed [time, output, input]. The inputs are further states, which stay 1."""
    n, m = system.n, system.m
    held = np.eye(m) if system.discrete else np.zeros((m, m))
    joint = np.block([[system.A, system.B], [np.zeros((m, n)), held]])
    X = np.eye(n + m, m, -n)
    outputs = [system.D]
    with np.errstate(all="ignore"):  # a response that overflows leaves its chart
        transition = joint if system.discrete else sl.expm(times.unit * joint)
        for count in times.doublings:
            transition = np.linalg.matrix_power(transition, 2**count)
            X = transition @ X
            outputs.append(system.C @ X[:n] + system.D)
    return np.array(outputs)
