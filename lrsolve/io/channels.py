"""Inputs and outputs that the user chooses among a model's rows."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from lrsolve.errors import InputError
from lrsolve.io.dofs import Dofs
from lrsolve.linalg.arrays import Array
from lrsolve.runtime.resources import require_memory
from lrsolve.systems.second_order import SecondOrderSystem
from lrsolve.systems.system import System, with_names, with_ports

_VELOCITY = ":v"
_CHANNEL = re.compile(r"(\d{1,18}|-?\d{1,18}:(?!V$)[A-Z0-9]+)(:V)?", re.ASCII)


def as_channels(name: str, value: Any) -> tuple[str, ...]:
    """The checked labels in a list or a comma-separated text; () for None. Only "outputs" may be velocities."""
    if value is None:
        return ()
    items = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    labels = []
    for text in ",".join(map(str, items)).split(","):
        match = _CHANNEL.fullmatch(":".join(part.strip() for part in text.upper().split(":")))
        if match is None:
            raise InputError(
                f"--{name} takes NODE:DOF or row numbers, separated by commas, such as 51:UY,12:3 or 7,8; "
                f"it cannot read {text.strip()!r}."
            )
        if match[2] and name != "outputs":
            raise InputError(f"An input is a force, and only an output can be a velocity; give --{name} {match[1]}.")
        labels.append(match[1] + (_VELOCITY if match[2] else ""))
    return tuple(labels)


def rows_of(system: System) -> Dofs:
    """The rows of a model that has no labels for them: the DOFs of a second-order model, and otherwise the states."""
    return Dofs.numbered(system.n // 2 if isinstance(system, SecondOrderSystem) else system.n)


def with_channels(
    system: System, inputs: tuple[str, ...], outputs: tuple[str, ...], dofs: Dofs, notes: list[str]
) -> System:
    """The system with unit forces as its inputs, and single positions or velocities as its outputs, where given."""
    if not inputs and not outputs:
        return system
    feedthrough = (len(outputs) or system.p) * (len(inputs) or system.m)
    require_memory(8 * (system.n * (len(inputs) + len(outputs)) + 2 * feedthrough), "the chosen inputs and outputs")
    # A second-order model has the states (x, x′), and its forces act on the second half.
    second_half = system.n - dofs.size
    B = system.B
    C = system.C
    if inputs:
        B = _unit_rows([second_half + dofs.index(label, "--inputs") for label in inputs], system.n).T.copy()
    if outputs:
        C = _unit_rows([_observed_state(label, dofs, second_half) for label in outputs], system.n)
    if system.D.any():
        notes.append("the stored feedthrough belongs to other inputs or outputs, so D = 0")
    chosen = with_ports(system, B=B, C=C, D=np.zeros((len(C), B.shape[1])))
    return with_names(chosen, inputs or system.input_names, outputs or system.output_names)


def _observed_state(label: str, dofs: Dofs, second_half: int) -> int:
    position = label.removesuffix(_VELOCITY)
    if position == label:
        return dofs.index(label, "--outputs")
    if not second_half:
        raise InputError(f"--outputs {label}: only a second-order model has velocities; give the row of a state.")
    return second_half + dofs.index(position, "--outputs")


def _unit_rows(columns: list[int], size: int) -> Array:
    rows = np.zeros((len(columns), size))
    rows[np.arange(len(columns)), columns] = 1
    return rows
