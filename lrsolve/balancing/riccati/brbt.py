"""Bounded-real balanced truncation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lrsolve.balancing.bound import HINF
from lrsolve.balancing.riccati.dissipative import DissipativeMethod
from lrsolve.errors import InputError
from lrsolve.linalg.arrays import EPS, Array
from lrsolve.samples.direct import NodeEquation, NodeEquations, Sampling, congruence
from lrsolve.surrogates.evidence import gains
from lrsolve.surrogates.riccati.pairs import (
    Gramians,
    both_factors,
    closed_loop_pair,
)
from lrsolve.systems.dissipativity import CONTRACTIVE, adjoint
from lrsolve.systems.system import System


@dataclass(frozen=True)
class BRBT(DissipativeMethod):
    """Bounded-real balanced truncation: a system with gain at most 1, such as S-parameters, gives such a model.

    ‖H − Ĥ‖∞ ≤ 2·Σ neglected σ.

    Parameters
    ----------
    enforce : bool
        Replace samples whose gain is slightly above 1 by the closest contractive fit.
    match_dc : bool
        Keep the static gain, by singular perturbation.

    References
    ----------
    P. C. Opdenacker and E. A. Jonckheere, A contraction mapping preserving balanced reduction scheme and its infinity
    norm error bounds, IEEE Trans. Circuits Syst. 35 (1988).

    Examples
    --------
    >>> import lrsolve as lr
    >>> ladder = lr.gallery.rlc()
    >>> scaled = lr.System(ladder.A, ladder.B, ladder.C / 20, ladder.D / 20)
    >>> round(float(lr.reduce(scaled, lr.BRBT(), order=5).hsv[0]), 5)
    0.26519
    """

    _metric = HINF
    _kept_property = CONTRACTIVE

    def _factors(self, gramians: Gramians) -> tuple[Array, Array]:
        return both_factors(gramians, closed_loop_pair(gramians, 1.0))

    def _bound(self, neglected: Array, D: Array) -> float:
        return 2 * float(neglected.sum())

    def _errors(self, H: Array, model: Array, D: Array) -> Array:
        return gains(H - model)

    def _sensitivity(self, system: System) -> float:
        return 1.0

    def _check_feedthrough(self, D: Array, name: str) -> None:
        gain = float(np.linalg.norm(D, 2))
        if gain >= 1 - 100 * EPS:
            raise InputError(
                f"The system is not contractive with the margin that BRBT needs: at infinite frequency, the gain of "
                f"{name} is {gain:.6g}, and must be below 1. Divide C and D by more than the largest gain, or use BT."
            )

    def _node_equations(self, sampling: Sampling) -> NodeEquations:
        def equation(G: Array, D: Array) -> NodeEquation:
            H = G + D
            identity = np.eye(G.shape[2])
            return NodeEquation(congruence(identity - D.T @ H, identity - D.T @ D), identity - adjoint(H) @ H)

        return sampling.on_both_sides(equation)
