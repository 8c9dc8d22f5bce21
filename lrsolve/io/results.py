"""Systems and reductions as the variables of a saved file, and back.

Matrices and the main figures are plain variables. All else is one JSON text, `metadata`, which refers to further
variables for its arrays.
"""

from __future__ import annotations

import dataclasses
import json
import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from lrsolve import __version__
from lrsolve.balancing.registry import METHODS
from lrsolve.errors import InputError
from lrsolve.io.streams import reading
from lrsolve.linalg.arrays import Array, as_choice, dense
from lrsolve.systems.second_order import SecondOrderSystem, as_damping_ratio
from lrsolve.systems.system import System, with_names

if TYPE_CHECKING:
    from lrsolve.balancing.reduction import Reduction

FORMAT_VERSION = 1
# Only for what a reader of version 1 would get wrong: a damping ratio, and a reduction that is of second order or
# improper.
_SECOND_VERSION = 2
_CLAIMS = ("error_bound", "bound_kind", "bound_metric", "lower_bound", "stability_shift")


def check_version(variables: Mapping[str, Any], name: str) -> bool:
    """Whether lrsolve wrote the file; raises if a later version did."""
    stored = np.ravel(variables.get("format_version", ()))
    if stored.size != 1 or stored.dtype.kind not in "iuf":
        return False
    latest = _SECOND_VERSION if "K" in variables or {"E", "metadata"} <= set(variables) else FORMAT_VERSION
    if stored[0] > latest:
        raise InputError(
            f"{name} has format version {stored[0]:g}, and this lrsolve reads such a model up to version "
            f"{latest}. Upgrade lrsolve to open it."
        )
    return True


def system_variables(system: System) -> dict[str, Any]:
    if isinstance(system, SecondOrderSystem):
        matrices = {"M": system.M, "E": system.damping, "K": system.K, "B": system.forces, "C": system.Cp}
        matrices |= {"Cv": system.Cv, "D": system.D}
    else:
        matrices = {"A": system.A, "B": system.B, "C": system.C, "D": system.D}
        matrices |= {} if system.E is None else {"E": system.E}
    variables = {**matrices, "dt": system.dt or 0.0, "format_version": float(FORMAT_VERSION)}
    if isinstance(system, SecondOrderSystem) and system.damping_ratio:
        variables |= {"damping_ratio": system.damping_ratio, "format_version": float(_SECOND_VERSION)}
    names = {"input_names": system.input_names, "output_names": system.output_names}
    return variables | {key: "\n".join(labels) for key, labels in names.items() if labels}


def stored_damping_ratio(variables: Mapping[str, Any]) -> float:
    return as_damping_ratio("The stored damping_ratio", np.squeeze(variables.get("damping_ratio", 0.0)).tolist())


def stored_names(variables: Mapping[str, Any], key: str) -> tuple[str, ...]:
    """The names of channels in a text variable, one a line."""
    text = variables.get(key)
    return tuple(filter(None, map(str.strip, text.split("\n")))) if isinstance(text, str) else ()


def reduction_variables(result: Reduction) -> dict[str, Any]:
    variables = {**system_variables(result.model), "hsv": result.hsv, "method": result.method.name}
    if isinstance(result.model, SecondOrderSystem):
        variables |= {key: dense(variables[key]) for key in "MEK"}
    if result.model.E is not None:
        variables["format_version"] = float(_SECOND_VERSION)
    if result.V is not None:
        variables |= {"V": result.V, "W": result.W}
    claims = {name: getattr(result, name) for name in _CLAIMS}
    variables |= {name: value for name, value in claims.items() if value is not None}
    groups = {"claims": claims, "method": _fields(result.method), "info": _fields(result.info)}
    metadata: dict[str, Any] = {"written_by": f"lrsolve {__version__}"}
    for group, values in (*groups.items(), ("details", result.details)):
        metadata[group] = {key: _encode(value, f"{group}_{key}", variables) for key, value in values.items()}
        if group in ("method", "details"):
            variables |= {_identifier(f"{group}_{k}"): v for k, v in values.items() if isinstance(v, float)}
    return {**variables, "metadata": json.dumps(metadata, allow_nan=False)}


