"""What users pass where a system is expected: a path, a reduction, or a model of another library."""

from __future__ import annotations

import os
from typing import Any

import lrsolve  # its reader and its converter lie in a later layer, and load on first use
from lrsolve.errors import InputError
from lrsolve.systems.system import System


def adopted(value: Any) -> Any:
    """The `System` or the samples that a value stands for. Any other value is returned as it is."""
    if isinstance(value, str | os.PathLike):
        return lrsolve.load(value)
    if isinstance(getattr(value, "model", None), System):
        return value.model
    return lrsolve.convert(value) if _is_foreign(value) else value


def as_system(value: Any) -> System:
    """The same where samples would not do."""
    system = adopted(value)
    if not isinstance(system, System):
        raise not_a_system(system)
    return system


def not_a_system(value: Any) -> InputError:
    return InputError(
        "Expected a system (an lr.System, a result of lr.reduce, a path, or a model of python-control, SciPy or "
        f"pyMOR), not {type(value).__name__}. For plain matrices, use lr.System(A, B, C)."
    )


def _is_foreign(value: Any) -> bool:
    libraries = {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
    return bool(libraries & {"control", "pymor"}) or ("scipy" in libraries and hasattr(value, "to_ss"))
