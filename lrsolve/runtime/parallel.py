"""Threads: independent tasks side by side, BLAS kept out of their way, and interruption."""

from __future__ import annotations

import contextlib
import contextvars
import functools
import importlib
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from threadpoolctl import LibController, ThreadpoolController

from lrsolve.runtime.fork import after_fork
from lrsolve.runtime.resources import cores, limits

Item = TypeVar("Item")
Result = TypeVar("Result")

# Dense work of fewer operations than this runs on one BLAS thread: further ones would spin more than they help.
_THREADED_BLAS_FLOPS = 2e9

# One event for each `parallel_map` that the current task runs inside.
_stops: contextvars.ContextVar[tuple[threading.Event, ...]] = contextvars.ContextVar("stops", default=())


class _Stopped(BaseException):
    """Unwinds a task whose sibling has failed or was interrupted."""


def checkpoint() -> None:
    """Leave the current task if its results are no longer wanted."""
    if any(stop.is_set() for stop in _stops.get()):
        raise _Stopped


@functools.cache
def _controller(_with_cholmod: bool) -> ThreadpoolController:
    """The BLAS libraries of NumPy, SciPy and CHOLMOD; the search for them takes milliseconds.

    The argument is only the key of the cache: CHOLMOD may bring a library of its own, which needs a new search.
    """
    importlib.import_module("scipy.linalg")
    return ThreadpoolController().select(user_api="blas")


class _BlasSetting:
    """The number of BLAS threads, which is global, and the thread that may change it."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.undo: list[Callable[[], None]] = []  # for each limit that the lock's owner has set, the outermost first
        self.allowed: dict[str, int] = {}  # for each library's file, the threads that it had outside those limits

    def free_in_child(self) -> None:
        """Lift the limits of an owner that the fork has left behind."""
        if self.lock.acquire(blocking=False):
            self.lock.release()
            return
        self.lock = threading.RLock()
        while self.undo:
            self.undo.pop()()


_blas = _BlasSetting()
after_fork(_blas.free_in_child)


@contextlib.contextmanager
def blas_threads(count: int = 1) -> Iterator[None]:
    """Hold BLAS to `count` threads, but never to more than the user has allowed it outside all such blocks.

    The setting is global, so only the thread that came first changes it.
    """
    if not _blas.lock.acquire(blocking=False):
        yield
        return
    try:
        wanted = min(count, cores())
        libraries = _controller("sksparse.cholmod" in sys.modules).lib_controllers
        before = {library: library.num_threads or 1 for library in libraries}
        if not _blas.undo:
            _blas.allowed.clear()
        _blas.undo.append(lambda: _set_threads(before))
        try:
            for library, threads in before.items():
                allowed = _blas.allowed.setdefault(library.filepath, threads)
                library.set_num_threads(min(wanted, allowed))
            yield
        finally:
            _set_threads(before)
            _blas.undo.pop()
    finally:
        _blas.lock.release()


def _set_threads(counts: dict[LibController, int]) -> None:
    for library, count in counts.items():
        library.set_num_threads(count)


def blas_for(flops: float) -> contextlib.AbstractContextManager[None]:
    """BLAS threads for dense work of this size."""
    return blas_threads(cores() if flops > _THREADED_BLAS_FLOPS else 1)


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item], width: int | None = None) -> list[Result]:
    """Apply `function` to the items on at most `width` threads, which share the cores equally."""
    tasks = list(items)
    total = cores()
    if not width:
        width = total
    width = min(total, len(tasks), width)
    if width <= 1:
        return [function(task) for task in tasks]

    results: list[Any] = [None] * len(tasks)
    failures: dict[int, BaseException] = {}
    pending = iter(range(len(tasks)))  # shared by the threads, so that each index is taken once
    stop = threading.Event()

    def work() -> None:
        _stops.set((*_stops.get(), stop))
        with limits(threads=total // width):
            # Each thread takes a task even after a failure, because another task may be waiting for that one.
            for index in pending:
                try:
                    results[index] = function(tasks[index])
                except BaseException as error:
                    failures[index] = error
                    stop.set()
                if stop.is_set():
                    return

    threads = [threading.Thread(target=contextvars.copy_context().run, args=(work,)) for _ in range(width - 1)]
    with blas_threads(1):
        try:
            for thread in threads:
                thread.start()
            contextvars.copy_context().run(work)
            for thread in threads:
                thread.join()
        finally:
            stop.set()
    if failures:
        raise _first_cause(failures)
    return results


def both(first: Callable[[], Item], second: Callable[[], Result], width: int | None = None) -> tuple[Item, Result]:
    """The results of two different tasks, side by side."""
    tasks: list[Callable[[], Any]] = [first, second]
    of_first, of_second = parallel_map(lambda task: task(), tasks, width)
    return of_first, of_second


def _first_cause(failures: dict[int, BaseException]) -> BaseException:
    """An interrupt if there is one, else the error of the earliest task; a task that was merely stopped comes last."""
    in_order = [failures[index] for index in sorted(failures)]
    causes = [failure for failure in in_order if not isinstance(failure, _Stopped)]
    interrupts = [failure for failure in causes if not isinstance(failure, Exception)]
    return [*interrupts, *causes, *in_order][0]
