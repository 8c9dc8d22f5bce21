"""Harwell-Boeing and Rutherford-Boeing files: a header, then a sparse matrix by columns in Fortran's formats."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lrsolve.errors import InputError
from lrsolve.io.streams import reading
from lrsolve.io.text import check_last_number
from lrsolve.io.triangles import has_mirror_images, mirrored
from lrsolve.linalg.arrays import Array, Matrix, check_compressed
from lrsolve.runtime.resources import require_memory

SUFFIXES = "rb|hb|rsa|rua|rra|rza"

# Below the title: the numbers of lines, the type with the sizes, and the formats.
_HEADER = re.compile(
    r"^[ \t]*(?P<lines>\d+(?:[ \t]+\d+){3,4})\s*\n"
    r"[ \t]*(?P<type>[a-z]{3})(?P<sizes>(?:[ \t]+\d+){3,4})\s*\n"
    r"[ \t]*(?P<formats>\(.*)\n",
    re.IGNORECASE | re.MULTILINE,
)
_HEAD = 4096  # characters within which a header lies, even below some remarks
# A scale factor such as 1P does not change a number that has an exponent.
_FORMAT = re.compile(r"\((?:[+-]?\d+P,?(?=\d*[EDG]))?(\d*)(?:E[SN]|[IEDFG])(\d+)(?:\.\d+(?:E\d+)?)?\)")
_BARE_EXPONENT = re.compile(rb"(?<=[\d.])(?=[+-]\d{3}\b)")  # Fortran drops the letter before three digits
_EXPONENT_LETTERS = bytes.maketrans(b"dD", b"EE")
_MIRRORS = {"S": 1, "H": 1, "Z": -1, "U": 0, "R": 0}
_EXPANSION = 8  # from the characters of a file to the peak while it is parsed
_BYTES_A_FIELD = 32  # that NumPy needs, beside copies of its characters, to take the spaces out of one


@dataclass(frozen=True)
class _Section:
    """The lines that hold the pointers, the row indices or the values."""

    data: bytes
    format: str

    def numbers(self, count: int, kind: type) -> Array:
        data = self.data.translate(_EXPONENT_LETTERS)
        fields = data.split()
        if len(fields) != count:
            fields = self._fields_by_width(data)
        if len(fields) != count:
            raise ValueError(f"it has {len(fields)} numbers where its header declares {count}")
        try:
            return np.array(fields, dtype=kind)
        except ValueError:
            return np.array(_BARE_EXPONENT.sub(b"E", b" ".join(fields)).split(), dtype=kind).reshape(count)

    def _fields_by_width(self, data: bytes) -> list[bytes]:
        """Numbers that fill their fields have no space between them."""
        layout = _FORMAT.fullmatch(self.format)
        if layout is None:
            raise ValueError(f"its format {self.format} is not one like (10I8) or (1P,4E20.12)")
        width = int(layout[2])
        count = int(layout[1] or 1)
        slots = (data.count(b"\n") + 1) * count
        require_memory(slots * (3 * width + _BYTES_A_FIELD), f"reading lines in the format {self.format}")
        lines = np.array(data.split(b"\n"), dtype=f"S{count * width}")
        fields = np.strings.replace(lines.view(f"S{width}"), b" ", b"")
        return list(fields[fields != b""].tolist())


def is_boeing(text: str) -> bool:
    return _HEADER.search(text, 0, _HEAD) is not None


def parse_boeing(text: str, name: str, notes: list[str]) -> Matrix:
    """The whole matrix, also where its type says that one triangle stands for both."""
    header = _HEADER.search(text, 0, _HEAD)
    if header is None:
        raise InputError(
            f"{name} is truncated, or is no Harwell-Boeing or Rutherford-Boeing file: it lacks their four lines of "
            "header. Export it again, as text."
        )
    kind = header["type"].upper()
    if kind[0] not in "RI" or kind[1] not in _MIRRORS or kind[2] != "A":
        raise InputError(
            f"{name} has the type {kind}, but only real, assembled matrices with values can be read (RSA, RUA, RRA, "
            "RZA). Export it as one of those."
        )
    require_memory(_EXPANSION * len(text), f"reading {name}")
    rows, columns, count = map(int, header["sizes"].split()[:3])
    with reading(name, "Harwell-Boeing or Rutherford-Boeing file"):
        pointers, indices, values = _sections(text, header, name, notes)
        starts = pointers.numbers(columns + 1, np.int64) - 1
        if starts[-1] != count:
            raise ValueError(f"its columns hold {starts[-1]} entries, and its header declares {count}")
        parts = (values.numbers(count, float), indices.numbers(count, np.int64) - 1, starts)
        matrix = sp.csc_array(parts, shape=(rows, columns))
        check_compressed(matrix)
        return _whole(matrix, kind)


def _sections(text: str, header: re.Match[str], name: str, notes: list[str]) -> list[_Section]:
    counts = [int(word) for word in header["lines"].split()[1:]]
    formats = re.findall(r"\([^)]*\)", header["formats"].upper().replace(" ", ""))
    if len(formats) < 3:
        raise ValueError("its header lacks a format")
    body = text[header.end() :].encode().strip(b"\n")
    if b"\n\n" in body:
        body = re.sub(rb"\n+", b"\n", body)
    if any(counts[3:]):
        body = body.partition(b"\n")[2]  # a fifth line of the header describes the right-hand side
        notes.append(f"the right-hand side in {os.path.basename(name)} is not used")
    else:
        check_last_number(text, name)
    line_ends = np.flatnonzero(np.frombuffer(body, np.uint8) == ord("\n"))
    line_starts = np.concatenate([[0], line_ends + 1, [len(body)]])
    if len(line_starts) - 1 < sum(counts):
        raise InputError(
            f"{name} declares {sum(counts)} lines of numbers, but holds {len(line_starts) - 1}: it is truncated; "
            "copy or export it again."
        )
    edges = line_starts[np.cumsum([0, *counts[:3]])]
    return [_Section(body[edges[index] : edges[index + 1]], formats[index]) for index in range(3)]


def _whole(matrix: Matrix, kind: str) -> Matrix:
    sign = _MIRRORS[kind[1]]
    if not sign:
        return matrix
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"its type {kind} needs a square matrix")
    i, j = matrix.nonzero()
    if not has_mirror_images(i, j, matrix.shape[0]):
        return mirrored(matrix, sign)
    # ANSYS writes both triangles of a superelement under the symmetric type.
    if (matrix != sign * matrix.T).nnz:
        raise ValueError(f"its type is {kind}, but it holds two triangles that differ")
    return matrix
