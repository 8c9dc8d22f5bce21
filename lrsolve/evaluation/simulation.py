"""The output of a system for a given input and initial state."""

from __future__ import annotations

import contextlib
import functools
from dataclasses import replace
from typing import Any

import numpy as np

from lrsolve.equations.dense.functions import ResponseOverflowError
from lrsolve.equations.dense.limited import Interval
from lrsolve.equations.structures.first_order import ImproperError
from lrsolve.equations.structures.rest import IndefiniteError
from lrsolve.errors import ConvergenceError, InputError, UnstableError, warn
from lrsolve.evaluation.propagation import exact_output, outputs, recur
from lrsolve.evaluation.signals import Signal, continuous_signal, discrete_signal
from lrsolve.evaluation.stepping import Radau
from lrsolve.evaluation.vibration import by_lanczos
from lrsolve.linalg.arrays import Array, as_choice, as_positive, as_vector
from lrsolve.linalg.nullspace import left_null_space
from lrsolve.runtime.parallel import blas_threads
from lrsolve.surrogates import choice
from lrsolve.surrogates.analysis import Analysis
from lrsolve.surrogates.cut import FINEST_SURROGATE, excess, tightened
from lrsolve.surrogates.initial_states import Transient, with_states_as_inputs, without_state_inputs
from lrsolve.surrogates.surrogate import Surrogate
from lrsolve.systems.adoption import as_system
from lrsolve.systems.consistency import require_constraints
from lrsolve.systems.descriptor import HigherIndexError
from lrsolve.systems.plant import Plant
from lrsolve.systems.polynomial import PolynomialError
from lrsolve.systems.system import System, times_mass

_FIRST_SHARE = 1e-3  # of tol, for the first surrogate: an output is often far below the gain times the input
_MARGIN = 4  # the error of an output can exceed the estimated one of the frequency response


def simulate(
    system: Any,
    t: Any,
    u: Any = None,
    x0: Any = None,
    *,
    direction: Any = None,
    hold: str = "linear",
    tol: float = 1e-8,
) -> Array:
    """The output of a system for an input and an initial state.

    Small and discrete systems are solved without a discretization error, unless they are too ill-conditioned for that.

    Parameters
    ----------
    system : System or Reduction
        A result stands for its model.
    t : array
        Increasing times from 0 on; for a discrete system, multiples of its dt.
    u : optional
        None, "step", "impulse", a constant, samples with one row for each time, or a function of time.
    x0 : array, optional
        The state at time 0. For a model of `ShiftBT` or a relative, a state of the full model or its coordinates z₀.
    direction : array, optional
        The weights of the inputs for "step" and "impulse"; by default all are 1.
    hold : {"linear", "zero"}
        How samples are joined.
    tol : float
        The relative accuracy for large continuous systems, and for following a function.

    Returns
    -------
    ndarray
        The output, with shape (len(t), p).

    Raises
    ------
    InputError
        If a size does not fit, or x0 violates a constraint.
    UnstableError
        If the output overflows.
    ConvergenceError
        If `tol` cannot be reached.

    Warns
    -----
    LrsolveWarning
        If a structure has so many lightly damped modes that the output is less accurate than `tol`.

    Examples
    --------
    >>> import lrsolve as lr
    >>> lr.simulate(lr.System([[-1.0]], [[1.0]], [[1.0]]), [0, 1, 2], "step").round(4).tolist()
    [[0.0], [0.6321], [0.8647]]
    """
    system, x0 = starting(system, x0)
    times = _times(t)
    tol = max(as_positive("tol", tol), 10 * FINEST_SURROGATE)
    x = np.zeros(system.n) if x0 is None else _sized("x0", x0, system.n, "state")
    with blas_threads(1):
        signal, impulse = _input(system, times, u, direction, as_choice("hold", hold, ("linear", "zero")), tol)
        with np.errstate(all="ignore"):
            try:
                y = _solve(system, x[:, None], impulse, signal, tol)
            except ResponseOverflowError:
                y = np.array(np.inf)
    if not np.isfinite(y).all():
        raise UnstableError(f"The response overflows before t = {times[-1]:g}; simulate a shorter time.")
    return y


