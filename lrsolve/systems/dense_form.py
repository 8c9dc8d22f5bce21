"""Small systems in standard form: dense, well scaled, without E and without constraints."""

from __future__ import annotations

import numpy as np
import scipy.linalg as sl
import scipy.sparse as sp

from lrsolve.equations.dense.decoupling import time_scales
from lrsolve.equations.dense.standard_form import StandardForm
from lrsolve.errors import Remedy, SingularError
from lrsolve.linalg.arrays import Array, dense
from lrsolve.linalg.corank import solve_given
from lrsolve.linalg.matrix_pencil import single_pencil
from lrsolve.linalg.precise import precise_product
from lrsolve.linalg.scaling import equilibrate
from lrsolve.runtime.resources import require_memory
from lrsolve.systems.dense_algebra import summed
from lrsolve.systems.descriptor import Constraints, HigherIndexError
from lrsolve.systems.polynomial import Polynomial, improper, without_polynomial
from lrsolve.systems.separation import Separation
from lrsolve.systems.system import System, lift_of, pencil_of, with_lift

_BYTES_PER_ENTRY = 80.0  # room for ten dense n×n matrices


def dense_form(system: System) -> System:
    """The same transfer function with a dense A and E = None. The states are not the system's own.

    Raises `PolynomialError` if there is no such form.
    """
    form, polynomial = dense_parts(system)
    if polynomial is not None:
        raise improper(polynomial, system.discrete)
    return form


def dense_parts(system: System) -> tuple[System, Polynomial | None]:
    """The dense form of the proper part, and the rest."""
    system, polynomial = without_polynomial(system)
    try:
        return low_index_form(system), polynomial
    except HigherIndexError:
        separation = Separation.find(system, pencil_of(system))
        return separated_form(separation), separation.polynomial


def low_index_form(system: System) -> System:
    """The dense form up to index 1; raises `HigherIndexError`."""
    _require_room(system)
    constraints = Constraints.find(system)
    if constraints is None:
        try:
            return _without_mass(system)
        except SingularError:
            # E has no zero row, but its rows may be dependent.
            constraints = Constraints.find(system, hidden=True)
            if constraints is None:
                raise
    return _without_mass(_dynamic_part(constraints))


def separated_form(separation: Separation) -> System:
    """The dense form of the finite modes, with a diagonal block for each time scale.

    The bases mix fast and slow modes in every state, and rounding would then move the slow poles by eps times the fast
    ones. So each time scale is projected from the given matrices once more.
    """
    system = separation.proper()
    _require_room(system)
    V, W = _finite_bases(separation)
    mass = W.T @ (system.E @ V)
    form = StandardForm(W.T @ (system.A @ V), mass, W.T @ system.B, system.C @ V, discrete=system.discrete)
    V = V * form.scale
    W = np.linalg.solve(mass * form.scale, W.T).T
    parts = [_projected(system, V @ right, W @ left) for right, left in time_scales(form.A)]
    return summed(parts, system.D)


def _finite_bases(separation: Separation) -> tuple[Array, Array]:
    """Columns of the right spectral projector, and of the transposed left one."""
    E = dense(separation.system.E)
    rows = np.flatnonzero(E.any(axis=1))
    columns = np.flatnonzero(E.any(axis=0))
    V = separation.solve(E[:, columns], roughly=True)
    rank = round(float(V[columns].trace()))  # as of any projector
    of_rows, of_columns = _regular_part(E[rows] @ V, np.abs(E[np.ix_(rows, columns)]), rank)
    return V[:, of_columns], separation.solve(E[rows[of_rows]].T, transpose=True, roughly=True)


def _projected(system: System, V: Array, W: Array) -> System:
    """The errors of nearly invariant subspaces enter only as their product. The terms of A V and E V may cancel."""
    A, E = (W.T @ precise_product(M, V) for M in (system.A, system.E))
    small = System(A, W.T @ system.B, system.C @ V, E=E, dt=system.dt)
    return _without_mass(with_lift(small, lift_of(system).after(V, W)))


def _require_room(system: System) -> None:
    purpose = f"the dense solver for {system.n} states"
    require_memory(_BYTES_PER_ENTRY * system.n**2, purpose, Remedy("Use a low-rank solver ({solver}).", solver="adi"))


def _regular_part(M: Array, sizes: Array, rank: int) -> tuple[Array, Array]:
    """The rows and columns of a regular submatrix, by pivoted QR factorizations in the scale that suits `sizes`."""
    if not rank:
        return np.zeros(0, int), np.zeros(0, int)
    row_scale, column_scale = equilibrate(sizes)
    scaled = M * row_scale[:, None] * column_scale
    rows = sl.qr(scaled.T, mode="r", pivoting=True)[1][:rank]
    columns = sl.qr(scaled[rows], mode="r", pivoting=True)[1][:rank]
    return rows, columns


def _without_mass(system: System) -> System:
    form = StandardForm(system.A, system.E, system.B, system.C, discrete=system.discrete)
    scale = form.scale[:, None]

    def left(Y: Array) -> Array:
        if system.E is None or not system.n:
            return Y / scale
        return solve_given(single_pencil(system.E).T, Y / scale)

    lift = lift_of(system).after(lambda X: scale * X, left)
    return with_lift(System(form.A, form.B, form.C, system.D, dt=system.dt), lift)


def _dynamic_part(constraints: Constraints) -> System:
    """The system in the coordinates ξ = (E x)[rows], for as many independent rows as there are finite modes."""
    system = constraints.proper()
    E = dense(system.E)
    rank = system.n - constraints.N.shape[1]
    rows = np.flatnonzero(E.any(axis=1))
    columns = np.flatnonzero(E.any(axis=0))
    if len(rows) > rank or len(columns) > rank:
        rows, columns = _regular_part(E, np.abs(E), rank)
    V = constraints.solve(np.ascontiguousarray(E[:, columns])) if rank else np.zeros((system.n, 0))
    mass = E[np.ix_(rows, columns)]
    dynamic = System((system.A @ V)[rows], system.B[rows], system.C @ V, system.D, mass, system.dt)
    return with_lift(dynamic, lift_of(system).after(V, sp.eye_array(system.n, format="csc")[:, rows]))