def restore_reduction(variables: Mapping[str, Any], name: str) -> Reduction:
    from lrsolve.balancing.reduction import result_class
    from lrsolve.equations.solution import SolverInfo

    if not check_version(variables, name) or "metadata" not in variables:
        raise InputError(f"{name} is not a reduction that lrsolve saved; lr.load reads it as a model.")
    with reading(name, "saved reduction"):
        metadata = json.loads(variables["metadata"])
        claims, fields, info, details = (
            {key: _decode(value, variables) for key, value in metadata[group].items()}
            for group in ("claims", "method", "info", "details")
        )
        method = METHODS[as_choice("method", variables["method"], METHODS)].load()(**fields)
        return result_class(method)(
            model=_restore_model(variables),
            hsv=np.array(variables["hsv"], dtype=float).ravel(),
            method=method,
            info=SolverInfo(**{key: info[key] for key in _fields(SolverInfo("")) if key in info}),
            details=details,
            V=_basis(variables.get("V")),
            W=_basis(variables.get("W")),
            **{key: claims[key] for key in _CLAIMS},
        )


def _basis(stored: Any) -> Array | None:
    return None if stored is None else np.array(stored, dtype=float, order="C")


def _restore_model(variables: Mapping[str, Any]) -> System:
    model: System
    if "K" in variables:
        matrices = [variables[key] for key in ("M", "E", "K", "B", "C", "Cv", "D")]
        model = SecondOrderSystem(*matrices, damping_ratio=stored_damping_ratio(variables))
    else:
        present = {key: variables[key] for key in "ABCD"} | {"E": variables.get("E")}
        model = System(**present, dt=np.asarray(variables["dt"]).item() or None)
    return with_names(model, stored_names(variables, "input_names"), stored_names(variables, "output_names"))


def _fields(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in dataclasses.fields(record) if field.init}


def _identifier(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9]", "_", name)


def _encode(value: Any, name: str, variables: dict[str, Any]) -> Any:
    """The value as JSON. An object has one key, which names its type; arrays move into `variables`."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, complex):
        return {"complex": repr(value)}
    if isinstance(value, np.ndarray) or sp.issparse(value):
        key = _identifier(name)[:55]
        key += f"_{len(variables)}" if key in variables else ""
        variables[key] = value
        return {"sparse": key} if sp.issparse(value) else {"array": [key, value.shape, value.dtype.name]}
    if isinstance(value, System):
        parts = {key: getattr(value, key) for key in ("A", "B", "C", "D", "E", "dt")}
        return {"system": _encode(parts, name, variables)}
    if isinstance(value, Mapping):
        return {"dict": {key: _encode(item, f"{name}_{key}", variables) for key, item in value.items()}}
    if isinstance(value, tuple | list):
        items = [_encode(item, f"{name}_{index}", variables) for index, item in enumerate(value, 1)]
        return items if isinstance(value, tuple) else {"list": items}
    raise InputError(f"Cannot save {name}, a {type(value).__name__}; save result.model instead.")


def _decode(value: Any, variables: Mapping[str, Any]) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item, variables) for item in value)
    if not isinstance(value, dict):
        return value
    match next(iter(value.items())):
        case "float", text:
            return float(text)
        case "complex", text:
            return complex(text)
        case "array", [key, shape, dtype]:
            return np.array(variables[key], dtype=dtype, order="C").reshape(shape)
        case "sparse", key:
            return sp.csr_array(variables[key])
        case "system", parts:
            return System(**_decode(parts, variables))
        case "dict", items:
            return {key: _decode(item, variables) for key, item in items.items()}
        case "list", items:
            return list(_decode(items, variables))
    raise ValueError(f"its metadata holds the unknown entry {value}")
