"""Variables as MATLAB's Control System Toolbox names them."""

from __future__ import annotations

import numpy as np

from lrsolve.errors import warn
from lrsolve.io.naming import Names, is_empty, shape_of

_DELAYS = ("InputDelay", "OutputDelay", "InternalDelay", "IODelay", "ioDelay")


def settle_mechss(names: Names, notes: list[str]) -> None:
    """Give their roles to the results of `mechssdata`: M x″ + C x′ + K x = B u, y = F x + G x′ + D u."""
    stiffness = str(names.find("K"))
    struct, dot, letter = stiffness.rpartition(".")
    letters = "cfg" if letter == "k" else "CFG"
    roles = {role: struct + dot + letter for role, letter in zip(("E", "C", "Cv"), letters, strict=True)}
    if not all(key in names.variables for key in roles.values()) or not _fit_mechss(names, *roles.values()):
        return
    is_contradicted = any(names.given.get(role) not in (None, "", key) for role, key in roles.items())
    if is_contradicted or (names.named("E") and "E" not in names.given):
        return
    if "G" in names.given:
        del roles["Cv"]
    chosen = {role: key for role, key in roles.items() if role not in names.given}
    if chosen:
        names.given |= chosen
        meanings = {"E": "the damping", "C": "the position output", "Cv": "the velocity output"}
        described = ", ".join(f"{key} is {meanings[role]}" for role, key in chosen.items())
        notes.append(f"the names are those of MATLAB's mechssdata, so {described}")


def _fit_mechss(names: Names, damping: str, *outputs: str) -> bool:
    """Whether the sizes are right, and D is no second damping. An empty matrix stands for zeros."""
    square = shape_of(names.peek("K"))
    shapes = {shape_of(names.variables[key]) for key in outputs if not is_empty(names.variables[key])}
    if len(shapes) != 1 or names.peek("B") is None or len(square) != 2:
        return False
    has_damping = is_empty(names.variables[damping]) or shape_of(names.variables[damping]) == square
    return has_damping and shapes.pop()[1:] == square[1:] and shape_of(names.peek("D")) != square


def warn_of_delays(names: Names, main: str) -> None:
    """`struct(sys)` stores the delays of a model beside its matrices."""
    for name in _DELAYS:
        delay = names.beside(str(names.find(main)), name)
        if isinstance(delay, np.ndarray) and delay.dtype.kind in "iuf" and delay.any():
            warn(
                f"{names.source} has an {name}, which lrsolve cannot hold, so the model is that without the delay. "
                "To keep it, approximate it first (in MATLAB, with pade or absorbDelay)."
            )
