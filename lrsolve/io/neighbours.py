"""Files that are named like the matrices of a set, but are none of its members."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from lrsolve.errors import LrsolveError, warn
from lrsolve.io import boeing, workbook
from lrsolve.io.archives import LINK
from lrsolve.io.containers import is_container, read_container
from lrsolve.io.streams import plain_name
from lrsolve.io.text import decode

_ROLE = r"(?P<role>[ABCDEMK]|Cp|Cv)"
_DATA = (
    rf"\.(?:mtx|mm|csv|tsv|txt|dat|npy|npz|mat|matrix|{boeing.SUFFIXES}|{workbook.SUFFIXES}"
    r"|xls|xlsb|ods|h5|hdf5|json|bin|pkl|parquet|coo|asc|op4|zst|zip|7z)"
)
_SURELY_MATRIX = rf"\.(?:mtx|mm|csv|npy|{boeing.SUFFIXES}|{workbook.SUFFIXES})"
_MOST_NAMED = 4  # of the files whose names give no role
_HEAD = 4096  # bytes within which the header of a table lies


def stands_alone(name: str, read: Callable[[], bytes]) -> bool:
    """Whether a file that is named like one matrix holds a whole model, or samples. A damaged one does not."""
    from lrsolve.io.sample_table import names_samples
    from lrsolve.io.samples import holds_samples

    try:
        data = read()
        if is_container(name):
            variables = read_container(data, name)
            return _has_model(variables) or holds_samples(variables)
        if not workbook.is_workbook(name):
            return names_samples(decode(data[:_HEAD], name))
        sheets = workbook.read_sheets(data, name)
        return _has_model(sheets) or any(names_samples(text[:_HEAD]) for text in sheets.values())
    except LrsolveError:
        return False


def _has_model(variables: Mapping[str, Any]) -> bool:
    letters = {re.sub(r"_?\d+$", "", key.rpartition(".")[2]).upper() for key in variables}
    return {"A", "B"} <= letters or {"M", "K"} <= letters


def role_in(name: str, stem: str) -> str | None:
    """The role that a file's name gives it in the set with this stem, whatever its format, letter case or separator."""
    folder, _, base = stem.rpartition("/")
    if posixpath.dirname(name) not in (folder, stem):
        return None
    patterns = [rf"(?:{re.escape(base)}[._ -]?)?{_ROLE}{_DATA}"]
    if base:
        shared = re.sub(r"^[ABCDEMK][_-]", "", base)  # the stem of a set with the role first is like K_301
        patterns += [rf"{_ROLE}[._ -]{re.escape(shared)}{_DATA}"]
    if name.endswith(LINK):
        patterns += [rf"{re.escape(base)}\.{_ROLE}"]
    own = posixpath.basename(plain_name(name.removesuffix(LINK)))
    matches = [re.fullmatch(pattern, own, re.IGNORECASE) for pattern in patterns]
    return next((match["role"].capitalize() for match in matches if match), None)


def look_alikes(stem: str, others: Iterable[str]) -> list[str]:
    """Those of the other files that have a role in their name, or that are matrices with the stem of the set."""
    prefix = re.escape(stem) + (r"[._/-]" if stem else "")
    matrix = re.compile(rf"{prefix}[^/]*(?i:{_SURELY_MATRIX})|{re.escape(stem)}\.[A-Z]\w?")
    return [name for name in others if matrix.fullmatch(plain_name(name)) or role_in(name, stem)]


def name_strays(strays: Iterable[str], stem: str, settled: Iterable[str], notes: list[str]) -> None:
    """Note the files that are not used, and warn of each whose role is not among the `settled` ones."""
    roles = {name: role_in(name, stem) for name in strays}
    named = [name for name in roles if roles[name]] + [name for name in roles if not roles[name]][:_MOST_NAMED]
    if named:
        notes.append(f"not used: {', '.join(named)} (--var E=NAME takes stem_NAME.mtx as E)")
    known = {role.capitalize() for role in settled}
    for name, role in roles.items():
        if role and role not in known:
            warn(
                f"{name} is named like the {role} of the model, but is not read with it. If it belongs to the model, "
                f"name and store it like the other matrices; if not, say so with --var {role.removesuffix('p')}=."
            )
