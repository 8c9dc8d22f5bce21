"""Advice that suits the call: the solvers serve many entry points, and do not know which options each one takes."""

from __future__ import annotations

import contextlib
import inspect
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

from lrsolve.errors import (
    LrsolveError,
    MemoryLimitError,
    Remedy,
    Spelling,
    as_flag,
    as_keyword,
    remedies_of,
    with_remedy,
)
from lrsolve.runtime.resources import RAISE_BUDGET

Remedies = Mapping[type[LrsolveError], Remedy | str]


def advice_of_function(
    function: Callable[..., Any], own: Remedies | None = None
) -> contextlib.AbstractContextManager[None]:
    """Let the errors of the block keep only the remedies that the arguments of `function` allow.

    An error that loses all its remedies gets the first of the entry point's `own` that is for its type.
    """
    return _advice(inspect.signature(function).parameters, own or {}, as_keyword)


def advice_of_command(options: Collection[str], own: Remedies) -> contextlib.AbstractContextManager[None]:
    """The same for a command with these options, whose names have underscores for hyphens."""
    return _advice(options, own, as_flag)


@contextlib.contextmanager
def _advice(options: Collection[str], own: Remedies, spelling: Spelling) -> Iterator[None]:
    try:
        yield
    except LrsolveError as error:
        if not remedies_of(error):
            raise
        taken = {*options, "memory"}  # the budget can be set around any call
        kept = [remedy for remedy in remedies_of(error) if remedy.needs <= taken]
        for_all: Remedies = {MemoryLimitError: RAISE_BUDGET}
        substitutes = [remedy for kind, remedy in (*own.items(), *for_all.items()) if isinstance(error, kind)]
        raise with_remedy(error, *(kept or substitutes[:1]), spelling=spelling) from error.__cause__
    except MemoryError as error:
        raise MemoryLimitError(
            "The system refused more memory. Set a lower budget, so that lrsolve plans within it "
            f"({spelling('memory', '')}), or raise the limit if there is one (ulimit -v or -d)."
        ) from error
