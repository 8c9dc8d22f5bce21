"""Compilation by Numba, which is imported only with the modules that use this one."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

from lrsolve.runtime.address_space import require_address_space

Function = TypeVar("Function", bound=Callable[..., Any])

# The address space for loading LLVM and compiling. LLVM ends the process if it is refused memory.
_COMPILER_BYTES = 300 * 10**6


def jit(function: Function) -> Function:
    """Compile on first use and cache the code: beside the source, or else in the user's cache folder."""
    if "numba" not in sys.modules:
        require_address_space(_COMPILER_BYTES, "Numba's compiler")
    import numba

    try:
        return cast(Function, numba.njit(cache=True, nogil=True)(function))
    except RuntimeError:  # there is no writable place at all
        return cast(Function, numba.njit(nogil=True)(function))
