"""Which variable of a file plays which role in the model."""

from __future__ import annotations

import functools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrsolve.errors import InputError
from lrsolve.io.combination import combine, parse_weights
from lrsolve.io.matlab import Opaque, numbered
from lrsolve.linalg.arrays import as_choice

ROLES = {
    "A": ("a",),
    "B": ("b",),
    "C": ("c", "cp"),
    "D": ("d",),
    "E": ("e",),
    "M": ("m",),
    "K": ("k",),
    "G": ("g",),
    "Cv": ("cv",),
    "X0": ("x0",),
    "dt": ("dt", "ts", "tsam", "sampling_time", "sample_time", "samplingtime", "sampletime"),
}
_TERM = re.compile(r"([abcdemkg])(?:_?\d+|\{\d+\})")
# These letters have several meanings, which a combination settles. In K + 2*M, on the other hand, M is still the mass.
_USED_UP = ("C", "D", "G", "Cv")


def check_mapping(mapping: Any) -> dict[str, str]:
    """Roles and the names given for them; an empty name switches a role off."""
    if not isinstance(mapping, Mapping) or not all(isinstance(name, str | None) for name in mapping.values()):
        raise InputError(f'The variables must be given like {{"A": "name"}} (--var A=name), not as {mapping!r}.')
    spellings = {role.lower(): role for role in ROLES}
    return {
        as_choice("matrix in --var", spellings.get(str(role).lower(), role), ROLES): name or ""
        for role, name in mapping.items()
    }


def shape_of(value: Any) -> tuple[int, ...]:
    return tuple(getattr(value, "shape", ()))


def is_empty(value: Any) -> bool:
    return 0 in shape_of(value)


def is_scalar(value: Any) -> bool:
    return not isinstance(value, Opaque) and all(size == 1 for size in shape_of(value))


def is_matrix(value: Any) -> bool:
    """Whether it is an array of more than one entry."""
    return not is_scalar(value) and not is_empty(value) and not isinstance(value, Opaque)


@functools.lru_cache(maxsize=1024)
def _scope(key: str) -> str:
    """The struct that holds a variable; SuiteSparse's `aux` and the `lti` of Octave's models count as their parent."""
    return key.partition(":")[0].rpartition(".")[0].removesuffix(".aux").removesuffix(".lti")


@functools.lru_cache(maxsize=1024)
def _leaf(key: str) -> str:
    return key.partition(":")[0].rpartition(".")[2].lower()


def _equal(first: Any, second: Any) -> bool:
    if shape_of(first) != shape_of(second) or sp.issparse(first) != sp.issparse(second):
        return False
    if sp.issparse(first):
        first, second = first.tocoo(), second.tocoo()
        return np.array_equal(first.coords, second.coords) and np.array_equal(first.data, second.data)
    return bool(np.array_equal(first, second))


