"""SciPy's SuperLU."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from lrsolve.linalg.arrays import Array, Matrix
from lrsolve.linalg.backends.base import BaseFactor, definite_sign, singular
from lrsolve.linalg.pencil import Factor
from lrsolve.linalg.prepared import PreparedMatrices
from lrsolve.linalg.structure import compiled
from lrsolve.runtime.keeper import Kept

# A diagonal pivot is kept unless it is below this share of its column's largest entry: less fill for some stability.
_PIVOT_THRESHOLD = 0.1


class SuperLUBackend:
    def __init__(self, prepared: PreparedMatrices) -> None:
        self._prepared = prepared

    def factor(self, weights: Sequence[complex]) -> Factor:
        """In the shared order, preferring the diagonal."""
        options = {"permc_spec": "NATURAL", "diag_pivot_thresh": _PIVOT_THRESHOLD, "options": {"SymmetricMode": True}}
        return _SuperLUFactor(self._prepared, weights, options)


def pivoting_factor(prepared: PreparedMatrices, weights: Sequence[complex]) -> Factor:
    """Partial pivoting, in an order of its own that limits the fill for any choice of rows."""
    return _SuperLUFactor(prepared, weights, {"permc_spec": "COLAMD", "diag_pivot_thresh": 1.0})


def _has_regular_pattern(M: Matrix) -> bool:
    """By the kernels' matching. SciPy's `structural_rank` does not end on some singular patterns."""
    return bool(len(compiled(sp.csr_array(M != 0, dtype=float)).matching()) == M.shape[0])


def _factored(M: Matrix, options: dict[str, Any]) -> Any:
    try:
        return splu(M, **options)
    except RuntimeError as error:
        if "alloc" in str(error).lower():
            raise MemoryError("SuperLU could not allocate its work space.") from error
        raise singular() from error


class _SuperLUFactor(BaseFactor):
    def __init__(self, prepared: PreparedMatrices, weights: Sequence[complex], options: dict[str, Any]) -> None:
        M = sp.csc_matrix(prepared.matrix(weights))
        M = sp.csc_matrix((M.data, M.indices.astype(np.intc), M.indptr.astype(np.intc)), shape=M.shape)
        super().__init__(prepared.work, M.dtype.kind == "c")
        # SuperLU can read outside its arrays if the pattern alone is singular.
        if not M.diagonal().all() and not _has_regular_pattern(M):
            raise singular()
        self._lu = Kept(lambda: _factored(M, options))
        lu = self._lu.value
        self.nbytes = (M.dtype.itemsize + 4) * lu.nnz  # a value and a 32-bit index for each entry
        if prepared.symmetric and not self._is_complex and np.array_equal(lu.perm_r, lu.perm_c):
            self.sign = definite_sign(lu.U.diagonal())
            self.nbytes *= 2  # asked for U, SciPy keeps a copy of both triangles

    def _solve(self, X: Array, transpose: bool) -> Array:
        return np.asarray(self._lu.value.solve(X, "T" if transpose else "N"))
