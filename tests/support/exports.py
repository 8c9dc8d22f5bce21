"""A small structure, written as the finite-element programs write it."""

import numpy as np
import scipy.sparse as sp

NODES = [3, 3, 7, 7, 12, 12]
DIRECTIONS = [2, 6] * 3
ANSYS_NAMES = {2: "UY", 6: "ROTZ"}

_factor = np.triu(np.tril(np.random.default_rng(0).integers(1, 9, (6, 6)) * (-1.0) ** np.arange(6), 2))
K = 1e6 * (_factor.T @ _factor)
M = 0.25 * np.eye(6) + 0.125 * (np.eye(6, k=2) + np.eye(6, k=-2))
DAMPING = np.diag([0, 0, 3.5, 0, 0, 0])


def boeing(matrix, kind="RSA", title="", per_line=(1, 1, 1), widths=(14, 14, 25), right_side=False, rutherford=False):
    """The text of a Harwell-Boeing or Rutherford-Boeing file that holds exactly the entries of `matrix`."""
    stored = sp.csc_array(matrix)
    digits = widths[2] - 7
    reals = [f"{value:.{digits}E}".replace("E", "D") for value in stored.data]
    columns = [stored.indptr + 1, stored.indices + 1, reals]
    sections = [_lines(*each) for each in zip(columns, per_line, widths, strict=True)]
    if not rutherford:
        sections.append(_lines(["0.0D+00"] * stored.shape[0] * right_side, per_line[2], widths[2]))
    counts = [len(section) for section in sections]
    formats = [f"({count}I{width})" for count, width in zip(per_line[:2], widths[:2], strict=True)]
    header = [
        title.ljust(80),
        "".join(f"{count:14}" for count in (sum(counts), *counts)),
        kind.ljust(14) + "".join(f"{size:14}" for size in (*stored.shape, stored.nnz, 0)),
        "".join(each.ljust(16) for each in formats) + f"(1P,{per_line[2]}D{widths[2]}.{digits})",
    ]
    if right_side:
        header.append(f"F{1:27}{stored.shape[0]:14}")
    return "\n".join(header + [line for section in sections for line in section]) + "\n"


def _lines(numbers, count, width):
    fields = [str(number).rjust(width) for number in numbers]
    return ["".join(fields[start : start + count]) for start in range(0, len(fields), count)]


def ansys(matrix, meaning):
    title = f"{meaning:>9} matrix from ANSYS FULL file dumped into Harwell-Boeing format"
    return boeing(np.tril(matrix), title=title, right_side=True)


def write_ansys(folder, names=("Stiff.matrix", "Mass.matrix", "Damp.matrix", "Stiff.mapping")):
    rows = enumerate(zip(NODES, DIRECTIONS, strict=True), 1)
    mapping = [f"{row:14}{node:14}    {ANSYS_NAMES[direction]:4}\n" for row, (node, direction) in rows]
    texts = [ansys(K, "Stiffness"), ansys(M, "Mass"), ansys(DAMPING, "Damping")]
    texts.append("    Matrix Eqn          Node    DOF     \n" + "".join(mapping))
    return _write(folder, dict(zip(names, texts, strict=True)))


def abaqus(matrix, labelled=True, nodes=NODES):
    """With labels, the lower triangle by columns; without, both triangles."""
    if not labelled:
        return "".join(f"{i + 1} {j + 1} {matrix[i, j]:.15e}\n" for i, j in np.argwhere(matrix))
    labels = [f"{node},{direction}" for node, direction in zip(nodes, DIRECTIONS, strict=True)]
    return "".join(f"{labels[i]}, {labels[j]}, {matrix[i, j]: .15e}\n" for j, i in np.argwhere(np.tril(matrix).T))


def write_abaqus(folder, labelled=True, nodes=NODES, **others):
    matrices = {"STIF2": K, "MASS2": M, "DMPV2": DAMPING} | others
    return _write(folder, {f"job_{key}.mtx": abaqus(matrix, labelled, nodes) for key, matrix in matrices.items()})


def calculix(matrix):
    entries = [(i, j) for j in range(len(matrix)) for i in range(max(j - 2, 0), j + 1)]
    return "".join(f"{i + 1} {j + 1} {matrix[i, j]: .13e}\n" for i, j in entries)


def write_calculix(folder):
    dofs = "".join(f"{node}.{direction}\n" for node, direction in zip(NODES, DIRECTIONS, strict=True))
    return _write(folder, {"job.sti": calculix(K), "job.mas": calculix(M), "job.dof": dofs, "job.dat": "\n"})


def _write(folder, texts):
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        (folder / name).write_text(text)
    return folder


OCTAVE_TEXT = """\
# Created by Octave 7.3.0
# name: A
# type: sparse matrix
# nnz: 3
# rows: 2
# columns: 2
1 1 -1
1 2 0.5
2 2 -2

# name: s
# type: scalar struct
# ndims: 2
 1 1
# length: 2
# name: title
# type: string
# elements: 1
# length: 4
wall

# name: terms
# type: cell
# rows: 1
# columns: 1
# name: <cell-element>
# type: double_range
# base, limit, increment
1 3 1

# name: B
# type: matrix
# rows: 2
# columns: 1
 1
 2

# name: E
# type: diagonal matrix
# rows: 2
# columns: 2
2
3.25

"""