@functools.singledispatch
def starting(value: Any, x0: Any) -> tuple[System, Any]:
    """The system and the state that are simulated for a user's arguments. Results with states of their own register."""
    return as_system(value), x0


def _times(t: Any) -> Array:
    times = as_vector("t", t)
    if len(times) == 0 or times[0] < 0 or (np.diff(times) <= 0).any():
        raise InputError("t must hold one or more increasing times from 0 on, such as np.linspace(0, 10, 101).")
    return times


def _sized(name: str, value: Any, size: int, each: str) -> Array:
    vector = as_vector(name, value)
    if len(vector) != size:
        raise InputError(f"{name} has {len(vector)} entries, but needs {size}, one for each {each}.")
    return vector


def _input(system: System, t: Array, u: Any, direction: Any, hold: str, tol: float) -> tuple[Signal, Array | None]:
    """The signal, and the weights of a Dirac impulse at time 0 if there is one."""
    m = system.m
    impulse = None
    if isinstance(u, str):
        weights = np.ones(m) if direction is None else _sized("direction", direction, m, "input")
        if as_choice("input", u, ("step", "impulse")) == "step":
            u = weights[None]
        else:
            u = None
            impulse = weights
    elif direction is not None:
        raise InputError('direction applies to u="step" and u="impulse" only; leave it out.')
    if system.dt is None:
        return continuous_signal(u, t, m, hold, tol / 10), impulse
    signal = discrete_signal(u, t, m, hold, system.dt)
    if impulse is not None:
        signal.coefficients[:1] = signal.values[signal.stops == 0] = impulse
        signal = replace(signal, first=impulse)
    return signal, None


def _solve(system: System, x: Array, impulse: Array | None, signal: Signal, tol: float) -> Array:
    analysis = Analysis(system)
    try:
        return _solve_proper(analysis, x, impulse, signal, tol)
    except PolynomialError:
        return _solve_improper(analysis, x, impulse, signal, tol)
    except HigherIndexError:
        if system.discrete or impulse is not None:
            raise
    return _step_through_constraints(system, x, signal, tol)


def _solve_proper(analysis: Analysis, x: Array, impulse: Array | None, signal: Signal, tol: float) -> Array:
    system = analysis.system
    if analysis.is_large_structure:
        with contextlib.suppress(IndefiniteError, ImproperError):
            y = by_lanczos(analysis, x, impulse, signal, tol)
            if y is not None:
                return y
    transient = None
    if len(signal.lengths) and not (analysis.is_small or system.discrete):
        max_steps = choice.PATIENCE if choice.may_simulate_densely(system) else None
        transient = Transient(system, float(signal.lengths.sum()), max_steps)
    forms = analysis if transient is None else transient.analysis  # the one whose factors will be needed anyway
    x = forms.consistent_states("x0", x, signal.first)
    if analysis.is_small:
        return _by_dense(analysis, x, impulse, signal, tol)
    if system.discrete:
        return _by_recursion(analysis, x, signal)
    x = _after_impulse(forms, x, impulse)
    try:
        y = None if transient is None else _by_surrogate(transient, x, signal, tol)
    except (UnstableError, ConvergenceError):
        y = _by_dense(analysis, x, None, signal, tol) if choice.may_simulate_densely(system) else None
    return _by_refined_stepping(analysis, x, signal, tol) if y is None else y


def _after_impulse(analysis: Analysis, x: Array, impulse: Array | None) -> Array:
    if impulse is None:
        return x
    B = analysis.system.B if analysis.constraints is None else analysis.constraints.proper().B
    return x + analysis.solve_mass(B @ impulse[:, None])


def _by_refined_stepping(analysis: Analysis, x: Array, signal: Signal, tol: float) -> Array:
    if len(signal.lengths):
        analysis.refine_if_needed(1 / signal.lengths.sum())
    return _by_stepping(analysis.plant, x, signal, tol)


