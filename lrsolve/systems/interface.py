"""What the modules below `System` need to know of a system."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from lrsolve.linalg.arrays import Array, Matrix
from lrsolve.linalg.lift import Lift
from lrsolve.linalg.pencil import Pencil

# From complex points to H − D there, indexed [point, output, input], and an estimate of each value's error.
DirectResponse = Callable[[Array], tuple[Array, Array]]


class SystemLike(Protocol):
    """The matrices of E x′ = A x + B u, y = C x + D u, and their pencil. Every `System` is one."""

    A: Matrix
    B: Array
    C: Array
    D: Array
    E: Matrix | None
    dt: float | None
    _lift: Lift

    @property
    def n(self) -> int:
        """The number of states."""

    def _pencil(self, backend: str = "auto") -> Pencil:
        """A new pencil of (A, E)."""

    def _own_response(self, backend: str = "auto") -> DirectResponse | None:
        """What takes the place of solves with the pencil, if anything does."""
