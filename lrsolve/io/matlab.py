"""MATLAB files, version 4 to 7.3, as flat tables of variables such as "Problem.aux.E", or "A2" for A{2}."""

from __future__ import annotations

import inspect
import io
import math
import re
import struct
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO

import numpy as np
import scipy.sparse as sp

from lrsolve.errors import InputError
from lrsolve.io.streams import reading
from lrsolve.runtime.resources import require_memory

_HDF5 = b"\x89HDF\r\n\x1a\n"
_MATRIX, _COMPRESSED = 14, 15
_VALUE_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CONTAINER_CLASSES = {1, 2, 3, 16, 17}  # cell, struct, object, function and opaque
_TEXT_CLASS = 4
_SPARSE_CLASS = 5
_UINT8_CLASS = 9
_OPAQUE_CLASS = 17
_COMPLEX = 0x800  # among the flags
_DENSE_ELEMENTS = 4  # the flags, the shape, the name and the values
_SPARSE_ELEMENTS = 6  # and the rows, and the starts of the columns
_UNSTORED = 10**5  # elements that an array may have without data, as blank texts and structs without fields do
_VERSION_4_SIZES = (8, 4, 4, 2, 2, 1)  # of a number, by the tens in the type of its matrix
_DEPTH = 8
_MOST_CELLS = 100  # a longer array holds records or results, and not the terms of a matrix


class Opaque:
    """Stands for a variable that is neither numbers nor text."""

    def __init__(self, kind: str) -> None:
        self.kind = kind


def is_matlab(data: bytes) -> bool:
    return data.startswith((b"MATLAB ", _HDF5))


def is_hdf5(data: bytes) -> bool:
    return _HDF5 in (data[:8], data[512:520])


def read_matlab(data: bytes, name: str) -> dict[str, Any]:
    with reading(name, "MATLAB file"), np.errstate(all="ignore"):
        if is_hdf5(data):
            import h5py

            with h5py.File(io.BytesIO(data), "r") as file:
                return _with_numbered_cells(dict(_walk_hdf5(file, "", name)))
        from scipy.io import loadmat

        # SciPy gets nothing of which it would warn, such as two variables of one name: the filters that could silence
        # it are shared by all threads.
        options = {"spmatrix": False} if "spmatrix" in inspect.signature(loadmat).parameters else {}
        stored: dict[str, Any] = {}
        for file in _version_4_variables(data) if 0 in data[:4] else _version_5_variables(data, name):
            stored |= loadmat(file, struct_as_record=True, **options)
        return flattened({key: value for key, value in stored.items() if not key.startswith("__")})


