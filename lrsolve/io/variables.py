"""The variables that the files of a model hold, whatever their format."""

from __future__ import annotations

import io
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from lrsolve.errors import InputError
from lrsolve.io.boeing import SUFFIXES, is_boeing, parse_boeing
from lrsolve.io.combination import mentioned
from lrsolve.io.containers import is_bare_table, is_container, read_container
from lrsolve.io.locate import Location, stray_constraints
from lrsolve.io.market import is_market, parse_market
from lrsolve.io.matlab import Opaque
from lrsolve.io.naming import ROLES
from lrsolve.io.neighbours import name_strays
from lrsolve.io.npz import read_npy
from lrsolve.io.octave import is_octave
from lrsolve.io.programs import abaqus, ansys, calculix
from lrsolve.io.programs.common import Contents, File
from lrsolve.io.streams import plain_name
from lrsolve.io.tables import parse_grid, settled
from lrsolve.io.text import decode
from lrsolve.io.workbook import is_workbook, only_sheet, read_sheets, refuse_other_spreadsheets

# The SuiteSparse collection calls its main matrix A, and says in a note which one it really is.
_PRIMARY = re.compile(r"Primary matrix in this model reduction problem is the Oberwolfach ([AEMK]) matrix")
_TRIPLET = re.compile(r"\s*\d+[ \t,]+\d+[ \t,]+[^\s,]+[ \t]*$", re.MULTILINE)
_BOEING_NAME = re.compile(rf"\.({SUFFIXES}|matrix)$", re.IGNORECASE)


def read_contents(location: Location, given: Mapping[str, str], notes: list[str]) -> Contents:
    """Arrays, sparse matrices and texts by name; a field of a struct has a name like "sys.A".

    `given` holds the roles that the user has settled.
    """
    stored = location.read()
    for name in stray_constraints(location):
        notes.append(f"{name} is named like a constraint, but is none of the model's files, and is not used")
    if not location.members:
        refuse_other_spreadsheets(str(location))
        if location.strays:
            notes.append(f"{location.name} is a whole model, so these are not used: {', '.join(location.strays)}")
        if is_workbook(location.name):
            return Contents(_read_workbook(stored[location.name], str(location), given, notes))
        variables = read_container(stored[location.name], str(location))
        if "Problem.A" in variables and (primary := _PRIMARY.search(str(variables.get("Problem.notes")))):
            variables[f"Problem.{primary[1]}"] = variables.pop("Problem.A")
            notes += [f"Problem.A is the matrix {primary[1]}, as Problem.notes says"] if primary[1] != "A" else []
        return Contents(variables)
    files = {key: File(str(location.root / member), stored.pop(member)) for key, member in location.members.items()}
    export = _read_export(files, given, str(location), notes)
    variables = settled(export.variables | _read_members(files, location, notes), export.roles | dict(given), notes)
    name_strays(location.strays, location.name, [*variables, *export.roles, *given], notes)
    return replace(export, variables=variables)


def _read_workbook(data: bytes, name: str, given: Mapping[str, str], notes: list[str]) -> dict[str, Any]:
    """A variable for each sheet; none at all if the sheets are not those of a model."""
    sheets = read_sheets(data, name)
    if not given and not any(re.fullmatch(r"[AK]_?\d*", title, re.IGNORECASE) for title in sheets):
        return {}
    needed = {*(usual for names in ROLES.values() for usual in names), *map(str.lower, mentioned(given.values()))}
    variables: dict[str, Any] = {}
    for title, text in sheets.items():
        try:
            variables[title] = parse_grid(text, f"the sheet {title} of {name}", notes, decimal_commas=True)
        except InputError:
            if title.lower() in needed:
                raise
            variables[title] = Opaque("sheet without a table of numbers")
    return settled(variables, given, notes)


def _read_export(files: dict[str, File], given: Mapping[str, str], source: str, notes: list[str]) -> Contents:
    """What a finite-element program wrote among the files, which are taken out of `files`."""
    if any(key in calculix.KEYS and not is_market(file.head()) for key, file in files.items()):
        return calculix.read_calculix(files, source, notes)
    if any(abaqus.KEY.fullmatch(key) and not is_market(file.head()) for key, file in files.items()):
        return abaqus.read_abaqus(files, given, source, notes)
    return ansys.read_ansys(files, given, source, notes)


def _read_members(files: dict[str, File], location: Location, notes: list[str]) -> dict[str, Any]:
    variables = {}
    # A spreadsheet that separates by semicolons writes none in a file of one column.
    semicolons = any(re.search(r"\d;[-\d]", file.head()) for file in files.values())
    for key in list(files):
        file = files.pop(key)
        if key.endswith(".names"):
            variables[key] = file.text()
            continue
        if key == "matrix":
            primary = _PRIMARY.search(" ".join(file.head().replace("%", " ").split()))
            role = primary[1] if primary else "A"
            if role not in location.members:
                notes.append(f"{location.members[key]} is the matrix {role}")
                key = role
        variables[key] = _read_member(file.data, file.path, notes, semicolons)
    return variables


def read_states(data: bytes, name: str, n: int) -> Any:
    """The one matrix in a file of any format, as initial states of a model with n states."""
    return settled({"X0": _read_member(data, name, [])}, {}, [], n)["X0"]


def _read_member(data: bytes, name: str, notes: list[str], decimal_commas: bool = False) -> Any:
    """The one matrix in a file of any format, or the `Grid` of a table."""
    refuse_other_spreadsheets(name)
    if data.startswith(b"\x93NUMPY"):
        return read_npy(io.BytesIO(data), name)
    if is_workbook(name):
        return parse_grid(only_sheet(data, name), name, notes, decimal_commas=True)
    if (is_container(name) and not is_bare_table(data)) or is_octave(data):
        matrices = {key: value for key, value in read_container(data, name).items() if not isinstance(value, str)}
        if len(matrices) != 1:
            raise InputError(f"{name} should hold one matrix, but holds {', '.join(matrices) or 'none'}.")
        return matrices.popitem()[1]
    text = decode(data, name)
    if is_market(text):
        return parse_market(text, name)
    if is_boeing(text) or _BOEING_NAME.search(plain_name(name)):
        return parse_boeing(text, name, notes)
    if is_container(name) or plain_name(name).lower().endswith((".csv", ".tsv", ".txt", ".dat")):
        return parse_grid(text, name, notes, decimal_commas)
    if _TRIPLET.match(text):
        return replace(parse_grid(text, name, notes), must_be_triplets=True)
    return parse_market(text, name)
