"""What is decided once for a set of matrices: symmetry, scaling, matching and the elimination order."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from lrsolve import _kernels
from lrsolve.linalg.arrays import EPS, Matrix
from lrsolve.linalg.pencil import Frame
from lrsolve.linalg.scaling import equilibrate, power_of_two, time_scale

# Nested dissection takes ten times as long as our greedy order and saves up to half of the operations. That repays
# itself over the ten or so factors of a solve from this many operations per edge on, which means on 3-D meshes.
_DISSECTION_FLOPS_PER_EDGE = 5000
# A factorization of fewer operations than this is too quick for a better order to repay loading and running METIS.
_DISSECTION_FLOPS = 1e8
# An asymmetry up to this is taken for the rounding errors of an assembly, which sums an entry in varying order.
_ASYMMETRY = 32 * EPS
# After equilibration a row sums to about 1. If every diagonal entry exceeds this, no matching is needed.
_STRONG_DIAGONAL = 0.01
# The matching prefers the entries of the later matrices by this factor: under a large shift only they are large.
_LATER_PREFERENCE = 1e8


def compiled(M: Matrix) -> _kernels.Sparse:
    """The kernels' copy of a square CSR matrix."""
    return _kernels.Sparse(M.indptr, M.indices, M.data)


def is_symmetric(M: _kernels.Sparse) -> bool:
    """Whether M is symmetric to rounding."""
    return M.asymmetry() <= _ASYMMETRY


def scale_and_match(matrices: Sequence[Matrix], symmetric: bool) -> tuple[Frame, bool]:
    """A frame in which combinations of the matrices have a strong diagonal, and whether it keeps them symmetric.

    The matching has the largest product of entries, as in Duff and Koster, "On algorithms for permuting large entries
    to the diagonal of a sparse matrix", 2001.
    """
    n = matrices[0].shape[0]
    identity = np.arange(n)
    weights = [1.0, *(time_scale(matrices[0], M) for M in matrices[1:])]
    diagonal = sum(weight * np.abs(M.diagonal()) for weight, M in zip(weights, matrices, strict=True))
    if symmetric and np.all(diagonal > 0):
        scale = power_of_two(1 / np.sqrt(diagonal))
        return Frame(identity, scale, identity, scale), True

    terms = [weight * abs(M) for weight, M in zip(weights, matrices, strict=True)]
    total = sp.csr_array(sum(terms[1:], terms[0]))
    row_scale, column_scale = equilibrate(total)
    if np.all(diagonal * row_scale * column_scale > _STRONG_DIAGONAL):
        return Frame(identity, row_scale, identity, column_scale), False
    preferred = sp.csr_array(total + _LATER_PREFERENCE * sum(terms[1:], 0 * total))
    rows = compiled(preferred).transformed(identity, row_scale, identity, column_scale).matching().astype(int)
    if len(rows) < n:  # structurally singular, which the factorization will report
        rows = identity
    return Frame(rows, row_scale[rows], identity, column_scale), False


def symbolic_analysis(graph: _kernels.Graph, dissect: bool = True) -> _kernels.Symbolic:
    """In the greedy minimum-fill order, or in METIS's nested dissection where that is worth its time and better."""
    greedy = _kernels.Symbolic(graph, graph.minimum_fill_order())
    if not dissect or greedy.flops < max(_DISSECTION_FLOPS_PER_EDGE * graph.edges, _DISSECTION_FLOPS):
        return greedy
    # Imported here, because it loads METIS, which most runs do not need.
    from lrsolve.linalg.dissection import dissection_order

    return min(greedy, _kernels.Symbolic(graph, dissection_order(graph)), key=lambda symbolic: symbolic.flops)
