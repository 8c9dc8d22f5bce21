"""New systems from small dense ones without E."""

from __future__ import annotations

import numpy as np
import scipy.linalg as sl

from lrsolve.linalg.arrays import Array
from lrsolve.linalg.lift import beside
from lrsolve.systems.system import System, lift_of, with_lift


def projected(system: System, V: Array, W: Array) -> System:
    """WᵀAV, WᵀB and CV, for bases with WᵀV = I."""
    small = System(W.T @ system.A @ V, W.T @ system.B, system.C @ V, system.D, dt=system.dt)
    return with_lift(small, lift_of(system).after(V, W))


def summed(parts: list[System], D: Array) -> System:
    """The sum, with this feedthrough."""
    A = sl.block_diag(*(part.A for part in parts))
    B = np.vstack([part.B for part in parts])
    C = np.hstack([part.C for part in parts])
    lift = beside([lift_of(part) for part in parts], [part.n for part in parts])
    return with_lift(System(A, B, C, D, dt=parts[0].dt), lift)


def transposed(system: System) -> System:
    """The dual system."""
    return with_lift(System(system.A.T, system.C.T, system.B.T, system.D.T, dt=system.dt), lift_of(system).T)


def in_series(first: System, second: System) -> System:
    """The first feeds the second, with the states of the first in front."""
    A = sl.block_diag(first.A, second.A)
    A[first.n :, : first.n] = second.B @ first.C
    B = np.vstack([first.B, second.B @ first.D])
    return System(A, B, np.hstack([second.D @ first.C, second.C]), second.D @ first.D, dt=first.dt)
