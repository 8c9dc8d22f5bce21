"""Tall blocks of vectors, stored row by row."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from lrsolve import _kernels
from lrsolve.linalg.arrays import Array
from lrsolve.runtime.parallel import parallel_map

LANES = 4  # blocks whose width is a multiple of this fill the kernels' vectors and are not copied for padding
WIDEST_LANES = 8  # the same on every processor
# The most entries of XᵀY for which the kernel is used; BLAS is built for wider blocks.
_LARGEST_KERNEL_GRAM = 512
# A Gram matrix holds squares, so its eigenvalues below this relative size are little more than rounding errors.
_DEPENDENT = 1e-13
_ROWS_AT_ONCE = 512  # so many rows of a few hundred columns stay in the cache


def interleaved(X: Array) -> Array:
    """A contiguous real view of a block, in which a complex column becomes its real and its imaginary part."""
    return np.ascontiguousarray(X, dtype=complex if np.iscomplexobj(X) else float).view(float)


def gram(X: Array, Y: Array) -> Array:
    """XᵀY for real blocks. For narrow ones the kernel takes half of BLAS's time."""
    if X.shape[1] * Y.shape[1] <= _LARGEST_KERNEL_GRAM and Y.shape[1] % LANES == 0:
        return _kernels.gram(X, Y)
    return X.T @ Y


def squared_norm(X: Array) -> float:
    """‖X‖₂² of a real block; infinite if it holds NaN or infinity."""
    G = gram(X, X)
    return float(np.linalg.eigvalsh(G).max(initial=0)) if np.isfinite(G).all() else np.inf


def scale_rows(X: Array, scale: Array) -> Array:
    """diag(scale)·X as a new block. NumPy's broadcasting is three times as slow on rows of a few entries."""
    if X.shape[1] > WIDEST_LANES or X.dtype != float or scale.dtype != float:
        return np.ascontiguousarray(scale[:, None] * X)
    return _kernels.scale_rows(X, scale)


def padded(X: Array, spare: int = 0, lanes: int = LANES) -> Array:
    """A copy with at least `spare` zero columns added, up to a multiple of `lanes`."""
    width = lanes * math.ceil((X.shape[1] + spare) / lanes)
    storage = np.zeros(len(X) * width + WIDEST_LANES)
    start = -(storage.ctypes.data // storage.itemsize) % WIDEST_LANES  # so that no vector straddles two cache lines
    result = storage[start : start + len(X) * width].reshape(len(X), width)
    result[:, : X.shape[1]] = X
    return result


def random_block(n: int, width: int = LANES, seed: int = 0) -> Array:
    """A reproducible start block with entries in (−1, 1)."""
    return np.random.default_rng(seed).uniform(-1, 1, (n, width))


def whitener(G: Array, cutoff: float = _DEPENDENT) -> Array:
    """A T with TᵀGT = I for a Gram matrix G = XᵀX, so that XT is orthonormal; it drops dependent directions."""
    lengths = np.sqrt(np.maximum(G.diagonal(), 0))
    scale = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    values, vectors = np.linalg.eigh(G * scale * scale[:, None])
    keep = values > cutoff * values.max(initial=0)
    return np.asarray(scale[:, None] * vectors[:, keep] / np.sqrt(values[keep]))


class GrowingBlock:
    """A block that is stored column by column and grows to the right. Room that is not used is never touched."""

    def __init__(self, n: int, expected_columns: int) -> None:
        self._storage = np.empty((n, expected_columns), order="F")
        self.width = 0

    @property
    def block(self) -> Array:
        return self._storage[:, : self.width]

    def append(self, X: Array, multiplier: float = 1.0) -> None:
        end = self.width + X.shape[1]
        if end > self._storage.shape[1]:
            larger = np.empty((len(X), 2 * end), order="F")
            larger[:, : self.width] = self.block
            self._storage = larger
        np.multiply(X, multiplier, out=self._storage[:, self.width : end])
        self.width = end


def side_by_side(blocks: Sequence[Array]) -> Array:
    """The blocks as one, stored column by column; for many narrow ones that is several times as fast as `hstack`."""
    joined = np.empty((len(blocks[0]), sum(X.shape[1] for X in blocks)), order="F")
    return np.concatenate(blocks, axis=1, out=joined)


def combined(blocks: Sequence[Array], X: Array, n: int) -> Array:
    """[Z₁, Z₂, …]·X for blocks with n rows, which are joined only a few rows at a time."""
    result = np.zeros((n, X.shape[1]))

    def multiply(start: int) -> None:
        rows = slice(start, start + _ROWS_AT_ONCE)
        np.matmul(np.concatenate([Z[rows] for Z in blocks], axis=1), X, out=result[rows])

    parallel_map(multiply, range(0, n if blocks else 0, _ROWS_AT_ONCE))
    return result


def largest_magnitude(X: Array) -> float:
    """max |x| over a real array, or 0 if it is empty. No copy of X is made."""
    return float(max(X.max(initial=0), -X.min(initial=0)))
