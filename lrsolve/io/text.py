"""Text and tables of numbers, as editors, spreadsheets and Fortran programs write them."""

from __future__ import annotations

import codecs
import collections
import csv
import re
from dataclasses import dataclass

import numpy as np

from lrsolve.errors import InputError
from lrsolve.io.atomic import PathLike
from lrsolve.io.streams import read_bytes
from lrsolve.linalg.arrays import Array
from lrsolve.runtime.resources import require_memory

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A spreadsheet's error values begin like a comment.
_NO_VALUE = re.compile(r"#(?:N/?A|NV|[A-Z/0]+[!?])|[Nn]/[Aa]")
_COMMENT = re.compile(rf'[ \t"]*(?!(?:{_NO_VALUE.pattern})(?:[,;\t"]|$))(?:[#%!]|//)')
# Fortran writes D for E, and drops the letter from an exponent of three digits.
_NUMBER = re.compile(r"([+-]?(?:\d++[.,]?\d*+|[.,]\d++))(?:[eEdDqQ]([+-]?\d+)|(?<=[.,\d])([+-]\d{3}))?")
_SPECIAL = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+|(?=.*\.).*,.*")
_EXPONENT = re.compile(r"\d[eEdD][+-](\d+)\s*$")
_LIKE_NUMBER = re.compile(r"[(+\u2212-]*[.,]?\d\S*( \S+)?")  # such as 1+2j, 1.5k or 3 dB
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}|\d\d?:\d\d")
_TAIL = 1000  # characters that hold the last two lines of a program's output

Row = tuple[int, list[str]]  # a line's number and its cells


def decode(data: bytes, name: str) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or else Windows-1252, with "\\n" for every kind of line end."""
    encoding = _unicode_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{name} is cut short or damaged: it is not valid {encoding.upper()}.") from error
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{name} is not a text file; check that it is the right file, and export it as text.")
    if "\r" in text:
        text = re.sub(r"(?<!\r)\r++\n|\r", "\n", text)
    return text.replace("\ufeff", "")


def _unicode_encoding(data: bytes) -> str:
    """By the byte-order mark, or else by the zeros that UTF-16 has in every other byte of plain text."""
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), "utf-8")
    even, odd = data[0:400:2], data[1:400:2]
    if encoding == "utf-8" and abs(even.count(0) - odd.count(0)) > len(even) / 2:
        return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    return encoding


def is_code_page(data: bytes) -> bool:
    """Whether `decode` has to guess Windows-1252."""
    return _unicode_encoding(data) == "utf-8" and data.decode(errors="ignore").encode() != data


def read_text(path: PathLike) -> str:
    """The decoded text of a file, which may be compressed."""
    return decode(read_bytes(path), str(path))


def parse_number(cell: str) -> float | None:
    """The number in a cell, with a decimal point or comma and any exponent letter; None if there is none."""
    cell = cell.strip().replace("\u2212", "-")
    if match := _NUMBER.fullmatch(cell):
        if match[3] and match[1].lstrip("+-").isdigit():
            return None
        return float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")
    return float(cell) if _SPECIAL.fullmatch(cell) else None


def check_last_number(text: str, name: str) -> None:
    """Refuse a program's output that ends within a line, in a number with less of an exponent than the one above."""
    *_, above, last = ["", *text[-_TAIL:].split("\n")]
    if not last.strip():
        return
    exponents = [_EXPONENT.search(line) for line in (above, last)]
    digits = [len(exponent[1]) if exponent else 0 for exponent in exponents]
    if digits[1] < digits[0]:
        raise InputError(f"{name} is truncated: it ends within the line {last.strip()[-60:]!r}. Export it again.")


@dataclass(frozen=True)
class Table:
    """Numbers in rows of equal length, and the text above them."""

    values: Array
    header: tuple[str, ...] = ()  # a name for each column, if the file has them
    titles: tuple[str, ...] = ()  # the lines above the numbers, comments and header included
    gaps: bool = False  # whether empty columns were skipped
    remarks: tuple[int, ...] = ()  # the columns of text that were skipped, counted from 1


