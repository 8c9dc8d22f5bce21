"""Implicit time stepping on cached factors: the route for large systems that have no small surrogate."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import legendre, polynomial

from lrsolve.equations.dense.functions import finite
from lrsolve.errors import ConvergenceError, SingularError
from lrsolve.evaluation.signals import Signal
from lrsolve.linalg.arrays import Array
from lrsolve.runtime.progress import report
from lrsolve.systems.plant import Plant

_STAGES = 5  # s stages give the order 2s − 1, and need ⌈s/2⌉ factorizations for each step length
_MOST_HALVINGS = 60  # of a piece; such a step is below the rounding error of the time
_ROOM_TO_DOUBLE = 256  # a step is doubled if its error is this far below the tolerance, since doubling multiplies it


class Radau:
    """The Radau IIA method of order 9, which is L-stable and keeps a descriptor system's constraints.

    Its stage matrix is diagonalized, so a step takes one real and two complex solves. See E. Hairer and
    G. Wanner, "Stiff differential equations solved by Radau methods", 1999.
    """

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        roots = legendre.legroots(np.r_[np.zeros(_STAGES - 1), -1, 1]).real  # NumPy 2.5 gives them a complex type
        self._nodes = (roots + 1) / 2
        powers = polynomial.polyvander(self._nodes, _STAGES)
        inverse_stages = powers[:, :-1] @ np.linalg.inv(powers[:, 1:] / np.arange(1, _STAGES + 1))
        poles, T = np.linalg.eig(inverse_stages)
        # Of a conjugate pair only the upper pole is solved for, and its real part counts twice.
        upper = poles.imag >= 0
        self._poles = [complex(pole) if pole.imag else float(pole.real) for pole in poles[upper]]
        multiplicity = np.where(poles.imag > 0, 2, 1)
        self._mixing = (T[-1, :, None] * np.linalg.inv(T) * multiplicity[:, None])[upper]
        self._lengths: set[float] = set()  # the step lengths for which the pencil may hold factors

    def states(self, x: Array, signal: Signal, tol: float) -> Iterator[Array]:
        """The state after each piece. One step and two half steps agree to `tol`, relative to the largest E x.

        Steps arise from halving a piece, so that few lengths occur and their factors serve many times.
        """
        largest = 0.0
        next_length = np.inf
        for count, (whole, u) in enumerate(zip(signal.lengths.tolist(), signal.coefficients, strict=True)):
            self._release_except(whole)
            halvings = max(0, round(np.log2(whole / min(next_length, whole))))
            done = 0  # of the 2**halvings steps that make up the piece
            while done < 2**halvings:
                width = 0.5**halvings
                candidate, size, error = self._checked_step(x, u, done, width, whole)
                allowed = tol * max(largest, size)
                share = (count + done * width) / len(signal.lengths)
                report("time stepping", count, float(error / allowed * tol) if allowed else 0.0, share)
                if error <= allowed < np.inf:
                    x = finite(candidate)
                    largest = max(largest, size)
                    done += 1
                    may_double = error <= allowed / _ROOM_TO_DOUBLE
                    next_length = whole * width * (2 if may_double else 1)
                    if may_double and halvings > 0 and done % 2 == 0:
                        halvings -= 1
                        done //= 2
                elif halvings < _MOST_HALVINGS:
                    halvings += 1
                    done *= 2
                else:
                    raise ConvergenceError(
                        f"Time stepping cannot reach its tolerance after t = {signal.lengths[:count].sum():.6g}. "
                        "Raise tol; a descriptor system of high index also needs a smooth input."
                    )
            if halvings == 0 and may_double:
                next_length = np.inf
            yield x

    def _checked_step(self, x: Array, u: Array, done: int, width: float, whole: float) -> tuple[Array, float, float]:
        """The state after two half steps, the size of its E x, and by how much one full step differs from that."""
        coarse = self._step(x, u, done * width, width, whole)
        middle = self._step(x, u, done * width, width / 2, whole)
        fine = self._step(middle, u, (done + 0.5) * width, width / 2, whole)
        size, error = np.abs(self._plant.pencil.mul_e(np.column_stack([fine, fine - coarse]))).max(axis=0)
        return fine, size, error

    def _step(self, x: Array, u: Array, start: float, width: float, whole: float) -> Array:
        """Advance over a fraction `width` of a piece of length `whole`, on which the input's coefficients are u."""
        plant = self._plant
        length = width * whole
        self._lengths.add(length)
        inputs = polynomial.polyvander(start + width * self._nodes, len(u) - 1) @ u
        Ax = plant.pencil.mul_a(x[:, None])
        result = x.copy()
        for pole, mixing in zip(self._poles, self._mixing, strict=True):
            mixed_input = mixing @ inputs
            rhs = mixing.sum() * Ax + (plant.B @ mixed_input.real + 1j * (plant.B @ mixed_input.imag))[:, None]
            try:
                result -= plant.pencil.solve(pole / length, rhs if pole.imag else rhs.real.copy())[:, 0].real
            except SingularError:
                # The shift has met a pole. NaN fails the error test, so the step is halved.
                return np.full_like(x, np.nan)
        return result

    def _release_except(self, whole: float) -> None:
        """Drop the factors of the steps that do not arise from halving a piece of this length."""
        # Halving keeps the mantissa.
        stale = {length for length in self._lengths if np.frexp(length)[0] != np.frexp(whole)[0]}
        self._lengths -= stale
        for length in stale:
            for pole in self._poles:
                self._plant.pencil.release(1, -(pole / length))
