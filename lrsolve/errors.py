"""The exception and warning types, and the remedies that errors carry."""

from __future__ import annotations

import contextlib
import copy
import importlib
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from types import FrameType, ModuleType
from typing import Any, TypeVar

Spelling = Callable[[str, str], str]  # from the name of an option and its value, which may be empty, to their text


def as_keyword(option: str, value: str) -> str:
    """The option as Python takes it. The memory budget is no argument, but has a function of its own."""
    if option == "memory":
        return "lr.limits"
    return f"{option}={value!r}" if value else option


def as_flag(option: str, value: str) -> str:
    """The option as a command takes it."""
    return f"--{option.replace('_', '-')} {value}".rstrip()


def _as_both(option: str, value: str) -> str:
    return f"{as_flag(option, value)}, {as_keyword(option, value)}"


class Remedy:
    """A sentence of advice, and the options that a call must have for its user to follow it.

    The options in `values` are spelled where the text has their names in braces; those in `needs` are not spelled.

    >>> Remedy("Use a low-rank solver ({solver}).", solver="adi").spelled(as_flag)
    'Use a low-rank solver (--solver adi).'
    """

    def __init__(self, text: str, needs: Iterable[str] = (), **values: str) -> None:
        self._text = text
        self._values = values
        self.needs = frozenset([*needs, *values])

    def spelled(self, spelling: Spelling) -> str:
        if not self._values:
            return self._text
        return self._text.format_map({option: spelling(option, value) for option, value in self._values.items()})


class LrsolveError(Exception):
    """Base of every error that lrsolve raises on purpose.

    Parameters
    ----------
    *args
        The message, which says what went wrong.

    Examples
    --------
    >>> import lrsolve as lr
    >>> try:
    ...     lr.lyapunov([[1.0]], [[1.0]])
    ... except lr.LrsolveError as error:
    ...     print(type(error).__name__)
    UnstableError
    """

    _finding: str | None = None  # the message without the remedies, where it has some
    _remedies: tuple[Remedy, ...] = ()


class InputError(LrsolveError, ValueError):
    """The input is malformed, or breaks an assumption of the method. It is also a `ValueError`.

    Parameters
    ----------
    *args
        The message, which says what is wrong with the input.

    Examples
    --------
    >>> import lrsolve as lr
    >>> try:
    ...     lr.lyapunov([[-1.0, 0.0]], [[1.0]])
    ... except lr.InputError as error:
    ...     print(error)
    A must be square, but it is 1×2; check that it is the state matrix.
    """


class SingularError(InputError):
    """A matrix that has to be factored is singular to working precision."""


class UnstableError(LrsolveError):
    """The method needs a stable system, and this one is not stable to working precision.

    Parameters
    ----------
    message : str
        What was found.
    poles : iterable of complex, optional
        The offending poles.
    remedy : str, optional
        What the caller can do; it is appended to the message.

    Attributes
    ----------
    poles : tuple of complex
        The offending poles that were found. There may be more, and the tuple may be empty.

    Examples
    --------
    >>> import lrsolve as lr
    >>> try:
    ...     lr.lyapunov([[2.0, 0.0], [0.0, -1.0]], [[1.0], [1.0]])
    ... except lr.UnstableError as error:
    ...     print([round(pole.real, 6) for pole in error.poles])
    [2.0]
    """

    def __init__(self, message: str, poles: Iterable[complex] = (), remedy: str = "") -> None:
        super().__init__(f"{message} {remedy}" if remedy else message)
        self.poles = tuple(complex(pole) for pole in poles)
        self._finding = message
        self._remedies = (Remedy(remedy),) if remedy else ()


class ConvergenceError(LrsolveError):
    """An iteration stopped short of its tolerance, or the problem is beyond what the solver resolves.

    Parameters
    ----------
    message : str
        How far the solver came, and what to try.
    partial : object, optional
        What the iteration had reached.

    Attributes
    ----------
    partial : object or None
        What the iteration had reached, such as a `Solution` with too large a residual; None if there is nothing.

    Examples
    --------
    >>> import lrsolve as lr
    >>> system = lr.gallery.fom()
    >>> try:
    ...     lr.lyapunov(system.A, system.B, solver="adi", max_steps=2)
    ... except lr.ConvergenceError as error:
    ...     print(error.partial.Z.shape[0])
    1006
    """

    def __init__(self, message: str, partial: Any = None) -> None:
        super().__init__(message)
        self.partial = partial


class MemoryLimitError(LrsolveError, MemoryError):
    """The job does not fit into the memory budget, which `limits` sets. It is also a `MemoryError`.

    Parameters
    ----------
    *args
        The message, which gives the memory needed and the budget.

    Examples
    --------
    >>> import lrsolve as lr
    >>> system = lr.gallery.fom()
    >>> try:
    ...     with lr.limits(memory="1MB"):
    ...         lr.lyapunov(system.A, system.B, solver="dense")
    ... except lr.MemoryLimitError as error:
    ...     print("the memory budget is 1 MB" in str(error))
    True
    """

    def __new__(cls, *args: object) -> MemoryLimitError:
        # Python would find MemoryError.__new__, which refuses a class that is allocated as its first base is. tblib,
        # which Dask installs for all exceptions, calls __new__ by name to copy or unpickle one.
        return LrsolveError.__new__(cls, *args)


class LrsolveWarning(UserWarning):
    """The result is usable, but not quite what was asked for.

    Parameters
    ----------
    *args
        The message, which says how the result differs.

    Examples
    --------
    Treat such a result as an error. Here only one state can be reached, so there is no model of order 2.

    >>> import warnings
    >>> import lrsolve as lr
    >>> system = lr.System([[-1, 0, 0], [0, -2, 0], [0, 0, -3]], [[1], [0], [0]], [[1, 1, 1]])
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", lr.LrsolveWarning)
    ...     try:
    ...         lr.reduce(system, order=2)
    ...     except lr.LrsolveWarning:
    ...         print("not as asked")
    not as asked
    """


Error = TypeVar("Error", bound=LrsolveError)


def with_remedy(error: Error, *remedies: Remedy | str, spelling: Spelling = _as_both) -> Error:
    """A copy of the error, with its class, attributes and traceback, whose finding is followed by these remedies.

    A text is a remedy that needs no option. An error that was made from a message alone has all of it as its finding.
    """
    other = copy.copy(error)
    other._finding = str(error) if error._finding is None else error._finding
    other._remedies = tuple(Remedy(remedy) if isinstance(remedy, str) else remedy for remedy in remedies if remedy)
    other.args = (" ".join([other._finding, *(remedy.spelled(spelling) for remedy in other._remedies)]),)
    return other.with_traceback(error.__traceback__)


def remedies_of(error: LrsolveError) -> tuple[Remedy, ...]:
    """Those that the error keeps apart from its finding."""
    return error._remedies


_is_unwarned: ContextVar[bool] = ContextVar("is_unwarned", default=False)


@contextlib.contextmanager
def unwarned() -> Iterator[None]:
    """Silence `warn` in this block and in the tasks that it runs side by side, but not in other threads.

    Python's own filters cannot do this: all threads share them.
    """
    token = _is_unwarned.set(True)
    try:
        yield
    finally:
        _is_unwarned.reset(token)


def warn(message: str) -> None:
    """Issue an `LrsolveWarning` that points at the first caller outside the package."""
    if _is_unwarned.get():
        return
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    warnings.warn(message, LrsolveWarning, stacklevel=level)


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {module.split('.')[0]}, which cannot be imported ({error}). "
            f'In the lrsolve source folder, run: pip install ".[{extra}]"'
        ) from error
