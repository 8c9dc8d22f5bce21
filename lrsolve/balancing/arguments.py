"""Methods by name, and errors that show the call which a user has meant."""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

from lrsolve.balancing.method import Method
from lrsolve.balancing.registry import DEFAULT_METHOD, METHODS, OPTIONS, Entry, Takes
from lrsolve.errors import InputError
from lrsolve.linalg.arrays import as_choice

_LONGEST_VALUE = 40  # characters; a longer one would hide the call


def as_method(method: Any) -> Method:
    """An instance as it is, or the one with default parameters for a name or for None."""
    if isinstance(method, Method):
        return method
    if method is None or isinstance(method, str):
        entry = METHODS[as_choice("method", DEFAULT_METHOD if method is None else method.lower(), METHODS)]
        if _required(entry):
            raise InputError(f"The method {method} has parameters. Use {_call(entry, {})}.")
        instance: Method = entry.load()()
        return instance
    if isinstance(method, numbers.Real) and not isinstance(method, bool):
        keyword = "order" if float(method).is_integer() else "tol"
        raise InputError(f"The second argument is the method. Did you mean lr.reduce(system, {keyword}={method})?")
    if isinstance(method, type) and method.__name__.lower() in METHODS:
        raise InputError(f"The method must be an instance. Did you mean {_call(METHODS[method.__name__.lower()], {})}?")
    raise InputError(f"The method must be a name or an instance such as lr.BT() or lr.TLBT(end=10), not {method!r}.")


def refuse_keywords(unknown: Mapping[str, Any], known: Iterable[str], method: Any) -> None:
    """Raise for keywords that `reduce` does not take: they belong to a method, or are misspelt."""
    if not unknown:
        return
    name = method.lower() if isinstance(method, str) else getattr(method, "name", None)
    entries = sorted(METHODS.values(), key=lambda entry: entry.class_name.lower() != name)
    entry = max(entries, key=lambda entry: sum(keyword in _keywords(entry) for keyword in unknown))
    for keyword in unknown:
        if not any(keyword in _keywords(other) for other in entries):
            as_choice("option", keyword, known)
    own = {keyword: value for keyword, value in unknown.items() if keyword in _keywords(entry)}
    verb = "belongs" if len(own) == 1 else "belong"
    raise InputError(f"{' and '.join(own)} {verb} to the method. Did you mean {_call(entry, own)}?")


def _keywords(entry: Entry) -> set[str]:
    """The method's fields, and their names on the command line."""
    return {field.name for field in dataclasses.fields(entry.load())} | {option.key for option in entry.options}


def _required(entry: Entry) -> list[str]:
    fields = dataclasses.fields(entry.load())
    return [field.name for field in fields if field.default is dataclasses.MISSING]


def _call(entry: Entry, given: Mapping[str, Any]) -> str:
    """The text of a call with these parameters, and with dots for those that are missing."""
    texts = dict.fromkeys(_required(entry), "…")
    for keyword, value in given.items():
        texts |= _arguments(keyword, value)
    arguments = ", ".join(f"{field}={text}" for field, text in texts.items())
    return f"lr.reduce(system, lr.{entry.class_name}({arguments}), order=…)"


def _arguments(keyword: str, value: Any) -> dict[str, str]:
    option = OPTIONS.get(keyword)
    if option is None:
        return {keyword: _text(value)}
    if option.takes not in (Takes.WINDOW, Takes.BANDS):
        return {option.field: _text(value)}
    fields = ("start", "end") if option.takes is Takes.WINDOW else ("low", "high")
    if isinstance(value, list | tuple) and [isinstance(edge, numbers.Real) for edge in value] == [True, True]:
        return dict(zip(fields, map(_text, value), strict=True))
    return {fields[1]: _text(value)} if isinstance(value, numbers.Real) else {}


def _text(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= _LONGEST_VALUE and "\n" not in text else "…"
