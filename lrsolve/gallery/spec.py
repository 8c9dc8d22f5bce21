"""Gallery models by a text such as "gallery:steel:n=5000"."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

from lrsolve import gallery
from lrsolve.errors import InputError
from lrsolve.linalg.arrays import as_choice
from lrsolve.systems.system import System

PREFIX = "gallery:"


def parse_spec(spec: str) -> Callable[[], System]:
    """The checked call that "gallery:NAME[:KEY=VALUE,…]" stands for; a bare value sets the first parameter."""
    name, _, settings = spec.removeprefix(PREFIX).partition(":")
    build = getattr(gallery, as_choice("gallery model", name, gallery.__all__))
    known = list(inspect.signature(build).parameters)
    arguments = {}
    for setting in filter(None, settings.split(",")):
        if not known:
            raise InputError(f"{PREFIX}{name} takes no parameters.")
        key, _, value = setting.rpartition("=")
        arguments[as_choice(f"parameter of {PREFIX}{name}", key.strip() or known[0], known)] = _value(value.strip())
    return lambda: build(**arguments)


def listing() -> list[dict[str, Any]]:
    """Each model with its parameters and their defaults, and the first line of its description."""
    models = []
    for name in gallery.__all__:
        build = getattr(gallery, name)
        defaults = {key: parameter.default for key, parameter in inspect.signature(build).parameters.items()}
        description = (inspect.getdoc(build) or "").partition("\n")[0].replace("`", "")
        models.append({"model": PREFIX + name, "parameters": defaults, "description": description})
    return models


def _value(text: str) -> Any:
    try:
        number = float(text)
    except ValueError:
        return {"true": True, "false": False, "none": None}.get(text.lower(), text)
    return int(number) if number.is_integer() else number
