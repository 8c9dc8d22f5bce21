"""Descriptor systems of any index: the response is that of the finite modes, plus a polynomial.

T. Stykel, Gramian-based model reduction for descriptor systems, 2004, balances the first and keeps the second.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lrsolve.errors import Remedy, with_remedy
from lrsolve.linalg.arrays import EPS, Array, Matrix
from lrsolve.linalg.blocks import LANES, random_block
from lrsolve.linalg.condition import is_singular, is_singular_everywhere, singular_pencil
from lrsolve.linalg.finite import FiniteModes, NoGapError, candidates
from lrsolve.linalg.nullspace import left_null_space
from lrsolve.linalg.pencil import Factor, Pencil
from lrsolve.linalg.refined import RefinedPencil
from lrsolve.linalg.scaling import time_scale
from lrsolve.systems.descriptor import HigherIndexError
from lrsolve.systems.plant import Plant
from lrsolve.systems.polynomial import Polynomial, count_terms
from lrsolve.systems.system import System, lift_of, times_mass, with_lift, with_ports

_ROUNDING = 100 * EPS  # of the entries, with the margin that a first-order estimate needs
_MARGIN = 10  # between the error of one projection and that of another
_FADED = 1e5  # a pole this many times beyond the rate leaves no more than a term or two above rounding
_SHORTFALL = 1e3  # of the response against the polynomial: too much for a chance cancellation
# A finite pole that was taken for an infinite one shows further out. Each look there costs a factorization.
_LOOKS = 3
_DECADES_PER_LOOK = 4


@dataclass(frozen=True, eq=False)
class Separation:
    """What `Constraints` are for index 1, in the user's coordinates."""

    system: System
    modes: FiniteModes
    _proper: System
    polynomial: Polynomial | None  # without its constant term, which is in the D of `proper`

    @classmethod
    def find(cls, system: System, pencil: Pencil) -> Separation:
        """Raises `HigherIndexError` if there is no gap between the finite and the infinite poles."""
        rate = time_scale(system.A, system.E)
        confirmed = cls._confirmed(system, pencil, rate)
        first = next(confirmed, None)
        if first is None:
            raise singular_pencil() if is_singular_everywhere(pencil, rate) else _inseparable()
        polynomial = first.polynomial
        if polynomial is None or (np.abs(polynomial.coefficients[-1]) > _FADED * polynomial.rounding[-1]).any():
            return first
        # Terms that fade into rounding may be the Taylor series of a fast pole. Beyond it, the chains are too short.
        for later in confirmed:
            if later.modes.rate > _FADED * first.modes.rate:
                break
            if 0 < (later.modes.longest_chain or 0) <= polynomial.degree:
                return later
        return first

    @classmethod
    def _confirmed(cls, system: System, pencil: Pencil, rate: float) -> Iterator[Separation]:
        """For ever higher rates, those whose polynomial the direct solves confirm."""
        plant = Plant.on(pencil, system)
        for modes in candidates(pencil, rate):
            try:
                right, left = _sides(plant, modes)
            except NoGapError:  # the ports see a pole that a random column has hardly excited
                continue
            coefficients, rounding = _coefficients(right, left, modes)
            if _is_polynomial(right, left, modes, coefficients, rounding):
                B = pencil.frame.rhs_out(right.finite)
                C = pencil.frame.T.rhs_out(left.finite).T
                proper = with_ports(system, B=B, C=C, D=system.D + coefficients[0])
                yield cls(system, modes, proper, Polynomial.of(coefficients[1:], rounding[1:]))

    @functools.cached_property
    def index(self) -> int:
        """One more than the degree of the polynomial for random ports."""
        pencil = self.modes.pencil
        B, C = (random_block(pencil.n, seed=seed) for seed in (1, 2))
        right, left = _sides(Plant(pencil, B, C.T, np.zeros((LANES, LANES)), None), self.modes)
        return count_terms(_coefficients(right, left, self.modes)[0])

    @functools.cached_property
    def N(self) -> Matrix:
        """NᵀE = 0, for the constraints that are not hidden in derivatives of others."""
        return left_null_space(self.system.E)[0]

    def solve(self, X: Array, transpose: bool = False, roughly: bool = False) -> Array:
        """The states among the finite modes that solve E x = X, or Eᵀx = X, for the part of X that excites those.

        `roughly` asks only for half the digits.
        """
        modes = self.modes.rough if roughly else self.modes
        frame = self.modes.pencil.frame.T if transpose else self.modes.pencil.frame
        return frame.state_out(modes.solve(frame.rhs_in(X), transpose))

    def proper(self) -> System:
        """The same pencil, with B and C that excite and see only the finite modes. It lacks the `polynomial`."""
        dual = functools.partial(self._finite_part, transpose=True)
        return with_lift(self._proper, lift_of(self.system).after(self._finite_part, dual))

    def _finite_part(self, X: Array, transpose: bool = False) -> Array:
        """The states without what rounding has added of the infinite modes."""
        return self.solve(times_mass(self.system, X, transpose), transpose)


