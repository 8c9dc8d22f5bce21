"""NumPy's .npy and .npz files, without pickles."""

from __future__ import annotations

import io
import math
from collections.abc import Mapping
from typing import IO, Any

import numpy as np
import scipy.sparse as sp
from numpy.lib import format as npy

from lrsolve.io.archives import open_zip
from lrsolve.io.matlab import Opaque
from lrsolve.io.streams import reading
from lrsolve.runtime.resources import require_memory

_PARTS = ("data", "indices", "indptr", "shape")


def read_npy(file: IO[bytes], name: str) -> Any:
    with reading(name, "NumPy file"):
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        if dtype.hasobject:
            return Opaque("pickled object")
        require_memory(math.prod(shape) * dtype.itemsize, f"{name}, declared with the shape {shape},")
        file.seek(0)
        array = npy.read_array(file, allow_pickle=False)
        return str(array.astype(str)) if array.dtype.kind in "US" and array.ndim == 0 else array


def read_npz(data: bytes, name: str) -> dict[str, Any]:
    """The arrays; X_data, X_indices, X_indptr and X_shape make the sparse X, and SciPy's own file is "matrix"."""
    variables = {}
    with reading(name, "NumPy archive"), open_zip(io.BytesIO(data)) as archive:
        require_memory(sum(member.file_size for member in archive.infolist()), f"the content of {name}")
        for member in archive.namelist():
            with archive.open(member) as file:
                key = member.removesuffix(".npy")
                variables[key] = read_npy(file, f"{key} in {name}")
                # The checksum is compared only at the end of a member.
                if not isinstance(variables[key], Opaque) and file.read(1):
                    raise ValueError(f"{key} holds more data than it declares")
        if {"format", "data", "shape"} <= set(variables):
            return {"matrix": sp.load_npz(io.BytesIO(data))}
        for key in [key.removesuffix("_indptr") for key in variables if key.endswith("_indptr")]:
            if all(f"{key}_{part}" in variables for part in _PARTS):
                *parts, shape = (variables.pop(f"{key}_{part}") for part in _PARTS)
                layout = {"csr": sp.csr_array, "csc": sp.csc_array}.get(variables.pop(f"{key}_format", ""))
                if layout is None:
                    variables[key] = Opaque(f'sparse matrix without {key}_format ("csr" or "csc")')
                else:
                    variables[key] = layout(tuple(parts), shape=tuple(shape))
    return variables


def write_npz(file: IO[bytes], variables: Mapping[str, Any]) -> None:
    arrays: dict[str, Any] = {}
    for key, value in variables.items():
        if sp.issparse(value):
            matrix = sp.csr_array(value)
            arrays |= {f"{key}_{part}": getattr(matrix, part) for part in (*_PARTS, "format")}
        else:
            arrays[key] = value
    np.savez(file, **arrays)
