"""The stability-preserving variant of Gugercin and Antoulas (2004).

The indefinite right-hand side X of each restricted equation is replaced by |X| = B̂B̂ᵀ. That depends on the
coordinates, so it is taken in the user's own on every route.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg as sl

from lrsolve.balancing.bound import Bound, Claim, Kind
from lrsolve.equations.dense.limited import Window
from lrsolve.equations.limited import signed_parts
from lrsolve.equations.solution import Solution
from lrsolve.linalg.arrays import TINY, Array, as_choice
from lrsolve.surrogates.analysis import Analysis
from lrsolve.surrogates.cut import FIRST_ACCURACY
from lrsolve.surrogates.limited.factors import right_hand_sides
from lrsolve.surrogates.realization import Realization, balance
from lrsolve.systems.system import System, lift_of, with_lift, with_ports


@dataclass(frozen=True)
class _Ports:
    """B̂, and the norm of the J with B = B̂J, or None if there is none."""

    block: Array
    gain: float | None

    @classmethod
    def of(cls, F: Array, B: Array, window: Window) -> _Ports:
        size = max(float(np.abs(F).max(initial=0)), TINY)  # the squares of a companion form's states can overflow
        block = np.hstack(signed_parts(F / size, window.signature(B.shape[1])))
        if block.shape[1] == 0:
            return cls(0 * B, None if B.any() else 0.0)
        B = B / size
        J = (block / np.sum(block**2, axis=0)).T @ B
        holds = np.linalg.norm(B - block @ J) <= FIRST_ACCURACY * np.linalg.norm(B)
        return cls(size * block, float(np.linalg.norm(J, 2)) if holds else None)

    def scale(self, given: Array) -> float:
        """The factor that makes the given ports as large as these."""
        if not (self.block.any() and given.any()):
            return 1.0
        return float(sl.norm(self.block.ravel()) / sl.norm(given.ravel()))


def modified_gramians(analysis: Analysis, window: Window, tol: float) -> tuple[Solution, Solution]:
    inputs, outputs = _ports(analysis, window)
    P, Q = _with_other_ports(analysis, inputs.block, outputs.block.T).gramians(tol)
    return P, Q


def modified_realization(analysis: Analysis, window: Window) -> Realization:
    """The system, balanced for the ordinary Gramians of B̂ and Ĉ."""
    system = analysis.system
    m, p = system.m, system.p
    inputs, outputs = _ports(analysis, window)
    # B and C pass through the surrogate as further ports, at the size of B̂ and Ĉ so that all are resolved alike.
    b, c = inputs.scale(system.B), outputs.scale(system.C)
    B = np.hstack([b * system.B, inputs.block])
    C = np.vstack([c * system.C, outputs.block.T])
    surrogate = _with_other_ports(analysis, B, C).surrogate()

    wide = surrogate.system
    small = System(wide.A, wide.B[:, :m] / b, wide.C[:p] / c, system.D + wide.D[:p, :m] / (b * c), dt=system.dt)
    gramians = surrogate.gramians()
    return balance(
        with_lift(small, lift_of(wide)),
        gramians.controllability(wide.B[:, m:]),
        gramians.observability(wide.C[p:]),
        surrogate.info,
        error=surrogate.error,
        response_error=surrogate.response_error / (b * c),
        evidence=surrogate.evidence_of_ports(system.D, 1 / (b * c)),
        amplification=None if inputs.gain is None or outputs.gain is None else inputs.gain * outputs.gain,
    )


def modified_claim(realization: Realization, model: System) -> Claim:
    """If B = B̂J and C = KĈ, which is the rank condition, then ‖H − Ĥ‖∞ ≤ ‖J‖‖K‖·2·Σ neglected σ."""
    tail = realization.tail(model.n)
    details = {"twice_neglected": tail, "rank_condition": realization.amplification is not None}
    if realization.amplification is None:
        return Claim(details=details)
    bound = Bound(realization.amplification * tail + realization.response_error, Kind.of(realization))
    return Claim(bound, details=details)


def _ports(analysis: Analysis, window: Window) -> list[_Ports]:
    """For the system and for its dual."""
    as_choice("solver for the modified variant", analysis.options.solver, ("auto", "dense", "adi", "rksm"))
    return [_Ports.of(F, B, window) for F, B in right_hand_sides(analysis, window, FIRST_ACCURACY)]


def _with_other_ports(analysis: Analysis, B: Array, C: Array) -> Analysis:
    return analysis.with_system(with_ports(analysis.system, B=B, C=C, D=np.zeros((len(C), B.shape[1]))))
