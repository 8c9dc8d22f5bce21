"""Touchstone files, versions 1 and 2.

scikit-rf decodes the numbers, from a checked and tidied copy. By itself it would take unsorted rows for noise data,
accept rows of the wrong length, convert Y and Z to S, and sort mixed-mode ports.
"""

from __future__ import annotations

import io
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lrsolve.errors import InputError, import_extra
from lrsolve.io.streams import reading
from lrsolve.io.text import parse_number
from lrsolve.io.units import settle_unit
from lrsolve.linalg.arrays import Array, as_choice
from lrsolve.samples.frequency_data import FrequencyData
from lrsolve.samples.ports import WAVES, as_modes, modal_references, single_ended_references

OHMS = 50.0  # the reference where none is given

_SUFFIX = re.compile(r"\.(?:([syz])([1-9]\d*)p|ts)$", re.IGNORECASE)
_OPTIONS = {"unit": ("ghz", "mhz", "khz", "hz"), "parameter": ("s", "y", "z", "h", "g"), "format": ("ma", "db", "ri")}
_LAYOUTS = ("full", "lower", "upper")
_KEYWORDS = ("version", "number of ports", "two-port data order", "matrix format", "mixed-mode order", "reference")
_WAVE_COMMENT = "S-parameter uses the {} definition"  # as scikit-rf writes and reads it
_READS_TRIANGLES = (2, 2)  # the first version of scikit-rf that mirrors a triangle correctly


def is_touchstone(name: str) -> bool:
    return bool(_SUFFIX.search(name))


@dataclass
class _Content:
    """The lines of a file, sorted by kind."""

    options: str | None = None
    keywords: dict[str, str] = field(default_factory=dict)
    rows: list[tuple[int, list[float]]] = field(default_factory=list)
    impedances: list[list[float]] = field(default_factory=list)  # of the ports, from the comments of field solvers


def parse_touchstone(text: str, name: str, unit: str | None, notes: list[str]) -> FrequencyData:
    """The file's own parameters: Z in ohms, Y in siemens."""
    content = _scan(text, name, notes)
    if not content.rows:
        raise InputError(f"{name} holds no samples; check that it is the right file and was written whole.")
    options, resistances = _options(content.options, name, notes)
    keywords = {key: value for key in _KEYWORDS if (value := content.keywords.get(key))}
    modern = keywords.get("version", "1").startswith("2")
    ports = _ports(name, keywords)
    layout = as_choice(f"[Matrix Format] in {name}:", keywords.get("matrix format", "full").lower(), _LAYOUTS)
    width = 2 * ports**2 if layout == "full" else ports * (ports + 1)
    records = np.array(_records(content.rows, ports, width, modern, name, notes))
    if (declared := content.keywords.get("number of frequencies")) and parse_number(declared) != len(records):
        raise InputError(f"{name} declares {declared} frequencies but holds {len(records)}; it may be cut short.")
    order = keywords.get("two-port data order", "21_12") if layout == "full" else "12_21"
    H = _decoded(records, ports, options["format"], layout, order, name)
    reference = _references(keywords.get("reference"), resistances, ports, name)
    if not modern and options["parameter"] != "s":
        # Version 1 stores Z/R and Y·R.
        H = H * np.sqrt(np.outer(reference, reference)) ** (1 if options["parameter"] == "z" else -1)
    described: dict[str, Any] = {"reference": reference}
    if "mixed-mode order" in keywords:
        modes = as_modes(f"[Mixed-Mode Order] in {name}", keywords["mixed-mode order"], ports)
        described = {"reference": modal_references(modes, reference), "modes": modes}
        notes.append(f"the ports are mixed-mode, in the file's order: {' '.join(modes)}")
    if options["parameter"] == "s" and not _repeats(content.impedances, reference):
        described |= _commented_ports(content.impedances, H.shape[:2], text, name, notes)
    omega = records[:, 0] * settle_unit(unit, options["unit"], "", name, notes)
    return FrequencyData(omega, H, parameter=options["parameter"].upper(), **described)


def _decoded(records: Array, ports: int, form: str, layout: str, order: str, name: str) -> Array:
    """The complex matrix of each record."""
    skrf = import_extra("skrf", "touchstone", "Reading a Touchstone file")
    from skrf.io.touchstone import Touchstone

    if layout != "full" and tuple(map(int, re.findall(r"\d+", skrf.__version__)[:2])) < _READS_TRIANGLES:
        raise InputError(
            f"{name} holds a triangle of each matrix, which scikit-rf {skrf.__version__} may read wrongly. "
            'Run: pip install "scikit-rf>=2.2"'
        )
    order = as_choice(f"[Two-Port Data Order] in {name}:", order, ("12_21", "21_12"))
    lines = ["[Version] 2.0", f"# hz s {form} r 50", f"[Number of Ports] {ports}", f"[Two-Port Data Order] {order}"]
    lines += [f"[Matrix Format] {layout}"]
    lines += [f"{number} {_joined(record[1:])}" for number, record in enumerate(records, 1)]
    tidy = io.StringIO("\n".join(lines))
    tidy.name = f"tidy.s{ports}p"
    with reading(name, "Touchstone"), np.errstate(all="ignore"):
        return np.asarray(Touchstone(tidy).s)


