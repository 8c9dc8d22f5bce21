"""A second-order model as plain matrices, for the dense work of the methods."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg as sl

from lrsolve.equations.dense.schur import poles_of
from lrsolve.equations.structures.oscillators import Oscillators
from lrsolve.linalg.arrays import EPS, Array, Matrix
from lrsolve.linalg.lift import Lift
from lrsolve.systems.second_order import SecondOrderSystem
from lrsolve.systems.system import with_lift

_SYMMETRIC = 1e-9  # of √(aᵢᵢaⱼⱼ): an asymmetry below it is the rounding of a projection
_UNCOUPLED = 1e-12  # the same for entries off the diagonal


@dataclass(frozen=True)
class Mechanical:
    """M x″ + damping·x′ + K x = B u, y = Cp x + Cv x′ + D u. Only `projected` takes sparse matrices."""

    M: Matrix
    damping: Matrix
    K: Matrix
    B: Array
    Cp: Array
    Cv: Array
    D: Array
    shapes: Matrix | None = None  # of its degrees of freedom, in the coordinates of what it is a projection of

    @classmethod
    def of(cls, modes: Oscillators, D: Array) -> Mechanical:
        ports = modes.ports
        return cls(
            np.diag(modes.mass),
            modes.damping,
            np.diag(modes.stiffness),
            ports.forces,
            ports.positions.T,
            ports.velocities.T,
            D,
            modes.shapes,
        )

    @property
    def order(self) -> int:
        return len(self.B)

    def projected(self, V: Array) -> Mechanical:
        """Galerkin projection, which keeps a matrix symmetric and definite if it is."""
        M, damping, K = (_symmetrized(V.T @ (matrix @ V)) for matrix in (self.M, self.damping, self.K))
        shapes = None if self.shapes is None else self.shapes @ V
        return Mechanical(M, damping, K, V.T @ self.B, self.Cp @ V, self.Cv @ V, self.D, shapes)

    def in_modes(self) -> Mechanical:
        """With M = I and a diagonal K, if both are symmetric. Raises `LinAlgError` unless they are definite then."""
        if not (np.array_equal(self.M, self.M.T) and np.array_equal(self.K, self.K.T)):
            return self
        masses, modes = (array[..., ::-1] for array in sl.eigh(self.M, self.K))
        if not masses.min(initial=math.inf) > EPS * masses.max(initial=0):
            raise np.linalg.LinAlgError("The mass matrix is singular.")
        return replace(self.projected(modes / np.sqrt(masses)), M=np.eye(self.order), K=np.diag(1 / masses))

    def with_unit_masses(self) -> Mechanical:
        """For a diagonal M."""
        return replace(self.projected(np.diag(1 / np.sqrt(self.M.diagonal()))), M=np.eye(self.order))

    def beside(self, other: Mechanical) -> Mechanical:
        """The sum of the two models."""
        matrices = [sl.block_diag(getattr(self, name), getattr(other, name)) for name in ("M", "damping", "K")]
        outputs = [np.hstack([getattr(self, name), getattr(other, name)]) for name in ("Cp", "Cv")]
        shapes = None if self.shapes is None or other.shapes is None else np.hstack([self.shapes, other.shapes])
        return Mechanical(*matrices, np.vstack([self.B, other.B]), *outputs, self.D + other.D, shapes)  # type: ignore[call-arg]

    def solve(self, points: Array, X: Array, transpose: bool = False) -> Array:
        """(s²M + s·damping + K)⁻¹X at each point s, where X may have a first axis for the points too."""
        s = points[:, None, None]
        if all(map(_is_diagonal, (self.M, self.damping, self.K))):
            M, damping, K = (matrix.diagonal()[:, None] for matrix in (self.M, self.damping, self.K))
            return np.asarray(X / (s * s * M + s * damping + K))
        blocks = np.broadcast_to(X, (len(points), *X.shape[-2:]))
        matrices = (point * point * self.M + point * self.damping + self.K for point in points)
        solved = [np.linalg.solve(Q.T if transpose else Q, block) for Q, block in zip(matrices, blocks, strict=True)]
        return np.array(solved).reshape(blocks.shape)

    def outputs(self, points: Array) -> Array:
        """Cp + s·Cv at each point."""
        return np.asarray(self.Cp + points[:, None, None] * self.Cv)

    def response(self, points: Array) -> Array:
        return np.asarray(self.outputs(points) @ self.solve(points, self.B) + self.D)

    def poles(self) -> Array:
        """For a regular M and K, from the reciprocals, which keeps the slow ones accurate."""
        damping, M = np.linalg.solve(self.K, self.damping), np.linalg.solve(self.K, self.M)
        return 1 / poles_of(np.block([[-damping, -M], [np.eye(self.order), np.zeros(M.shape)]]))

    def system(self, lift: Lift) -> SecondOrderSystem:
        """`lift` is for displacements and velocities in the coordinates of the `shapes`."""
        system = SecondOrderSystem(self.M, self.damping, self.K, self.B, self.Cp, self.Cv, self.D)
        if self.shapes is None:
            return system
        both = sl.block_diag(self.shapes, self.shapes)
        return with_lift(system, lift.after(both, both))

    def modal_details(self) -> dict[str, Any]:
        """The natural frequencies, and each mode's own damping ratio, if the model is in modal coordinates."""
        if not (np.array_equal(self.M, np.eye(self.order)) and _is_diagonal(self.K)):
            return {}
        frequencies = np.sqrt(self.K.diagonal())
        ratios = np.divide(self.damping.diagonal(), 2 * frequencies, out=np.zeros(self.order), where=frequencies > 0)
        details = {
            "natural_frequencies": frequencies,
            "frequencies_hz": frequencies / math.tau,
            "damping_ratios": ratios,
        }
        rigid = int(np.count_nonzero(frequencies == 0))
        return details | ({"rigid_modes": rigid} if rigid else {})


def _symmetrized(X: Array) -> Array:
    return (X + X.T) / 2 if _is_negligible(X - X.T, X, _SYMMETRIC) else X


def _is_diagonal(X: Array) -> bool:
    return _is_negligible(X - np.diag(X.diagonal()), X, _UNCOUPLED)


def _is_negligible(part: Array, X: Array, share: float) -> bool:
    roots = np.sqrt(np.abs(X.diagonal()))
    return bool((np.abs(part) <= share * np.outer(roots, roots)).all())
