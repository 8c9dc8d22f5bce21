import gzip

import numpy as np
import pytest

import lrsolve as lr
from lrsolve.io.text import decode, parse_number, parse_table, read_text

VALUES = [[1.5, -0.002, 3], [4, 5e10, 0.25]]


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2e-3,3\n4,5e10,0.25\n",
        "1.5, -2e-3, 3\n\n,,\n4, 5e10, .25",
        "1,5;-0,002;3\n4;5E+10;0,25\n",
        "sep=;\n1,5;-0,002;3;\n;;;\n4;5E+10;0,25;\n",
        '"1,5","-0,002",3\n4,5e10,"0,25"\n',
        "1,5\t-0,002\t3\n4\t5e10\t0,25\n",
        "  1.5D+00 -2.0d-03  3.\n  4.0  0.5+011  2.5E-01\n",
        "Run 7 of 2024\n2024-05-01\na,b,c\n1.5,−0.002,3\n# remark\n4,5e10,0.25\n",
        ",0,1,2\n0,1.5,-0.002,3\n1,4,5e10,0.25\n",
        '"","V1","V2","V3"\n"1",1.5,-0.002,3\n"2",4,5e10,0.25\n',
        "1,5;-0.002;3\n4;5e10;0,25\n",
        ",1.5,-0.002,3\n,4,5e10,0.25\n",
    ],
)
def test_every_spelling_gives_the_same_numbers(text):
    np.testing.assert_array_equal(parse_table(text, "t").values, VALUES)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_every_encoding_gives_the_same_text(encoding, ending):
    text = "f in µs;°C\n1,5;2\n"
    assert decode(text.replace("\n", ending).encode(encoding), "t") == text


@pytest.mark.parametrize(
    ("text", "decimal_commas", "values"),
    [
        ("1,5\n2,0", False, [[1, 5], [2, 0]]),
        ("1,5\n2,0", True, [[1.5], [2]]),
        ("b\n1,5\n2\n0,05", False, [[1.5], [2], [0.05]]),
    ],
)
def test_one_column_with_decimal_commas(text, decimal_commas, values):
    assert parse_table(text, "t", decimal_commas=decimal_commas).values.tolist() == values


def test_the_header_and_titles_are_kept():
    table = parse_table("Sweep\n# f (Hz);Re;Im\n1;2;3\n", "t")
    assert table.header == ("f (Hz)", "Re", "Im")
    assert table.titles == ("Sweep", "# f (Hz);Re;Im")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no table of numbers"),
        ("1,2,3\n4,5\n", "line 2: column 3 is empty"),
        ("1,2,3\n4,x,6\n", "line 2: cannot read 'x'"),
        ("1,2O,3\n4,5,6\n", "line 1: cannot read '2O'"),
        ("l,2\n4,5\n", "line 1: cannot read 'l'"),
        ("#N/A,2,3\n4,5,6\n", "line 1: cannot read '#N/A'"),
        ("1,2\n#DIV/0!,3\n", "line 2: cannot read '#DIV/0!'"),
        ("1+2i,3\n4,5\n", "real number"),
        ("1.234;5,5\n", "mixes commas"),
        ('"1,234",5\n', "decimals or group thousands"),
        ("1;2\nTotal;2\n", "line 2: cannot read 'Total'"),
    ],
)
def test_what_is_doubtful_is_named(text, cause):
    with pytest.raises(lr.InputError, match=cause):
        parse_table(text, "t")


@pytest.mark.parametrize("cell", ["", "1-100", "1_000", "0x10", "1.2.3", "e5", "1 2"])
def test_what_is_no_number(cell):
    assert parse_number(cell) is None


def test_random_numbers_survive_each_dialect():
    rng = np.random.default_rng(0)
    for separator, mark, letter in [
        (",", ".", "e"),
        (";", ",", "E"),
        ("\t", ",", "D"),
        ("  ", ".", "d"),
        ("|", ".", "E"),
    ]:
        values = rng.standard_normal(rng.integers(2, 6, 2)) * 10.0 ** rng.integers(-200, 200)
        cells = [[f"{x:.17e}".replace(".", mark).replace("e", letter) for x in row] for row in values]
        np.testing.assert_array_equal(parse_table("\n".join(map(separator.join, cells)), "t").values, values)


def test_binary_data_and_a_compressed_flood_are_refused(tmp_path):
    (tmp_path / "binary").write_bytes(bytes(range(256)))
    with pytest.raises(lr.InputError, match="not a text file"):
        read_text(tmp_path / "binary")
    (tmp_path / "flood.gz").write_bytes(gzip.compress(b"0\n" * 10**7, 1))
    with lr.limits(memory="20MB"), pytest.raises(lr.MemoryLimitError, match="Unpacking"):
        read_text(tmp_path / "flood.gz")


def test_a_very_long_cell_is_refused():
    with pytest.raises(lr.InputError, match="cannot read"):
        parse_table("1;2\n3;" + "9" * 10**5 + "x\n", "long")
