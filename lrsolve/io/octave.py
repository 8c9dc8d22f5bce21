"""Octave's own files: the text that a plain `save` writes, and its HDF5 form.

Both are read into the nested arrays that SciPy makes of a MATLAB file, so that all three get the same names.
"""

from __future__ import annotations

import io
import math
import re
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrsolve.errors import InputError
from lrsolve.io.matlab import Opaque, flattened, hdf5_values, is_hdf5, stored_member
from lrsolve.io.streams import reading
from lrsolve.io.text import decode
from lrsolve.linalg.arrays import Array
from lrsolve.runtime.resources import require_memory

_FIRST_VARIABLE = re.compile(rb"[#%] name: \S+\s+[#%] type: ")
_HEAD = 4096  # bytes within which the first variable begins
_KEYWORD = re.compile(r"\s*[#%] ?(\w+):(.*)\n")
_COMMENT = re.compile(r"\s*[#%](?! ?name:).*\n")
_END_OF_NUMBERS = re.compile(r"[#%]|\Z")
_CELL_ELEMENT = "<cell-element>"
_EXPANSION = 20  # from the characters of a file to the peak while it is parsed
_DEEPEST = 30  # structs and cells inside each other, which keeps the readers far from Python's limit on recursion
_RANGE_SLACK = 3 * np.finfo(float).eps  # relative: by this much the last element of a range may pass its limit


def is_octave(data: bytes) -> bool:
    if is_hdf5(data):
        return not data.startswith(b"MATLAB") and b"OCTAVE_NEW_FORMAT" in data
    head = data[:_HEAD].replace(b"\0", b"")
    if head.startswith(b"MATLAB "):
        return False
    return head.startswith((b"Octave-1-", b"# Created by Octave")) or _FIRST_VARIABLE.search(head) is not None


def read_octave(data: bytes, name: str) -> dict[str, Any]:
    if data.startswith(b"Octave-1-"):
        raise InputError(f"{name} is in Octave's binary format. Load it there, and write it with: save -v7 FILE.mat")
    with reading(name, "Octave file"), np.errstate(all="ignore"):
        if is_hdf5(data):
            import h5py

            with h5py.File(io.BytesIO(data), "r") as file:
                return flattened(_Hdf5(name).members(file, 0))
        require_memory(_EXPANSION * len(data), f"reading {name}")
        return flattened(_Text(decode(data, name)).variables())


def _cell(items: list[Any]) -> Array:
    cell = np.empty(len(items), object)
    for index, item in enumerate(items):
        cell[index] = item
    return cell


def _struct(fields: dict[str, Any], kind: str) -> Any:
    """Each field of a struct array or an object is stored as a cell, with an item for each element."""
    if not fields:
        return Opaque("struct without fields")
    if kind == "scalar struct":
        fields = {field: _cell([value]) for field, value in fields.items()}
    struct = np.empty(len(next(iter(fields.values()))), [(field, object) for field in fields])
    for field, cell in fields.items():
        struct[field] = cell
    return struct


def _range(base: float, limit: float, increment: float) -> Array:
    steps = (limit - base) / increment if increment else -1.0
    if not math.isfinite(steps):
        raise ValueError("a range has no end")
    count = max(math.floor(steps * (1 + _RANGE_SLACK)) + 1, 0)
    require_memory(16 * count, f"a range of {count} numbers")
    return base + increment * np.arange(count)[None]


