"""Positive-real balanced truncation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lrsolve.balancing.bound import Metric
from lrsolve.balancing.riccati.dissipative import DissipativeMethod
from lrsolve.errors import InputError
from lrsolve.linalg.arrays import EPS, Array
from lrsolve.samples.direct import NodeEquation, NodeEquations, Sampling, congruence
from lrsolve.surrogates.evidence import gains
from lrsolve.surrogates.riccati.pairs import (
    Gramians,
    both_factors,
    positive_real_pair,
)
from lrsolve.systems.dissipativity import PASSIVE, adjoint
from lrsolve.systems.system import System


@dataclass(frozen=True)
class PRBT(DissipativeMethod):
    """Positive-real balanced truncation: a passive system with D + Dᵀ > 0 gives a passive model.

    ‖(H + Dᵀ)⁻¹ − (Ĥ + Dᵀ)⁻¹‖∞ ≤ 2·‖(D + Dᵀ)⁻¹‖·Σ neglected σ.

    Parameters
    ----------
    enforce : bool
        Replace samples that are not quite passive by the closest passive fit.
    match_dc : bool
        Keep the static gain, by singular perturbation.

    References
    ----------
    M. Green, Balanced stochastic realizations, Linear Algebra Appl. 98 (1988).

    Examples
    --------
    >>> import lrsolve as lr
    >>> round(float(lr.reduce(lr.gallery.rlc(), lr.PRBT(), order=5).hsv[0]), 5)
    0.70968
    """

    _metric = Metric("H∞ error of (H + Dᵀ)⁻¹")
    _kept_property = PASSIVE

    def _factors(self, gramians: Gramians) -> tuple[Array, Array]:
        return both_factors(gramians, positive_real_pair(gramians.B, gramians.C, gramians.D + gramians.D.T))

    def _bound(self, neglected: Array, D: Array) -> float:
        return 2 * float(neglected.sum() / np.linalg.eigvalsh(D + D.T)[0])

    def _errors(self, H: Array, model: Array, D: Array) -> Array:
        return gains(np.linalg.pinv(H + D.T) - np.linalg.pinv(model + D.T))

    def _sensitivity(self, system: System) -> float:
        return float(2 / np.linalg.eigvalsh(system.D + system.D.T)[0]) ** 2

    def _check_shape(self, p: int, m: int) -> None:
        self._require_square(p, m, "Passivity pairs each input with an output; use BRBT or BT")

    def _check_feedthrough(self, D: Array, name: str) -> None:
        smallest = np.linalg.eigvalsh(D + D.T)[0] / 2
        noise = 100 * EPS * np.abs(D).max()
        if smallest < -noise:
            raise InputError(f"The system is not passive: in {name}, {PASSIVE.describe(-smallest)}. Use BT instead.")
        if smallest <= noise:
            raise InputError(
                f"PRBT needs a positive definite D + Dᵀ, but it is singular for this {name}. "
                "Add a small resistance δ·I to D (the model is then passive with it), or use BT."
            )

    def _node_equations(self, sampling: Sampling) -> NodeEquations:
        def equation(G: Array, D: Array) -> NodeEquation:
            H = G + D
            return NodeEquation(congruence(H + D.T, D + D.T), H + adjoint(H))

        return sampling.on_both_sides(equation)