def parse_table(
    text: str, name: str, first_line: int = 1, decimal_commas: bool = False, remarks: bool = False
) -> Table:
    """Read cells separated by commas, semicolons, tabs, bars or spaces.

    Titles, comments and empty rows and columns are skipped. Anything else that is no number is an error. A line such as
    "1,5" is two numbers, unless `decimal_commas` is set or another line, such as "0,05", can only be one.
    With `remarks`, columns of text are skipped too.
    """
    require_memory(20 * len(text), f"reading {name}")
    text = text.replace("\xa0", " ").replace("\u202f", " ")
    lines = text.split("\n")
    one_column = is_comma_column(text) and (decimal_commas or re.search(r"(?m)^[ \t]*-0,|,0\d|,\d+[eEdD]", text))
    if not one_column and (values := _plain(lines)) is not None:
        return Table(values)
    filled = [(number, line) for number, line in enumerate(lines, first_line) if line.strip(' \t,;|"')]
    content = [(number, line) for number, line in filled if not _COMMENT.match(line)]
    separator = ";" if one_column else _separator([line for _, line in content[-20:]])
    rows = [(number, _split(line, separator)) for number, line in content]
    start = next((index for index, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if start is None:
        raise InputError(f"{name} holds no table of numbers; check that it is the right file and was written whole.")
    if start and _is_damaged(rows[start - 1][1], rows[start][1]):
        start -= 1
    titles = tuple(line.strip() for number, line in filled if number < rows[start][0])
    header = _split(titles[-1].lstrip("#%!/ "), separator) if titles else []
    rows = rows[start:]
    if _has_row_index(rows):
        header, rows = rows[0][1], rows[1:]
    columns = sorted({index for _, cells in rows for index, cell in enumerate(cells) if cell})
    if header and header[0] in ("", "Unnamed: 0") and len(columns) > 1 and _counts([cells[0] for _, cells in rows]):
        columns = columns[1:]
    skipped = _remark_columns(rows, header) if remarks else set()
    if skipped:
        rows = [(number, _blanked(cells, skipped)) for number, cells in rows]
        header = _blanked(header, skipped)
        columns = [column for column in columns if column not in skipped]
    if not columns:
        raise InputError(f"{name} holds no column of numbers; check that it is the right file.")
    _check_marks(rows, name, separator)
    values = np.array([[_cell(row, column, name, len(columns)) for column in columns] for row in rows])
    named = len(header) > columns[-1] and not any(header[columns[-1] + 1 :])
    gaps = any(len(cells) > len(columns) + bool(columns[0]) for _, cells in rows)
    return Table(
        values,
        tuple(header[column] for column in columns) if named else (),
        titles,
        gaps,
        tuple(column + 1 for column in sorted(skipped)),
    )


def is_remark(label: str) -> bool:
    return re.search(r"\b(remarks?|comments?|notes?)\b", label, re.IGNORECASE) is not None


def _remark_columns(rows: list[Row], header: list[str]) -> set[int]:
    """Those that the header calls so, and those of text."""
    filled = collections.defaultdict(list)
    for _, cells in rows:
        for column, cell in enumerate(cells):
            if cell:
                filled[column].append(cell)
    named = {column for column, label in enumerate(header) if is_remark(label)}
    return named | {column for column, cells in filled.items() if _is_text(cells)}


def _is_text(cells: list[str]) -> bool:
    """Whether none of the cells is a number, and not all of them may be meant as one."""
    if any(parse_number(cell) is not None or _NO_VALUE.fullmatch(cell) for cell in cells):
        return False
    return any(not _LIKE_NUMBER.fullmatch(cell) or _DATE.match(cell) for cell in cells)


def _blanked(cells: list[str], columns: set[int]) -> list[str]:
    return ["" if column in columns else cell for column, cell in enumerate(cells)]


def is_comma_column(text: str) -> bool:
    """Whether the numbers could be one column with decimal commas, as well as two columns of integers."""
    lines = (match[0].strip() for match in re.finditer(r'(?m)^[ \t",;]*+[+-]?\.?\d.*', text))
    return "," in text and all(re.fullmatch(r"[+-]?\d+(,\d+)?([eEdD][+-]?\d+)?", line) for line in lines)


def _plain(lines: list[str]) -> Array | None:
    """The table if it is nothing but plain numbers, which NumPy reads much faster."""
    first = next((line for line in lines if line.strip()), None)
    if first is None or ("," in first and _separator(lines[-20:]) != ","):
        return None
    try:
        return np.loadtxt(lines, delimiter="," if "," in first else None, comments=None, ndmin=2)
    except ValueError:
        return None


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in line.split()]
    if '"' in line and len(line) < csv.field_size_limit():
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    return [cell.strip() for cell in line.split(separator)]


def _separator(lines: list[str]) -> str:
    """The separator that turns the most lines into numbers alone; a comma is a decimal mark only if it has to be."""

    def score(separator: str) -> tuple[int, int, int]:
        rows = [[parse_number(cell) is not None for cell in _split(line, separator) if cell] for line in lines]
        pure = sum(len(row) > 0 and all(row) for row in rows)
        mixed = sum(len(row) > 1 and any(row) for row in rows)
        return pure, mixed, sum(map(sum, rows))

    return max((",", ";", "\t", "|", " "), key=score)


def _is_data(cells: list[str]) -> bool:
    """Whether a row is more like data than like a title: a damaged first row must not be skipped in silence."""
    filled = [cell for cell in cells if cell]
    numbers = sum(parse_number(cell) is not None for cell in filled)
    begins_as_number = bool(filled) and bool(re.fullmatch(r"[+-]?[.,]?\d[\d.,eEdD+\-ij]*", filled[0]))
    if begins_as_number and re.fullmatch(r"\d{4}-\d\d-\d\d|\d\d?\.\d\d?\.\d{4}", filled[0]):
        return False
    if len(filled) >= 3 and all(parse_number(cell) is not None for cell in filled[:3]):  # before a long remark
        return True
    numbers += sum(_NO_VALUE.fullmatch(cell) is not None for cell in filled)
    return 2 * numbers > len(filled) or (begins_as_number and len(filled) <= 2 * numbers + 1)


def _is_damaged(above: list[str], first: list[str]) -> bool:
    """Whether the row above the data has its width and is half numbers, which a header would not be."""
    filled = [cell for cell in above if cell]
    return len(filled) == sum(map(bool, first)) <= 2 * sum(parse_number(cell) is not None for cell in filled)


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(first + index) for index in range(len(cells))] for first in (0, 1))


