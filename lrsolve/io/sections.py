"""State-space forms of transfer functions, which drop no small coefficient."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import scipy.linalg as sl

from lrsolve.systems.dense_algebra import in_series, summed
from lrsolve.systems.system import System


def from_polynomials(numerator: Any, denominator: Any, dt: float | None) -> System:
    """The controller form, for coefficients in descending powers."""
    numerator = np.trim_zeros(np.asarray(numerator), "f")
    denominator = np.trim_zeros(np.asarray(denominator), "f")
    n = len(denominator) - 1
    if len(numerator) > n + 1:
        raise ValueError("it is improper")
    numerator = np.pad(numerator, (n + 1 - len(numerator), 0)) / denominator[0]
    denominator = denominator / denominator[0]
    A = np.eye(n, k=-1) - np.eye(n, 1) * denominator[1:]
    C = numerator[1:] - numerator[0] * denominator[1:]
    return System(A, np.eye(n, 1), C[None], [[numerator[0]]], dt=dt)


def from_entries(numerators: Any, denominators: Any, dt: float | None) -> System:
    """For tables of coefficients, by output and input. Each entry has its own states, so shared poles repeat."""
    p, m = len(numerators), len(numerators[0])
    parts = []
    for i, j in np.ndindex(p, m):
        entry = from_polynomials(numerators[i][j], denominators[i][j], dt)
        to_output, from_input = np.eye(p)[:, [i]], np.eye(m)[[j]]
        D = to_output @ entry.D @ from_input
        parts.append(System(entry.A, entry.B @ from_input, to_output @ entry.C, D, dt=dt))
    return summed(parts, np.sum([part.D for part in parts], axis=0))


def from_roots(zeros: Any, poles: Any, gain: float, dt: float | None) -> System:
    """A cascade of sections with one or two poles. The roots of one long polynomial would be lost to rounding."""
    from scipy.signal import zpk2sos

    if len(zeros) > len(poles):
        raise ValueError("it is improper")
    if len(poles) == 0:
        return from_polynomials([gain], [1.0], dt)
    rows = zpk2sos(zeros, poles, 1.0, pairing="minimal", analog=dt is None)
    # An equal share of the gain for each section keeps the sizes of their states alike.
    shares = np.full(len(rows), abs(gain) ** (1 / len(rows))) * [np.sign(gain), *np.ones(len(rows) - 1)]
    sections = [from_polynomials(share * row[:3], row[3:], dt) for share, row in zip(shares, rows, strict=True)]
    return functools.reduce(in_series, map(_scaled, sections))


def _scaled(section: System) -> System:
    """With states of like size; in the controller form, they differ by the frequency of the poles."""
    A, (scales, _) = sl.matrix_balance(section.A, permute=False, separate=True)
    return System(A, section.B / scales[:, None], section.C * scales, section.D, dt=section.dt)
