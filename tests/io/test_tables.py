import re
import sys
import zipfile

import numpy as np
import pytest

import lrsolve as lr
from lrsolve.io.files import read_initial, read_model
from support.files import assert_same_system, matrices, write_workbook

A = np.diag([-1.5, -2, -3, -4]) + np.eye(4, k=1) + 0.5 * np.eye(4, k=-1)
B = np.array([[0.5, 0], [0, 0], [0, 2.5], [0, 0]])
C = np.array([[0, 1.5, 0, 0]])
SYSTEM = lr.System(A, B, C, E=np.diag([2.0, 1, 1, 0]))


def table(matrix, first=None, header=None):
    rows = [",".join(map(repr, row)) for row in matrix.tolist()]
    if first is not None:
        rows = [f"{number},{row}" for number, row in enumerate(rows, first)]
    return "\n".join([header, *rows] if header else rows) + "\n"


def triplets(matrix, base=1):
    return "".join(f"{i + base} {j + base} {matrix[i, j]}\n" for i, j in np.argwhere(matrix))


@pytest.fixture
def load(tmp_path):
    def load(suffix=".csv", **texts):
        for role, text in ({role: table(matrix) for role, matrix in matrices(SYSTEM).items()} | texts).items():
            (tmp_path / f"{role}{suffix if role in texts else '.csv'}").write_text(text)
        return lr.load(tmp_path)

    return load


@pytest.mark.parametrize("first", [0, 1])
def test_row_numbers_are_skipped_where_the_sizes_or_a_header_show_them(load, first):
    assert_same_system(load(**{role: table(matrix, first) for role, matrix in matrices(SYSTEM).items()}), SYSTEM)
    assert_same_system(load(C=table(C, first), B=table(B, first, "row,u1,u2")), SYSTEM)


@pytest.mark.parametrize("first", [0, 1])
def test_a_first_column_that_may_be_row_numbers_is_asked_about(load, tmp_path, first):
    for texts in ({"B": table(B, first)}, {"C": table(C.T, first)}):
        with pytest.raises(lr.InputError, match="row numbers or values"):
            load(**texts)
    counting = np.column_stack([np.arange(4) + first, B])
    for text in (table(counting), table(B, first, "ramp,u1,u2")):
        np.testing.assert_array_equal(load(B=text, D="0\n").B, counting)
    (tmp_path / "start.txt").write_text(table(C.T, first))
    with pytest.raises(lr.InputError, match="row numbers or values"):
        read_initial(tmp_path / "start.txt", read_model(tmp_path))


def test_a_first_row_that_may_be_column_numbers_is_asked_about(load):
    with pytest.raises(lr.InputError, match="may number the columns"):
        load(C=table(C, header="1,2,3,4"))
    assert load(A="0 1\n-2.5 -0.5\n", B="0\n1\n", C="1 0\n", D="0\n", E="1 0\n0 1\n").A[0].tolist() == [0, 1]


@pytest.mark.parametrize("roles", ["A", "E", "B", "C", "AE", "ABCE"])
@pytest.mark.parametrize("base", [0, 1])
@pytest.mark.parametrize("suffix", [".csv", ".mtx"])
def test_triplets(load, roles, base, suffix):
    system = load(suffix, **{role: triplets(getattr(SYSTEM, role), base) for role in roles})
    assert_same_system(system, SYSTEM)
    assert any("'i j value'" in note for note in system.notes)


def test_a_header_orders_triplets_and_columns_of_text_are_skipped(load):
    system = load(B="value,i,j,checked\n0.5,1,1,yes\n2.5,3,2,no\n")
    assert_same_system(system, SYSTEM)
    assert any("holds text" in note for note in system.notes)


def test_triplets_that_could_be_something_else(load):
    full = np.arange(1.5, 5)[:, None]
    np.testing.assert_array_equal(load(A=triplets(A), B=triplets(full), D="0\n").B, full)
    np.testing.assert_array_equal(load(B="i j value\n" + triplets(full), D="0\n").B, full)
    np.testing.assert_array_equal(load(A=triplets(A), B=table(np.eye(4, 3)), D="0\n").B, np.eye(4, 3))
    for texts, cause in [
        ({"B": triplets(full)}, "or a list of entries"),
        ({"A": triplets(-np.eye(3))}, "or a list of entries"),
        ({"A": "4 4 10\n" + triplets(A)}, "MatrixMarket"),
        ({"A": triplets(A), "B": triplets(B, 0)}, "count all alike"),
        ({"C": triplets(C.T)}, "transposed"),
        ({"E": table(np.eye(3))}, "E .*3×3"),
        ({"B": "5 1 2.5\n"}, "the model has 4"),
    ]:
        with pytest.raises(lr.InputError, match=cause):
            load(**texts)


class TestWorkbooks:
    def test_a_sheet_for_each_matrix(self, tmp_path):
        sheets = {"About": [["A wall"]], **{role: matrix.tolist() for role, matrix in matrices(SYSTEM).items()}}
        sheets["B"] = [["Heat, in W"], [], [None, "left", "right"], *([None, *row] for row in B.tolist())]
        write_workbook(tmp_path / "wall.xlsx", sheets)
        for path in (tmp_path / "wall.xlsx", tmp_path):
            assert_same_system(lr.load(path), SYSTEM)

    def test_a_member_of_a_set(self, load, tmp_path):
        load()
        (tmp_path / "E.csv").unlink()
        write_workbook(tmp_path / "E.xlsx", {"Sheet1": SYSTEM.E.tolist(), "Sheet2": []})
        write_workbook(tmp_path / "results.xlsx", {"Sheet1": [[1]]})
        assert_same_system(lr.load(tmp_path), SYSTEM)

    def test_samples(self, tmp_path):
        rows = [["f (Hz)", "Re", "Im", "Remark"], [1, 0.5, -2, "ok; really"], [2, 0.25, 1e-20]]
        data = lr.load(write_workbook(tmp_path / "sweep.xlsx", {"Sweep": rows}))
        assert (data.omega.tolist(), data.H.ravel().tolist()) == ([2 * np.pi, 4 * np.pi], [0.5 - 2j, 0.25 + 1e-20j])

    def test_a_formula_counts_by_its_stored_result(self, tmp_path):
        path = write_workbook(tmp_path / "m.xlsx", {"A": [[-1]], "B": [[1, "=2*3"]]})
        with pytest.raises(lr.InputError, match=r"sheet B .*#VALUE!"):
            lr.load(path)
        with zipfile.ZipFile(path) as source, zipfile.ZipFile(tmp_path / "computed.xlsx", "w") as target:
            for name in source.namelist():
                target.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>6</v>", source.read(name)))
        assert lr.load(tmp_path / "computed.xlsx").B.tolist() == [[1, 6]]

    def test_what_cannot_be_read(self, tmp_path, monkeypatch):
        path = write_workbook(tmp_path / "m.xlsx", {"one": [[1]], "two": [[2]]})
        with pytest.raises(lr.InputError, match="has one, two"):
            lr.load(path)
        assert lr.load(path, variables={"A": "one", "B": "two"}).B == 2
        monkeypatch.setitem(sys.modules, "openpyxl", None)
        with pytest.raises(lr.InputError, match=r"\.\[excel\]"):
            lr.load(path)
        with pytest.raises(lr.InputError, match=r"save it as \.xlsx"):
            lr.load(path.rename(tmp_path / "old.ods"))
