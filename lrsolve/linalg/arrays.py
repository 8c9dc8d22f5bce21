"""Checks and conversions of the matrices and numbers that users pass in."""

from __future__ import annotations

import difflib
import numbers
import sys
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lrsolve.errors import InputError
from lrsolve.runtime.resources import require_memory

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # a 2-D float64 ndarray, or a canonical float64 csr_array

EPS = float(np.finfo(float).eps)
TINY = 1e-300  # keeps a divisor or the argument of a logarithm from being zero


def as_matrix(name: str, value: Any, *, row: bool = False) -> Matrix:
    """A checked float64 copy: sparse stays sparse, and a vector becomes a column (or a `row`)."""
    if sp.issparse(value):
        if value.ndim > 1:
            return _as_sparse(name, value)
        value = value.toarray()
    try:
        array = np.array(value)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is not a matrix ({error}); pass an array or a SciPy sparse matrix.") from error
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, not {type(value).__name__}; pass an array or a sparse matrix.")
    if array.ndim > 2:
        raise InputError(f"{name} has {array.ndim} dimensions (shape {array.shape}); pass a matrix.")
    if array.ndim < 2:
        array = array.reshape((1, -1) if row else (-1, 1))
    return np.ascontiguousarray(_real(name, array))


def _as_sparse(name: str, value: Any) -> Matrix:
    require_memory(8 * sum(value.shape), f"{name}, declared as {value.shape[0]}×{value.shape[1]},")
    try:
        if hasattr(value, "check_format"):
            value = value.copy()
            check_compressed(value)
        # Convert first: duplicates of a small integer type would wrap when they are summed.
        matrix = sp.csr_array(value.astype(complex if value.dtype.kind == "c" else float), copy=True)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is not a valid sparse matrix ({error}); build it anew.") from error
    matrix.sum_duplicates()
    matrix = sp.csr_array((_real(name, matrix.data), matrix.indices, matrix.indptr), shape=matrix.shape)
    matrix.eliminate_zeros()
    return matrix


def check_compressed(matrix: Any) -> None:
    """Raise `ValueError` for a matrix in compressed rows or columns whose indices would lead outside its arrays."""
    matrix.check_format(full_check=True)
    if (matrix.indptr[1:] < matrix.indptr[:-1]).any():  # SciPy looks at this only if the last pointer is positive
        raise ValueError("its pointers decrease")


def _real(name: str, values: Array) -> Array:
    if not np.isfinite(values).all():
        count = values.size - np.count_nonzero(np.isfinite(values))
        raise InputError(f"{name} holds NaN or infinity in {count} of its entries; repair or export it again.")
    if values.dtype.kind == "c" and values.imag.any():
        raise InputError(f"{name} is complex, and only real matrices are supported; use [[Re, −Im], [Im, Re]].")
    return np.ascontiguousarray(values.real, dtype=float)


def as_pencil(A: Any, E: Any) -> tuple[Matrix, Matrix | None]:
    """Checked copies of a square A and of E (None for the identity)."""
    A = as_matrix("A", A)
    if A.shape[0] != A.shape[1]:
        raise InputError(f"A must be square, but it is {A.shape[0]}×{A.shape[1]}; check that it is the state matrix.")
    if E is not None:
        E = as_matrix("E", E)
        if E.shape != A.shape:
            raise InputError(f"E is {E.shape[0]}×{E.shape[1]}, but must match A, which is {A.shape[0]}×{A.shape[1]}.")
    return A, E


def as_block(name: str, value: Any, n: int, *, row: bool = False) -> Array:
    """A checked dense copy of a matrix with n rows (with `row`: n columns)."""
    block = as_matrix(name, value, row=row)
    if not sp.issparse(value) and np.ndim(value) == 1 and n == 1:
        block = block.T  # with one state, a vector lists the inputs or the outputs
    rows, columns = block.shape
    if (columns if row else rows) != n:
        remedy = "transpose it" if n in block.shape else "check that both belong to the same model"
        raise InputError(
            f"{name} is {rows}×{columns}, but needs {n} {'columns' if row else 'rows'} to match A; {remedy}."
        )
    return dense(block, name)


def dense(matrix: Matrix, name: str = "the matrix") -> Array:
    """The matrix as an ndarray, if that fits into memory."""
    if not sp.issparse(matrix):
        return np.asarray(matrix)
    rows, columns = matrix.shape
    require_memory(8 * rows * columns, f"{name} as a dense {rows}×{columns} matrix")
    return np.asarray(matrix.toarray())


def _is_finite_real(value: Any) -> bool:
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return bool(is_real and abs(value) <= sys.float_info.max)  # `math.isfinite` overflows on a huge integer


def as_positive(name: str, value: Any, *, zero: bool = False) -> float:
    """A finite real number above zero (with `zero`: not below it)."""
    if not _is_finite_real(value) or value < 0 or (value == 0 and not zero):
        raise InputError(f"{name} must be a finite number {'of at least' if zero else 'above'} 0, not {value!r}.")
    return float(value)


def as_count(name: str, value: Any) -> int:
    """A whole number of at least 1."""
    if not _is_finite_real(value) or value != int(value) or value < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}.")
    return int(value)


def as_choice(what: str, value: Any, choices: Iterable[str]) -> str:
    """One of `choices`; a misspelt one gets a suggestion."""
    names = list(choices)
    if isinstance(value, str) and value in names:
        return value
    close = difflib.get_close_matches(str(value).lower(), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(f"Unknown {what} {value!r}; choose from {', '.join(names)}.{hint}")


def as_vector(name: str, value: Any) -> Array:
    """A checked copy of a list of real numbers."""
    matrix = dense(as_matrix(name, value))
    if min(matrix.shape) > 1:
        raise InputError(f"{name} must be a vector, not a matrix of shape {matrix.shape}.")
    return matrix.ravel()


def as_flag(name: str, value: Any) -> bool:
    """True or False, and nothing that merely converts to one."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)
