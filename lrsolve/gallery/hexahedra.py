"""Trilinear finite elements on a tensor grid, integrated at two Gauss points per cell and axis.

A basis function is a product of hat functions, so an integral is summed along one axis after the other, and no element
matrix is formed. Positions are in millimetres and integrals in metres. Nodes are numbered with the last axis fastest.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrsolve.errors import InputError
from lrsolve.linalg.arrays import Array, Matrix, as_count

_MILLIMETRE = 1e-3
_GAUSS = (1 + np.array([-1, 1]) / math.sqrt(3)) / 2
# Positions are compared to this many decimals, far above rounding, so that a tie is a tie on every machine.
_DECIMALS = 10
# An entry below this share of its node's largest is what rounding leaves of terms that cancel.
_CANCELLED = 1e-13


def as_cells(value: Any, fewest: tuple[int, ...]) -> tuple[int, ...]:
    """Checked numbers of cells, from a sequence or from a text such as "20x10x2"."""
    counts = list(value) if np.iterable(value) else [value]
    if isinstance(value, str):
        counts = [int(part) if part.isdecimal() else part for part in value.split("x")]
    smallest = f"{fewest} or {'x'.join(map(str, fewest))!r}"
    if len(counts) != len(fewest):
        raise InputError(f"cells takes {len(fewest)} whole numbers, written like {smallest}, not {value!r}.")
    cells = tuple(as_count("Each entry of cells", count) for count in counts)
    if any(count < least for count, least in zip(cells, fewest, strict=True)):
        raise InputError(f"A mesh of {cells} cells is too coarse for this model; take at least {smallest}.")
    return cells


class Axis:
    """Cells of the given widths from 0 on, with the positions of their `nodes`, `centres` and Gauss `points`."""

    def __init__(self, widths: Array) -> None:
        self.nodes = np.concatenate([[0], np.cumsum(widths)])
        self.centres = np.round(self.nodes[:-1] + widths / 2, _DECIMALS)
        self.points = np.round(self.nodes[:-1, None] + np.outer(widths, _GAUSS), _DECIMALS).ravel()
        self._cell = np.repeat(np.arange(len(widths)), 2)
        metres = _MILLIMETRE * widths[self._cell]
        self._weights = metres / 2
        # Row 0 is the hat function of a cell's left node at each Gauss point, and row 1 that of its right node.
        self._values = np.tile([_GAUSS[::-1], _GAUSS], len(widths))
        self._slopes = np.array([-1 / metres, 1 / metres])

    @classmethod
    def uniform(cls, length: float, cells: int) -> Axis:
        """Cells whose widths are equal to the last bit, so that the terms of neighbours cancel."""
        return cls(np.full(cells, length / cells))

    def nearest(self, position: float) -> int:
        """The nearest node; of two, the first."""
        return int(np.round(np.abs(self.nodes - position), _DECIMALS).argmin())

    def hats(self) -> Matrix:
        """Takes f at the Gauss points to ∫ f φᵢ in row i."""
        rows = self._cell + np.arange(2)[:, None]
        return self._quadrature(self._values, rows, len(self.nodes))

    def hat_products(self, first_slope: bool, second_slope: bool) -> Matrix:
        """Takes f at the Gauss points to ∫ f φᵢ φⱼ in row 3i + (j − i + 1); either hat may give way to its slope."""
        first = self._slopes if first_slope else self._values
        second = self._slopes if second_slope else self._values
        i = self._cell + np.arange(2)[:, None, None]
        j = self._cell + np.arange(2)[:, None]
        return self._quadrature(first[:, None] * second, 3 * i + (j - i + 1), 3 * len(self.nodes))

    def _quadrature(self, integrands: Array, rows: Array, row_count: int) -> Matrix:
        columns = np.broadcast_to(np.arange(len(self.points)), rows.shape)
        entries = (self._weights * integrands).ravel()
        return sp.csr_array((entries, (rows.ravel(), columns.ravel())), shape=(row_count, len(self.points)))


class Grid:
    """The tensor product of axes. A coefficient is a number, or an array of its values at the Gauss points."""

    def __init__(self, *axes: Axis) -> None:
        self.axes = axes
        self.shape = tuple(len(axis.nodes) for axis in axes)
        self.size = math.prod(self.shape)
        steps = list(itertools.product((-1, 0, 1), repeat=len(axes)))
        self._forward_steps = np.array(steps[len(steps) // 2 :])

    def nearest(self, point: Sequence[float]) -> int:
        """The nearest node; of several, the first."""
        indices = [axis.nearest(position) for axis, position in zip(self.axes, point, strict=True)]
        return int(np.ravel_multi_index(indices, self.shape))

    def load(self, coefficient: Array | float) -> Array:
        """∫ coefficient·φᵢ for each node i."""
        return self._integrate(coefficient, [axis.hats() for axis in self.axes]).ravel()

    def stencil(self, coefficient: Array | float, first: int | None = None, second: int | None = None) -> Array:
        """∫ coefficient·φᵢ φⱼ, with φᵢ differentiated along the axis `first` and φⱼ along `second`, if given.

        Row i lists j = i and then the neighbours that come after i, with zeros for those outside the grid.
        """
        rules = [axis.hat_products(index == first, index == second) for index, axis in enumerate(self.axes)]
        integrals = self._integrate(coefficient, rules)
        columns = [integrals[tuple(slice(1 + along, None, 3) for along in step)] for step in self._forward_steps]
        return np.stack(columns, axis=-1).reshape(self.size, -1)

    def matrix(self, stencil: Array) -> Matrix:
        """The exactly symmetric matrix of a stencil, whose entries may be square blocks in two further dimensions."""
        blocks = stencil if stencil.ndim == 4 else stencil[:, :, None, None]
        upper = self._upper_half(blocks)
        return upper + upper.T

    def _upper_half(self, blocks: Array) -> Matrix:
        """The blocks above the diagonal and half of those on it, without the entries that cancel."""
        largest = np.abs(blocks).max(axis=(1, 2, 3), keepdims=True)
        blocks = np.where(np.abs(blocks) > _CANCELLED * largest, blocks, 0)
        blocks[:, 0] /= 2
        stored = blocks.any(axis=(2, 3))
        index_type = np.int32 if 2 * blocks.size <= np.iinfo(np.int32).max else np.int64
        strides = [math.prod(self.shape[index + 1 :]) for index in range(len(self.shape))]
        neighbours = np.add.outer(np.arange(self.size), self._forward_steps @ strides, dtype=index_type)
        starts = np.concatenate([[0], stored.sum(axis=1)]).cumsum(dtype=index_type)
        order = self.size * blocks.shape[-1]
        return sp.bsr_array((blocks[stored], neighbours[stored], starts), shape=(order, order)).tocsr()

    def _integrate(self, coefficient: Array | float, rules: list[Matrix]) -> Array:
        values = np.broadcast_to(coefficient, [len(axis.points) for axis in self.axes])
        for rule in rules:
            # Each pass sums over the first axis and puts the result last, so the axes end in their own order.
            summed = rule @ values.reshape(len(values), -1)
            values = summed.T.reshape(*values.shape[1:], -1)
        return values
