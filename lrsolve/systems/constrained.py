"""The pencil of a descriptor system, in which a solve with the singular E gives the consistent state."""

from __future__ import annotations

from dataclasses import dataclass

from lrsolve.linalg.arrays import Array
from lrsolve.linalg.finite import FiniteModes
from lrsolve.linalg.pencil import Factor, Frame, Mobius, Pencil, ScaledFactor
from lrsolve.systems.descriptor import Constraints


@dataclass(frozen=True)
class _Consistent:
    """Solves E x = b, for b in the range of E, with the x that meets the constraints."""

    constraints: Constraints
    frame: Frame
    nbytes: int = 0
    sign: int = 0

    def solve(self, X: Array, transpose: bool = False) -> Array:
        frame = self.frame.T if transpose else self.frame
        Y = self.constraints.solve(frame.rhs_out(X), transpose)
        return frame.state_in(self.constraints.consistent_dual(Y) if transpose else Y)


class ConstrainedPencil(Mobius):
    """The given pencil, with E⁻¹ defined on the finite modes, as Krylov and Smith iterations need it."""

    def __init__(self, base: Pencil, constraints: Constraints) -> None:
        super().__init__(base, (1, 0), (0, 1))
        self._mass = _Consistent(constraints, base.frame)

    def factor(self, a: complex, e: complex, keep: bool = True) -> Factor:
        return ScaledFactor(self._mass, e) if a == 0 else self.base.factor(a, e, keep)


class SeparatedPencil(Mobius):
    """The same for a higher index.

    Rounding excites the infinite modes a little. ADI in continuous time lets them be, and its two chains feel them only
    in their product. Other iterations let them grow, so a pencil that `projects` removes them in every solve.
    """

    def __init__(self, base: Pencil, modes: FiniteModes, projects: bool) -> None:
        super().__init__(base, (1, 0), (0, 1))
        self.symmetric = False  # what solvers conclude from symmetry needs a regular E
        self.fast_shift = modes.low_rate  # a solve with E takes a whole series
        self._modes = modes
        self._projects = projects

    def finite_part(self, B: Array, transpose: bool = False) -> Array:
        return self._modes.filtered(B, transpose)

    def factor(self, a: complex, e: complex, keep: bool = True) -> Factor:
        if a == 0:
            return ScaledFactor(_OnFiniteModes(self._modes, None), e)
        factor = self.base.factor(a, e, keep)
        return _OnFiniteModes(self._modes, factor) if self._projects else factor


@dataclass(frozen=True)
class _OnFiniteModes:
    """The solves of a factor, or without one those with E, projected on the finite modes."""

    modes: FiniteModes
    factor: Factor | None
    nbytes: int = 0
    sign: int = 0

    def solve(self, X: Array, transpose: bool = False) -> Array:
        if self.factor is not None:
            X = self.modes.pencil.combine(0, 1, self.factor.solve(X, transpose), transpose)
        return self.modes.solve(X, transpose)
