"""A system as the sparse solvers see it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lrsolve.linalg.arrays import Array
from lrsolve.linalg.lift import UNTRACED, Lift
from lrsolve.linalg.pencil import Pencil
from lrsolve.systems.interface import SystemLike


@dataclass(frozen=True)
class Plant:
    """A pencil with B, C and D in its coordinates."""

    pencil: Pencil
    B: Array
    C: Array
    D: Array
    dt: float | None
    lift: Lift = UNTRACED

    @classmethod
    def of(cls, system: SystemLike, backend: str = "auto") -> Plant:
        """The system on a new pencil, which solves with this back end."""
        return cls.on(system._pencil(backend), system)

    @classmethod
    def on(cls, pencil: Pencil, system: SystemLike) -> Plant:
        """The system's B, C and D on a pencil of its A and E."""
        C = pencil.frame.T.rhs_in(np.ascontiguousarray(system.C.T)).T
        lift = system._lift.after(pencil.frame.state_out, pencil.frame.T.state_out)
        return cls(pencil, pencil.frame.rhs_in(system.B), C, system.D, system.dt, lift)

    @property
    def T(self) -> Plant:
        """The dual system."""
        return Plant(self.pencil.T, np.ascontiguousarray(self.C.T), self.B.T, self.D.T, self.dt, self.lift.T)
