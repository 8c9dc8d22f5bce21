"""What `SecondOrderBT` works on: matrices with their Gramian factors, and a surrogate to measure against."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from lrsolve.balancing.structures.candidates import Factors
from lrsolve.balancing.structures.mechanical import Mechanical
from lrsolve.equations.dense.schur import poles_of
from lrsolve.equations.structures.first_order import feedthrough, is_static
from lrsolve.equations.structures.oscillators import Oscillators, Ports
from lrsolve.equations.structures.rest import IndefiniteError
from lrsolve.errors import InputError
from lrsolve.linalg.arrays import Array
from lrsolve.linalg.lift import Lift
from lrsolve.surrogates.analysis import Analysis
from lrsolve.surrogates.cut import FIRST_ACCURACY, Cut, resolved
from lrsolve.surrogates.realization import Realization, unconverged
from lrsolve.surrogates.stable_part import stable_part
from lrsolve.surrogates.structures.look import Look
from lrsolve.systems.response import Response
from lrsolve.systems.second_order import SecondOrderSystem, whole_damping
from lrsolve.systems.system import lift_of


@dataclass(frozen=True)
class Source:
    whole: Mechanical  # the elastic part: a Lanczos projection, or the given matrices
    factors: Factors
    realization: Realization  # its first-order surrogate, with the error of that
    response: Callable[[Array], Array]  # of the surrogate, at complex points
    poles: Array
    rigid: Mechanical  # the rigid-body modes, which are kept
    lift: Lift  # from the coordinates of the shapes of both


def source_of(analysis: Analysis, system: SecondOrderSystem, cut: Cut) -> Source:
    """`cut` is that of the first-order surrogate."""
    if analysis.takes_lanczos:
        with contextlib.suppress(IndefiniteError):
            return _by_lanczos(analysis, cut)
    return _by_gramians(analysis, system, cut)


def _by_lanczos(analysis: Analysis, cut: Cut) -> Source:
    assert analysis.structure is not None
    stable = analysis.with_solver("lanczos")
    rounding = 0.0
    if analysis.structure.rigid_modes:
        split = stable_part(stable)
        stable, rounding = split.stable, split.kept.rounding
    checked = stable.realization(FIRST_ACCURACY, cut)
    if not checked.converged:
        raise unconverged(checked.info)
    look = stable.lanczos.growth.latest_look
    modes, D = look.modes, analysis.system.D
    if not modes.is_uncoupled_from(modes.is_rigid):
        raise InputError(
            "Dampers couple the rigid-body modes of this structure to its elastic ones, which SecondOrderBT cannot "
            "part. Use Modal, or BT with keep_unstable."
        )
    elastic = modes.part(~modes.is_rigid)
    if modes.is_rigid.any():
        look = Look(elastic, 0.0, D, look.info, look.lift)
        checked = replace(look.balanced, error=checked.error, response_error=checked.response_error + rounding)
    moving = elastic.part(~is_static(elastic))
    whole = Mechanical.of(moving, D + feedthrough(elastic))
    rigid = Mechanical.of(modes.part(modes.is_rigid), 0 * D).with_unit_masses()
    return Source(whole, _modal_factors(moving, look), checked, look.response, look.poles, rigid, look.lift)


def _modal_factors(modes: Oscillators, look: Look) -> Factors:
    """As the matrices are symmetric, what the outputs see is what they would reach as forces."""
    identity = np.eye(len(modes))
    states = np.hstack([identity, 0 * identity]), np.hstack([0 * identity, identity])

    def reached(forces: Array) -> list[Array]:
        driven = Look(replace(modes, ports=Ports(0 * forces, forces, *states)), 0.0, np.zeros((1, 1)), look.info)
        return np.split(driven.rest.C @ driven.controllability_factor(), 2)

    _, forces, positions, velocities = modes.ports
    observed = [reached(block)[kind] for kind, block in enumerate([positions, velocities]) if block.any()]
    return Factors(*reached(forces), np.hstack([np.zeros((len(modes), 0)), *observed]))  # type: ignore[call-arg]


def _by_gramians(analysis: Analysis, system: SecondOrderSystem, cut: Cut) -> Source:
    found = resolved(analysis.realization, cut)
    if not found.converged:
        raise unconverged(found.info, shortfall=found.shortfall)
    small = found.stable_leading(found.count_above(found.error))
    found = replace(found, response_error=found.response_error + found.tail(small.n))
    reached, observed = (solution.Z for solution in analysis.gramians())
    positions, velocities = np.split(reached, 2)
    whole = Mechanical(system.M, whole_damping(system), system.K, system.forces, system.Cp, system.Cv, system.D)
    lift = lift_of(system)
    if lift:
        whole = replace(whole, shapes=sp.eye_array(whole.order, format="csr"))
    rigid = whole.projected(np.zeros((whole.order, 0)))
    factors = Factors(positions, velocities, np.split(observed, 2)[1])
    return Source(whole, factors, found, Response(small).at, poles_of(small.A), replace(rigid, D=0 * small.D), lift)
