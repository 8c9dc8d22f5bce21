"""Descriptor systems of index 1: their constraints move into B, C and D, and the pencil stays as it is."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lrsolve.errors import InputError
from lrsolve.linalg.arrays import Array, Matrix
from lrsolve.linalg.condition import singular_pencil
from lrsolve.linalg.diagonal_blocks import block_inverse
from lrsolve.linalg.lift import unchanged
from lrsolve.linalg.nullspace import evident_null_space, left_null_space
from lrsolve.linalg.scaling import time_scale
from lrsolve.systems.regular_mass import RegularMass
from lrsolve.systems.system import System, lift_of, with_lift, with_ports

# A row of NᵀA this small against the terms that it sums is zero but for rounding: E and A share a left null vector.
_CANCELLED = 1e-12


class HigherIndexError(InputError):
    """The constraints that are found do not determine the algebraic states. `Separation` goes on from here."""


@dataclass(frozen=True)
class Constraints:
    """The constraints Nᵀ(Ax + Bu) = 0 of a system with NᵀE = 0, in the user's coordinates.

    The index is 1 exactly if Ê = E + N NᵀA is regular. One factor of Ê gives both spectral projectors.
    """

    system: System
    N: Matrix
    _regular: RegularMass

    @classmethod
    def find(cls, system: System, hidden: bool = False) -> Constraints | None:
        """All constraints if E has a zero row or another evident null vector, or else None. With `hidden`, of any E."""
        if system.E is None:
            return None
        tried = 0
        if not hidden:
            N = evident_null_space(system.E)
            if not N.shape[1]:
                return None
            found = cls._if_regular(system, N)
            if found is not None:
                return found
            tried = N.shape[1]
        N, complete = left_null_space(system.E)
        if complete and not N.shape[1]:
            return None
        found = cls._if_regular(system, N) if hidden or N.shape[1] > tried else None
        if found is None:
            raise HigherIndexError("The descriptor system has index 2 or higher.")
        return found if N.shape[1] else None

    @classmethod
    def _if_regular(cls, system: System, N: Matrix) -> Constraints | None:
        A = sp.csr_array(system.A)
        E = sp.csr_array(system.E)
        if _has_empty_constraint(N, A):
            raise singular_pencil()
        N = _weighted(N, A, E)
        regular = RegularMass(A, E, N)
        return None if regular.is_singular() else cls(system, N, regular)

    def solve(self, X: Array, transpose: bool = False) -> Array:
        """Ê⁻¹X or Ê⁻ᵀX. For X in the range of E, the first is the consistent x with E x = X."""
        return self._regular.solve(X, transpose)

    def algebraic(self, B: Array) -> Array:
        """The X with E X = 0 and NᵀA X = NᵀB: an input u moves the state by −X u at once."""
        return self._regular.algebraic(self.N.T @ B)

    def consistent_dual(self, Y: Array) -> Array:
        """The states with the same EᵀY that meet the constraints of the dual system."""
        return Y - self.N @ (self.N.T @ self.solve(self.system.A.T @ Y, transpose=True))

    def proper(self) -> System:
        """The same transfer function and pencil, with B and C that excite and see only the finite modes."""
        system = self.system
        E: Matrix = system.E
        X = self.algebraic(system.B)
        B = system.B - system.A @ X
        B[abs(E) @ np.ones(system.n) == 0] = 0
        C = (E.T @ self.solve(np.ascontiguousarray(system.C.T), transpose=True)).T
        proper = with_ports(system, B=B, C=C, D=system.D - system.C @ X)
        return with_lift(proper, lift_of(system).after(unchanged, self.consistent_dual))

    def regular_form(self) -> System:
        """The proper discrete system with each constraint as NᵀA x(k+1) = 0, which moves its pole from ∞ to 0."""
        system = self.proper()
        N = self.N
        P = self._regular.P
        rows = N.T @ sp.csr_array(system.A)
        A = sp.csr_array(system.A) - P @ (block_inverse(N.T @ N) @ rows)
        E = sp.csr_array(system.E) + P @ rows
        return with_lift(System(A, system.B, system.C, system.D, E, system.dt), lift_of(system))


def _has_empty_constraint(N: Matrix, A: Matrix) -> bool:
    """Whether a row of NᵀA vanishes, which makes the pencil singular."""
    ones = np.ones(A.shape[0])
    row_sums = abs(N.T @ A) @ ones
    without_cancellation = abs(N.T) @ (abs(A) @ ones)
    return bool((row_sums <= _CANCELLED * without_cancellation).any())


def _weighted(N: Matrix, A: Matrix, E: Matrix) -> Matrix:
    """N scaled so that N NᵀA is of E's size in the rows that they share."""
    ones = np.ones(A.shape[0])
    mass = abs(N.T) @ (abs(E) @ ones)
    stiffness = abs(N.T @ A) @ ones
    squared_length = N.multiply(N).sum(axis=0)
    shared = (mass > 0) & (stiffness > 0)
    weight = np.where(shared, mass / np.where(shared, stiffness, 1), 1 / time_scale(A, E)) / squared_length
    return sp.csr_array(N @ sp.diags_array(np.sqrt(weight)))
