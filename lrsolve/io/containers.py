"""Files that hold named variables: those of MATLAB, Octave and NumPy."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from lrsolve.errors import InputError
from lrsolve.io.matlab import is_matlab, read_matlab
from lrsolve.io.npz import read_npz
from lrsolve.io.octave import is_octave, read_octave
from lrsolve.io.streams import plain_name
from lrsolve.io.text import decode, parse_table

_BARE_NUMBERS = re.compile(rb"[\s\d.eE+-]{12}")  # how a file begins that `save -ascii` wrote


def is_container(name: str) -> bool:
    return plain_name(name).lower().endswith((".mat", ".npz"))


def is_bare_table(data: bytes) -> bool:
    return _BARE_NUMBERS.match(data) is not None


def read_container(data: bytes, name: str) -> dict[str, Any]:
    """The variables of a MATLAB, Octave or NumPy file."""
    if not data:
        raise InputError(f"{name} is empty; download or export it again.")
    if data.startswith(b"PK"):
        return read_npz(data, name)
    if is_octave(data):
        return read_octave(data, name)
    if is_matlab(data):
        return read_matlab(data, name)
    if plain_name(name).lower().endswith(".npz"):
        return read_npz(data, name)
    if is_container(name):
        return _read_ascii(data, name) if is_bare_table(data) else read_matlab(data, name)
    raise InputError(
        f"{name} is in no format that lrsolve reads. It takes .mat, .npz, .xlsx, Touchstone and CSV files; sets of "
        "Matrix Market, Rutherford-Boeing or CSV matrices named like stem.A, stem_A.mtx, K.rb or A.csv; and the "
        "exports of ANSYS, Abaqus and CalculiX."
    )


def _read_ascii(data: bytes, name: str) -> dict[str, Any]:
    """One matrix, which is named after its file, as it is by MATLAB's `load`."""
    try:
        return {Path(plain_name(name)).stem: parse_table(decode(data, name), name).values}
    except InputError as error:
        raise InputError(
            f"{name} holds bare numbers that are not one matrix; `save -ascii` keeps neither the names nor the sizes "
            "of several. Save without -ascii, or each matrix to a file of its own, such as A.txt."
        ) from error
