"""Simulation without a discretization error: dense continuous systems, and discrete ones of any size."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from lrsolve.equations.dense.functions import flushed, squares, unit_step
from lrsolve.evaluation.signals import Signal
from lrsolve.linalg.arrays import EPS, Array
from lrsolve.runtime.parallel import checkpoint
from lrsolve.runtime.resources import memory_budget
from lrsolve.systems.system import System

_CHUNK = 1024  # pieces whose forcing is computed at once; it limits the memory
_CHECKPOINT_EVERY = 16  # pieces; a step can be so cheap that a checkpoint after each would show
_FEW_LENGTHS = 4  # up to this many step lengths, an exponential for each is as cheap as the eigenvectors
_CACHED_LENGTHS = 64  # the most step lengths whose exponentials are kept
_MODAL_CONDITION = 1e4  # eigenvectors with a larger condition number cost more than four digits
_POLE_ERROR = 1e-10  # allowed relative to the pole, or to 1/end for a pole too slow to act before the end
_OUTPUT_ERROR = 1e-6  # of its peak, for a sum of magnitudes over all pairs of modes, which is far above the true error
_SERIES_RADIUS = 3  # for smaller |z| the upward recurrence of the moments cancels, and their series is used
_SERIES_TERMS = 30  # 3³⁰/30! is below the rounding unit


def outputs(C: Array, D: Array, x0: Array, states: Iterable[Array], signal: Signal) -> Array:
    """y at the signal's stops, from the state at the start and after each piece."""
    y = signal.values @ D.T
    rows = dict(zip(signal.stops.tolist(), y, strict=True))
    if 0 in rows:
        rows[0] += (C @ x0).real
    for count, x in enumerate(states, start=1):
        if count in rows:
            rows[count] += (C @ x).real
        if count % _CHECKPOINT_EVERY == 0:
            checkpoint()
    return y


def recur(step: Callable[[Array, Array], Array], x: Array, signal: Signal) -> Iterator[Array]:
    """The states x(k+1) = step(x(k), u(k)) of a discrete system."""
    for u in signal.coefficients[:, 0]:
        x = step(x, u)
        yield x


def exact_output(system: System, x0: Array, signal: Signal) -> Array:
    """The output of a dense system without E."""
    A, B, C, D = system.A, system.B, system.C, system.D
    if system.discrete:
        return outputs(C, D, x0, recur(lambda x, u: A @ x + B @ u, x0, signal), signal)
    if system.n and len(np.unique(signal.lengths)) > _FEW_LENGTHS:
        modes = _modal_form(A, np.column_stack([B, x0]), C, signal.lengths.sum())
        if modes is not None:
            poles, driven, seen = modes
            modal_B = driven[:, :-1]
            modal_x0 = driven[:, -1]
            return outputs(seen, D, modal_x0, _modal_states(poles, modal_B, modal_x0, signal), signal)
    return outputs(C, D, x0, _states(A, B, x0, signal), signal)


def _modal_form(A: Array, B: Array, C: Array, end: float) -> tuple[Array, Array, Array] | None:
    """The poles, V⁻¹B and CV, which spare an exponential for each step length; None if they lose digits by `end`."""
    poles, V = np.linalg.eig(A)
    if not np.linalg.cond(V) < _MODAL_CONDITION:
        return None
    rates = np.maximum(np.abs(poles), 1 / end)
    left_out = np.abs(np.linalg.solve(V, A @ V - V * poles)) / np.maximum.outer(rates, rates)
    if not (left_out.diagonal() <= _POLE_ERROR).all():
        return None
    # A scaling can make the coupling in a Jordan block as small as rounding. The terms are then huge, and cancel.
    seen = C @ V
    driven = np.linalg.solve(V, B)
    errors = np.abs(seen) @ (left_out + EPS * np.eye(len(A))) @ np.abs(driven).sum(axis=1)
    is_accurate = errors <= _OUTPUT_ERROR * _impulse_peaks(poles, driven, seen, 1 / rates)
    return (poles, driven, seen) if is_accurate.all() else None


def _impulse_peaks(poles: Array, B: Array, C: Array, times: Array) -> Array:
    """The largest impulse response of each output at these times, for A = diag(poles)."""
    with np.errstate(over="ignore", invalid="ignore"):
        modes = np.exp(np.outer(poles, times))
        return np.max([np.abs((C * column) @ modes).max(axis=1) for column in B.T], axis=0)


def _states(A: Array, B: Array, x: Array, signal: Signal) -> Iterator[Array]:
    """Steps by the exponential of the system joined with a chain of integrators that generates the input.

    See C. F. Van Loan, "Computing integrals involving the matrix exponential", 1978.
    """
    n, m = B.shape
    terms = signal.coefficients.shape[1]
    joined = np.zeros((n + terms * m, n + terms * m))
    joined[n:, n:] = np.kron(np.diag(np.arange(1.0, terms), 1), np.eye(m))
    # With columns of size 1, the units of the inputs do not raise the number of squarings.
    sizes = np.abs(B).sum(axis=0)
    sizes[sizes == 0] = 1
    joined[:n, n : n + m] = B / sizes

    @functools.lru_cache(maxsize=min(_CACHED_LENGTHS, memory_budget() // (4 * joined.nbytes) + 1))
    def step(length: float) -> tuple[Array, Array]:
        """The matrices that take the state and the input's coefficients to the next state."""
        joined[:n, :n] = A * length
        fraction = min(unit_step(joined), 1.0)
        squarings = round(-math.log2(fraction))
        exponential = flushed(next(itertools.islice(squares(joined * fraction), squarings, None)))
        return exponential[:n, :n].copy(), exponential[:n, n:] * np.tile(length * sizes, terms)

    for length, u in zip(signal.lengths.tolist(), signal.coefficients.reshape(-1, terms * m), strict=True):
        transition, gain = step(length)
        x = transition @ x + gain @ u
        yield x


def _modal_states(poles: Array, B: Array, x: Array, signal: Signal) -> Iterator[Array]:
    """The state after each piece, for A = diag(poles)."""
    for start in range(0, len(signal.lengths), _CHUNK):
        lengths = signal.lengths[start : start + _CHUNK]
        coefficients = signal.coefficients[start : start + _CHUNK]
        distinct, which = np.unique(lengths, return_inverse=True)
        z = distinct[:, None] * poles
        weights = _moments(z, coefficients.shape[1]) * distinct[:, None]
        forcing = np.einsum("kin,ikn->in", weights[:, which], coefficients @ B.T)
        for decay, forced in zip(np.exp(z)[which], forcing, strict=True):
            x = decay * x + forced
            yield x


def _moments(z: Array, terms: int) -> Array:
    """∫₀¹ exp(z(1 − τ))·τᵏ dτ for k below `terms`, by the recurrence in whichever direction is stable."""
    near = np.abs(z) < _SERIES_RADIUS
    moments = np.empty((terms, *z.shape), dtype=z.dtype)
    small, large = z[near], z[~near]
    downward = np.zeros_like(small)
    for k in range(terms + _SERIES_TERMS, -1, -1):
        downward = 1 / math.factorial(k + 1) + small * downward
        if k < terms:
            moments[k][near] = math.factorial(k) * downward
    upward = np.exp(large)
    for k in range(terms):
        upward = (max(k, 1) * upward - 1) / large
        moments[k][~near] = upward
    return moments
