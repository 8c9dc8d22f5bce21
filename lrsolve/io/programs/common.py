"""What the readers of all programs share: their input and result, the choice of a file, and lists of entries."""

from __future__ import annotations

import contextlib
import io
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrsolve.errors import InputError
from lrsolve.io.combination import mentioned
from lrsolve.io.dofs import Dofs
from lrsolve.io.text import check_last_number, decode, parse_table
from lrsolve.io.triangles import has_mirror_images, mirrored
from lrsolve.linalg.arrays import Array, Matrix
from lrsolve.runtime.resources import require_memory

MEANINGS = {"K": "stiffness", "M": "mass", "E": "damping"}

_EXPANSION = 8  # from the characters of a list of entries to the peak while it becomes a matrix
_LARGEST_LABEL = 2**31 - 1  # the programs count nodes and rows in 32 bits


@dataclass(frozen=True)
class File:
    """One member of a set."""

    path: str
    data: bytes

    @property
    def name(self) -> str:
        return os.path.basename(self.path)

    def text(self) -> str:
        return decode(self.data, self.path)

    def head(self) -> str:
        """Enough of its beginning to tell its format, whatever its encoding."""
        return self.data[:4096].replace(b"\0", b"").decode("ascii", errors="ignore")


@dataclass(frozen=True)
class Contents:
    """The variables in a model's files, the roles that their format gives to some, and the labels of their rows."""

    variables: dict[str, Any] = field(default_factory=dict)
    roles: dict[str, str] = field(default_factory=dict)
    dofs: Dofs | None = None


def choose(role: str, candidates: list[str], given: Mapping[str, str], source: str) -> str | None:
    """The one among the candidates that has this role, unless the user has `given` it to another variable or none."""
    if role in given:
        return next(iter(among(candidates, [given[role]])), None)
    if len(candidates) > 1:
        raise InputError(
            f"{source} is ambiguous: each of {', '.join(candidates)} could be the {MEANINGS[role]}. "
            f"Choose one with --var {role}={candidates[0]}, or give each model its own folder."
        )
    return candidates[0] if candidates else None


def among(keys: Iterable[str], choices: Iterable[str]) -> list[str]:
    """The keys that these values of --var name, alone or in a combination."""
    names = {name.lower() for name in mentioned(choices)}
    return [key for key in keys if key.lower() in names]


def read_entries(file: File) -> tuple[Array, Array]:
    """The whole numbers that begin each line, and the value that ends it. An empty file has no entries."""
    text = file.text()
    first = re.search(r"(?m)^[ \t]*[^*\s].*", text)
    if first is None:
        return np.zeros((0, 0), np.int64), np.zeros(0)
    check_last_number(text, file.path)
    require_memory(_EXPANSION * len(text), f"reading {file.path}")
    table = _table(text, "," if "," in first[0] else None, file.path)
    labels = table[:, :-1]
    wrong = ~((labels == np.floor(labels)) & (np.abs(labels) <= _LARGEST_LABEL))
    if wrong.any():
        raise InputError(
            f"{file.path}, entry {wrong.any(axis=1).argmax() + 1}: {labels[wrong][0]:g} is no number of a row, a node "
            "or a DOF. Export it again."
        )
    return labels.astype(np.int64), table[:, -1].copy()


def _table(text: str, delimiter: str | None, name: str) -> Array:
    """NumPy reads a file as the program wrote it; the slower parser reads one that was edited, or names its fault."""
    with contextlib.suppress(ValueError):
        plain = io.BytesIO(text.encode().replace(b"D", b"E"))
        return np.loadtxt(plain, delimiter=delimiter, comments="*", ndmin=2)
    return parse_table(text, name).values


def rows_and_columns(labels: Array, file: File) -> tuple[Array, Array]:
    """The indices from 0, for lines of the form "row column value"."""
    if labels.shape[1] != 2 or labels.min() < 1:
        raise InputError(
            f"{file.path} must have a row, a column and a value in each line, and count from 1. Export it again."
        )
    return labels[:, 0] - 1, labels[:, 1] - 1


def whole_matrix(i: Array, j: Array, values: Array, size: int, file: File, notes: list[str]) -> Matrix:
    """The matrix with these entries. The programs write one triangle only of a matrix that is symmetric."""
    matrix = sp.csr_array((values, (i, j)), shape=(size, size))
    matrix.sum_duplicates()  # which the constructor of SciPy 1.13 does not
    if matrix.nnz < len(values):
        raise InputError(f"{file.path} holds some entries twice, as if two files were joined. Export it again.")
    if has_mirror_images(i, j, size):
        difference = ", which differ" if (matrix != matrix.T).nnz else ""
        notes.append(f"{file.name} holds both triangles{difference}")
        return matrix
    if (i != j).any():
        notes.append(f"{file.name} holds one triangle of a symmetric matrix")
    return mirrored(matrix)
