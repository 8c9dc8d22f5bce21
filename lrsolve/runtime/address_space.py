"""What a limit on the address space or the data segment (`ulimit -v`, `ulimit -d`) leaves for threads and arrays.

NumPy and the kernels raise an error if memory is refused, but OpenBLAS hangs or ends the process. So under such a
limit its buffers are mapped first, and the arrays get what is left.
"""

from __future__ import annotations

import functools
import importlib
import math
import os
import resource
import sys
from typing import NamedTuple

from lrsolve.errors import MemoryLimitError
from lrsolve.runtime.machine import machine_cores

# The address space that each use takes, in bytes, as measured with the wheels of NumPy and SciPy on Linux x86-64.
_BLAS_LIBRARIES = 200 * 10**6  # both, with NumPy and SciPy themselves, on one thread
_BLAS_THREAD = 85 * 10**6  # a stack and a buffer in both
_BLAS_CALLER = 70 * 10**6  # a buffer in both, for each thread that calls them
_OWN_THREAD = 75 * 10**6  # a stack and a heap
_LATER_IMPORTS = 80 * 10**6  # the rest of SciPy, h5py and PyAMG

_BUFFERED_ORDER = 200  # OpenBLAS multiplies much smaller matrices without a buffer
# Further threads get at most this share of the room, since they only save time.
_SHARE_OF_THREADS = 0.25
# The variables from which OpenBLAS takes its number of threads, the strongest first.
_OPENBLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS", "OMP_NUM_THREADS")


class Allowance(NamedTuple):
    """The threads that fit, and the bytes that are left beside them."""

    threads: int
    memory: int


def allowance() -> Allowance | None:
    """None if there is no limit. It is worked out once for a limit, so that all steps plan with the same figures."""
    limits = _limits()
    return None if min(limits) == math.inf else _allowance(limits)


def require_address_space(size: float, what: str) -> None:
    """Refuse to map `size` more bytes if the limits do not allow it."""
    missing = size - _room()
    if missing > 0:
        raise MemoryLimitError(
            f"{what} needs at least {math.ceil(missing / 10**6)} MB more address space than this process may have. "
            "Raise the limit (ulimit -v or -d)."
        )


def fit_blas_threads() -> None:
    """Keep an OpenBLAS that is yet to be loaded from starting more threads than fit. This changes the environment."""
    room = _room()
    if room == math.inf:
        return
    fitting = 1 + int(_SHARE_OF_THREADS * max(room - _BLAS_LIBRARIES, 0) / _BLAS_THREAD)
    if fitting < _openblas_threads():
        os.environ[_OPENBLAS_VARIABLES[0]] = str(fitting)


def _openblas_threads() -> int:
    settings = [os.environ.get(name, "") for name in _OPENBLAS_VARIABLES]
    counts = [int(setting) for setting in settings if setting.isdecimal() and int(setting)]
    return min([machine_cores(), *counts[:1]])


def _limits() -> tuple[float, ...]:
    soft = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return tuple(math.inf if limit == resource.RLIM_INFINITY else limit for limit in soft)


def _room() -> float:
    whole, data = _limits()
    if min(whole, data) == math.inf:
        return math.inf
    import psutil

    used = psutil.Process().memory_info()
    return float(min(whole - used.vms, data - getattr(used, "data", 0)))


@functools.cache
def _allowance(_key: tuple[float, ...]) -> Allowance:
    needed = _BLAS_CALLER + _LATER_IMPORTS
    if "scipy.linalg" not in sys.modules:
        needed += _BLAS_LIBRARIES + (_openblas_threads() - 1) * _BLAS_THREAD
    require_address_space(needed, "Loading the numerical libraries")
    importlib.import_module("scipy.linalg")

    spare = max(_room() - _BLAS_CALLER - _LATER_IMPORTS, 0)
    threads = min(machine_cores(), 1 + int(_SHARE_OF_THREADS * spare / (_BLAS_CALLER + _OWN_THREAD)))
    _map_blas_buffers(threads)
    return Allowance(threads, int(max(_room() - _LATER_IMPORTS - (threads - 1) * _OWN_THREAD, 0)))


def _map_blas_buffers(count: int) -> None:
    """Make each OpenBLAS map the buffers of `count` simultaneous calls, which it keeps.

    A product maps the first. The others need its allocator, which not every build exports.
    """
    import ctypes

    import numpy as np
    from scipy.linalg.blas import dgemm
    from threadpoolctl import ThreadpoolController

    block = np.ones((_BUFFERED_ORDER, _BUFFERED_ORDER))
    dgemm(1.0, block @ block, block)
    for controller in ThreadpoolController().select(internal_api="openblas").lib_controllers:
        library = ctypes.CDLL(controller.filepath)
        if hasattr(library, "blas_memory_alloc"):
            library.blas_memory_alloc.restype = ctypes.c_void_p
            buffers = [library.blas_memory_alloc(0) for _ in range(count)]
            for buffer in buffers:
                library.blas_memory_free(ctypes.c_void_p(buffer))