def flattened(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The variables with the fields of their structs and the items of their cells beside them."""
    return _with_numbered_cells(dict(pair for key, value in stored.items() for pair in _walk(key, value)))


def numbered(key: str) -> str:
    """The name without the braces of cells: A2 for A{2}, and A1_2 for A1{2} or A{1}{2}."""
    return re.sub(r"(?<=[\d}])\{(\d+)\}", r"_\1", key).replace("{", "").replace("}", "")


def _with_numbered_cells(variables: dict[str, Any]) -> dict[str, Any]:
    """A cell keeps its braces only if another variable has its numbered name."""
    renamed = {}
    for key, value in variables.items():
        is_taken = numbered(key) in variables or numbered(key) in renamed
        renamed[key if is_taken else numbered(key)] = value
    return renamed


def write_matlab(file: BinaryIO, variables: Mapping[str, Any]) -> None:
    """Write version 5, which every MATLAB and Octave reads. The header has no date, so equal content is equal bytes."""
    from scipy.io import savemat

    if large := [key for key, value in variables.items() if getattr(value, "nbytes", 0) >= 2**31]:
        raise InputError(f"{large[0]} exceeds the 2 GB that a .mat variable can hold; write a .npz file instead.")
    savemat(file, dict(variables), oned_as="column")
    file.seek(0)
    file.write(b"MATLAB 5.0 MAT-file, written by lrsolve".ljust(116))


def _version_4_variables(data: bytes) -> Iterator[io.BytesIO]:
    """Each variable as a file of its own, and checked: SciPy's reader trusts sizes."""
    header = struct.Struct("<5I" if int.from_bytes(data[:4], "little") < 5000 else ">5I")
    position = 0
    while position < len(data):
        kind, rows, columns, is_complex, name_length = header.unpack_from(data, position)
        if kind >= 2000:
            raise ValueError("its numbers are not in IEEE format")
        is_sparse = kind % 10 == 2  # and then has a column for its imaginary parts
        size = rows * columns * _VERSION_4_SIZES[kind % 100 // 10] * (2 if is_complex == 1 and not is_sparse else 1)
        end = position + header.size + name_length + size
        if end > len(data):
            raise ValueError(f"a variable ends {end - len(data)} bytes after the end of the file")
        if max(rows, columns) > max(size, _UNSTORED):
            raise ValueError("a variable is larger than its data")
        yield io.BytesIO(data[position:end])
        position = end


def _version_5_variables(data: bytes, name: str) -> Iterator[io.BytesIO]:
    """The same for versions 5 to 7, without compression."""
    if data[126:128] not in (b"IM", b"MI"):
        raise ValueError("it has no MATLAB header")
    tag = struct.Struct("<II" if data[126:128] == b"IM" else ">II")
    view, position, total = memoryview(data), 128, 0
    while position < len(data):
        kind, size = tag.unpack_from(data, position)
        part, position = view[position : position + tag.size + size], position + tag.size + size
        if position > len(data):
            raise ValueError(f"a variable ends {position - len(data)} bytes after the end of the file")
        if kind == _COMPRESSED:
            size = tag.unpack(zlib.decompressobj().decompress(part[tag.size : 4096], tag.size))[1]
        total += size
        require_memory(2 * total, f"the content of {name}")
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            part = memoryview(stream.decompress(part[tag.size :], 2 * tag.size + size))
            if not stream.eof:
                raise ValueError("a compressed variable does not end where it should")
        # Some writers miscount, which does no harm only as long as each variable is compressed on its own.
        counted = tag.pack(tag.unpack_from(part)[0], len(part) - tag.size)
        content = bytearray().join([view[:128], counted, part[tag.size :]])
        _check_matrix(memoryview(content)[128 + tag.size :], tag)
        yield io.BytesIO(content)


def _check_matrix(matrix: memoryview, tag: struct.Struct) -> None:
    """Refuse unknown types and impossible sizes, and correct the class that Octave gives to a sparse logical."""
    if not matrix:
        return
    flags, capacity = tag.unpack_from(matrix, tag.size)
    array_class = flags & 0xFF
    elements = list(_elements(matrix, tag))
    for kind, content in elements:
        if kind == _MATRIX and array_class in _CONTAINER_CLASSES:
            _check_matrix(content, tag)
        elif kind not in _VALUE_TYPES:
            raise ValueError(f"it holds data of the unknown type {kind}")
    if array_class == _UINT8_CLASS and len(elements) == _SPARSE_ELEMENTS:
        tag.pack_into(matrix, tag.size, flags - _UINT8_CLASS + _SPARSE_CLASS, capacity)
    _check_parts([content for _, content in elements], flags, len(matrix), tag)


def _check_parts(parts: list[memoryview], flags: int, size: int, tag: struct.Struct) -> None:
    """SciPy would read on into the next variable for a part that is missing, and may then crash."""
    array_class = flags & 0xFF
    if len(parts[0]) != tag.size or (array_class != _OPAQUE_CLASS and len(parts[1]) < tag.size):
        raise ValueError("a variable lacks its flags or its shape")
    needed = _SPARSE_ELEMENTS if array_class == _SPARSE_CLASS else _DENSE_ELEMENTS
    if array_class not in _CONTAINER_CLASSES and len(parts) < needed + bool(flags & _COMPLEX):
        raise ValueError("a variable lacks a part of its data")
    if array_class <= _TEXT_CLASS:
        shape = np.frombuffer(parts[1], f"{tag.format[0]}u4").tolist()
        if math.prod(filter(None, shape)) > max(size, _UNSTORED):
            raise ValueError("a variable is larger than its data")


def _elements(matrix: memoryview, tag: struct.Struct) -> Iterator[tuple[int, memoryview]]:
    """The type and the content of each."""
    position = 0
    while position + tag.size <= len(matrix):
        kind, size = tag.unpack_from(matrix, position)
        if kind >> 16:  # a small element, with its size and its data inside the tag
            kind, size = kind & 0xFFFF, 0
        position += tag.size
        if kind != _MATRIX and position + size > len(matrix):
            raise ValueError("some data end after their variable")
        yield kind, matrix[position : position + size]
        position += size + -size % 8


def _walk(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if sp.issparse(value) or isinstance(value, Opaque):
        yield key, value
    elif type(value).__name__ == "MatlabFunction":
        yield key, Opaque("function handle")
    elif type(value).__name__ == "MatlabOpaque" or not isinstance(value, np.ndarray):
        yield key, Opaque("MATLAB object")
    elif value.dtype.names or value.dtype.kind == "O":
        if value.size != 1:
            yield key, Opaque("struct array" if value.dtype.names else "cell array")
        if value.size > _MOST_CELLS or key.count(".") + key.count("{") > _DEPTH:
            return
        for index, item in enumerate(value.ravel(order="F"), 1):
            if value.dtype.names is None:
                yield from _walk(key if value.size == 1 else f"{key}{{{index}}}", item)
            for field in value.dtype.names or ():
                yield from _walk(f"{key}.{field}" if value.size == 1 else f"{key}({index}).{field}", item[field])
    else:
        yield key, "\n".join(value.ravel()) if value.dtype.kind == "U" else value


def _walk_hdf5(group: Any, prefix: str, name: str) -> Iterator[tuple[str, Any]]:
    for key in group:
        if key.startswith("#") or (node := stored_member(group, key)) is None:
            continue
        kind = _class_of(node)
        if not kind:
            raise InputError(
                f"{name} is an HDF5 file that MATLAB did not write, so the layout of its matrices is unknown. "
                "Save them as .npz, or in MATLAB or Octave with: save -v7 FILE.mat"
            )
        if kind == "struct" and hasattr(node, "keys") and prefix.count(".") < _DEPTH:
            try:
                yield from list(_walk_hdf5(node, f"{prefix}{key}.", name))
            except _StructArray:
                yield prefix + key, Opaque("struct array")
        elif kind == "cell" and not hasattr(node, "keys") and node.dtype.kind == "O":
            yield from _walk_cells(node, prefix + key, name)
        else:
            yield prefix + key, _content(node, name)


def _class_of(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", b"")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _walk_cells(cells: Any, key: str, name: str) -> Iterator[tuple[str, Any]]:
    """A cell array holds references to its items, in MATLAB's order. Structs and cells among them are not opened."""
    if cells.size != 1:
        yield key, Opaque("cell array")
    if cells.size > _MOST_CELLS:
        return
    for index, reference in enumerate(np.ravel(cells[()]), 1):
        if not reference:
            continue
        node = cells.file[reference]
        item = Opaque("MATLAB object") if _lies_outside(node) else _content(node, name)
        yield key if cells.size == 1 else f"{key}{{{index}}}", item


def _content(node: Any, name: str) -> Any:
    """The matrix or the text in a node, or else an `Opaque`."""
    kind = _class_of(node)
    if "MATLAB_sparse" in node.attrs:
        return _sparse(node, name)
    if hasattr(node, "keys") or "MATLAB_object_decode" in node.attrs or node.dtype.kind == "O":
        return Opaque({"cell": "cell array", "function_handle": "function handle"}.get(kind, "MATLAB object"))
    if node.attrs.get("MATLAB_empty", 0):
        return "" if kind == "char" else np.zeros((0, 0))
    if kind == "char":
        rows = np.atleast_2d(hdf5_values(node, name).T).astype("<u2")
        return "\n".join(row.tobytes().decode("utf-16-le", errors="replace") for row in rows)
    return hdf5_values(node, name).T


class _StructArray(Exception):
    """The fields of a struct array hold references, which are not followed."""


def stored_member(group: Any, key: str) -> Any:
    """A member that is stored in this very file; links and external storage could reach other files."""
    if type(group.get(key, getlink=True)).__name__ != "HardLink":
        return None
    node = group[key]
    if hasattr(node, "keys"):
        return node
    if node.dtype.kind == "O" and "MATLAB_class" not in node.attrs and group.name != "/":
        raise _StructArray
    return None if _lies_outside(node) else node


def _lies_outside(node: Any) -> bool:
    return not hasattr(node, "keys") and bool(node.external or node.is_virtual)


def hdf5_values(dataset: Any, name: str) -> Any:
    require_memory(2 * dataset.nbytes, f"{dataset.name[1:]} in {name}, declared with the shape {dataset.shape[::-1]},")
    values = np.asarray(dataset[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _sparse(group: Any, name: str) -> Any:
    starts, rows, values = (
        np.zeros(0) if (part := stored_member(group, key)) is None else hdf5_values(part, name).ravel()
        for key in ("jc", "ir", "data")
    )
    count, shape = int(starts[-1]), (int(group.attrs["MATLAB_sparse"]), len(starts) - 1)
    return sp.csc_array((values[:count], rows[:count].astype(np.int64), starts.astype(np.int64)), shape=shape)
