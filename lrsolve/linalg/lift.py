"""The way back from the states of a small system to those of the system of which it is a projection."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lrsolve.linalg.arrays import Array

Map = Array | Callable[[Array], Array]  # a matrix, or its product with a block


@dataclass(frozen=True)
class Lift:
    """The right basis V and the left basis W, each as a product of maps, which is formed only for the final model.

    The columns of W count only by their span. Unless the user has asked for bases, every lift is `UNTRACED`, which is
    false and keeps nothing alive.
    """

    _right: tuple[Map, ...] | None = ()
    _left: tuple[Map, ...] | None = ()

    def __bool__(self) -> bool:
        return self._right is not None

    @property
    def T(self) -> Lift:
        """That of the dual system."""
        return Lift(self._left, self._right)

    def after(self, right: Map, left: Map) -> Lift:
        """For a further projection with these bases."""
        if self._right is None or self._left is None:
            return self
        return Lift((right, *self._right), (left, *self._left))

    def right(self, X: Array) -> Array:
        """V X."""
        assert self._right is not None, "the states have not been traced"
        return functools.reduce(_applied, self._right, X)

    def left(self, Y: Array) -> Array:
        """W Y."""
        return self.T.right(Y)


UNTRACED = Lift(None, None)


def unchanged(X: Array) -> Array:
    """The identity of any size."""
    return X


def beside(lifts: list[Lift], orders: list[int]) -> Lift:
    """That of the sum of systems with these orders, which are projections on complementary invariant subspaces."""
    if not all(lifts):
        return UNTRACED

    def summed(sides: list[Lift], X: Array) -> Array:
        parts = np.split(X, np.cumsum(orders)[:-1])
        return np.asarray(sum(side.right(part) for side, part in zip(sides, parts, strict=True)))

    duals = [lift.T for lift in lifts]
    return Lift().after(functools.partial(summed, lifts), functools.partial(summed, duals))


def _applied(X: Array, factor: Map) -> Array:
    return factor(X) if callable(factor) else factor @ X
