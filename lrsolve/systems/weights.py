"""Small stable systems that weight the inputs or the outputs of another one."""

from __future__ import annotations

from typing import Any

import numpy as np

from lrsolve.equations.choice import DENSE_IF_FULL
from lrsolve.equations.stability import name_poles, unstable_poles
from lrsolve.errors import InputError
from lrsolve.linalg.arrays import dense
from lrsolve.systems.adoption import as_system
from lrsolve.systems.dense_form import dense_parts
from lrsolve.systems.system import System, require_same_sampling


def as_weight(name: str, value: Any) -> System:
    """The dense form of a user's weight."""
    weight = as_system(value)
    if weight.n > DENSE_IF_FULL:
        raise InputError(f"The {name} weight has {weight.n} states; reduce it first.")
    form, polynomial = dense_parts(weight) if weight.n else (weight, None)
    if polynomial is not None:
        raise InputError(f"The {name} weight is improper; give it further, fast poles.")
    form = System(dense(form.A), form.B, form.C, form.D, dt=form.dt)
    poles = unstable_poles(form.A, form.discrete)
    if len(poles):
        raise InputError(
            f"The {name} weight must be stable, but it has poles at {name_poles(poles)}. Move an integrator's pole a "
            "little, and give a discrete weight its sampling time."
        )
    return form


def for_channels(name: str, weight: System | None, count: int, system: System) -> System:
    """The weight with `count` outputs: a scalar one acts on each channel, and None is the identity."""
    if weight is None:
        return System(np.zeros((0, 0)), np.zeros((0, count)), np.zeros((count, 0)), np.eye(count), dt=system.dt)
    if weight.n:  # a static gain suits any time
        require_same_sampling(system, weight)
    if weight.D.size == 1:
        A, B, C, D = (np.kron(np.eye(count), M) for M in (weight.A, weight.B, weight.C, weight.D))
        return System(A, B, C, D, dt=system.dt)
    if weight.p != count:
        raise InputError(
            f"The {name} weight connects to {weight.p} channels, but the system has {count} {name}s. Give a weight "
            "of that size, or a scalar one for all of them."
        )
    return System(weight.A, weight.B, weight.C, weight.D, dt=system.dt)
