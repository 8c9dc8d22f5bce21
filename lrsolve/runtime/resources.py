"""How many cores and how much memory a computation may use."""

from __future__ import annotations

import contextlib
import math
import os
import re
from collections.abc import Iterator
from contextvars import ContextVar

from lrsolve.errors import InputError, MemoryLimitError, Remedy, with_remedy
from lrsolve.runtime.address_space import allowance
from lrsolve.runtime.machine import machine_cores, machine_memory

_threads: ContextVar[int | None] = ContextVar("threads", default=None)
_memory: ContextVar[int | None] = ContextVar("memory", default=None)
_process_memory: ContextVar[int | None] = ContextVar("process_memory", default=None)

# What Python, NumPy, SciPy and the readers of files keep resident before there is any array.
INTERPRETER_BYTES = 100 * 10**6
# The smallest budget of a whole process; it leaves room for a model of a few thousand states.
LEAST_PROCESS_BYTES = 130 * 10**6

RAISE_BUDGET = Remedy("Raise the budget ({memory}) if the machine has more.", memory="")

# The default budget, as a share of the machine's memory. The rest is for the interpreter and the user's matrices.
_DEFAULT_MEMORY_SHARE = 0.8
_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}


@contextlib.contextmanager
def limits(threads: int | None = None, memory: float | str | None = None) -> Iterator[None]:
    """Limit the threads and the working memory of the calls inside a `with` block.

    Outside any block the environment variables LRSOLVE_THREADS and LRSOLVE_MEMORY apply. Without them, lrsolve uses
    all cores that the process may run on and 80% of the memory. Blocks can be nested, and the innermost one decides.
    Both limits are lowered to what `ulimit -v` and `ulimit -d` leave.

    Parameters
    ----------
    threads : int, optional
        The most threads to keep busy; never more than there are cores. By default the limit stays as it is.
        BLAS never gets more than OMP_NUM_THREADS, its own variables or `threadpool_limits` allow it.
    memory : float or str, optional
        The budget for working memory, in bytes or as a text like "4GB" or "1.5 GiB". It does not cover the
        interpreter or the matrices that are passed in. By default the budget stays as it is.

    Returns
    -------
    context manager
        It restores the previous limits when the block is left.

    Raises
    ------
    InputError
        On entering the block, if `threads` is not a whole number of at least 1, or `memory` is no amount of memory.

    Examples
    --------
    >>> import lrsolve as lr
    >>> with lr.limits(threads=1, memory="2GB"):
    ...     lr.reduce(lr.gallery.fom(), order=10).order
    10
    """
    new_threads = _threads.get() if threads is None else _parse_threads(threads)
    new_memory = _memory.get() if memory is None else parse_bytes(memory)
    thread_token = _threads.set(new_threads)
    memory_token = _memory.set(new_memory)
    try:
        yield
    finally:
        _threads.reset(thread_token)
        _memory.reset(memory_token)


@contextlib.contextmanager
def process_limits(threads: int | None, memory: int | str) -> Iterator[int]:
    """`limits` for a budget that covers the whole process, interpreter included. It yields that budget in bytes."""
    budget = parse_bytes(memory)
    if budget < LEAST_PROCESS_BYTES:
        raise MemoryLimitError(
            f"The memory budget is {format_bytes(budget)}, but Python and its libraries take about "
            f"{format_bytes(INTERPRETER_BYTES)}. Give --memory at least {format_bytes(LEAST_PROCESS_BYTES)}."
        )
    token = _process_memory.set(budget)
    try:
        with limits(threads, budget - INTERPRETER_BYTES):
            yield budget
    finally:
        _process_memory.reset(token)


def cores() -> int:
    """The number of threads that the current computation may keep busy."""
    allowed = allowance()
    available = machine_cores() if allowed is None else min(machine_cores(), allowed.threads)
    wanted = _threads.get()
    if wanted is None:
        setting = os.environ.get("LRSOLVE_THREADS")
        wanted = _parse_threads(setting) if setting else available
    return min(wanted, available)


def memory_budget() -> int:
    """The bytes that the current computation may allocate."""
    allowed = allowance()
    return _chosen_budget() if allowed is None else min(_chosen_budget(), allowed.memory)


def process_budget() -> int:
    """The bytes for the whole command, which a batch divides among its processes."""
    return _process_memory.get() or _chosen_budget()


def _chosen_budget() -> int:
    budget = _memory.get()
    if budget is not None:
        return budget
    setting = os.environ.get("LRSOLVE_MEMORY")
    if setting:
        return parse_bytes(setting)
    return int(_DEFAULT_MEMORY_SHARE * machine_memory())


def require_memory(size: float, what: str, remedy: Remedy | str = RAISE_BUDGET) -> None:
    """Refuse, with the figure, work of `size` bytes that the budget cannot hold. A text gets its full stop here."""
    budget = memory_budget()
    if size > budget:
        finding = f"{what[0].upper()}{what[1:]} needs about {format_bytes(size)}, but {_shortage(size, budget)}."
        raise with_remedy(MemoryLimitError(finding), f"{remedy}." if isinstance(remedy, str) else remedy)


def _shortage(size: float, budget: int) -> str:
    if budget < _chosen_budget():
        return f"the limit on the address space (ulimit -v or -d) leaves {format_bytes(budget)}"
    whole = _process_memory.get()
    if whole is None:
        return f"the memory budget is {format_bytes(budget)}"
    least = format_bytes(size + INTERPRETER_BYTES)
    return f"the memory budget is {format_bytes(whole)} for the whole process, which needs at least {least}"


def parse_bytes(size: float | str) -> int:
    """Bytes from a number, or from a text like "512MB" or "1.5 GiB"."""
    match = re.fullmatch(r"\s*(\d*\.?\d+(?:e\+?\d+)?)\s*([kmgt]i?|)b?\s*", str(size).lower())
    value = float(match[1]) * _UNITS[match[2]] if match else 0
    if not 1 <= value < math.inf:
        raise InputError(f"Cannot read {size!r} as an amount of memory; write it like 4GB or 512MB.")
    return int(value)


def format_bytes(size: float) -> str:
    """The size to three digits, in the largest decimal unit that it reaches."""
    for unit in "TGMk":
        if size >= _UNITS[unit.lower()]:
            return f"{size / _UNITS[unit.lower()]:.3g} {unit}B"
    return f"{size:.0f} bytes"


def _parse_threads(threads: int | str) -> int:
    if not str(threads).strip().isdecimal() or int(threads) < 1:
        raise InputError(f"The number of threads must be a whole number of at least 1, not {threads!r}.")
    return int(threads)
