"""CHOLMOD through scikit-sparse, for symmetric pencils."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrsolve.errors import InputError, import_extra
from lrsolve.linalg.arrays import Array, Matrix
from lrsolve.linalg.backends.base import BaseFactor, definite_sign
from lrsolve.linalg.backends.superlu import pivoting_factor
from lrsolve.linalg.pencil import Factor
from lrsolve.linalg.prepared import PreparedMatrices


class CholmodBackend:
    def __init__(self, prepared: PreparedMatrices) -> None:
        if not prepared.symmetric:
            raise InputError("The back end 'cholmod' needs symmetric A and E; use 'native' or 'superlu'.")
        self._cholmod = import_extra("sksparse.cholmod", "cholmod", "The back end 'cholmod'")
        self._prepared = prepared
        self._lock = threading.Lock()  # before scikit-sparse 0.5, all factors share one work space
        self._analysis = None
        if not hasattr(self._cholmod, "CholeskyFactor"):
            pattern = _columns(sum(abs(M) for M in prepared.scipy_matrices))
            self._analysis = self._cholmod.analyze(pattern, mode="supernodal", ordering_method="natural")

    def factor(self, weights: Sequence[complex]) -> Factor:
        prepared = self._prepared
        M = prepared.matrix(weights)
        sign = 0 if M.dtype.kind == "c" else definite_sign(M.diagonal())
        if sign:
            try:
                with self._lock:
                    return _CholmodFactor(prepared, self._solver(_columns(sign * M)), sign, self._lock)
            except self._cholmod.CholmodNotPositiveDefiniteError:
                pass
        prepared.work.fallbacks.append("SuperLU for a matrix that is not definite")
        return pivoting_factor(prepared, weights)

    def _solver(self, M: Matrix) -> Callable[[Array], Any]:
        """Solves with M by a supernodal factor; only that mode refuses an indefinite matrix."""
        if self._analysis is not None:
            return self._analysis.cholesky(M).solve_A
        # From scikit-sparse 0.5 on, a supernodal analysis serves only a matrix with exactly its pattern.
        factor = self._cholmod.CholeskyFactor(M, order="natural", supernodal_mode="supernodal")
        factor.factorize(M)
        return factor.solve


def _columns(M: Matrix) -> Any:
    """M in the format that CHOLMOD takes: compressed columns with 64-bit indices."""
    M = sp.csc_matrix(M)
    M.indices = M.indices.astype(np.int64)
    M.indptr = M.indptr.astype(np.int64)
    return M


class _CholmodFactor(BaseFactor):
    def __init__(
        self, prepared: PreparedMatrices, solver: Callable[[Array], Any], sign: int, lock: threading.Lock
    ) -> None:
        super().__init__(prepared.work, False)
        self._solver = solver
        self._lock = lock
        self.sign = sign
        self.nbytes = 2 * prepared.work.factor_bytes  # an estimate, with room for CHOLMOD's padding and indices

    def _solve(self, X: Array, transpose: bool) -> Array:
        with self._lock:
            return np.asarray(self.sign * self._solver(np.asfortranarray(X)))
