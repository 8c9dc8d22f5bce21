"""The three Gramians behind all methods for initial states, after which each choice is small dense work.

With P = R Rᵀ for B, P̂ = R̂ R̂ᵀ for X₀ and Q = L Lᵀ, the inputs (aA + eI)X₀ have the Gramian factor (aA + eI)R̂
(Schröder and Voigt, section 3.4).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lrsolve.equations.dense.square_root import Projection, square_root
from lrsolve.linalg.arrays import EPS, Array
from lrsolve.linalg.compression import joint_range
from lrsolve.surrogates.analysis import Analysis
from lrsolve.surrogates.initial_states import checked_states, with_initial_states
from lrsolve.surrogates.realization import Realization
from lrsolve.systems.system import lift_of


@dataclass(frozen=True)
class Inputs:
    """The input matrix [B, (aA + eI)X₀], or its second block alone."""

    a: float = 0.0
    e: float = 0.0
    forced: bool = True


class _Blocks(NamedTuple):
    """R, A R̂ and R̂, or their products with Lᵀ."""

    forced: Array
    moved: Array
    free: Array

    def combined(self, inputs: Inputs) -> Array:
        """For the factor [R, (aA + eI)R̂]."""
        if not (inputs.a or inputs.e):
            return self.forced
        shifted = inputs.a * self.moved + inputs.e * self.free
        return np.hstack([self.forced, shifted]) if inputs.forced else shifted


class InitialGramians:
    """The products of the Gramian factors of a surrogate. Its `CX0` is that of the full model."""

    def __init__(self, analysis: Analysis, X0: Array, accuracy: float) -> None:
        self.CX0 = analysis.system.C @ X0
        self.surrogate = with_initial_states(analysis, checked_states(analysis, "X0", X0), accuracy)
        small, X0 = self.surrogate.system, self.surrogate.initial_states
        A = small.A
        gramians = self.surrogate.gramians()
        self.poles = gramians.poles
        R = gramians.controllability(small.B)
        R0 = gramians.controllability(X0)
        L = gramians.observability(small.C)
        self.free_slope = float(np.linalg.norm(L.T @ (A @ X0), 2)) if len(A) else 0.0  # ‖LᵀA X₀‖

        # Keep only the directions that some Hankel matrix can see.
        L = L @ joint_range([L.T @ R, L.T @ (A @ R0), L.T @ R0])
        R = R @ joint_range([R.T @ L])
        R0 = R0 @ joint_range([(A @ R0).T @ L, R0.T @ L])
        self._B = np.hstack([small.B, A @ X0, X0])
        self._L = L
        self._factors = _Blocks(R, A @ R0, R0)
        self._products = _Blocks(*(L.T @ Z for Z in self._factors))

    def hankel(self, inputs: Inputs) -> Array:
        """The matrix whose singular values are the Hankel values for these inputs."""
        return self._products.combined(inputs)

    def values(self, inputs: Inputs) -> Array:
        return np.linalg.svd(self.hankel(inputs), compute_uv=False)

    def realization(self, inputs: Inputs) -> Realization:
        """Balanced for these inputs, with the projections of [B, A X₀, X₀] as its B."""
        surrogate = self.surrogate
        small = surrogate.system
        D = np.zeros((small.p, self._B.shape[1]))
        Zc = self._factors.combined(inputs)
        balanced = square_root(Projection.of_dense(small.A, self._B, small.C, Zc, self._L))
        error = self.error(inputs)
        # The gain of a system is about twice its first value.
        rounding = 2 * surrogate.relative_rounding * balanced.hsv.max(initial=0)
        rounding = max(rounding, surrogate.rounding if inputs.forced else 0.0)
        errors = self.value_error(inputs), error + rounding
        lift = lift_of(small).after(Zc, self._L)
        return Realization(balanced, D, small.dt, surrogate.info, *errors, evidence=surrogate.evidence, lift=lift)

    def value_error(self, inputs: Inputs) -> float:
        """The part of the `error` that the Hankel values for these inputs have."""
        return self.surrogate.value_share * self.error(inputs)

    def error(self, inputs: Inputs) -> float:
        """The estimated error for these inputs: the surrogate's, and that of cancellation in aA + eI."""
        a, e = abs(inputs.a), abs(inputs.e)
        forced = self.surrogate.error if inputs.forced else 0.0
        free = self.surrogate.free_error * max(a, e / self.surrogate.rate)
        rounding = 4 * EPS * (a * np.linalg.norm(self._products.moved) + e * np.linalg.norm(self._products.free))
        return float(max(forced, free, rounding))
