"""RADI, the low-rank ADI iteration for A P Eᵀ + E P Aᵀ + B Bᵀ + sign·E P CᵀC P Eᵀ = 0.

After each step the residual is W Wᵀ, and what is missing from P solves the same kind of equation, with W for B and
the closed loop A + K C for A, where K = sign·E P Cᵀ.

The same holds for the discrete equation, where K = sign·A P Cᵀ R⁻¹ with R = I − sign·C P Cᵀ, and R^(−1/2) C takes the
place of C. Its solves and shifts are those of the closed loop's Cayley transform.

References
----------
P. Benner, Z. Bujanović, P. Kürschner and J. Saak, RADI: a low-rank ADI-type algorithm for large scale algebraic
Riccati equations, 2018.
"""

from __future__ import annotations

import numpy as np

from lrsolve.equations.adi.radi_step import DiscreteStep, real_basis, step_weights
from lrsolve.equations.adi.shifts.hamiltonian import HamiltonianShifts
from lrsolve.equations.dense.riccati import NoSolutionError
from lrsolve.equations.solution import Iterate
from lrsolve.linalg.arrays import Array
from lrsolve.linalg.blocks import squared_norm
from lrsolve.linalg.pencil import Pencil
from lrsolve.linalg.updated import UpdatedPencil
from lrsolve.runtime.progress import report, share_of
from lrsolve.runtime.resources import require_memory

_DIVERGED = 1e30  # a relative residual beyond any transient growth, yet far from overflow
_HARMLESS_WEIGHT = 1e4  # ‖R‖ up to which the relative error of the discrete gain is about the residual, or less
_BYTES_PER_STEP = 32.0  # for each entry of B: the two blocks of a complex step, and their joined copy
_WORK_STEPS = 8  # the work space, counted in steps


class _Remainder:
    """The equation that the missing part of P solves."""

    def __init__(self, pencil: Pencil, B: Array, C: Array, sign: float) -> None:
        self._pencil = pencil
        self._sign = sign
        self._K = np.zeros((pencil.n, len(C)))
        self._Ct = np.ascontiguousarray(C.T)
        self.W = B.copy()
        self.C = C

    def closed_loop(self) -> UpdatedPencil:
        return UpdatedPencil(self._pencil, self._K, self._Ct)

    def goal(self, tol: float) -> float:
        """The relative residual at which to stop."""
        return tol

    def step(self, shift: complex) -> Array:
        """Move on by one shift, and return the new block of Z. Raises `LinAlgError` if there is no solution."""
        V = real_basis(self.closed_loop().solve(shift, self.W), shift)
        CV = self.C @ V
        T = step_weights(CV, shift, self._sign)
        block = V @ T
        EVT = self._pencil.mul_e(block)
        self.W += EVT @ T[: self.W.shape[1]].T
        self._K += EVT @ (self._sign * (CV @ T).T)
        return np.asarray(block)


class _DiscreteRemainder(_Remainder):
    def __init__(self, pencil: Pencil, B: Array, C: Array, sign: float) -> None:
        super().__init__(pencil, B, C, sign)
        self._output_weight = np.eye(len(C))  # from the given C to that of this equation

    def goal(self, tol: float) -> float:
        """A large R magnifies the error of K. Even a K that does not stabilize may leave a residual of only 1/‖R‖."""
        inverse_weight = float(np.linalg.norm(self._output_weight, -2)) ** 2  # 1/‖R‖
        return tol * min(1.0, _HARMLESS_WEIGHT * inverse_weight)

    def step(self, shift: complex) -> Array:
        closed_loop = self.closed_loop()
        V = real_basis(closed_loop.cayley().solve(shift, self.W), shift)
        step = DiscreteStep.of(self.C @ V, shift, self._sign)
        AV = closed_loop.mul_a(V)
        self.W = AV @ step.from_av + self.W @ step.from_w
        self._K += AV @ (step.gain @ self._output_weight)
        self._output_weight = step.output_weight @ self._output_weight
        self.C = self._output_weight @ self._Ct.T
        return np.asarray(V @ step.T)


def radi(pencil: Pencil, B: Array, C: Array, sign: float, discrete: bool, tol: float, max_steps: int) -> Iterate:
    """Iterate until the relative residual is below `tol`, has grown out of all proportion, or `max_steps` is spent."""
    peak = np.abs(B).max() if B.any() else 1.0
    unscale = 1 / (pencil.frame.row_scale[:, None] * peak)  # the residual counts in the user's scaling
    remainder = (_DiscreteRemainder if discrete else _Remainder)(pencil, B, C, sign)
    Z: list[Array] = []
    history: list[float] = []
    shifts = HamiltonianShifts(pencil, sign, discrete, tol)
    start = squared_norm(B * unscale)

    while start and len(history) < max_steps:
        require_memory(_BYTES_PER_STEP * B.size * (len(history) + _WORK_STEPS), f"step {len(history) + 1} of RADI")
        shift = shifts.next(remainder.closed_loop(), remainder.W, remainder.C, Z, history)
        try:
            Z.append(remainder.step(shift))
        except np.linalg.LinAlgError as error:
            raise NoSolutionError.for_sign(sign, discrete) from error
        history.append(squared_norm(remainder.W * unscale) / start)
        report("radi", len(history), history[-1], share_of(history[-1], tol))
        if not remainder.goal(tol) < history[-1] < _DIVERGED:
            break

    return Iterate(np.hstack([np.zeros((pencil.n, 0)), *Z]), history, shifts.name)
