"""A user's choice among the inputs or the outputs of a system."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import Any

from lrsolve.errors import InputError
from lrsolve.linalg.arrays import as_choice


def chosen(kind: str, choice: Any, count: int, names: tuple[str, ...]) -> list[int]:
    """The indices for a slice, an index, a name, or a list of indices and names."""
    if isinstance(choice, slice):
        if any(isinstance(end, str) for end in (choice.start, choice.stop)):
            raise InputError(f"A slice takes indices; give the names of the {kind}s as a list.")
        indices = list(range(count))[choice]
    else:
        is_list = isinstance(choice, Iterable) and not isinstance(choice, str)
        indices = [_index(kind, item, count, names) for item in (choice if is_list else [choice])]
    if not indices:
        raise InputError(f"That chooses no {kind}; a system needs at least one.")
    return indices


def names_at(names: tuple[str, ...], indices: list[int]) -> tuple[str, ...]:
    return tuple(names[index] for index in indices) if names else ()


def _index(kind: str, item: Any, count: int, names: tuple[str, ...]) -> int:
    if isinstance(item, str) and names:
        return names.index(as_choice(kind, item, names))
    if isinstance(item, bool) or not isinstance(item, numbers.Integral) or not -count <= int(item) < count:
        raise InputError(f"There is no {kind} {item!r}; give an index from 0 to {count - 1}.")
    return int(item) % count
