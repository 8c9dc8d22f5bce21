"""ANSYS's HBMAT: Harwell-Boeing files whose titles say which matrix they hold, and their rows in a .mapping file."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from lrsolve.errors import InputError
from lrsolve.io.boeing import parse_boeing
from lrsolve.io.dofs import Dofs
from lrsolve.io.programs.common import MEANINGS, Contents, File, among, choose
from lrsolve.io.streams import plain_name

MAPPING = ".mapping"

_TITLE = re.compile(r"\b(stiffness|mass|damping)\W*matrix\W*from\W*ansys.*harwell", re.IGNORECASE)
_EQUATION = re.compile(r"[ \t]*(\d{1,10})[ \t]+(\d{1,10})[ \t]+(\w+)\s*")


def titled_matrix(head: str) -> str | None:
    """Which of the `MEANINGS` the title of a file that begins like this names, if ANSYS wrote it."""
    title = _TITLE.search(head)
    return title[1].lower() if title else None


def read_ansys(files: dict[str, File], given: Mapping[str, str], source: str, notes: list[str]) -> Contents:
    """The export among the files, which are taken out of `files`. It is empty if ANSYS wrote none of them."""
    titles = {key: titled_matrix(file.head()) for key, file in files.items()}
    variables = {}
    roles = {}
    for role, meaning in MEANINGS.items():
        candidates = [key for key in titles if titles[key] == meaning and key not in _taken(given, role)]
        chosen = choose(role, candidates, given, source)
        for key in candidates:
            file = files.pop(key)
            if key != chosen and not among([key], given.values()):
                notes.append(f"{file.name} is not used")
                continue
            notes.append(f"{file.name} is the {meaning}, as its title from ANSYS says")
            variables[key] = parse_boeing(file.text(), file.path, notes)
        if chosen is not None:
            roles[role] = chosen
    notes += [
        f"{file.name} has no title from ANSYS, and counts only by its name or by --var ROLE={key}"
        for key, file in files.items()
        if titles[key] is None and plain_name(file.name).lower().endswith(".matrix")
    ]
    mappings = [files.pop(key) for key in titles if key.endswith(MAPPING)]
    return Contents(variables, roles, _common_dofs(mappings) if mappings else None)


def _taken(given: Mapping[str, str], role: str) -> list[str]:
    """The variables to which the user has given another role."""
    return [name for other, name in given.items() if other != role]


def _common_dofs(mappings: list[File]) -> Dofs:
    first, *others = mappings
    equations = _equations(first)
    for other in others:
        if _equations(other) != equations:
            raise InputError(
                f"{first.path} and {other.name} number the rows differently, or have different sizes. Export all "
                "matrices from one .full file, and give each model its own folder."
            )
    nodes = np.array([node for _, node, _ in equations])
    return Dofs.labelled(nodes, np.array([direction for _, _, direction in equations]))


def _equations(file: File) -> list[tuple[int, int, str]]:
    """The number, the node and the DOF of each equation, in order."""
    equations = []
    for number, line in enumerate(file.text().split("\n"), 1):
        match = _EQUATION.fullmatch(line)
        if match:
            equations.append((int(match[1]), int(match[2]), match[3].upper()))
        elif equations and line.strip():
            raise InputError(
                f"{file.path} is truncated or damaged: line {number} must hold an equation, a node and a DOF. "
                "Export it again."
            )
    equations.sort()
    if not equations or [number for number, _, _ in equations] != list(range(1, len(equations) + 1)):
        raise InputError(f"{file.path} is truncated or damaged: it must list each equation once. Export it again.")
    return equations
