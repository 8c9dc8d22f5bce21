"""Objects that have to be freed on the thread that made them, as SciPy's SuperLU factors have: else they leak."""

from __future__ import annotations

import atexit
import contextlib
import threading
import weakref
from collections.abc import Callable
from queue import SimpleQueue
from typing import Generic, TypeVar

from lrsolve.runtime.fork import after_fork

Value = TypeVar("Value")


class _Thread(threading.Thread):
    """It runs the tasks in turn, up to None."""

    def __init__(self) -> None:
        super().__init__(name="lrsolve keeper", daemon=True)
        self.tasks: SimpleQueue[Callable[[], None] | None] = SimpleQueue()  # its `put` is safe in a finalizer

    def run(self) -> None:
        for task in iter(self.tasks.get, None):
            task()
            del task  # what it refers to must not live until the next one comes


class _Keeper:
    """The handle of a thread, which ends with it."""

    def __init__(self) -> None:
        thread = _Thread()
        thread.start()
        self.tasks = thread.tasks
        weakref.finalize(self, self.tasks.put, None)


_idle: list[weakref.ref[_Keeper]] = []
after_fork(_idle.clear)


@atexit.register
def _end_threads() -> None:
    """If the interpreter has to clear a thread that still has factors, SciPy spoils the exit status."""
    _idle.clear()
    for thread in threading.enumerate():
        if isinstance(thread, _Thread):
            thread.tasks.put(None)
            thread.join()


def _take_keeper() -> _Keeper:
    with contextlib.suppress(IndexError):
        while True:
            keeper = _idle.pop()()
            if keeper is not None:
                return keeper
    return _Keeper()


class Kept(Generic[Value]):
    """The result of `make()`, which a keeper's thread makes, and frees after the last reference to this object.

    Any thread may use `value`, but must not hold on to it.
    """

    def __init__(self, make: Callable[[], Value]) -> None:
        held: list[Value] = []
        outcome: SimpleQueue[BaseException | None] = SimpleQueue()

        def fill() -> None:
            try:
                held.append(make())
            except BaseException as error:
                outcome.put(error)
            else:
                outcome.put(None)

        keeper = _take_keeper()
        keeper.tasks.put(fill)
        weakref.finalize(self, lambda: keeper.tasks.put(held.clear)).atexit = False
        failure = outcome.get()
        _idle.append(weakref.ref(keeper))
        if failure is not None:
            raise failure
        self._held = held

    @property
    def value(self) -> Value:
        return self._held[0]
