"""Damping that the user adds to a model as it is loaded."""

from __future__ import annotations

from typing import Any

from lrsolve.errors import InputError
from lrsolve.systems.second_order import SecondOrderSystem, as_damping_ratio, as_rayleigh
from lrsolve.systems.system import System, with_names


def as_coefficients(name: str, value: Any) -> tuple[float, float]:
    """The checked α and β of a Rayleigh damping, from a pair or from a text with both."""
    if not isinstance(value, str):
        return as_rayleigh(name, value)
    try:
        numbers = [float(word) for word in value.replace(",", " ").split()]
    except ValueError as error:
        raise InputError(f"{name} takes the two numbers α and β of the damping αM + βK, not {value!r}.") from error
    return as_rayleigh(name, numbers)


def with_damping(system: System, rayleigh: Any, damping_ratio: Any, source: str, notes: list[str]) -> System:
    """The system with this damping on top of its own; None adds none."""
    options = {"--rayleigh": rayleigh, "--damping-ratio": damping_ratio}
    given = " and ".join(flag for flag, value in options.items() if value is not None)
    if not given:
        return system
    if not isinstance(system, SecondOrderSystem):
        raise InputError(f"{source} is a first-order model, without the M and K for a damping; leave out {given}.")
    if system.damping.nnz or system.damping_ratio:
        notes.append(f"the model has damping of its own, and that of {given} is added to it")
    else:
        notes.append(f"the damping is that of {given}")
    added_ratio = 0.0 if damping_ratio is None else as_damping_ratio("damping_ratio", damping_ratio)
    damped = SecondOrderSystem(
        *(system.M, system.damping, system.K, system.forces, system.Cp, system.Cv, system.D),
        rayleigh=rayleigh,
        damping_ratio=system.damping_ratio + added_ratio,
    )
    return with_names(damped, system.input_names, system.output_names)