def _by_dense(analysis: Analysis, x: Array, impulse: Array | None, signal: Signal, tol: float) -> Array:
    """By the matrix exponential, or by time stepping if that fails the check. A discrete recursion needs none."""
    widened = with_states_as_inputs(analysis, x)
    duration = float(signal.lengths.sum())
    own = widened.own_surrogate(Interval(0, duration)) if duration and not analysis.system.discrete else None
    if own is not None and own.evidence is not None and not own.passed and own.relative_rounding > tol:
        with contextlib.suppress(ConvergenceError):
            return _by_refined_stepping(analysis, _after_impulse(analysis, x, impulse), signal, tol)
        widened.check.require_usable(own.evidence)
        warn(f"The model is so ill-conditioned that the output may be off by {own.relative_rounding:.0e} of its size.")
    exact = without_state_inputs(Surrogate(widened.dense), analysis.system)
    start = exact.initial_states[:, 0]
    if impulse is not None:
        start = start + exact.system.B @ impulse
    return exact_output(exact.system, start, signal)


def _by_recursion(analysis: Analysis, x: Array, signal: Signal) -> Array:
    system = analysis.system if analysis.constraints is None else analysis.constraints.proper()

    def step(x: Array, u: Array) -> Array:
        return analysis.solve_mass((system.A @ x + system.B @ u)[:, None])[:, 0]

    return outputs(system.C, system.D, x[:, 0], recur(step, x[:, 0], signal), signal)


def _solve_improper(analysis: Analysis, x: Array, impulse: Array | None, signal: Signal, tol: float) -> Array:
    """The output of the proper part, plus Σ Mₖ times the k-th derivative of the input."""
    system = analysis.system
    proper, polynomial = analysis.proper_part
    if polynomial is None:  # it belongs to the initial state, or to a shifted system
        return _step_through_constraints(system, x, signal, tol)
    if system.discrete or impulse is not None:
        cause = "depends on future inputs" if system.discrete else "holds derivatives of the impulse"
        raise HigherIndexError(f"The descriptor system has index 2 or higher and is improper, so its output {cause}.")
    assert proper.separation is not None
    require_constraints(system, proper.separation.N, "x0", x, signal.first)
    y = _solve_proper(proper, proper.solve_mass(times_mass(system, x)), None, signal, tol)
    for power, coefficient in enumerate(polynomial.coefficients, 1):
        y += signal.derivative(power) @ coefficient.T
    return y


def _step_through_constraints(system: System, x: Array, signal: Signal, tol: float) -> Array:
    """For a pencil whose finite modes cannot be separated."""
    require_constraints(system, left_null_space(system.E)[0], "x0", x, signal.first)
    return _by_stepping(Plant.of(system), x, signal, tol)


def _by_surrogate(transient: Transient, x: Array, signal: Signal, tol: float) -> Array | None:
    """The output of a surrogate for these inputs and this state, or None if it is not accurate enough."""
    V, signal = signal.directions()

    def respond(accuracy: float) -> tuple[Surrogate, Array]:
        surrogate = transient.surrogate(x, accuracy, V)
        return surrogate, exact_output(surrogate.system, surrogate.initial_states[:, 0], signal)

    def excess_of(attempt: tuple[Surrogate, Array]) -> float:
        surrogate, y = attempt
        return excess(_MARGIN * surrogate.error, tol * np.abs(y).max())

    surrogate, y = tightened(respond, excess_of, max(_FIRST_SHARE * tol, FINEST_SURROGATE), FINEST_SURROGATE)
    # An output far below the system's gain is as good as rounding allows.
    return y if excess_of((surrogate, y)) <= 1 or surrogate.error <= tol * surrogate.size else None


def _by_stepping(plant: Plant, x: Array, signal: Signal, tol: float) -> Array:
    start = plant.pencil.frame.state_in(x)[:, 0]
    return outputs(plant.C, plant.D, start, Radau(plant).states(start, signal, tol), signal)