def _references(keyword: str | None, resistances: list[float], ports: int, name: str) -> Array:
    """One for each single-ended port, from [Reference] or else from the option line."""
    ohms = resistances if keyword is None else _numbers(keyword) or []
    if len(ohms) not in (1, ports) or not all(0 < value < np.inf for value in ohms):
        raise InputError(f"{name} must give one positive reference resistance, or one for each of its {ports} ports.")
    return np.broadcast_to(ohms, ports)


def _repeats(blocks: list[list[float]], reference: Array) -> bool:
    """Whether the comments, if there are any, give the one resistance that all ports have anyway."""
    values = {value for block in blocks for value in block} - {0.0}
    return all((reference == value).all() for value in values)


def _commented_ports(
    blocks: list[list[float]], shape: tuple[int, ...], text: str, name: str, notes: list[str]
) -> dict[str, Any]:
    """The ports as HFSS describes them, by complex impedances after each sample."""
    count, ports = shape
    remedy = "Export it renormalized to 50 Ω."
    if len(blocks) not in (1, count) or set(map(len, blocks)) not in ({2 * ports}, {2 * ports**2}):
        raise InputError(f"{name} has comments with port impedances, but not for each port and sample. {remedy}")
    impedances = np.array(blocks).view(complex)
    if impedances.shape[1] != ports:
        matrices = impedances.reshape(-1, ports, ports)
        if matrices[:, ~np.eye(ports, dtype=bool)].any():
            raise InputError(f"{name} refers to a full matrix of port impedances, which couples the ports. {remedy}")
        impedances = matrices.diagonal(axis1=1, axis2=2)
    if (impedances == impedances[0].real).all():
        notes.append("the references are the port impedances in the comments, and not those of the option line")
        return {"reference": impedances[0].real}
    notes.append("the samples refer to the port impedances in the comments, which are complex or vary with frequency")
    waves = next((waves for waves in WAVES if _WAVE_COMMENT.format(waves) in text), None)
    return {"reference": None, "port_impedances": np.broadcast_to(impedances, shape), "waves": waves}


def _impedance_blocks(text: str) -> list[list[float]]:
    """The numbers after each "! Port Impedance", which may go on in further comments."""
    blocks: list[list[float]] = []
    is_open = False
    for line in text.split("\n"):
        code, _, comment = line.strip(' \t;,"').lower().partition("!")
        is_first = comment.lstrip().startswith("port impedance")
        if is_first or (is_open and line.strip()):
            numbers = _numbers(comment.strip().removeprefix("port impedance").strip(" \t!:="))
            is_open = numbers is not None and (is_first or not code)
            if is_open and is_first:
                blocks.append([])
            if is_open:
                blocks[-1] += numbers or []
    return blocks


def _scan(text: str, name: str, notes: list[str]) -> _Content:
    content = _Content(impedances=_impedance_blocks(text))
    section = ""
    words = 0  # of the latest keyword; two of them go on in further lines until they have one for each port
    for number, raw in enumerate(text.split("\n"), 1):
        line = raw.partition("!")[0]
        if not (line := line.strip().strip(';,"').strip()):
            continue
        if match := re.match(r"\[([^\]]*)\](.*)", line):
            section = " ".join(match[1].lower().split())
            content.keywords[section] = match[2].strip()
            words = len(match[2].split())
        elif section in ("begin information", "noise data", "end"):
            continue
        elif line.startswith("#"):
            if content.options is not None and line.lower().split() != content.options.lower().split():
                raise InputError(f"{name}, line {number}: a second option line, {line[:40]!r}. Keep only one.")
            content.options = line
        elif section in ("reference", "mixed-mode order") and str(words) != content.keywords.get("number of ports"):
            content.keywords[section] += f" {line}"
            words += len(line.split())
        elif (numbers := _numbers(line)) is not None:
            content.rows.append((number, numbers))
        elif content.options is None and not content.rows:
            notes.append(f"line {number} is a title")
        else:
            raise InputError(f"{name}, line {number}: cannot read {line[:60]!r} as numbers. Begin a comment with '!'.")
    return content


def _numbers(line: str) -> list[float] | None:
    for separators in (r"[\s;]+", r"[\s,]+"):
        values = [parse_number(cell.strip('"')) for cell in re.split(separators, line)]
        if None not in values:
            return [value for value in values if value is not None]
    return None


