"""Galerkin projection of a structure on a block Krylov space, mostly from one real factorization of K.

The projected matrices are symmetric and definite like the given ones, so the small model is stable by construction.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np

from lrsolve.equations.structures.basis import EnergyBasis
from lrsolve.equations.structures.chains import ArnoldiChain, LanczosChain
from lrsolve.equations.structures.dampers import find_dampers
from lrsolve.equations.structures.oscillators import Oscillators, Ports
from lrsolve.equations.structures.rest import Rest
from lrsolve.equations.structures.ritz import ritz_modes
from lrsolve.linalg.arrays import Array
from lrsolve.linalg.blocks import random_block
from lrsolve.linalg.matrix_pencil import MatrixPencil
from lrsolve.linalg.mechanics import MASS, STIFFNESS, Mechanics

# A factor beyond the cache takes so long to read that a solve costs the same for up to so many columns. Inputs and
# outputs then start the space together, which squares its error; otherwise the narrower side gets further.
_DEAR_FACTOR_BYTES = 8_000_000
_FREE_COLUMNS = 16

# Of one round. Two steps keep a sequence that gains only at every other step from seeming settled.
_GROWTH = 1.25
_LEAST_VECTORS = 10
_LEAST_STEPS = 2

_STEPS_TO_REST = 8  # from the shift of a free structure, each of which gains more than a digit


class Lanczos:
    """The basis, and the chains that grow it. `ports` are in the coordinates of the mechanics.

    `probes` further random loads bring in the modes that the ports do not excite.
    """

    def __init__(self, mechanics: Mechanics, rest: Rest, ports: Ports, probes: int = 0) -> None:
        self.mechanics = mechanics
        self.rest = rest
        self.chains: list[LanczosChain] = []
        self.steps = 0
        self._ports = ports._replace(jumps=mechanics.times(rest.energy, ports.jumps))  # Vᵀ of it gives coordinates
        self._basis = EnergyBasis(mechanics, rest.energy)
        dampers = find_dampers(mechanics)
        self._kind = ArnoldiChain if dampers is None else LanczosChain
        others = [] if dampers is None else [dampers.forces]
        self._rayleigh = None if dampers is None or mechanics.precise else dampers.rayleigh
        self._loads = self._starting_loads(ports, [*others, mechanics.times(MASS, random_block(mechanics.n, probes))])
        for known in (rest.modes, self._massless_deflections(), _nonzero(ports.jumps)):
            if known.size:
                self._basis.add(known)

    @property
    def size(self) -> int:
        """The number of vectors in the basis."""
        return self._basis.size

    @property
    def is_exact(self) -> bool:
        """Whether the basis holds all that the loads can reach."""
        return self.size >= self.mechanics.n or any(chain.has_ended for chain in self.chains)

    def add_shift(self, shift: complex) -> None:
        """Start a further chain, which costs a factorization."""
        self.chains.append(self._kind(self.mechanics, self._basis, shift, self._loads))

    def add_static_response(self) -> None:
        """What the loads do at rest, for a basis whose chains lie far from there."""
        chain = self._kind(self.mechanics, self._basis, self.rest.shift, self._loads)
        for _ in range(_STEPS_TO_REST if self.rest.shift else 1):
            if not chain.has_ended:
                chain.step()

    def grow(self, most_steps: float = math.inf) -> None:
        """By a quarter, in steps of all chains in turn, unless the basis becomes exact or the steps run out."""
        size = max(_GROWTH * self.size, self.size + _LEAST_VECTORS)
        steps = self.steps + _LEAST_STEPS * len(self.chains)
        for chain in itertools.cycle(self.chains):
            is_grown = chain is self.chains[0] and self.size >= size and self.steps >= steps
            if is_grown or self.is_exact or self.steps >= most_steps:
                return
            chain.step()
            self.steps += 1

    def oscillators(self, with_shapes: bool = False) -> Oscillators:
        """The projected structure."""
        ports = Ports(*(self._basis.project_loads(block) for block in self._ports))
        modes = ritz_modes(self.mechanics, self._basis, self.rest, ports, self._rayleigh)
        return modes if with_shapes else replace(modes, shapes=None)

    def states(self, coordinates: Array) -> Array:
        """The user's states (x, v) for the coordinates of both in the basis, one above the other."""
        halves = (self._basis.vectors(half) for half in np.split(coordinates, 2))
        return np.vstack([self.mechanics.frame.state_out(half) for half in halves])

    def dual_states(self, coordinates: Array) -> Array:
        """The same for the left basis, which projects x′ = v in the energy and the forces on the basis itself."""
        upper, lower = (self._basis.vectors(half) for half in np.split(coordinates, 2))
        frame = self.mechanics.frame
        return np.vstack([frame.rhs_out(self.mechanics.times(self.rest.energy, upper)), frame.state_out(lower)])

    def _starting_loads(self, ports: Ports, others: list[Array]) -> Array:
        """The loads of the inputs, of the outputs or of both, with the `others`."""
        inputs = _nonzero(np.hstack([ports.forces, self.mechanics.times(STIFFNESS, ports.jumps)]))
        outputs = _nonzero(np.hstack([ports.positions, ports.velocities]))
        both = np.hstack([inputs, outputs, *others])
        if both.shape[1] <= _FREE_COLUMNS and self.mechanics.work.factor_bytes >= _DEAR_FACTOR_BYTES:
            return both
        return np.hstack([min(inputs, outputs, key=np.size), *others])

    def _massless_deflections(self) -> Array:
        """What the loads do to the degrees of freedom without mass, while the others are held.

        These are modes of infinite frequency, which the chains would only approach, through spurious resonances.
        """
        n = self.mechanics.n
        massless = np.flatnonzero(~self.mechanics.times(MASS, random_block(n)).any(axis=1))
        loads = _nonzero(self._loads[massless])
        deflections = np.zeros((n, loads.shape[1]))
        if loads.size:
            pencil = MatrixPencil(self.mechanics.submatrix(STIFFNESS, massless))
            deflections[massless] = pencil.frame.state_out(pencil.solve(0, pencil.frame.rhs_in(loads)))
        return deflections


def _nonzero(X: Array) -> Array:
    """Without the columns that are zero."""
    return np.ascontiguousarray(X[:, X.any(axis=0)])
