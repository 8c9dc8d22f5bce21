"""What a system gives to `FrequencyData`."""

from __future__ import annotations

import numpy as np

from lrsolve.errors import InputError
from lrsolve.linalg.arrays import Array
from lrsolve.runtime.parallel import parallel_map
from lrsolve.surrogates.analysis import Analysis
from lrsolve.systems.adoption import as_system
from lrsolve.systems.descriptor import HigherIndexError
from lrsolve.systems.plant import Plant
from lrsolve.systems.system import System


def sample(system: System, omega: Array, derivative: bool) -> tuple[Array, Array | None, Array | None]:
    """H(iω), H(∞) unless the system is improper or may be, and dH/ds if asked."""
    system = as_system(system)
    if system.discrete:
        raise InputError("FrequencyData describes continuous time; for a discrete system use system.response(omega).")
    H = system.response(omega)
    try:
        constraints = Analysis(system).constraints
        D = system.D if constraints is None else constraints.proper().D
    except HigherIndexError:
        D = None
    return H, D, _derivative(Plant.of(system), omega) if derivative else None


def _derivative(plant: Plant, omega: Array) -> Array:
    def evaluate(frequency: float) -> Array:
        factor = plant.pencil.factor(1, -1j * frequency, keep=False)
        return -plant.C @ factor.solve(plant.pencil.mul_e(factor.solve(plant.B)))

    return np.array(parallel_map(evaluate, omega))
