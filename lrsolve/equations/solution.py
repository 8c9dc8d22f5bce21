"""What an equation solver returns."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from lrsolve.equations.progress import Shortfall
from lrsolve.errors import InputError
from lrsolve.linalg.arrays import Array
from lrsolve.linalg.pencil import Frame, Work
from lrsolve.runtime.resources import require_memory


@dataclass(frozen=True)
class SolverInfo:
    """What a solver chose, and how much work it took. It is the `info` of a result; `str` gives it as one line.

    Attributes
    ----------
    solver : str
        The solver that gave the result, such as "adi" or "dense".
    shifts : str or None
        The shift strategy that was in use at the end, if the solver has one.
    backend : str or None
        The back end of the sparse solves; None for a dense solver.
    steps : int
        The number of steps. In ADI, a pair of complex shifts is one step.
    factorizations : int
        The number of matrices that were factored.
    fallbacks : tuple of str
        What the back end had to resort to, such as iterative refinement.
    history : tuple of float
        The solver's own figure for the relative residual after each step.

    Examples
    --------
    >>> import lrsolve as lr
    >>> info = lr.lyapunov([[-2.0, 1.0], [1.0, -3.0]], [1.0, 0.0], solver="adi").info
    >>> info.solver, info.shifts, info.steps == len(info.history)
    ('adi', 'zolotarev', True)
    """

    solver: str
    shifts: str | None = None
    backend: str | None = None
    steps: int = 0
    factorizations: int = 0
    fallbacks: tuple[str, ...] = ()
    history: tuple[float, ...] = field(default=(), repr=False)

    @classmethod
    def of(cls, solver: str, shifts: str | None, work: Work, history: list[float]) -> SolverInfo:
        """The record of an iteration that has ended.

        Parameters
        ----------
        solver : str
            The name of the solver.
        shifts : str or None
            The name of its shift strategy.
        work : Work
            The counters of the pencil on which it ran.
        history : list of float
            The relative residual after each step.

        Returns
        -------
        SolverInfo
            With the counters as they are at this moment, and each fallback named once.

        Examples
        --------
        >>> print(SolverInfo.of("adi", "modal", Work("native", factorizations=2), [1e-3, 1e-7, 1e-11]))
        adi, modal shifts, 3 steps, 2 factorizations (native)
        """
        fallbacks = tuple(dict.fromkeys(work.fallbacks))
        return cls(solver, shifts, work.backend, len(history), work.factorizations, fallbacks, tuple(history))

    def __str__(self) -> str:
        parts = [self.solver]
        if self.shifts:
            parts.append(f"{self.shifts} shifts")
        if self.steps:
            parts.append(f"{self.steps} steps")
        if self.factorizations:
            parts.append(f"{self.factorizations} factorization{'s' * (self.factorizations > 1)} ({self.backend})")
        return ", ".join([*parts, *self.fallbacks])


@dataclass(frozen=True, eq=False)
class Iterate:
    """Where an iteration stopped: a real factor in the pencil's coordinates, and its own view of the residual.

    `shortfall` says why it gave up early. `limited_by_rounding` says that no further step could lower the residual.
    With `D`, the iterate is Z D Zᵀ.
    """

    Z: Array
    history: list[float]
    shifts: str | None = None
    shortfall: Shortfall | None = None
    limited_by_rounding: bool = False
    D: Array | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    """The solution P ≈ Z Zᵀ of a Lyapunov, Stein or Riccati equation.

    For an indefinite right-hand side B S Bᵀ it is P ≈ Z D Zᵀ, and `Z, D = P.factors` gives both matrices.

    Attributes
    ----------
    Z : ndarray, shape (n, rank)
        The real factor. If P is not Z Zᵀ, because D has negative entries, reading it raises `InputError`.
    residual : float
        The 2-norm of the residual, relative to that of B Bᵀ or B S Bᵀ. It is recomputed from the matrices and Z,
        to a few percent.
    info : SolverInfo
        The solver, and the work that it took.
    columns : int
        The number of columns that Z had before it was compressed.

    Examples
    --------
    >>> import lrsolve as lr
    >>> P = lr.lyapunov([[-1.0, 0.0], [0.0, -2.0]], [1.0, 1.0])
    >>> P.Z.shape, P.rank, P.residual < 1e-10
    ((2, 2), 2, True)
    """

    Z: Array
    residual: float
    info: SolverInfo
    columns: int

    @property
    def history(self) -> tuple[float, ...]:
        """The solver's own figure for the relative residual after each step."""
        return self.info.history

    @property
    def rank(self) -> int:
        """The number of columns of Z."""
        return int(self.Z.shape[1])

    @property
    def factors(self) -> tuple[Array, Array]:
        """Z and D with P ≈ Z D Zᵀ, for any right-hand side. D is a diagonal matrix of signs ±1."""
        return self.Z, np.eye(self.rank)

    def dense(self) -> Array:
        """P as a full matrix.

        Returns
        -------
        ndarray, shape (n, n)
            Z D Zᵀ.

        Raises
        ------
        MemoryLimitError
            If it does not fit into the memory budget.

        Examples
        --------
        >>> import lrsolve as lr
        >>> lr.lyapunov([[-2.0]], [[2.0]], S=[-3.0]).dense().round(12)
        array([[-3.]])
        """
        Z, D = self.factors
        require_memory(8 * len(Z) ** 2, f"the solution as a dense {len(Z)}×{len(Z)} matrix")
        return np.asarray((Z * D.diagonal()) @ Z.T)

    def __repr__(self) -> str:
        return f"Solution(n={self.Z.shape[0]}, rank={self.rank}, residual={self.residual:.2e}; {self.info})"


class _SignedSolution(Solution):
    """P ≈ Z D Zᵀ with negative signs in D. It gives Z only together with D, since Z Zᵀ would be a wrong answer."""

    def __init__(self, Z: Array, D: Array, residual: float, info: SolverInfo, columns: int) -> None:
        self._factors = Z, D
        vars(self).update(residual=residual, info=info, columns=columns)  # the fields of the base class are frozen

    @property
    def Z(self) -> Array:
        raise InputError("This solution is Z D Zᵀ with negative entries in D, not Z Zᵀ; use `Z, D = P.factors`.")

    @property
    def rank(self) -> int:
        return len(self._factors[1])

    @property
    def factors(self) -> tuple[Array, Array]:
        return self._factors

    def __repr__(self) -> str:
        Z, D = self._factors
        signs = f"Z D Zᵀ with {np.count_nonzero(D < 0)} negative"
        return f"Solution(n={len(Z)}, rank={self.rank}, {signs}, residual={self.residual:.2e}; {self.info})"


def solution_of(Z: Array, D: Array | None, residual: float, info: SolverInfo, columns: int) -> Solution:
    """The solution Z D Zᵀ, for a diagonal matrix of signs; None is the identity."""
    if D is not None and (D < 0).any():
        return _SignedSolution(Z, D, residual, info, columns)
    return Solution(Z, residual, info, columns)


def for_user(solution: Solution, frame: Frame) -> Solution:
    """A solution in the coordinates of `frame`, mapped back to the user's."""
    Z, D = solution.factors
    return solution_of(frame.state_out(Z), D, solution.residual, solution.info, solution.columns)
