"""The options of a reduction, the same on the command line and in job files, and their checked plain form."""

from __future__ import annotations

import contextlib
import math
import numbers
import shlex
from collections.abc import Callable, Mapping
from typing import Any

from lrsolve.balancing import registry
from lrsolve.balancing.registry import METHODS, Takes, flag
from lrsolve.errors import InputError
from lrsolve.io.channels import as_channels
from lrsolve.io.damping import as_coefficients
from lrsolve.io.naming import check_mapping
from lrsolve.linalg.arrays import as_choice, as_count, as_positive
from lrsolve.systems.second_order import as_damping_ratio


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return value


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be a text in quotes, not {value!r}.")
    return value


def _word(name: str, value: Any) -> str:
    return _text(name, value).lower()


def _number_if_any(value: Any) -> Any:
    with contextlib.suppress(ValueError):
        if isinstance(value, str):
            return int(value) if value.strip().lstrip("+-").isdecimal() else float(value)
    return value


def _pair(name: str, value: Any) -> list[float]:
    parts = [_number_if_any(part) for part in value.split()] if isinstance(value, str) else value
    if not isinstance(parts, list | tuple) or [_is_number(part) for part in parts] != [True, True]:
        raise InputError(f"{name} takes two numbers, not {value!r}.")
    return [float(part) for part in parts]


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and not math.isnan(value)


def _bands(name: str, value: Any) -> list[list[float]]:
    several = isinstance(value, list | tuple) and len(value) > 0 and not _is_number(value[0])
    return [_pair(name, band) for band in (value if several else [value])]


def _order(name: str, value: Any) -> int | list[int]:
    parts = value.split(",") if isinstance(value, str) else value if isinstance(value, list | tuple) else [value]
    counts = [as_count(name, _number_if_any(part)) for part in parts]
    if len(counts) not in (1, 2):
        raise InputError(f"{name} takes one number, or K,L for a method with two parts, not {value!r}.")
    return counts if len(counts) == 2 else counts[0]


def _variables(name: str, value: Any) -> dict[str, str]:
    if isinstance(value, str | list):
        items = [value] if isinstance(value, str) else value
        if not all(isinstance(item, str) and "=" in item for item in items):
            raise InputError(f"{name} takes a matrix and a variable, like A=Ared, not {value!r}.")
        value = dict(item.split("=", 1) for item in items)
    return check_mapping(value)


def _channels(name: str, value: Any) -> str:
    return ",".join(as_channels(name, value))


# Each option, by the step that uses it, with the function that checks it.
Check = Callable[[str, Any], Any]
LOADING: dict[str, Check] = {
    "dt": as_positive,
    "negate_a": _switch,
    "var": _variables,
    "unit": _word,
    "columns": _word,
    "shape": lambda name, value: [as_count(name, part) for part in _pair(name, value)],
    "inputs": _channels,
    "outputs": _channels,
    "rayleigh": lambda name, value: list(as_coefficients(name, value)),
    "damping_ratio": as_damping_ratio,
}
SOLVING: dict[str, Check] = {
    "solver": _word,
    "shifts": _word,
    "backend": _word,
    "accuracy": as_positive,
    "max_steps": as_count,
    "stability_shift": lambda name, value: as_positive(name, value, zero=True),
    "keep_unstable": _switch,
    "scheme": _word,
    "bases": _switch,
}
_CHECKS: dict[Takes, Check] = {
    Takes.NOTHING: _switch,
    Takes.POSITIVE: as_positive,
    Takes.NUMBER_OR_WORD: lambda _, value: _number_if_any(value),
    Takes.WINDOW: _pair,
    Takes.BANDS: _bands,
    Takes.STATES: _text,
    Takes.SYSTEM: _text,
}
# Those with a value, then the switches by name. The fingerprints of stored jobs depend on this order.
BALANCING: dict[str, Check] = {
    key: _CHECKS[option.takes]
    for key, option in sorted(
        registry.OPTIONS.items(), key=lambda item: item[0] if item[1].takes is Takes.NOTHING else ""
    )
}
OPTIONS: dict[str, Check] = {
    "method": lambda name, value: as_choice(name, _word(name, value), METHODS),
    "order": _order,
    "tol": as_positive,
    "relative": _switch,
    **BALANCING,
    **LOADING,
    **SOLVING,
}


def check_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options in one spelling and order, as plain values, without those that are switched off."""
    named = {as_choice("option", key, OPTIONS): value for key, value in options.items()}
    checked = {key: check(key, named[key]) for key, check in OPTIONS.items() if key in named}
    return {key: value for key, value in checked.items() if value is not False and value != "auto"}


def command_line(model: str, options: Mapping[str, Any]) -> str:
    """The `lrsolve reduce` command for checked options, quoted for a shell."""
    words = ["lrsolve", "reduce", f"./{model}" if model.startswith("-") else model]
    for key, value in options.items():
        if key == "var":
            uses: list[Any] = [[f"{role}={name}"] for role, name in value.items()]
        elif key == "order" and isinstance(value, list):
            uses = [[",".join(map(str, value))]]
        elif key in registry.OPTIONS and registry.OPTIONS[key].takes is Takes.BANDS:
            uses = value
        elif value is True:
            uses = [[]]
        else:
            uses = [value if isinstance(value, list) else [value]]
        for use in uses:
            words += [flag(key), *(repr(part).removesuffix(".0") if isinstance(part, float) else part for part in use)]
    return shlex.join(map(str, words))
