"""Balanced stochastic truncation."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass

import numpy as np

from lrsolve.balancing.riccati.relative import RelativeMethod, product_minus_one
from lrsolve.errors import ConvergenceError, InputError, SingularError, UnstableError
from lrsolve.linalg.arrays import Array
from lrsolve.samples.direct import NodeEquation, NodeEquations, Sampling, congruence, lyapunov_nodes
from lrsolve.samples.loewner import divided_differences
from lrsolve.surrogates.riccati.pairs import (
    Gramians,
    Pair,
    inverse_factor,
    positive_real_pair,
)
from lrsolve.systems.dissipativity import adjoint

_ONE = 1 - 1e-12  # a value that is 1 but for rounding


@dataclass(frozen=True)
class BST(RelativeMethod):
    """Balanced stochastic truncation: ‖H⁻¹(H − Ĥ)‖∞ ≤ Π (1 + σ)/(1 − σ) − 1 over the neglected σ.

    Each zero in the right half-plane gives a value of 1 and is kept, so a minimum-phase system stays so.

    Parameters
    ----------
    match_dc : bool
        Keep the static gain, by singular perturbation.

    References
    ----------
    M. Green, Balanced stochastic realizations, Linear Algebra Appl. 98 (1988).

    Examples
    --------
    >>> import lrsolve as lr
    >>> round(float(lr.reduce(lr.gallery.rlc(), lr.BST(), order=5).hsv[0]), 5)
    0.91567
    """

    def _factors(self, gramians: Gramians) -> tuple[Array, Array]:
        B, D = gramians.B, gramians.D
        Zc = gramians.factor(Pair(B, gramians.C))
        if D.shape[0] == D.shape[1]:
            # If the inverse is stable, Q⁻¹ is P plus the inverse of SWBT's Gramian. That stays accurate for a tiny D.
            with contextlib.suppress(UnstableError, SingularError, ConvergenceError):
                Zo = inverse_factor(gramians)
                overlap = np.vstack([gramians.mul_e(Zc).T @ Zo, np.eye(Zo.shape[1])])
                return Zc, Zo @ np.linalg.qr(overlap)[0][Zc.shape[1] :]
        # The method does not depend on the units of the outputs, so they are chosen to make D Dᵀ = I.
        lengths = np.linalg.norm(D, axis=1, keepdims=True)
        U, values, Vt = np.linalg.svd(D / lengths, full_matrices=False)
        C = (U / values).T @ (gramians.C / lengths)
        phase = gramians.mul_e(Zc @ (C @ Zc).T) + B @ Vt.T
        return Zc, gramians.factor(positive_real_pair(phase, C, np.eye(len(C))), dual=True)

    def _bound(self, neglected: Array, D: Array) -> float:
        return math.inf if neglected.max(initial=0) >= _ONE else product_minus_one(2 * np.arctanh(neglected))

    def _check_shape(self, p: int, m: int) -> None:
        if p > m:
            raise InputError(f"BST needs no more outputs than inputs, not {p} and {m}; reduce the transposed system.")

    def _node_equations(self, sampling: Sampling) -> NodeEquations:
        left, right, D = sampling.left, sampling.right, sampling.D
        H = left.G + D
        spectrum = H @ adjoint(H)
        # The samples of C(sI − A)⁻¹(P Cᵀ + B Dᵀ). Only their skew part needs the quadrature for P.
        phase = left.G @ D.T
        for mirrored, G in ((False, right.G), (True, right.G.conj())):
            differences = divided_differences(left, right, mirrored)
            phase += np.einsum("ikpm,k,kqm->ipq", differences, sampling.right_widths / 2, G.conj())
        N = congruence(adjoint((phase - adjoint(phase) + spectrum + D @ D.T) / 2), D @ D.T)
        return NodeEquations(lyapunov_nodes(right.G, D), NodeEquation(N, spectrum))
