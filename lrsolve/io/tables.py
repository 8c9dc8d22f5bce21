"""Tables as the matrices of one model. Only its sizes tell a dense matrix from numbered rows or `i j value` lines."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrsolve.errors import InputError
from lrsolve.io.naming import shape_of
from lrsolve.io.text import check_last_number, is_comma_column, parse_table
from lrsolve.linalg.arrays import Array

_ROLE = re.compile(r"(x0|dt|ts|cp|cv|[a-gkm])(?:_?\d+)?(?::.*)?")  # also of a term, and of a second file for one role
_NUMBERING = re.compile(r"#|i|id|idx|index|n|no\.?|nr\.?|row|node|state|dof", re.IGNORECASE)
_TRIPLET_HEADER = re.compile(r"(i|rows?) (j|cols?|columns?) \S+", re.IGNORECASE)
_WHOLE = re.compile(r'[ \t",;|]*\d+(?:[ \t";|]|,|$)')
_LARGEST_INDEX = 2**31 - 1
_SURELY_COUNTED = 3  # rows; a first column of 0, 1 or of 1, 2 is common among the values of a small matrix


@dataclass(frozen=True)
class Grid:
    """The numbers of a table, before it is settled which matrix they stand for."""

    values: Array
    name: str
    text: str
    header: tuple[str, ...] = ()
    must_be_triplets: bool = False  # since the name of its file promises no dense table


def parse_grid(text: str, name: str, notes: list[str], decimal_commas: bool = False) -> Grid:
    table = parse_table(text, name, decimal_commas=decimal_commas, remarks=True)
    values = table.values
    notes += [f"column {column} of {name} holds text, and is skipped" for column in table.remarks]
    if values.shape[1] == 2 and is_comma_column(text):
        notes.append(f"the commas in {name} separate two columns of integers, and are not decimal commas")
    if table.gaps and not table.remarks:
        notes.append(f"empty columns in {name} are skipped")
    if len(values) > 1 and not table.titles and _has_column_numbers(text, values, name):
        notes.append(f"the first row of {name} numbers the columns, and is skipped")
        return Grid(values[1:], name, text)
    skipped = [title for title in table.titles if not title.startswith(("#", "%"))]
    if skipped:
        notes.append(f"the text above the numbers in {name} is skipped ({skipped[-1][:40]!r})")
    for order in itertools.permutations(range(3)) if len(table.header) == 3 else ():
        header = tuple(table.header[column] for column in order)
        if _TRIPLET_HEADER.fullmatch(" ".join(header)):
            return Grid(values[:, order], name, text, header)
    return Grid(values, name, text, table.header)


def _has_column_numbers(text: str, values: Array, name: str) -> bool:
    """Whether the first row is 0,1,2,… without decimals above a row that has them all, as pandas writes it."""
    if not _counts(values[0]):
        return False
    first, second = (re.split(r"[,;\t ]+", line.strip()) for line in text.strip().split("\n", 2)[:2])
    if not all(map(str.isdigit, first)) or not all(re.search("[.e]", cell) for cell in second):
        return False
    if text.lstrip().startswith(",".join(map(str, range(len(first)))) + "\n"):
        return True
    if len(first) >= _SURELY_COUNTED and values.shape[0] != values.shape[1]:
        raise InputError(
            f"The first row of {name} counts {', '.join(first[:3])}, …, so it may number the columns or hold values. "
            "Remove it; or if these are values, write them like 1.0."
        )
    return False


def _counts(values: Array) -> bool:
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def settled(variables: Mapping[str, Any], given: Mapping[str, str], notes: list[str], n: int = 0) -> dict[str, Any]:
    """The variables with a matrix in place of each `Grid`.

    `given` holds the roles that the user has settled, and `n` is the size of the model if none of these shows it.
    """
    roles = {key: _role(key, given) for key in variables}
    matrices = [key for key in variables if shape_of(variables[key]) or isinstance(variables[key], Grid)]
    mains = [key for role in "AK" for key in matrices if roles[key] == role]
    layout = _Layout(n)
    if mains:
        squares = [variables[key] for key in matrices if roles[key] in ("A", "E", "K", "M")]
        layout = _layout(variables[mains[0]], squares)
    if mains and roles[mains[0]] == "K":
        damping = next((role for role in "EDC" if role in roles.values()), None)
        roles = {key: "damping" if role == damping else role for key, role in roles.items()}
    return {
        key: _matrix(value, roles[key], layout, notes) if isinstance(value, Grid) else value
        for key, value in variables.items()
    }


def _role(key: str, given: Mapping[str, str]) -> str:
    """One of A, B, C, D, E, G, K and M; "X0" for what is never sparse; and "other" for an unknown name."""
    chosen = [role for role, name in given.items() if name.lower() == key.lower()]
    match = _ROLE.fullmatch(chosen[0].lower() if chosen else key.lower())
    if match is None:
        return "other"
    return {"x0": "X0", "dt": "X0", "ts": "X0", "cp": "C", "cv": "C", "f": "C"}.get(match[1], match[1].upper())


@dataclass(frozen=True)
class _Layout:
    """What the main matrix says about the other tables of its model."""

    n: int
    numbered: bool = False  # whether its rows are
    base: int | None = None  # from which its indices count, if it is a list of triplets


def _layout(main: Any, squares: list[Any]) -> _Layout:
    if not isinstance(main, Grid):
        return _Layout(shape_of(main)[0])
    rows, columns = main.values.shape
    if columns == rows + 1 and _has_counting_column(main) and not _is_declared(main):
        return _Layout(rows, numbered=True)
    if not _is_square_list(main):
        return _Layout(rows)
    # The last rows of one matrix may be empty, so all square ones have a say in the size.
    tables = [each.values for each in squares if isinstance(each, Grid) and _has_indices(each)]
    lists = [main.values[:, :2], *(table[:, :2] for table in tables if len(table) != 3 or table[:, 2].all())]
    base = min(int(main.values[:, :2].min()), 1)
    return _Layout(max(int(indices.max()) for indices in lists) + 1 - base, base=base)


def _is_square_list(grid: Grid) -> bool:
    """Whether a table that stands for a square matrix is a list of its entries."""
    if not _has_indices(grid):
        return False
    if len(grid.values) != 3 or _is_declared(grid):
        return True
    if (np.sort(grid.values[:, :2], axis=0).T == (1, 2, 3)).all():
        raise _ambiguous_triplets(grid)
    return False


def _has_indices(grid: Grid) -> bool:
    indices = grid.values[:, :2]
    are_indices = (indices >= 0) & (indices <= _LARGEST_INDEX) & (indices == np.floor(indices))
    return grid.values.shape[1] == 3 and bool(are_indices.all())


def _is_declared(grid: Grid) -> bool:
    return grid.must_be_triplets or _TRIPLET_HEADER.fullmatch(" ".join(grid.header)) is not None


def _ambiguous_triplets(grid: Grid) -> InputError:
    return InputError(
        f"{grid.name} may be a dense matrix with three columns, or a list of entries. Put the header 'i j value' "
        "above a list, or other names above the columns of a dense matrix."
    )


def _matrix(grid: Grid, role: str, layout: _Layout, notes: list[str]) -> Any:
    if _is_triplets(grid, role, layout):
        return _from_triplets(grid, role, layout, notes)
    if grid.must_be_triplets:
        raise InputError(f"{grid.name} must begin with a line like: %%MatrixMarket matrix coordinate real general")
    if _has_row_numbers(grid, role, layout, notes):
        notes.append(f"the first column of {grid.name} numbers the rows, and is skipped")
        return grid.values[:, 1:]
    return grid.values


def _is_triplets(grid: Grid, role: str, layout: _Layout) -> bool:
    if not _has_indices(grid) or role in ("D", "X0") or not layout.n:
        return False
    if _is_declared(grid):
        return True
    if layout.numbered:
        return False
    is_square = role in ("A", "E", "K", "M", "damping")
    fits_as_dense = grid.values.shape == (layout.n, layout.n) if is_square else layout.n in grid.values.shape
    if not fits_as_dense:
        # Beside a dense main matrix, a table with zeros is more likely a dense one of the wrong size.
        return layout.base is not None or bool(grid.values[:, 2].all())
    if grid.header or not _is_plausible_list(grid, layout):
        return False
    if layout.base is None:
        raise _ambiguous_triplets(grid)
    return True


def _is_plausible_list(grid: Grid, layout: _Layout) -> bool:
    """Whether it names distinct places in the model, no zeros, and channels that are counted without a gap."""
    places = grid.values[:, :2] - (1 if layout.base is None else layout.base)
    if places.min() < 0 or places.max() >= layout.n or not grid.values[:, 2].all():
        return False
    if layout.base is None and len(places) != layout.n:
        return False
    has_channels = any(len(np.unique(column)) == column.max() + 1 for column in places.T)
    return has_channels and len(np.unique(places, axis=0)) == len(places)


def _from_triplets(grid: Grid, role: str, layout: _Layout, notes: list[str]) -> Any:
    check_last_number(grid.text, grid.name)
    entries = grid.values
    if len(entries) > 1 and entries[0, 2] == len(entries) - 1 and (entries[0, :2] >= entries[:, :2]).all():
        raise InputError(
            f"The first line of {grid.name} looks like the sizes in a Matrix Market file; such a file must begin with "
            "a line like: %%MatrixMarket matrix coordinate real general. If that line is an entry, move it down."
        )
    lowest = min(int(entries[:, :2].min()), 1)
    base = lowest if layout.base is None else layout.base
    if lowest < base:
        raise InputError(f"{grid.name} has the index 0, but the model's other entries count from 1; count all alike.")
    i, j = entries[:, :2].T.astype(np.int64) - base
    shape = _shape(i, j, role, layout.n, grid.name)
    note = f"{grid.name} lists the entries of a {shape[0]}×{shape[1]} matrix as 'i j value', counted from {base}"
    is_repeated = len(np.unique(i * shape[1] + j)) < len(i)
    notes.append(note + ", and those at one place are added" * is_repeated)
    return sp.coo_array((entries[:, 2], (i, j)), shape=shape)


def _shape(i: Array, j: Array, role: str, n: int, name: str) -> tuple[int, int]:
    """A list declares no size: one side is that of the model, and on the other no channel may be empty."""
    rows = int(i.max()) + 1
    columns = int(j.max()) + 1
    if max(rows, columns) > n:
        raise InputError(
            f"{name} has an entry in row or column {max(rows, columns)}, but the model has {n}. Check that the files "
            "belong to the same model, and that none is truncated."
        )
    has_all_rows = len(np.unique(i)) == rows
    has_all_columns = len(np.unique(j)) == columns
    if role == "B" and has_all_columns:
        return n, columns
    if role == "C" and has_all_rows:
        return rows, n
    if role == "G" and (has_all_rows or has_all_columns):
        return (rows, n) if has_all_rows and (rows < columns or not has_all_columns) else (n, columns)
    if role in ("B", "C", "G"):
        raise InputError(
            f"{name} lists no entry for one of its {'columns' if role == 'B' else 'rows'}. If it is transposed, swap "
            "its first two columns; if the zeros are meant, list one of them."
        )
    return n, n


def _has_counting_column(grid: Grid) -> bool:
    """Whether the first column is 0, 1, 2, … or 1, 2, 3, …, written without decimals, beside other columns."""
    if grid.values.shape[1] < 2 or not _counts(grid.values[:, 0]):
        return False
    lines = [line for line in grid.text.split("\n") if re.match(r'[ \t",;|]*\d', line)]
    return bool(lines) and _WHOLE.match(lines[-1]) is not None


def _has_row_numbers(grid: Grid, role: str, layout: _Layout, notes: list[str]) -> bool:
    if not _has_counting_column(grid):
        return False
    rows, columns = grid.values.shape
    if columns == layout.n and (rows != layout.n or role not in ("B", "X0")):
        return False
    if columns == layout.n + 1 and (rows != layout.n or role not in ("B", "X0")):
        return True
    if layout.numbered or (grid.header and _NUMBERING.fullmatch(grid.header[0])):
        return True
    if rows != layout.n or role == "D":
        return False
    if grid.header or rows < _SURELY_COUNTED:
        notes.append(f"the first column of {grid.name} counts like row numbers, but is taken as values")
        return False
    raise InputError(
        f"The first column of {grid.name} counts the rows, so it may hold row numbers or values. Add a header that "
        "names each column: 'row' above row numbers, and any other name above values."
    )