def _has_row_index(rows: list[Row]) -> bool:
    """Whether rows and columns are numbered, as pandas and R write a matrix."""
    corner, *labels = rows[0][1]
    return len(rows) > 1 and not corner and _counts(labels) and _counts([cells[0] for _, cells in rows[1:]])


def _check_marks(rows: list[Row], name: str, separator: str) -> None:
    """Refuse a table in which a comma or a point may group thousands."""
    commas, points = ([(number, cell) for number, cells in rows for cell in cells if mark in cell] for mark in ",.")
    if commas and points and any(_GROUPED.fullmatch(cell) for _, cell in (*commas, *points)):
        raise InputError(
            f"{name} mixes commas ({commas[0][1]!r}, line {commas[0][0]}) and points ({points[0][1]!r}, line "
            f"{points[0][0]}) in its numbers. Export it with one decimal mark and no thousands separators."
        )
    if commas and separator != ";" and all(_GROUPED.fullmatch(cell) for _, cell in commas):
        raise InputError(
            f"{name}, line {commas[0][0]}: the comma in {commas[0][1]!r} may mark decimals or group thousands. "
            "Export it with decimal points and no thousands separators."
        )


def _cell(row: Row, column: int, name: str, width: int) -> float:
    number, cells = row
    if column >= len(cells) or not cells[column]:
        raise InputError(
            f"{name}, line {number}: column {column + 1} is empty, but other rows fill {width} columns. "
            "The file may be cut short; write 0 where a zero is meant."
        )
    value = parse_number(cells[column])
    if value is None:
        raise InputError(
            f"{name}, line {number}: cannot read {cells[column][:40]!r} as a real number. Correct or remove it."
        )
    return value
