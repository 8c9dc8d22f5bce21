"""From a model's name and plain options to the objects of a reduction."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lrsolve.balancing.method import Method, solvers_of
from lrsolve.balancing.reducer import Reducer
from lrsolve.balancing.registry import DEFAULT_METHOD, METHODS, OPTIONS, Option, Takes, flag, takers
from lrsolve.errors import InputError
from lrsolve.gallery.spec import PREFIX, parse_spec
from lrsolve.io.channels import as_channels, rows_of, with_channels
from lrsolve.io.damping import with_damping
from lrsolve.io.files import Loaded, read_initial, read_model
from lrsolve.io.locate import Location
from lrsolve.jobs.settings import BALANCING, LOADING, SOLVING, check_options, command_line
from lrsolve.linalg.arrays import as_choice
from lrsolve.linalg.backends import BACKENDS
from lrsolve.surrogates.cut import Cut, asked_cut
from lrsolve.systems.second_order import SecondOrderSystem
from lrsolve.systems.system import System

_FOR_FILES = ("var", "unit", "columns", "shape")


def open_model(model: str | Location, options: Mapping[str, Any], allow_example: bool = False) -> Loaded:
    """Read a file or build a gallery model, by those of the options that concern loading.

    With `allow_example`, a model without inputs gets one as an example.
    """
    loading = check_options({key: value for key, value in options.items() if key in LOADING})
    if isinstance(model, str) and model.startswith(PREFIX):
        return _open_gallery(model, loading)
    return read_model(model, variables=loading.pop("var", None), allow_example=allow_example, **loading)


def _open_gallery(model: str, loading: Mapping[str, Any]) -> Loaded:
    if unfit := [flag(key) for key in loading if key in _FOR_FILES]:
        raise InputError(f"{unfit[0]} describes a file, and does not apply to {model}.")
    system = parse_spec(model)()
    if "dt" in loading or "negate_a" in loading:
        if isinstance(system, SecondOrderSystem):
            raise InputError(
                f"{model} is a second-order model, which is continuous in time and has no A; leave out --negate-a "
                "and --dt."
            )
        A = -system.A if "negate_a" in loading else system.A
        system = System(A, system.B, system.C, system.D, system.E, loading.get("dt", system.dt))
    notes: list[str] = []
    inputs = as_channels("inputs", loading.get("inputs"))
    outputs = as_channels("outputs", loading.get("outputs"))
    system = with_channels(system, inputs, outputs, rows_of(system), notes)
    system = with_damping(system, loading.get("rayleigh"), loading.get("damping_ratio"), model, notes)
    return Loaded(system, model, tuple(notes))


def _implied(options: Mapping[str, Any]) -> str:
    implied = (name for name, entry in METHODS.items() if any(option.key in options for option in entry.implied_by))
    return next(implied, DEFAULT_METHOD)


def takes(method: str, key: str) -> bool:
    """Whether a method, or a variant of it, has a use for one of the options in `BALANCING`."""
    return method in takers(key) or OPTIONS[key] in METHODS[method].options


@dataclass(frozen=True)
class Recipe:
    """One reduction, as plain values that can be compared, hashed into a fingerprint and sent to a worker."""

    model: str
    options: Mapping[str, Any]

    @classmethod
    def checked(cls, model: str, options: Mapping[str, Any]) -> Recipe:
        """A recipe with every fault found that does not need the model to be read."""
        checked = check_options(options)
        recipe = cls(model, {"method": _implied(checked), **checked})
        if "relative" in checked and "order" in checked and "tol" not in checked:
            raise InputError("--relative says how to take --tol, and does not apply to --order.")
        recipe.cut()
        method = recipe._method(None)
        as_choice(f"solver for {method.name}", checked.get("solver", "auto"), ("auto", *solvers_of(method)))
        as_choice("backend", checked.get("backend", "auto"), BACKENDS)
        return recipe

    @property
    def command(self) -> str:
        options = dict(self.options)
        if options["method"] == _implied(options) == DEFAULT_METHOD:
            del options["method"]
        return command_line(self.model, options)

    def part(self, *groups: Mapping[str, Any]) -> dict[str, Any]:
        """The options that belong to these groups of settings."""
        return {key: value for key, value in self.options.items() if any(key in group for group in groups)}

    @property
    def files(self) -> list[str]:
        """Those that its options name, beside the model's own."""
        return [value for key, value in self.part(BALANCING).items() if OPTIONS[key].names_a_file]

    def cut(self) -> Cut:
        return asked_cut(self.options.get("order"), self.options.get("tol"), "relative" in self.options)

    def reducer(self, loaded: Loaded) -> Reducer:
        return Reducer(loaded.system, **self.part(SOLVING))

    def method(self, loaded: Loaded) -> Method:
        return self._method(loaded)

    def _method(self, loaded: Loaded | None) -> Method:
        """Without a model, no file is read, and placeholders let the other options be checked."""
        given = self.part(BALANCING)
        name = _variant(self.options["method"], given)
        entry = METHODS[name]
        for key in given:
            if OPTIONS[key] not in entry.options:
                raise InputError(
                    f"{flag(key)} does not apply to the method {name}; it belongs to {', '.join(takers(key))}."
                )
        fields: dict[str, Any] = {}
        for option in entry.options:
            if option.takes is Takes.STATES:
                fields[option.field] = _initial_states(name, option, given.get(option.key), loaded)
            elif option.takes is Takes.SYSTEM and option.key in given:
                fields[option.field] = _weight(given[option.key], loaded)
            elif option.key in given:
                fields |= _fields(option, given[option.key])
            elif option.required and option not in entry.optional:
                raise InputError(f"The method {name} needs {option.flag} {option.metavar}.")
        method: Method = entry.load()(**fields)
        return method


def _initial_states(method: str, option: Option, file: str | None, loaded: Loaded | None) -> Any:
    if loaded is None:
        return np.ones((1, 1))
    if file is not None:
        return read_initial(file, loaded)
    if loaded.X0 is None:
        raise InputError(
            f"The method {method} needs initial states: give {option.flag} FILE, or store X0 in the model."
        )
    return loaded.X0


def _weight(file: str, loaded: Loaded | None) -> Any:
    return System([[-1.0]], [[1.0]], [[1.0]]) if loaded is None else read_model(file).system


def _variant(name: str, given: Mapping[str, Any]) -> str:
    """The method itself, or the variant of it that one of the given options calls for."""
    variants = (other for other, entry in METHODS.items() if entry.variant_of == name)
    return next((other for other in variants if any(option.key in given for option in METHODS[other].options)), name)


def _fields(option: Option, value: Any) -> dict[str, Any]:
    """The method's fields for the checked value of an option."""
    if option.takes is Takes.WINDOW:
        return {"start": value[0], "end": value[1]}
    if option.takes is Takes.BANDS:
        return {"low": [low for low, _ in value], "high": [high for _, high in value]}
    return {option.key: value}
