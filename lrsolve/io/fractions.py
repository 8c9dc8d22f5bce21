"""Improper responses as fractions of polynomials, the only form in which python-control and SciPy can hold them.

Coefficients are in descending powers, and numerators are indexed [output][input].
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lrsolve.equations.dense.schur import poles_of
from lrsolve.errors import InputError
from lrsolve.linalg.arrays import Array
from lrsolve.surrogates.evidence import TOLERATED, dense_response
from lrsolve.surrogates.points import logarithms
from lrsolve.systems.polynomial import Polynomial
from lrsolve.systems.system import System

_BESIDE_POLE = 1e-3  # a point that tests the fractions is this share of the pole's size beyond the stability boundary


def to_fractions(proper: System, polynomial: Polynomial) -> tuple[Array, Array]:
    """The numerators and their common denominator, for a dense system without E. Raises if they are inaccurate."""
    poles = poles_of(proper.A)
    with np.errstate(all="ignore"):
        denominator = np.atleast_1d(np.poly(poles).real)
        numerators = np.zeros((proper.p, proper.m, proper.n + polynomial.degree + 1))
        for i, j in np.ndindex(proper.p, proper.m):
            # By the determinant lemma, c(sI − A)⁻¹b = det(sI − A + bc)/det(sI − A) − 1.
            coupled = np.poly(poles_of(proper.A - np.outer(proper.B[:, j], proper.C[i]))).real
            quotient = np.append(polynomial.coefficients[::-1, i, j], proper.D[i, j] - 1)
            numerators[i, j] = np.convolve(quotient, denominator)
            numerators[i, j, polynomial.degree :] += coupled
        rates = logarithms(poles) if proper.discrete else poles
        points = _BESIDE_POLE * np.abs(rates) + 1j * np.abs(rates)
        points = np.exp(points[points != 0]) if proper.discrete else points[points != 0]
        expected = dense_response(proper, points) + proper.D + polynomial(points)
        found = np.polyval(np.moveaxis(numerators, 2, 0), points[:, None, None])
        found /= np.polyval(denominator, points)[:, None, None]
        is_accurate = np.abs(found - expected).max(axis=(1, 2)) <= TOLERATED * np.abs(expected).max(axis=(1, 2))
    if not is_accurate.all():
        raise InputError(
            "The model is improper, so that library holds it only as a transfer function, and polynomials of degree "
            f"{proper.n} lose its accuracy. Convert it to 'pymor', which keeps E, or reduce it on a finite band."
        )
    return numerators, denominator


def from_fractions(numerators: Any, denominators: Any) -> tuple[list[list[Array]], Polynomial | None]:
    """The numerators of the proper part, and the polynomial."""
    p, m = len(numerators), len(numerators[0])
    remainders = [[np.zeros(1)] * m for _ in range(p)]
    coefficients = np.zeros((max(len(each) for row in numerators for each in row), p, m))
    for i, j in np.ndindex(p, m):
        if np.iscomplex(numerators[i][j]).any() or np.iscomplex(denominators[i][j]).any():
            raise InputError("The transfer function has complex coefficients, and only real models are supported.")
        remainder = np.array(numerators[i][j], float)
        denominator = np.array(denominators[i][j], float)
        for power in range(len(remainder) - len(denominator), 0, -1):
            coefficients[power - 1, i, j] = remainder[0] / denominator[0]
            remainder[: len(denominator)] -= coefficients[power - 1, i, j] * denominator
            remainder = remainder[1:]
        remainders[i][j] = remainder
    return remainders, Polynomial.of(coefficients)