class _Text:
    """A position in the text, in which each variable is some lines like "# rows: 3", and then its content."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.position = 0
        self.end = len(text.rstrip())
        if not text.rstrip(" \t").endswith("\n"):
            raise ValueError("it ends within a line")

    def variables(self) -> dict[str, Any]:
        variables = {}
        while self.position < self.end:
            comment = _COMMENT.match(self.text, self.position)
            if comment:
                self.position = comment.end()
            else:
                name, value = self._variable(0)
                variables[name] = value
        return variables

    def _variable(self, depth: int) -> tuple[str, Any]:
        if depth > _DEEPEST:
            raise ValueError("its structs and cells are nested too deeply")
        name = self._keyword("name")
        kind = self._keyword("type").removeprefix("global ")
        return name, self._value(kind, depth + 1)

    def _value(self, kind: str, depth: int) -> Any:
        if kind in ("scalar struct", "struct", "class"):
            return _struct(self._fields(depth), kind)
        if kind == "cell":
            return _cell([self._variable(depth)[1] for _ in range(math.prod(self._shape()))])
        if kind == "lazy_index":  # the result of `find`, which wraps a matrix
            return self._variable(depth)[1]
        if kind.endswith("string"):
            return np.array(self._strings(), str)
        if kind in ("function handle", "inline function", "object"):
            self._pass_over_function(depth)
            return Opaque("Octave object" if kind == "object" else "function handle")
        if kind in ("range", "double_range"):
            return self._range()
        if kind == "bool" or kind.endswith("scalar"):
            return self._numbers(1, kind).reshape(1, 1)
        if kind.endswith("matrix"):
            return self._matrix(kind)
        raise ValueError(f"it holds a variable of the unknown type {kind[:40]!r}; leave that out")

    def _matrix(self, kind: str) -> Any:
        if kind.startswith("sparse"):
            return self._sparse(kind)
        if kind == "permutation matrix":
            size = self._count("size")
            by_columns = self._keyword("orient") == "c"
            rows = _from_one(self._numbers(size))
            matrix = sp.coo_array((np.ones(size), (rows, np.arange(size))), shape=(size, size))
            return matrix if by_columns else matrix.T
        by_columns = self._is_next("ndims")
        shape = self._shape()
        if kind.endswith("diagonal matrix"):
            diagonal = self._numbers(min(shape), kind)
            return sp.coo_array((diagonal, np.diag_indices(len(diagonal))), shape=shape)
        values = self._numbers(math.prod(shape), kind)
        return values.reshape(shape, order="F" if by_columns else "C")

    def _sparse(self, kind: str) -> Any:
        count = self._count("nnz")
        shape = self._shape()
        width = 4 if "complex" in kind else 3
        entries = self._reals(count * width).reshape(count, width)
        values = entries[:, 2:].copy().view(complex)[:, 0] if "complex" in kind else entries[:, 2]
        return sp.coo_array((values, tuple(_from_one(entries[:, :2].T))), shape=shape)

    def _range(self) -> Array:
        is_constant = "length" in self._line()  # the comment that names the three numbers
        base, limit, increment = self._numbers(3).tolist()
        return base + 0 * _range(1, limit, 1) if is_constant else _range(base, limit, increment)

    def _fields(self, depth: int) -> dict[str, Any]:
        if self._is_next("classname"):
            self._keyword("classname")
        if self._is_next("ndims"):
            self._shape()
        fields = dict(self._variable(depth) for _ in range(self._count("length")))
        if _CELL_ELEMENT in fields:
            raise ValueError("a struct has fewer fields than it declares")
        return fields

    def _strings(self) -> list[str]:
        """The rows of a text. Each comes after its length in bytes, and may hold line breaks."""
        if not self._is_next("elements"):
            return [self._characters(math.prod(self._shape()))]
        return [self._characters(self._count("length")) for _ in range(self._count("elements"))]

    def _characters(self, length: int) -> str:
        lines = [self._line()]
        missing = length - len(lines[0].encode())
        while missing > 0:
            lines.append(self._line())
            missing -= len(lines[-1].encode()) + 1
        return "\n".join(lines)

    def _pass_over_function(self, depth: int) -> None:
        """The variables that a function has captured follow it, and are none of the file's own."""
        while self.position < self.end and not self._is_next("name"):
            if self._is_next("length"):
                self._fields(depth)
                return
            while not self._line().strip() and self.position < self.end:
                pass  # each look for a keyword would cross all blank lines again

    def _shape(self) -> tuple[int, ...]:
        if not self._is_next("ndims"):
            return self._count("rows"), self._count("columns")
        count = self._count("ndims")
        shape = tuple(map(int, self._line().split()))
        if len(shape) != count or min(shape) < 0:
            raise ValueError(f"line {self._line_number() - 1} must hold {count} sizes")
        return shape

    def _numbers(self, count: int, kind: str = "") -> Array:
        values = self._reals(2 * count if "complex" in kind else count)
        if kind.startswith("float"):
            values = values.astype(np.float32).astype(float)
        return values.view(complex) if "complex" in kind else values

    def _reals(self, count: int) -> Array:
        """All numbers up to the next comment. A complex one is a pair in parentheses."""
        comment = _END_OF_NUMBERS.search(self.text, self.position)
        assert comment is not None
        words = self.text[self.position : comment.start()].replace("NA", "NaN")
        values = np.array(re.sub(r"[(,)]", " ", words).split(), float)
        if len(values) != count:
            raise ValueError(f"the numbers from line {self._line_number()} on are not as many as declared")
        self.position = comment.start()
        return values

    def _is_next(self, keyword: str) -> bool:
        match = _KEYWORD.match(self.text, self.position)
        return match is not None and match[1] == keyword

    def _keyword(self, keyword: str) -> str:
        match = _KEYWORD.match(self.text, self.position)
        if match is None or match[1] != keyword:
            raise ValueError(f"'# {keyword}:' is missing at line {self._line_number()}")
        self.position = match.end()
        return match[2].strip()

    def _count(self, keyword: str) -> int:
        count = int(self._keyword(keyword))
        if count < 0:
            raise ValueError(f"line {self._line_number() - 1} has a negative size")
        return count

    def _line(self) -> str:
        start = self.position
        end = self.text.find("\n", start)
        if end < 0:
            raise ValueError("it ends within a variable")
        self.position = end + 1
        return self.text[start:end]

    def _line_number(self) -> int:
        return self.text.count("\n", 0, self.position) + 1