class Names:
    """Finds each role under its usual names in any letter case, beside the state matrix or in a struct above it."""

    def __init__(self, variables: Mapping[str, Any], mapping: Mapping[str, str], source: str) -> None:
        self.variables, self.source = variables, source
        self.combined: dict[str, list[str]] = {}  # the variables in each combination, by its text
        self._sums: dict[str, Any] = {}
        self.given = {role: name and self._choose(role, name) for role, name in mapping.items()}
        self.saved = "format_version" in variables  # by lrsolve
        self.used: set[str] = set()
        self._scopes: list[str] | None = None
        anchor = self.given.get("A") or self.given.get("K") or self.find("A") or self.find("K")
        if anchor:
            parts = _scope(self.combined.get(anchor, [anchor])[0]).split(".")
            scopes = [".".join(parts[:depth]) for depth in range(len(parts), -1, -1)]
            # A struct above that has a state matrix of its own holds another model.
            others = {_scope(key) for key, value in variables.items() if _leaf(key) == "a" and not is_scalar(value)}
            self._scopes = [scope for scope in scopes if scope == scopes[0] or scope not in others]

    def _choose(self, role: str, text: str) -> str:
        """The variable that has this name; failing that, the text stands for a combination, which is formed."""
        if self._matches(text):
            return self._resolve(text)
        try:
            weights = parse_weights(text)
        except ValueError as error:
            raise InputError(
                f"--var {role}={text!r} is neither a variable nor a combination such as 'A1 - 0.5*A2': {error}. "
                f"{self.listing()}"
            ) from None
        terms = [(self._resolve(name), weight) for name, weight in weights.items()]
        for key, _ in terms:
            self._check_numbers(key, self.variables[key])
        self.combined[text] = [key for key, _ in terms]
        self._sums[text] = combine(terms, self.variables)
        return text

    def _matches(self, name: str) -> list[str]:
        """The variables that a user may mean by this name."""
        for spelling in (name, numbered(name)):
            if spelling in self.variables:
                return [spelling]
            matches = [key for key in self.variables if spelling.lower() in (key.lower(), _leaf(key))]
            if matches:
                return [key for key in matches if self._holds_numbers(key)] or matches
        return []

    def _resolve(self, name: str) -> str:
        matches = self._matches(name)
        if len(matches) != 1:
            raise InputError(f"--var names {name!r}, which {self.source} holds {len(matches)} times. {self.listing()}")
        return matches[0]

    def short(self, key: str) -> str:
        """The name of a variable without its structs, if that is enough."""
        name = key.rpartition(".")[2]
        return name if self._matches(name) == [key] else key

    def named(self, role: str) -> list[str]:
        """All variables with a usual name for `role`, in whichever struct."""
        return [
            key for key, value in self.variables.items() if _leaf(key) in ROLES[role] and not isinstance(value, str)
        ]

    def beside(self, key: str, name: str) -> Any:
        """The value of the variable with exactly this name in the same struct as `key`, or None."""
        struct, dot, _ = key.partition(":")[0].rpartition(".")
        return self.variables.get(struct + dot + name)

    def is_term(self, key: str) -> bool:
        """Whether a variable is part of a combination."""
        return any(key in keys for keys in self.combined.values())

    def candidates(self, role: str) -> list[str]:
        """Those with a usual name for `role` that lie nearest to the state matrix, and have no other role."""
        keys = [key for key in self.named(role) if key not in self.given.values()]
        if role in _USED_UP:
            keys = [key for key in keys if not self.is_term(key)]
        keys = self._nearest(keys)
        if role != "dt":
            keys = [key for key in keys if not is_scalar(self.variables[key])] or keys
        return [key for key in keys if self._holds_numbers(key)] or keys

    def _nearest(self, keys: list[str]) -> list[str]:
        if self._scopes is None:
            return keys
        nearest = next((scope for scope in self._scopes if any(_scope(key) == scope for key in keys)), None)
        return [key for key in keys if _scope(key) == nearest]

    def _holds_numbers(self, key: str) -> bool:
        """True for an array, and for a cell array with a matrix in it; false for a function handle."""
        if not isinstance(self.variables[key], Opaque):
            return True
        return any(other.startswith(key) and is_matrix(value) for other, value in self.variables.items())

    def only(self, role: str, keys: list[str]) -> str | None:
        """The one variable for `role` among these, which may hold it several times; None if there is none."""
        values = [self.variables[key] for key in keys]
        if len(set(map(_scope, keys))) > 1 or not all(_equal(value, values[0]) for value in values[1:]):
            raise InputError(
                f"{self.source} is ambiguous: each of {', '.join(keys)} could be {role}. "
                f"Choose one with --var {role}={keys[0]}."
            )
        return keys[0] if keys else None

    def find(self, role: str) -> str | None:
        """The name of the variable for `role`, the text of its combination, or None."""
        if role in self.given:
            return self.given[role] or None
        return self.only(role, self.candidates(role))

    def terms(self) -> dict[str, list[str]]:
        """The matrices beside the model that are named like A1 or K_2, by their role."""
        found: dict[str, list[str]] = {}
        for key in sorted(self.variables, key=lambda key: (len(key), key)):
            match = _TERM.fullmatch(_leaf(key))
            if match and is_matrix(self.variables[key]):
                found.setdefault(match[1].upper(), []).append(key)
        nearest = {role: self._nearest(keys) for role, keys in sorted(found.items())}
        return {role: keys for role, keys in nearest.items() if keys}

    def peek(self, role: str) -> Any:
        """The value for `role`; None if there is none, or the empty matrix that stands for none."""
        key = self.find(role)
        value = None if key is None else self._sums.get(key, self.variables.get(key))
        # A model without states has a B and a C with no entries, but with a shape.
        stateless = role in ("A", "B", "C", "M", "K", "Cv") and self.saved
        return None if is_empty(value) and not stateless else value

    def take(self, role: str, notes: list[str], called: str | None = None) -> Any:
        """Like `peek`, for a value that goes into the model, perhaps as the matrix `called` otherwise."""
        key, value = self.find(role), self.peek(role)
        if key is not None:
            self._check_numbers(key, value)
            self.used.update([key, *self.combined.get(key, ())])
            if value is not None and key != role and role not in self.given and not called:
                notes.append(f"{role} is the variable {key}")
            if key in self.combined and not called:
                notes.append(f"{role} = {key}, as asked")
        return value

    def _check_numbers(self, key: str, value: Any) -> None:
        if isinstance(value, Opaque | str):
            kind = "text" if isinstance(value, str) else value.kind
            remedy = "Pickles are never opened; store" if "pickled" in kind else "Store"
            if kind == "cell array" and self._holds_numbers(key):
                remedy = f"Name one of its items with --var, such as {numbered(key + '{1}')}, or store"
            raise InputError(f"{key} in {self.source} is a {kind}, not a matrix. {remedy} it as an array of numbers.")

    def unused(self, *shapes: tuple[int, ...]) -> list[str]:
        """The variables of these shapes that play no role."""
        return [key for key, value in self.variables.items() if key not in self.used and shape_of(value) in shapes]

    def describe(self, key: str) -> str:
        """A variable's name with its shape or kind."""
        value = self.variables[key]
        if isinstance(value, Opaque):
            return f"{key} ({value.kind})"
        return f"{key} ({'text' if isinstance(value, str) else '×'.join(map(str, shape_of(value))) or 'scalar'})"

    def listing(self) -> str:
        """A sentence that says what the file holds."""
        items = [self.describe(key) for key in self.variables if not key.endswith(".names")]
        return f"It holds {', '.join(items[:12]) or 'nothing'}{', …' if len(items) > 12 else ''}."
