"""Holding a whole process to its memory budget. The plans rest on estimates, so a thread watches what is resident."""

from __future__ import annotations

import contextlib
import os
import threading
from collections.abc import Callable, Iterator

from lrsolve.runtime.address_space import allowance, fit_blas_threads
from lrsolve.runtime.resources import INTERPRETER_BYTES, format_bytes, limits, process_limits

# Bytes a second. Fresh pages are not filled faster, so the next look comes before the budget can be reached.
_FASTEST_GROWTH = 4e9
_SHORTEST_PAUSE = 0.002  # seconds; a shorter one would slow the computation down
_LONGEST_PAUSE = 1.0  # seconds; for the many threads of a large machine, which fill pages faster
# The process is stopped at this share of its budget; the rest covers its growth until the watch gets its turn.
_FULL = 0.95
# Beyond this share of the budget, the heap has to return its free pages to the system.
_CROWDED = 0.8
_TRIM_BYTES = 8 * 10**6  # the growth after which it has to again; that is too slow for every look


@contextlib.contextmanager
def command_limits(threads: int | None, memory: str | None, tell: Callable[[str], None]) -> Iterator[None]:
    """The limits of a command, whose `memory` or LRSOLVE_MEMORY covers the whole process.

    If the process is about to outgrow it, `tell` gets the error, and the process ends at once with the status 1. An
    exception would have to wait for the running step, and all files are written atomically.
    """

    def stop(message: str) -> None:
        tell(f"error: {message}")
        os._exit(1)

    fit_blas_threads()
    allowance()  # before anything else loads OpenBLAS
    setting = (os.environ.get("LRSOLVE_MEMORY") or None) if memory is None else memory
    if setting is None:
        with limits(threads):
            yield
        return
    with process_limits(threads, setting) as budget:
        of_caller = max(resident() - INTERPRETER_BYTES, 0)  # what a program holds that runs the command in itself
        with watched(budget + of_caller, stop):
            yield


@contextlib.contextmanager
def watched(budget: int, stop: Callable[[str], None]) -> Iterator[None]:
    """Call `stop`, on another thread, if the resident memory is about to exceed `budget` bytes during the block."""
    is_done = threading.Event()
    # The thread must load no library: beside threadpoolctl's search through the loaded ones, that is a deadlock.
    resident()
    trim = _heap_trimmer()
    thread = threading.Thread(target=_watch, args=(budget, stop, trim, is_done), daemon=True)
    thread.start()
    try:
        yield
    finally:
        is_done.set()
        thread.join()


def outgrown(budget: int) -> str:
    """What to tell about a process that was stopped."""
    return f"The computation was stopped, because it needs more than its {format_bytes(budget)}; raise --memory."


def resident(pid: int | None = None) -> int:
    """The resident bytes of a process, by default this one; 0 if it is gone."""
    import psutil

    try:
        return int(psutil.Process(pid).memory_info().rss)
    except psutil.Error:
        return 0


def _watch(budget: int, stop: Callable[[str], None], trim: Callable[[], object], is_done: threading.Event) -> None:
    pause = 0.0
    trimmed = 0  # the size after the last return of pages
    while not is_done.wait(pause):
        used = resident()
        trimmed = min(trimmed, used)
        if used > min(max(_CROWDED * budget, trimmed + _TRIM_BYTES), _FULL * budget):
            trim()
            used = trimmed = resident()
        if used > _FULL * budget:
            stop(outgrown(budget))
            return
        pause = min(max((_CROWDED * budget - used) / _FASTEST_GROWTH, _SHORTEST_PAUSE), _LONGEST_PAUSE)


def _heap_trimmer() -> Callable[[], object]:
    """What makes glibc return the freed memory that it keeps in a heap for each thread. Other C libraries lack it."""
    import ctypes

    malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", lambda _padding: None)
    return lambda: malloc_trim(0)
