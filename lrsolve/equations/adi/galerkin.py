"""The projected model of a definite pencil: Galerkin's, on the one factor Z of the joint block F = [B, Cᵀ].

It matches the same moments as the model between two factors, but on twice as many directions. M = ZᵀEZ and −N = −ZᵀAZ
are positive, so its poles are real and stable, and each step lowers its error.

Most columns of Z have converged to combinations of the others. A pivoted Cholesky factorization of K = σM − N picks
the rest. With K = UᵀU and U⁻ᵀMU⁻¹ = V diag(μ) Vᵀ, the poles are σ − 1/μ. For a rate σ in the middle of the spectrum,
both of its ends keep all but half of the digits that their ratio would cost.
"""

from __future__ import annotations

import functools
import math
from dataclasses import replace

import numpy as np
import scipy.linalg as sl

from lrsolve._kernels import cauchy_rows
from lrsolve.equations.adi.expansion import Expansion
from lrsolve.equations.dense.square_root import Balanced, Projection, square_root
from lrsolve.errors import ConvergenceError
from lrsolve.linalg.arrays import Array
from lrsolve.linalg.lift import Lift, Map
from lrsolve.runtime.parallel import blas_for, parallel_map

_MIDDLE = 0.4  # σ over the geometric mean of the spectrum's ends, since slow poles weigh more in the response
_ROUNDING = 2e-15  # of the largest pivot of K: a smaller one is mostly the rounding of the coefficients
# The columns that are left out change the values by about the least pivot. In units of a negligible value, it is ...
_LEAST_PIVOT = 0.3
_LEAST_PIVOT_OF_MANY = 20  # ... or this, for so many columns that the eigenvalues take longer than the iteration
_MANY_COLUMNS = 1500
_SHARE_OF_FACTOR = 1e4  # times a negligible value: a column of one factor hardly overlaps with the other factor
_SLOWEST = 0.1  # of the estimated end of the spectrum: Ritz values lie inside it, so a slower pole is rounding


class Galerkin:
    """For an `expansion` of Fᵀ(xE − A)⁻¹F. B is F·`inputs` and Cᵀ is F·`outputs`, and −λ lies in the `interval`."""

    def __init__(
        self,
        expansion: Expansion,
        inputs: Array,
        outputs: Array,
        interval: tuple[float, float],
        negligible: float,
        of_factor: Lift,
    ) -> None:
        self._discrete = expansion.discrete
        self._negligible = negligible
        gain = np.abs(inputs).max() * np.abs(outputs).max()
        self._cutoff = _SHARE_OF_FACTOR * negligible / gain
        rates, residues, sign, shapes = _modes(replace(expansion, discrete=False), interval, negligible / gain)
        self._lift = of_factor.after(shapes, shapes)
        self._rates = rates
        self._B = residues @ inputs
        self._Ct = sign * residues @ outputs

    @property
    def poles(self) -> Array:
        return ((1 - self._rates) / (1 + self._rates) if self._discrete else -self._rates).astype(complex)

    def response(self, points: Array, directions: Array) -> Array:
        rates = self._rates
        denominators = points[:, None] + rates
        if self._discrete:  # zE − A, where the Cayley transform has the matrices −rates and 1
            denominators = (points[:, None] - 1 + rates * (points[:, None] + 1)) / math.sqrt(2)
        return np.stack([(b / denominators) @ self._Ct for b in (self._B @ directions).T], axis=2)

    def spurious_response(self, points: Array, directions: Array) -> Array:
        return np.zeros((len(points), self._Ct.shape[1], directions.shape[1]))

    def balanced(self) -> tuple[Balanced, Lift]:
        rates, B, Ct = self._rates, self._B, self._Ct
        Zc, Zo = parallel_map(self._gramian_factor, [B, Ct])
        with blas_for(4.0 * Zc.size * Zo.shape[1]):
            M = Zo.T @ Zc
            N = Zo.T @ (-rates[:, None] * Zc)
        projection = Projection(M, N, Zo.T @ B, Ct.T @ Zc)
        if self._discrete:  # as in (4) of expansion.py
            root = math.sqrt(2)
            projection = replace(projection, E=(M - N) / root, A=(M + N) / root, A_minus_E=root * N)
        return square_root(projection, self._negligible), self._lift.after(Zc, Zo)

    def _gramian_factor(self, B: Array) -> Array:
        peak = np.abs(B).max(initial=0) or 1.0
        return np.asarray(peak * cauchy_rows(self._rates, B.T / peak, self._cutoff).T)


def _modes(expansion: Expansion, interval: tuple[float, float], negligible: float) -> tuple[Array, Array, float, Map]:
    """The rates −λᵢ, the rows rᵢ and the sign of E, for which the response is sign·Σ rᵢᵀrᵢ/(x − λᵢ).

    Last comes the map from the modes to the columns of Z.
    """
    low, high = interval
    sigma = _MIDDLE * math.sqrt(low) * math.sqrt(high)
    projection = expansion.between_adi_factors()
    M = projection.E
    sign = math.copysign(1, M.trace())
    # In this scale the rounding errors of all entries are alike.
    scale = np.repeat(1 / np.sqrt(sigma + np.array(expansion.shifts)), expansion.coefficients.shape[1])
    K = sigma * M - projection.A
    K *= sign * scale
    K *= scale[:, None]
    share = _LEAST_PIVOT if len(K) < _MANY_COLUMNS else _LEAST_PIVOT_OF_MANY
    least_pivot = max(_ROUNDING * K.diagonal().max(), share * negligible)
    with blas_for(4.0 * len(K) ** 3):
        U, pivots, rank, _ = sl.lapack.dpstrf(K.T, tol=least_pivot, overwrite_a=True)
        if not rank:
            raise ConvergenceError("The projected model is empty.")
        kept = pivots[:rank] - 1
        U = np.triu(U[:rank, :rank]) / scale[kept]
        by_left = functools.partial(sl.solve_triangular, np.asfortranarray(U), trans="T", check_finite=False)
        transformed = by_left(by_left(sign * M[np.ix_(kept, kept)]).T)
        mu, V = sl.eigh(transformed, lower=False, overwrite_a=True, check_finite=False, driver="evd")
        residues = V.T @ by_left(projection.B[kept])
    is_true = (mu > 0) & (mu * (sigma + _SLOWEST * low) < 1)
    mu = mu[is_true]
    roots = np.sqrt(mu)[:, None]
    width = len(M)

    def shapes(X: Array) -> Array:
        columns = np.zeros((width, X.shape[1]))
        columns[kept] = sign * sl.solve_triangular(U, V[:, is_true] @ (X / roots))
        return columns

    return 1 / mu - sigma, residues[is_true] / roots, sign, shapes
