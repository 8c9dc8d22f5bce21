"""METIS's nested dissection, without its hold on the signals of the process (see kernels/signals.cpp)."""

from __future__ import annotations

import threading

import numpy as np
import pymetis

from lrsolve import _kernels
from lrsolve.linalg.arrays import Array
from lrsolve.runtime.fork import after_fork

# Passes that improve a separator. METIS's own ten take a third longer, and find hardly better ones.
_REFINEMENTS = 2

_one_at_a_time = threading.Lock()


def _renew_lock() -> None:
    global _one_at_a_time
    _one_at_a_time = threading.Lock()


after_fork(_renew_lock)


def dissection_order(graph: _kernels.Graph) -> Array:
    """The vertices in the order of their elimination."""
    adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices)
    options = pymetis.Options(niter=_REFINEMENTS)
    try:
        with _one_at_a_time:
            order, _ = _kernels.keeping_signals(lambda: pymetis.nested_dissection(adjacency, options=options))
    except RuntimeError as error:  # the graph is valid, which leaves one cause
        raise MemoryError("METIS could not allocate its work space.") from error
    return np.asarray(order)
