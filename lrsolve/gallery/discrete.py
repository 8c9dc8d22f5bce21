"""The discrete-time examples of Pontes Duff and Kürschner's paper on time-limited balanced truncation."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from lrsolve.errors import InputError
from lrsolve.linalg.arrays import Matrix, as_count
from lrsolve.runtime.resources import require_memory
from lrsolve.systems.system import System


def skl(size: int = 29, seed: int = 0) -> System:
    """Convection and diffusion on a cube, in discrete time.

    A = T ⊕ T ⊕ T with T = (900/11000)·tridiag(1.5, −2, 0.5). That scale is inferred from the published spectral
    radius, and B and C are random, because the published ones are not available.

    Parameters
    ----------
    size : int, default 29
        The number of points along an edge.
    seed : int, default 0
        The seed from which B and C are drawn.

    Returns
    -------
    System
        Sparse, with size³ states, 4 inputs, 6 outputs and dt = 1.

    Raises
    ------
    InputError
        If `size` is not a whole number from 1 on, or `seed` one from 0 on.
    MemoryLimitError
        If the model exceeds the memory budget.

    References
    ----------
    I. Pontes Duff and P. Kürschner, "Numerical computation and new output bounds for time-limited balanced
    truncation of discrete-time systems", 2021.

    Examples
    --------
    >>> skl(size=3).n
    27
    """
    size = as_count("size", size)
    require_memory(400.0 * size**3, f"skl of size {size}")
    T = sp.diags_array([1.5, -2.0, 0.5], offsets=[-1, 0, 1], shape=(size, size)) if size > 1 else sp.csr_array([[-2.0]])
    T = T * (900 / 11000)
    return _with_ports(sp.kronsum(sp.kronsum(T, T), T), None, 4, 6, seed)


def jac(size: int = 200, seed: int = 0) -> System:
    """The Jacobi iteration for the Laplacian L + D + U on a disc: A = L + U and E = D.

    Parameters
    ----------
    size : int, default 200
        The disc lies in a grid of size×size points.
    seed : int, default 0
        The seed from which B and C are drawn.

    Returns
    -------
    System
        Sparse, with a state for each point inside the disc, 5 inputs, 5 outputs and dt = 1.

    Raises
    ------
    InputError
        If `size` is not a whole number from 3 on, or `seed` one from 0 on.
    MemoryLimitError
        If the model exceeds the memory budget.

    References
    ----------
    I. Pontes Duff and P. Kürschner, "Numerical computation and new output bounds for time-limited balanced
    truncation of discrete-time systems", 2021.

    Examples
    --------
    >>> jac(size=5)
    System(n=9, inputs=5, outputs=5, dt=1, sparse, with E)
    """
    S = _disc_laplacian(size)
    return _with_ports(sp.tril(S, -1) + sp.triu(S, 1), sp.diags_array(S.diagonal()), 5, 5, seed)


def gs(size: int = 200, seed: int = 0) -> System:
    """The Gauss-Seidel iteration for the Laplacian L + D + U on a disc: A = L and E = D + U.

    Parameters
    ----------
    size : int, default 200
        The disc lies in a grid of size×size points.
    seed : int, default 0
        The seed from which B and C are drawn.

    Returns
    -------
    System
        Sparse, with a state for each point inside the disc, 5 inputs, 5 outputs and dt = 1.

    Raises
    ------
    InputError
        If `size` is not a whole number from 3 on, or `seed` one from 0 on.
    MemoryLimitError
        If the model exceeds the memory budget.

    References
    ----------
    I. Pontes Duff and P. Kürschner, "Numerical computation and new output bounds for time-limited balanced
    truncation of discrete-time systems", 2021.

    Examples
    --------
    >>> gs(size=5)
    System(n=9, inputs=5, outputs=5, dt=1, sparse, with E)
    """
    S = _disc_laplacian(size)
    return _with_ports(sp.tril(S, -1), sp.triu(S), 5, 5, seed)


def _disc_laplacian(size: int) -> Matrix:
    size = as_count("size", size)
    if size < 3:
        raise InputError(f"A grid of size {size} has no point inside the disc; choose a size of at least 3.")
    require_memory(400.0 * size**2, f"a grid of size {size}")
    # Whole numbers, so that rounding cannot move a point across the circle.
    squares = (2 * np.arange(size) - (size - 1)) ** 2
    inside = np.flatnonzero(np.add.outer(squares, squares) < (size - 1) ** 2)
    T = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))
    return sp.csr_array(sp.kronsum(T, T))[inside][:, inside]


def _with_ports(A: Matrix, E: Matrix | None, m: int, p: int, seed: int) -> System:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed must be a whole number of at least 0, not {seed!r}.")
    rng = np.random.default_rng(seed)
    n = A.shape[0]
    return System(A, rng.random((n, m)), rng.random((p, n)), E=E, dt=1.0)
