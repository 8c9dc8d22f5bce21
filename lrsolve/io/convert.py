"""Models of python-control, pyMOR and scipy.signal."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrsolve.balancing.reduction import Reduction
from lrsolve.errors import InputError, import_extra
from lrsolve.io.fractions import from_fractions, to_fractions
from lrsolve.io.sections import from_entries, from_polynomials, from_roots
from lrsolve.linalg.arrays import as_choice, dense
from lrsolve.systems.adoption import as_system
from lrsolve.systems.dense_form import dense_parts
from lrsolve.systems.polynomial import Polynomial, with_polynomial
from lrsolve.systems.second_order import SecondOrderSystem, whole_damping
from lrsolve.systems.system import System, with_names


def convert(model: Any, to: str = "lrsolve") -> Any:
    """The same model as an object of lrsolve, python-control, pyMOR or scipy.signal.

    python-control and SciPy have neither E nor sparse matrices, so a system with E reaches them in an equivalent
    dense form, or as a `TransferFunction` if it is improper. A static gain arrives as a system with no states.

    Parameters
    ----------
    model : System, Reduction, path, or a linear model of one of the other three libraries
        Of a reduction, the reduced model is converted, and of a path, the model that `load` reads.
    to : {"lrsolve", "control", "pymor", "scipy"}, default "lrsolve"
        The library that is to receive it.

    Returns
    -------
    object
        A `System`, a `StateSpace` of python-control or SciPy, or pyMOR's `LTIModel`. Between lrsolve and pyMOR, a
        continuous second-order model keeps its form. A damping ratio becomes part of the matrices. The names of
        channels pass from and to python-control.

    Raises
    ------
    InputError
        If the model is more than fixed state-space matrices, as one with delays is; if the library is unknown or not
        installed; or if the polynomials of a transfer function would be inaccurate.
    MemoryLimitError
        If the dense form exceeds the memory budget.

    Examples
    --------
    >>> import scipy.signal
    >>> lag = convert(scipy.signal.lti([2.0], [1.0, 4.0]))
    >>> lag.n, convert(lag, to="scipy").A.tolist()
    (1, [[-4.0]])
    """
    target = as_choice("library", to, ("lrsolve", "control", "pymor", "scipy"))
    system = _as_system(model)
    if target == "lrsolve":
        return system
    if target == "pymor":
        return _to_pymor(system)
    small, polynomial = (system, None) if system.E is None else dense_parts(system)
    if polynomial is not None:
        return _to_transfer_function(small, polynomial, target, _signal_names(system))
    matrices = [np.array(dense(matrix, "A")) for matrix in (small.A, small.B, small.C, small.D)]
    if target == "control":
        return import_extra("control", "control", "This conversion").ss(
            *matrices, system.dt or 0, **_signal_names(system)
        )
    from scipy.signal import StateSpace

    return StateSpace(*matrices) if system.dt is None else StateSpace(*matrices, dt=system.dt)


def _signal_names(system: System) -> dict[str, list[str]]:
    """The names of the channels as python-control takes them: without dots, and only if they are distinct."""
    names = {"inputs": system.input_names, "outputs": system.output_names}
    spelled = {side: [name.replace(".", "_") for name in labels] for side, labels in names.items()}
    return {side: labels for side, labels in spelled.items() if labels and len(set(labels)) == len(labels)}


def _as_system(model: Any) -> System:
    if isinstance(model, str | os.PathLike):
        return as_system(model)
    if isinstance(model, Reduction | System):
        return model.model if isinstance(model, Reduction) else model
    libraries = {kind.__module__.partition(".")[0] for kind in type(model).__mro__}
    try:
        if "pymor" in libraries:
            return _from_pymor(model)
        if "control" in libraries:
            return _from_control(model)
        if "scipy" in libraries and hasattr(model, "to_ss"):
            return _from_scipy(model)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"This {type(model).__name__} has no state-space matrices to convert ({error}).") from error
    raise InputError(
        f"Cannot convert a {type(model).__name__}; pass a linear model of lrsolve, python-control, pyMOR or "
        "scipy.signal. For plain matrices, use lr.System(A, B, C)."
    )


def _to_transfer_function(proper: System, polynomial: Polynomial, target: str, names: dict[str, list[str]]) -> Any:
    numerators, denominator = to_fractions(proper, polynomial)
    if target == "control":
        denominators = [[denominator] * proper.m] * proper.p
        return import_extra("control", "control", "This conversion").tf(
            numerators.tolist(), denominators, proper.dt or 0, **names
        )
    from scipy.signal import TransferFunction

    if proper.m > 1:
        raise InputError("SciPy has no improper models with several inputs; convert it to 'pymor' or 'control'.")
    sampling = {} if proper.dt is None else {"dt": proper.dt}
    converted = TransferFunction([1], denominator, **sampling)
    converted.num = numerators[:, 0].squeeze()  # the constructor would drop small leading coefficients
    return converted


def _from_control(model: Any) -> System:
    control = import_extra("control", "control", "This conversion")
    if isinstance(model, control.StateSpace):
        system = _from_state_space(model)
    elif isinstance(model, control.TransferFunction):
        system = _from_transfer_function(model, control)
    else:
        raise InputError(
            f"This {type(model).__name__} has no state-space matrices to convert. Linearize a nonlinear model first, "
            "and pass samples of a response as lr.FrequencyData."
        )
    return with_names(system, _own_names(model.input_labels, "u"), _own_names(model.output_labels, "y"))


def _own_names(labels: list[str], letter: str) -> tuple[str, ...]:
    """None of python-control's defaults, u[0], u[1], …"""
    return () if labels == [f"{letter}[{index}]" for index in range(len(labels))] else tuple(labels)


