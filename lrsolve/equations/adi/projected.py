"""The small model between the two ADI factors, balanced once more.

Untruncated, ZₒᵀEZ꜀, ZₒᵀAZ꜀, ZₒᵀB and CZ꜀ are a Petrov-Galerkin model, which matches the response and its derivative at
every shift. The singular values of ZₒᵀEZ꜀ lack what the residuals still hold, to first order. The model's own Gramians
make up for most of that, so its true Hankel values converge in about two thirds of the steps.

Nothing makes such a model stable. Until it has converged it has a few spurious poles with tiny residues, which are
split off; what they add to the response counts as an error.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from lrsolve.equations.adi.expansion import Expansion
from lrsolve.equations.dense.decoupling import decoupled
from lrsolve.equations.dense.gramians import DenseGramians
from lrsolve.equations.dense.schur import Schur
from lrsolve.equations.dense.square_root import Balanced, Projection, square_root
from lrsolve.equations.stability import margin
from lrsolve.errors import ConvergenceError
from lrsolve.linalg.arrays import Array
from lrsolve.linalg.lift import Lift
from lrsolve.runtime.parallel import blas_for

# Of the spurious modes and the others; splitting them costs as many digits of the tiny residues.
_LARGEST_COUPLING = 1e6


class Projected(Protocol):
    """A small stable model of the system, in the system's own time."""

    @property
    def poles(self) -> Array:
        """With the spurious ones."""

    def response(self, points: Array, directions: Array) -> Array:
        """H(s) times the columns of `directions`, without D; indexed [point, output, direction]."""

    def spurious_response(self, points: Array, directions: Array) -> Array:
        """The same for the unstable modes, which are no part of the model."""

    def balanced(self) -> tuple[Balanced, Lift]:
        """For its own Gramians, with the lift from the columns of their factors."""


class PetrovGalerkin:
    """That of any pencil. Raises `ConvergenceError` if its stable modes cannot be split off."""

    def __init__(self, expansion: Expansion, negligible: float, of_factors: Lift) -> None:
        self._discrete = expansion.discrete
        self._negligible = negligible
        first = square_root(expansion.between_adi_factors(), negligible)
        A, B, C, right, left = first.leading(first.rank, self._discrete)
        with blas_for(4.0 * len(A) ** 3):
            schur = Schur(A)
        self.poles = schur.poles
        is_stable = margin(self.poles, self._discrete) > 0
        form = decoupled(schur.T, schur.U, is_stable, _LARGEST_COUPLING) if is_stable.any() else None
        if form is None:
            raise ConvergenceError("The projected model has no stable part of its own.")
        k = form.k
        self._schur = Schur.of_form(form.S[:k, :k])
        self._B = form.W.T @ B
        self._C = C @ form.V
        self._lift = of_factors.after(right, left).after(form.V, form.W)
        self._spurious = Schur.of_form(form.S[k:, k:]), form.Q[:, k:].T @ B, C @ form.other_V

    def response(self, points: Array, directions: Array) -> Array:
        return self._schur.response(self._B @ directions, self._C, points)

    def spurious_response(self, points: Array, directions: Array) -> Array:
        schur, B, C = self._spurious
        if not len(B):
            return np.zeros((len(points), len(C), directions.shape[1]))
        return schur.response(B @ directions, C, points)

    def balanced(self) -> tuple[Balanced, Lift]:
        A = self._schur.T
        gramians = DenseGramians(A, self._discrete, self._schur)
        Zc, Zo = gramians.factors(self._B, self._C)
        projection = Projection.of_dense(A, self._B, self._C, Zc, Zo)
        return square_root(projection, self._negligible), self._lift.after(Zc, Zo)
