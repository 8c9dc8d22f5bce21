import csv
import json

import numpy as np
import pytest

from lrsolve.io.export import printable, to_json, write_csv


def test_no_cell_is_a_formula_and_numbers_stay_numbers(tmp_path):
    write_csv(tmp_path / "t.csv", ["=a"], [["=1+1"], [" @SUM(A1)"], ["-x"], ["\t=1"], ["a;=1"], [-1.5]])
    text = (tmp_path / "t.csv").read_text()
    assert [row[0] for row in csv.reader(text.splitlines())] == [
        *("'=a", "'=1+1", "' @SUM(A1)", "'-x", "\\t=1", "a;'=1", "-1.5"),
    ]


@pytest.mark.parametrize("separator", ",;\t|")
def test_no_separator_makes_a_formula(tmp_path, separator):
    names = [f"x{mark}{gap}{sign}1{mark}" for mark in ",;\t|\n\r" for gap in ("", " ", '"') for sign in "=+-@＝"]
    write_csv(tmp_path / "t.csv", ["first", "second"], [[name, name] for name in names])
    with open(tmp_path / "t.csv", encoding="utf-8", newline="") as file:
        rows = list(csv.reader(file, delimiter=separator))
    assert len(rows) > 1
    assert [cell for row in rows for cell in row if cell.lstrip().startswith(tuple("=+-@＝"))] == []


def test_control_codes_are_spelled_out():
    assert printable("σ\x1b[2J\r\u202eé\udc80\n") == "σ\\x1b[2J\\r\\u202eé\\udc80\n"


def test_json_is_strict():
    value = {"a": np.array([1.0, np.inf]), "b": (np.bool_(True), 1 + 2j, float("nan"))}
    assert json.loads(to_json(value)) == {"a": [1.0, None], "b": [True, [1.0, 2.0], None]}