def _from_transfer_function(model: Any, control: Any) -> System:
    remainders, polynomial = from_fractions(model.num, model.den)
    if model.issiso() or not control.slycot_check():
        proper = from_entries(remainders, model.den, _sampling_time(model))
    else:  # Slycot makes the form minimal
        proper = _from_state_space(control.ss(control.tf(remainders, model.den, model.dt)))
    return with_polynomial(proper, polynomial)


def _from_scipy(model: Any) -> System:
    from scipy.signal import TransferFunction, ZerosPolesGain

    if isinstance(model, ZerosPolesGain):
        return from_roots(model.zeros, model.poles, model.gain, _sampling_time(model))
    if isinstance(model, TransferFunction) and model.num.ndim == 1:
        return from_polynomials(model.num, model.den, _sampling_time(model))
    return _from_state_space(model.to_ss())


def _sampling_time(model: Any) -> float | None:
    """Both libraries mark an unspecified one with True, which counts as 1."""
    return float(model.dt) if model.dt else None


def _from_state_space(model: Any) -> System:
    system = System(model.A, model.B, model.C, model.D, dt=_sampling_time(model))
    if _has_dummy_state(system):
        return System(np.zeros((0, 0)), system.B[:0], system.C[:, :0], system.D, dt=system.dt)
    return system


def _has_dummy_state(system: System) -> bool:
    """Whether this is SciPy's form of a static gain: one state, with A, B and C all zero."""
    return system.n == 1 and not any(np.any(matrix) for matrix in (system.A, system.B, system.C))


def _from_pymor(model: Any) -> System:
    from pymor.algorithms.to_matrix import to_matrix
    from pymor.models.iosys import LTIModel, SecondOrderModel
    from pymor.operators.constructions import IdentityOperator

    if not isinstance(model, LTIModel | SecondOrderModel):
        raise InputError(
            f"pyMOR's {type(model).__name__} has no state-space matrices that say all about it, and lrsolve cannot "
            "hold delays, noise or nonlinear terms. Pass an LTIModel or a SecondOrderModel; "
            "LTIModel(model.A, model.B, model.C, model.D, model.E) is the part without such terms."
        )
    if model.parametric:
        raise InputError("This pyMOR model has parameters; fix their values first, with model.to_matrices(mu=…).")
    if isinstance(model, SecondOrderModel) and not model.sampling_time:
        return SecondOrderSystem(*map(to_matrix, (model.M, model.E, model.K, model.B, model.Cp, model.Cv, model.D)))
    A, B, C, D = map(to_matrix, (model.A, model.B, model.C, model.D))
    E = None if isinstance(model.E, IdentityOperator) else to_matrix(model.E)
    return System(A, B, C, D, E, model.sampling_time or None)


def _to_pymor(system: System) -> Any:
    models = import_extra("pymor.models.iosys", "pymor", "This conversion")

    def copies(*matrices: Any) -> list[Any]:
        return [sp.csc_matrix(M) if sp.issparse(M) else None if M is None else M.copy() for M in matrices]

    D = system.D if system.D.any() else None
    if isinstance(system, SecondOrderSystem):
        parts = system.M, whole_damping(system), system.K, system.forces, system.Cp, system.Cv, D
        return models.SecondOrderModel.from_matrices(*copies(*parts))
    parts_with_mass = copies(system.A, system.B, system.C, D, system.E)
    return models.LTIModel.from_matrices(*parts_with_mass, sampling_time=system.dt or 0)
