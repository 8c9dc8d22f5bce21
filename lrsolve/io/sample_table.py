"""Samples in a table: a column of frequencies, and two for each entry of H."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from lrsolve.errors import InputError, warn
from lrsolve.io.text import Table, is_remark
from lrsolve.io.units import settle_unit, unit_in
from lrsolve.linalg.arrays import Array, as_choice, as_count
from lrsolve.samples.frequency_data import FrequencyData

LAYOUTS = {
    "ri": ("real", "imaginary"),
    "ma": ("magnitude", "degrees"),
    "db": ("decibels", "degrees"),
    "ma-rad": ("magnitude", "radians"),
    "db-rad": ("decibels", "radians"),
}
# The first pattern that is found in a column's name gives its role. A letter may name the quantity, as in "Zreal".
_WORD = r"(?<![a-z])[hgsyz]?(?:{})[hgsyz]?(?![a-z])"
_ROLES = {
    # Grad is a degree in German, and a 400th of a turn in English.
    "unknown angle": r"(?<![a-z])(grads?|gradians?|gon|[mµu]rad|mdeg)(?![a-z])|(π|\bpi)\W*rad|rad\W*(π|pi\b)",
    "degrees": _WORD.format("deg|degrees?") + "|°",
    "radians": _WORD.format("rad|radians?"),
    "phase": _WORD.format("phase|angle|ang|arg|phi|phz|ph") + "|[φθ]",
    "decibels": _WORD.format("db|decibels?|logmag"),
    "imaginary": _WORD.format("im|imag|imaginary") + "|[a-z](''|\"|″)",
    "real": _WORD.format("re|real") + "|[a-z]['′]",
    "magnitude": _WORD.format("mag|magnitude|abs|amp|amplitude|gain|mod|modulus") + r"|\|.+\|",
}
_ANGLES = ("degrees", "radians", "phase", "unknown angle")
# A unit stands in brackets, after a slash or after "in". The name of an entry, as in "Phase (S21)", is none.
_SOME_UNIT = re.compile(r"(?: \(|\[|/| in ) *(?![a-z][\d_,]*(?:[)\](]|$))[^\s\d)\]]")
_FREQUENCY = re.compile(r"(?<![a-z])(freq|(f|w|omega|ω|[kmgt]?hz)(?![a-z]))", re.IGNORECASE)
_ENTRY = re.compile(r"([a-z]?)[_(\[ ]?(?:(\d{1,9})[_,; ]+(\d{1,9})|(\d)(\d))(?!\d)", re.IGNORECASE)


def samples_from_table(
    table: Table, name: str, unit: str | None, columns: str | None, shape: Any, notes: list[str]
) -> FrequencyData:
    values, width = table.values, table.values.shape[1]
    header = _header(table)
    notes += [f"column {column} holds remarks, and is not used" for column in table.remarks]
    at = next((index for index, label in enumerate(header) if _FREQUENCY.search(label) and not _role(label)), 0)
    omega = values[:, at] * settle_unit(unit, unit_in(header[at]), header[at], name, notes)
    if not header[at] and (omega < 0).any() and len(set(np.sign(np.diff(omega))) - {0}) > 1:
        raise InputError(
            f"The first column of {name} does not look like frequencies; move them there, or add a header."
        )
    others = [index for index in range(width) if index != at]
    layout = None if columns is None else LAYOUTS[as_choice("columns", columns, LAYOUTS)]
    pairs = _named_pairs(header, others, notes)
    if pairs is None:
        if layout is None and any(_role(title) not in (None, "real", "imaginary") for title in table.titles[-2:]):
            raise InputError(
                f"The text above the numbers of {name} speaks of magnitudes or phases, but does not name each column. "
                f"Say what they hold with --columns (columns=): {', '.join(LAYOUTS)}."
            )
        pairs = _adjacent_pairs(header, others, layout, name, notes)
    entries = []
    for first, second, roles in pairs:
        roles = _settled(roles, layout, values[:, second], header[second], name, notes)
        sign = -1 if re.match(r"\s*([-−]|neg|minus)", header[second], re.IGNORECASE) else 1
        entries.append(_complex(values[:, first], sign * values[:, second], roles, name))
    H, parameter = _arranged(np.array(entries).T, [header[first] for first, _, _ in pairs], shape, name)
    return FrequencyData(omega, H, parameter=parameter)


_Pairs = list[tuple[int, int, tuple[str, str]]]


def _header(table: Table) -> tuple[str, ...]:
    """The name of each column, joined with its unit if that has a row of its own; empty if there is only a title."""
    width = table.values.shape[1]
    if not any(table.header[1:]):
        # Between spaces, a unit in brackets belongs to the name before it.
        names = re.findall(r"[^\s#%!]+(?:\s+[(\[][^)\]]*[)\]])?", table.titles[-1]) if table.titles else []
        return tuple(names) if len(names) == width and any(map(_role, names)) else ("",) * width
    above = re.split(r"[,;\t]", table.titles[-2]) if len(table.titles) > 1 else []
    above = [name for column, name in enumerate(above, 1) if column not in table.remarks and not is_remark(name)]
    if len(above) == width and any(map(_role, above)):
        return tuple(name.strip(' "') + f" ({unit})" for name, unit in zip(above, table.header, strict=True))
    return table.header


def _role(label: str) -> str | None:
    if unit_in(label.replace("mHz", "")):
        return None
    words = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", label.replace("dB", " db ")).lower()
    role = next((role for role, pattern in _ROLES.items() if re.search(pattern, words)), None)
    return "unknown angle" if role == "phase" and _SOME_UNIT.search(words) else role


def names_samples(head: str) -> bool:
    """Whether the header in the beginning of a table names a frequency and the parts of a response."""
    labels = re.split(r"[,;\t\n]", re.split(r"(?m)^[ \t\"]*[-+]?\.?\d", head)[0])
    return any(map(_FREQUENCY.search, labels)) and len(set(map(_role, labels)) - {None}) > 1


def _named_pairs(header: tuple[str, ...], others: list[int], notes: list[str]) -> _Pairs | None:
    """The columns that the header names as real and imaginary parts, or else as magnitudes and phases."""
    roles = {index: role for index in others if (role := _role(header[index]))}
    for kinds in ((("real",), ("imaginary",)), (("magnitude", "decibels"), _ANGLES)):
        first, second = ([index for index, role in roles.items() if role in kind] for kind in kinds)
        if first and len(first) == len(second):
            if unused := [header[index] for index in others if index not in first + second]:
                notes.append(f"the columns {', '.join(map(repr, unused))} are not used")
            return [(a, b, (roles[a], roles[b])) for a, b in zip(first, second, strict=True)]
    return None


def _adjacent_pairs(
    header: tuple[str, ...], others: list[int], layout: tuple[str, str] | None, name: str, notes: list[str]
) -> _Pairs:
    if not others or len(others) % 2:
        raise InputError(
            f"{name} has {len(header)} columns, but samples need one for the frequency and two for each entry of H "
            "(real and imaginary part, or magnitude and phase)."
        )
    if layout is None and any(header):
        raise InputError(
            f"{name}: cannot tell what the columns {', '.join(repr(header[index]) for index in others[:2])} hold. "
            f"Say it with --columns (columns=): {', '.join(LAYOUTS)}."
        )
    if layout is None:
        notes.append("no header, so the columns are real and imaginary parts (--columns says otherwise)")
    return [(a, b, layout or LAYOUTS["ri"]) for a, b in zip(others[::2], others[1::2], strict=True)]


def _settled(
    roles: tuple[str, str], layout: tuple[str, str] | None, second: Array, label: str, name: str, notes: list[str]
) -> tuple[str, str]:
    """The roles of two columns, with the unit of a phase decided."""
    if layout is not None:
        # "Gain" and "magnitude" are also said of decibels.
        open_ended = {"phase": _ANGLES, "unknown angle": _ANGLES, "magnitude": ("decibels",)}
        if any(a != b and b not in open_ended.get(a, ()) for a, b in zip(roles, layout, strict=True)):
            warn(
                f"The header of {name} names {' and '.join(roles)} columns, but they are read as "
                f"{' and '.join(layout)}, as --columns (columns=) says."
            )
        return layout
    remedy = "Say it with --columns (columns=): ma or db for degrees, ma-rad or db-rad for radians."
    if roles[1] == "unknown angle":
        raise InputError(
            f"{name}: cannot tell whether {label!r} is in degrees or radians. {remedy} Convert other units."
        )
    if roles[1] != "phase":
        return roles
    if np.abs(second).max() <= 100 and np.ptp(second) < 30:
        raise InputError(f"{name} does not say whether its phases are in degrees or radians. {remedy}")
    if (note := "the phases are in degrees, by their size") not in notes:
        notes.append(note)
    return roles[0], "degrees"


def _complex(first: Array, second: Array, roles: tuple[str, str], name: str) -> Array:
    if roles[0] == "magnitude" and (first < 0).any():
        raise InputError(f"{name} has negative magnitudes; if they are in decibels, use --columns db (columns='db').")
    # Values that are not finite are refused later, with their frequency.
    with np.errstate(all="ignore"):
        if roles[0] == "real":
            return first + 1j * second
        magnitude = 10 ** (first / 20) if roles[0] == "decibels" else first
        return np.asarray(magnitude * np.exp(1j * (np.radians(second) if roles[1] == "degrees" else second)))


def _arranged(entries: Array, labels: list[str], shape: Any, name: str) -> tuple[Array, str | None]:
    """The entries as matrices, by names such as S21 or else row by row, and the parameter that the names give."""
    count = entries.shape[1]
    if shape is not None:
        if not isinstance(shape, tuple | list) or len(shape) != 2:
            raise InputError(f"shape must be a pair (outputs, inputs), not {shape!r}.")
        shape = tuple(as_count("shape", size) for size in shape)
    named = [match for label in labels if (match := _ENTRY.search(label))]
    places = [(int(match[2] or match[4]), int(match[3] or match[5])) for match in named]
    rows, columns = ({place[axis] for place in places} for axis in (0, 1))
    parameter = None
    if len(set(places)) == len(places) == count == len(rows) * len(columns):
        entries, found = entries[:, sorted(range(count), key=places.__getitem__)], (len(rows), len(columns))
        letters = {match[1].upper() for match in named}
        parameter = letters.pop() if len(letters) == 1 and letters <= set("SYZ") and rows == columns else None
    else:
        found = shape or (1, 1)
    if found[0] * found[1] != count or found != (shape or found):
        raise InputError(
            f"{name} holds {count} entries of H, which do not make a {'×'.join(map(str, shape or found))} matrix. Name "
            "them like H21 in the header, or give the numbers of outputs and inputs with --shape P M (row by row)."
        )
    return entries.reshape(len(entries), *found), parameter


def table_of(data: FrequencyData) -> tuple[list[str], Array]:
    """The header and the rows from which `samples_from_table` gets the samples back."""
    names = [f"{data.parameter or 'H'}_{row + 1}_{column + 1}" for row, column in np.ndindex(data.p, data.m)]
    header = ["omega (rad/s)", *(f"{part} {name}" for name in names for part in ("Re", "Im"))]
    return header, np.column_stack([data.omega, np.ascontiguousarray(data.H).reshape(len(data), -1).view(float)])