def _options(line: str | None, name: str, notes: list[str]) -> tuple[dict[str, str], list[float]]:
    """The options, which may come in any order, and the reference resistances."""
    if line is None:
        raise InputError(f"{name} has no option line, so its unit is unknown; add one, such as '# GHz S RI R 50'.")
    options, resistances = {}, []
    for word in re.findall(r"[^\s;]+", re.sub(r",(?!\d)|(?<!\d),", " ", line[1:].lower())):
        kind = next((kind for kind, words in _OPTIONS.items() if word in words), None)
        if kind and kind not in options:
            options[kind] = word
        elif (value := parse_number(word.removeprefix("r"))) is not None and 0 < value < np.inf:
            resistances.append(value)
        elif word != "r":
            raise InputError(f"{name}: cannot read {word!r} in the option line; write it like '# GHz S RI R 50'.")
    for kind, words in _OPTIONS.items():
        if kind not in options:
            notes.append(f"the option line names no {kind}, so it is Touchstone's default, {words[0].upper()}")
            options[kind] = words[0]
    if options["parameter"] in "hg":
        raise InputError(f"{name} holds {options['parameter'].upper()}-parameters; convert them to S, Y or Z.")
    return options, resistances or [OHMS]


def _ports(name: str, keywords: dict[str, str]) -> int:
    match = _SUFFIX.search(name)
    count = keywords.get("number of ports") or (match and match[2]) or ""
    if not re.fullmatch(r"0*[1-9][0-9]{0,8}", count):
        raise InputError(f"{name} does not give its number of ports; name it like .s2p, or add [Number of Ports].")
    return int(count)


def _records(
    rows: list[tuple[int, list[float]]], ports: int, width: int, modern: bool, name: str, notes: list[str]
) -> list[list[float]]:
    """For each frequency, itself and its `width` numbers."""
    records: list[list[float]] = []
    for index, (number, values) in enumerate(rows):
        fresh = not records or len(records[-1]) == width + 1
        if fresh and records and ports == 2 and not modern and _is_noise(rows[index:], records[-1][0]):
            notes.append(f"the noise parameters from line {number} on are not used")
            break
        if fresh:
            records.append([])
        records[-1] += values
        if len(records[-1]) > width + 1 or (not modern and len(values) % 2 != fresh):
            raise InputError(
                f"{name}, line {number}: the row does not fit a {ports}-port, which has a frequency and {width} "
                "numbers for each sample. Check the row, and the number of ports in the file's name."
            )
    if len(records[-1]) != width + 1:
        raise InputError(f"{name} ends before its last sample is whole; it is cut short.")
    return records


def _is_noise(rows: list[tuple[int, list[float]]], last_frequency: float) -> bool:
    return rows[0][1][0] <= last_frequency and all(len(values) == 5 for _, values in rows)


def format_touchstone(data: FrequencyData, name: str) -> str:
    """Version 1, or 2 if the name ends in .ts or the ports differ in kind. S at 50 Ω unless the data say more."""
    match, ports = _SUFFIX.search(name), data.p
    assert match is not None
    if data.m != ports:
        raise InputError(f"Touchstone holds square matrices, not {data.p}×{data.m}; write a .csv, .mat or .npz file.")
    if match[2] and int(match[2]) != ports:
        raise InputError(f"The samples have {ports} ports; end the name with .s{ports}p, not {match[0]}.")
    parameter = data.parameter or (match[1] or "s").upper()
    reference = np.full(ports, OHMS)
    if parameter != "S":
        reference = np.ones(ports)  # readers disagree on how Y is normalized, but not at 1 Ω
    elif data.reference is not None:
        reference = data.reference if data.modes is None else single_ended_references(data.modes, data.reference)
    lines = [f"# Hz {parameter} RI R {reference[0]:.17g}"]
    modern = not match[2] or bool(np.ptp(reference)) or data.modes is not None
    if modern:
        lines = ["[Version] 2.0", *lines, f"[Number of Ports] {ports}"]
        lines += ["[Two-Port Data Order] 21_12"] * (ports == 2)
        lines += [f"[Number of Frequencies] {len(data)}", f"[Reference] {_joined(reference)}"]
        lines += [f"[Mixed-Mode Order] {' '.join(data.modes)}"] if data.modes else []
        lines += ["[Network Data]"]
    if data.port_impedances is not None:
        remarks = ["! Data is not renormalized: it refers to the port impedances after each sample"]
        remarks += [f"! {_WAVE_COMMENT.format(data.waves)}"] if data.waves else []
        lines = remarks + lines
    for index, (omega, H) in enumerate(zip(data.omega, data.H, strict=True)):
        rows = np.ascontiguousarray(H.T.reshape(1, -1) if ports == 2 else H).view(float)
        parts = [_joined(row[start : start + 8]) for row in rows for start in range(0, len(row), 8)]
        lines.append(f"{omega / (2 * np.pi):.17g} " + "\n  ".join(parts))
        if data.port_impedances is not None:
            lines.append(f"! Port Impedance {_joined(data.port_impedances[index].view(float))}")
    return "\n".join([*lines, *["[End]"] * modern, ""])


def _joined(values: Array) -> str:
    return " ".join(map(repr, values.tolist()))
