"""Files of frequency samples: Touchstone, tables, and the variables of .mat and .npz files."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from lrsolve.errors import InputError, warn
from lrsolve.io.atomic import PathLike, as_path, write_text
from lrsolve.io.export import write_csv
from lrsolve.io.results import FORMAT_VERSION
from lrsolve.io.sample_table import samples_from_table, table_of
from lrsolve.io.streams import read_bytes
from lrsolve.io.text import parse_table, read_text
from lrsolve.io.touchstone import OHMS, format_touchstone, is_touchstone, parse_touchstone
from lrsolve.io.units import settle_unit, unit_in
from lrsolve.io.workbook import is_workbook, only_sheet
from lrsolve.linalg.arrays import Array, as_matrix, dense
from lrsolve.samples.frequency_data import FrequencyData

__all__ = [
    "holds_samples",
    "is_touchstone",
    "read_samples",
    "samples_from_variables",
    "samples_variables",
    "write_samples",
]

_FREQUENCY_NAMES = ("omega", "w", "f", "freq", "freqs", "frequency", "frequencies")
_NAMES = {
    "H": ("h", "response", "responsedata", "frf", "g", "s", "y", "z"),
    "D": ("d",),
    "derivative": ("derivative", "dh"),
    "unit": ("unit", "frequencyunit"),
    "parameter": ("parameter",),
    "reference": ("reference", "z0"),
    "modes": ("mixed_mode_order",),
    "port_impedances": ("port_impedances",),
    "waves": ("wave_definition",),
}


def read_samples(
    path: PathLike,
    *,
    unit: str | None = None,
    columns: str | None = None,
    shape: Any = None,
    notes: list[str] | None = None,
) -> FrequencyData:
    """Read a Touchstone file, a table or a workbook, and append to `notes` what was assumed."""
    name, notes = str(path), [] if notes is None else notes
    if not is_touchstone(name):
        text = only_sheet(read_bytes(path), name) if is_workbook(name) else read_text(path)
        return samples_from_table(parse_table(text, name, remarks=True), name, unit, columns, shape, notes)
    if columns is not None or shape is not None:
        raise InputError(
            f"{name} is a Touchstone file, which describes its own columns; leave out --columns and --shape."
        )
    return parse_touchstone(read_text(path), name, unit, notes)


def holds_samples(variables: Mapping[str, Any]) -> bool:
    return bool(_frequency_keys(variables) and _keys(variables, "H"))


def samples_from_variables(
    variables: Mapping[str, Any], *, unit: str | None = None, notes: list[str] | None = None
) -> FrequencyData:
    notes = [] if notes is None else notes
    frequency, response = _only(_frequency_keys(variables), "frequencies"), _only(_keys(variables, "H"), "samples")
    found = {role: variables[_only(keys, role)] for role in _NAMES if (keys := _keys(variables, role))}
    _refuse_discrete(variables, response)
    stated = unit_in(_leaf(frequency)) or unit_in(str(found.get("unit", "")))
    if "unit" in found and not stated and unit is None:
        raise InputError(f"Cannot read the file's frequency unit, {found['unit']!r}; give it with --unit (unit=).")
    factor = settle_unit(unit, stated, _leaf(frequency), "The file", notes)
    omega = dense(as_matrix(frequency, variables[frequency])) * factor
    letter = _leaf(response).upper()
    H, derivative = (
        _frequency_first(found[role], omega.size, role, "format_version" in variables, notes) if role in found else None
        for role in ("H", "derivative")
    )
    parameter = found.get("parameter", letter if letter in "SYZ" else None)
    ports = {role: found.get(role) for role in ("reference", "modes", "port_impedances", "waves")}
    return FrequencyData(omega, H, found.get("D"), derivative, parameter=parameter, **ports)


def _refuse_discrete(variables: Mapping[str, Any], response: str) -> None:
    """Octave's `frd` object keeps its sampling time in a struct of its own."""
    key = response.rpartition(".")[0] + ".lti.tsam"
    if key in variables and dense(as_matrix(key, variables[key])).any():
        raise InputError(
            f"The samples are those of a discrete model, as {key} says, and lrsolve fits continuous models only. "
            "Save the model's matrices instead."
        )


def _leaf(key: str) -> str:
    return key.rpartition(".")[2].lower()


def _frequency_keys(variables: Mapping[str, Any]) -> list[str]:
    return [key for key in variables if _leaf(key) in _FREQUENCY_NAMES or unit_in(_leaf(key))]


def _keys(variables: Mapping[str, Any], role: str) -> list[str]:
    keys = [key for key in variables if _leaf(key) in _NAMES[role]]
    # Beside an H, an s or a G is something else.
    return [key for key in keys if _leaf(key) == _NAMES[role][0]] or keys


def _only(keys: list[str], what: str) -> str:
    if len(keys) > 1:
        raise InputError(
            f"The file is ambiguous: each of {', '.join(keys)} could be the {what}. Save only one of them."
        )
    return keys[0]


def _frequency_first(value: Any, count: int, role: str, own: bool, notes: list[str]) -> Array:
    """Samples with the frequency along the first axis, or along the last as MATLAB has it."""
    stack = np.asarray(value)
    if stack.ndim < 2 or stack.size == count:
        return stack.ravel()
    first, last = stack.shape[0] == count, stack.shape[-1] == count and not own
    if first and last:
        raise InputError(
            f"{role} has the shape {stack.shape}, so either end may be the frequency; add or drop a sample."
        )
    stack = np.moveaxis(stack, -1, 0) if last else stack
    if stack.ndim == 2 and len(stack) == count:
        notes.append(f"{role} is a matrix, so it has one input and {stack.shape[1]} outputs")
        return stack[:, :, None]
    return stack


def samples_variables(data: FrequencyData) -> dict[str, Any]:
    """The variables of a .mat or .npz file. Only these formats keep D and the derivative."""
    stored = {name: getattr(data, name) for name in ("omega", "H", "D", "derivative", "parameter", "reference")}
    stored |= {"port_impedances": data.port_impedances, "wave_definition": data.waves}
    stored["mixed_mode_order"] = " ".join(data.modes) if data.modes else None
    known = {name: value for name, value in stored.items() if value is not None}
    return {**known, "unit": "rad/s", "format_version": float(FORMAT_VERSION)}


def _has_usual_ports(data: FrequencyData) -> bool:
    """Whether they are what a reader assumes where a file says nothing."""
    has_other_reference = data.parameter == "S" and data.reference is not None and (data.reference != OHMS).any()
    return not has_other_reference and data.modes is None and data.port_impedances is None


def write_samples(path: PathLike, data: FrequencyData) -> None:
    """Write a Touchstone or CSV file, as the name's ending asks."""
    suffix = as_path(path).suffix.lower()
    if is_touchstone(suffix):
        write_text(path, format_touchstone(data, suffix))
    elif suffix == ".csv":
        if not _has_usual_ports(data):
            warn(f"{path} cannot hold the impedances or the modes of the ports; .s{data.p}p, .mat and .npz keep them.")
        header, rows = table_of(data)
        write_csv(path, header, rows.tolist())
    else:
        raise InputError(f"Cannot tell the format of {path}; end its name with .s{data.p}p, .csv, .mat or .npz.")