class _Side(NamedTuple):
    """B or Cᵀ, as the sum of the parts that go with the finite and with the infinite modes."""

    pencil: Pencil  # transposed for Cᵀ
    finite: Array
    infinite: Array
    start: Array  # E⁻B: the states of the finite modes are start/s at high frequencies

    @classmethod
    def of(cls, plant: Plant, modes: FiniteModes, transpose: bool) -> _Side:
        pencil = RefinedPencil(plant.pencil)
        start = modes.solve(plant.B, transpose)
        finite = pencil.mul_e(start)
        return cls(pencil, finite, plant.B - finite, start)

    def taylor(self, point: float, terms: int) -> list[Array]:
        """The coefficients of the powers of s − point in the states of the infinite modes."""
        factor: Factor = self.pencil.factor(1, -point)
        states = [-factor.solve(self.infinite)]
        while len(states) < terms:
            states.append(factor.solve(self.pencil.mul_e(states[-1])))
        return states


def _sides(plant: Plant, modes: FiniteModes) -> tuple[_Side, _Side]:
    return _Side.of(plant, modes, transpose=False), _Side.of(plant.T, modes, transpose=True)


def _coefficients(right: _Side, left: _Side, modes: FiniteModes) -> tuple[Array, Array]:
    """M₀, M₁, …, with zeros for the entries that rounding explains, and that rounding."""
    point = modes.low_rate
    terms = max(modes.longest_chain or 0, 1)
    X = right.taylor(point, terms)
    Y = left.taylor(point, terms)
    rounding = _rounding(right, left, X, Y, modes)
    at_point = np.array([left.infinite.T @ states for states in X])
    at_point[np.abs(at_point) <= rounding] = 0

    to_powers = np.array([[math.comb(j, k) * (-point) ** max(j - k, 0) for j in range(terms)] for k in range(terms)])
    coefficients = np.tensordot(to_powers, at_point, 1)
    rounding += np.tensordot(np.abs(np.triu(to_powers, 1)), np.where(at_point != 0, rounding, 0), 1)
    coefficients[np.abs(coefficients) <= rounding] = 0
    return coefficients, rounding


def _rounding(right: _Side, left: _Side, X: list[Array], Y: list[Array], modes: FiniteModes) -> Array:
    """What rounding the entries does to each coefficient, to first order.

    The response changes by Y(s)ᵀ(δA − s·δE)X(s). Beside their polynomials, X and Y have negative powers of s from the
    finite modes, whose coefficients grow by less than the rate.
    """
    pencil = right.pencil
    terms = len(X)
    rate = modes.rate
    powers = range(-terms, terms)
    states, duals = (
        {k: np.abs(taylor[k]) if k >= 0 else np.abs(side.start) * rate ** (-k - 1) for k in powers}
        for side, taylor in ((right, X), (left, Y))
    )
    B, C = (np.abs(side.finite) + np.abs(side.infinite) for side in (right, left))
    rounding = np.zeros((terms, C.shape[1], B.shape[1]))
    for power in range(-terms, terms):
        # The terms of |A − sE||X(s)| with this power.
        residual = pencil.magnitude(1, 0, states[power])
        if power > -terms:
            residual += pencil.magnitude(0, 1, states[power - 1])
        for k in range(terms):
            if k - power in duals:
                rounding[k] += duals[k - power].T @ residual
    # Each side has kept a little of the finite modes, in any of its entries.
    stray = (modes.error + EPS) * np.outer(np.linalg.norm(C, axis=0), np.linalg.norm(right.start, axis=0))
    for k in range(terms):
        of_ports = duals[k].T @ B + C.T @ (states[k] + states[-1] / rate ** (k + 1)) + stray / modes.low_rate ** (k + 1)
        rounding[k] = _ROUNDING * rounding[k] + (_ROUNDING + _MARGIN * modes.error) * of_ports
    return rounding


def _is_polynomial(right: _Side, left: _Side, modes: FiniteModes, coefficients: Array, rounding: Array) -> bool:
    """Whether direct solves give the infinite modes this response, as far out as rounding leaves the pencil regular."""
    pencil = right.pencil
    for point in _far_points(modes):
        X = -pencil.solve(point, right.infinite)
        Y = left.pencil.solve(point, left.infinite)
        pencil.release(1, -point)
        powers = point ** np.arange(len(coefficients))
        direct = left.infinite.T @ X
        expected = np.tensordot(powers, coefficients, 1)
        of_solve = _ROUNDING * np.abs(Y).T @ pencil.magnitude(1, point, X)
        if not (np.abs(direct - expected) <= 2 * (np.tensordot(powers, rounding, 1) + of_solve)).all():
            return False
        # The Taylor series of a fast pole passes for a polynomial with doubtful further terms, but those cannot
        # explain a response that has stopped growing.
        surely = np.abs(expected) - np.tensordot(powers, np.where(coefficients != 0, rounding, 0), 1)
        if (surely > _SHORTFALL * np.abs(direct)).any():
            return False
    return True


def _far_points(modes: FiniteModes) -> Iterator[float]:
    """Points far beyond the rate, each with its factor in the cache. The last may be the highest regular one."""
    for look in range(_LOOKS):
        for decade in range(_DECADES_PER_LOOK, 0, -1):
            point = modes.rate * 10.0 ** (look * _DECADES_PER_LOOK + decade)
            if not is_singular(modes.pencil, 1, -point):
                yield point
                break
            modes.pencil.release(1, -point)
        if decade < _DECADES_PER_LOOK:
            return


def _inseparable() -> HigherIndexError:
    error = HigherIndexError(
        "The finite poles of the descriptor system cannot be told from the infinite ones: they reach up to frequencies "
        "at which rounding its entries can make sE − A singular. It has index 2 or higher, or E is nearly singular."
    )
    remedy = "Reduce it on a finite band (--method flbt --band LOW HIGH), or remove its fastest parts."
    return with_remedy(error, Remedy(remedy, needs=["method", "band"]))
