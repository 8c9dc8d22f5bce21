"""A small structure in the coordinates of its undamped modes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lrsolve.linalg.arrays import EPS, TINY, Array
from lrsolve.linalg.pencil import Frame

# Damping between two modes below this share of their own changes the response by less than that.
_UNCOUPLED = 1e-9
_UNCOUPLED_IF_RIGID = 1e-6  # allows for the rounding of βK on a mode that K does not strain
_LEAST_SHARE = 0.25  # of a Ritz mode's damping, that the true modes it stands for are taken to have
DAMPING_NOISE = 100 * EPS  # of the largest entry of a projected damping


class Ports(NamedTuple):
    """The inputs and outputs of x′ = v + jumps·u, M v′ + D v + K x = forces·u, y = positionsᵀx + velocitiesᵀv.

    All four have a row for each degree of freedom. Jumps arise where initial displacements are treated as inputs.
    """

    jumps: Array
    forces: Array
    positions: Array
    velocities: Array

    @classmethod
    def of(cls, B: Array, C: Array, frame: Frame) -> Ports:
        """From the B and C of the states (x, v), in the coordinates of a symmetric frame."""
        jumps, forces = np.split(B, 2)
        positions, velocities = np.split(np.ascontiguousarray(C.T), 2)
        return cls(frame.state_in(jumps), *(frame.rhs_in(block) for block in (forces, positions, velocities)))

    def mapped(self, T: Array) -> Ports:
        """In the coordinates Tx, for an orthogonal T or a selection of rows."""
        return Ports(*(T @ block for block in self))


@dataclass(frozen=True)
class Oscillators:
    """diag(mass)x″ + damping·x′ + diag(stiffness)x, in which a stiffness is 1, or 0 for a rigid-body mode.

    The rigid modes come first, then the others by frequency, and last those without mass. The damping is diagonal
    among the first, and among the last.
    """

    mass: Array
    damping: Array
    stiffness: Array
    ports: Ports
    strain: Array  # the stiffness matrix that rounding in K has given the rigid modes, and that is left out
    shapes: Array | None = None  # of the modes, as orthogonal columns in the coordinates of a basis

    def __len__(self) -> int:
        return len(self.mass)

    @property
    def is_rigid(self) -> Array:
        return np.asarray(self.stiffness == 0)

    @property
    def is_massless(self) -> Array:
        return np.asarray(self.mass == 0)

    @property
    def frequencies(self) -> Array:
        """The undamped natural frequencies in rad/s; infinite without mass."""
        with np.errstate(divide="ignore"):
            return np.sqrt(self.stiffness / self.mass)

    @property
    def is_uncoupled(self) -> bool:
        """Whether the damping is diagonal, to rounding."""
        own = np.abs(self.damping.diagonal())
        allowed = _UNCOUPLED * np.sqrt(np.outer(own, own)) + DAMPING_NOISE * own.max(initial=0)
        return bool((np.abs(self.damping - np.diag(self.damping.diagonal())) <= allowed).all())

    @property
    def is_undamped(self) -> Array:
        own = self.damping.diagonal()
        return np.asarray(own <= DAMPING_NOISE * own.max(initial=0))

    def is_uncoupled_from(self, rigid: Array) -> bool:
        """Whether no damping acts between these rigid-body modes and the others."""
        own = np.abs(self.damping.diagonal())
        coupling = np.abs(self.damping[np.ix_(rigid, ~rigid)])
        return bool((coupling <= _UNCOUPLED_IF_RIGID * np.add.outer(own[rigid], own[~rigid])).all())

    def drifts_from(self, earlier: Oscillators) -> Array:
        """The relative distance of each frequency from the nearest earlier one; 0 for a rigid or massless mode."""
        frequencies = np.where(self.is_massless, 0, self.frequencies)
        distances = np.abs(frequencies[:, None] - np.append(earlier.frequencies, 0)).min(axis=1)
        return np.asarray(distances / np.maximum(frequencies, TINY))

    def least_damping(self) -> tuple[float, float]:
        """The largest α and β for which the damping exceeds αM, and βK: all that a mode is sure to have."""
        modes = self.part(~self.is_rigid & ~self.is_massless)
        roots = np.sqrt(modes.mass)
        noise = DAMPING_NOISE * modes.damping.diagonal().max(initial=0)
        damping = modes.damping - noise * np.eye(len(modes))
        alpha, beta = (np.linalg.eigvalsh(X).min(initial=np.inf) for X in (damping / roots / roots[:, None], damping))
        return max(float(alpha), 0.0), max(float(beta), 0.0)

    def with_only(self, alpha: float, beta: float, ratio: float) -> Oscillators:
        """The elastic modes with mass, each with just the largest of these dampings.

        Where every motion is damped, a mode keeps a share of its own damping, since the worst motion is seldom a mode.
        """
        modes = self.part(~self.is_rigid & ~self.is_massless)
        least = np.maximum(np.maximum(alpha * modes.mass, beta), 2 * ratio * np.sqrt(modes.mass))
        least = np.where(least > 0, np.maximum(least, _LEAST_SHARE * modes.damping.diagonal()), 0)
        return replace(modes, damping=np.diag(least))

    def with_ratio(self, ratio: float) -> Oscillators:
        """With this further share of the critical damping for every mode."""
        return replace(self, damping=self.damping + np.diag(2 * ratio * np.sqrt(self.mass * self.stiffness)))

    def response(self, s: complex, strained: bool = False, is_uncoupled: bool = False) -> Array:
        """The transfer function at one point; if `strained`, with the `strain` that the given K has.

        `is_uncoupled` saves time for a caller who knows it.
        """
        jumps, forces, positions, velocities = self.ports
        loads = forces + s * self.mass[:, None] * jumps + self.damping @ jumps
        Q = np.diag(s * s * self.mass + self.stiffness) + s * self.damping
        if strained:
            Q[: len(self.strain), : len(self.strain)] += self.strain
        X = loads / Q.diagonal()[:, None] if is_uncoupled else np.linalg.solve(Q, loads)
        return np.asarray((positions + s * velocities).T @ X - velocities.T @ jumps)

    def part(self, chosen: Array) -> Oscillators:
        """Some of the modes, by a mask or by ascending indices."""
        ports = Ports(*(block[chosen] for block in self.ports))
        rigid = np.arange(len(self))[chosen]
        rigid = rigid[rigid < len(self.strain)]
        damping = self.damping[np.ix_(chosen, chosen)]
        strain = self.strain[np.ix_(rigid, rigid)]
        shapes = None if self.shapes is None else self.shapes[:, chosen]
        return Oscillators(self.mass[chosen], damping, self.stiffness[chosen], ports, strain, shapes)