def _from_one(indices: Array) -> Array:
    if not ((indices >= 1) & (indices < 2**62) & (indices == np.floor(indices))).all():
        raise ValueError("an index is no whole number from 1 on")
    return indices.astype(np.int64) - 1


class _Hdf5:
    """The reader of a file in which each variable is a group with a `type` and a `value`."""

    def __init__(self, name: str) -> None:
        self.name = name

    def members(self, group: Any, depth: int) -> dict[str, Any]:
        if depth > _DEEPEST:
            raise ValueError("its structs and cells are nested too deeply")
        nodes = {key: stored_member(group, key) for key in group}
        return {key: self._variable(node, depth + 1) for key, node in nodes.items() if hasattr(node, "keys")}

    def _variable(self, group: Any, depth: int) -> Any:
        kind = self._array(group, "type").item().decode()
        node = stored_member(group, "value")
        if node is None or kind in ("function handle", "inline function"):
            return Opaque("Octave object" if node is None else "function handle")
        if "OCTAVE_EMPTY_MATRIX" in group.attrs:
            return np.array([""]) if kind.endswith("string") else np.zeros((0, 0))
        if kind in ("scalar struct", "struct", "class"):
            fields = stored_member(node, "value") if kind == "class" else node
            return _struct(self.members(fields, depth), kind)
        if kind == "cell":
            items = self.members(node, depth)
            return _cell([items[key] for key in sorted(items, key=lambda key: int(key.lstrip("_")))])
        if kind.startswith("sparse"):
            return self._sparse(node)
        if kind in ("range", "double_range") and node.shape == ():
            return _range(*node[()].tolist()[:3])
        if hasattr(node, "keys"):
            return Opaque("Octave object")
        values = np.atleast_2d(hdf5_values(node, self.name).T)
        if kind.endswith("string"):
            return np.array([row.tobytes().decode(errors="replace") for row in values])
        return values

    def _sparse(self, group: Any) -> Any:
        values, rows, starts = (self._array(group, key).ravel() for key in ("data", "ridx", "cidx"))
        shape = tuple(self._array(group, key).item() for key in ("nr", "nc"))
        return sp.csc_array((values, rows, starts), shape=shape)

    def _array(self, group: Any, key: str) -> Array:
        return np.asarray(hdf5_values(stored_member(group, key), self.name))
