"""Excel workbooks. Each sheet becomes the text of a CSV file, so that both are read by the same rules."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterable
from typing import Any

from lrsolve.errors import InputError, import_extra
from lrsolve.io.archives import open_zip
from lrsolve.io.streams import plain_name, reading
from lrsolve.runtime.resources import require_memory

SUFFIXES = "xlsx|xlsm"

_OTHER_SPREADSHEETS = (".xls", ".xlsb", ".ods", ".numbers")
_EXPANSION = 8  # from the unpacked bytes of a workbook to the peak while it is parsed
_BYTES_A_CELL = 100  # while a table is parsed; the empty cells to the left of a filled one count too
_MOST_ROWS = 2**20  # that a sheet can have


def is_workbook(name: str) -> bool:
    return plain_name(name).lower().rpartition(".")[2] in SUFFIXES.split("|")


def refuse_other_spreadsheets(name: str) -> None:
    if plain_name(name).lower().endswith(_OTHER_SPREADSHEETS):
        raise InputError(f"{name} is a kind of spreadsheet that lrsolve does not read; save it as .xlsx or CSV.")


def read_sheets(data: bytes, name: str) -> dict[str, str]:
    """The text of each sheet that is not empty, by its title. A line is a row, with semicolons between its cells."""
    with reading(name, "workbook"):
        with open_zip(io.BytesIO(data)) as archive:
            require_memory(_EXPANSION * sum(item.file_size for item in archive.infolist()), f"the content of {name}")
            if archive.testzip() is not None:
                raise ValueError("a checksum is wrong")
        sheets = _rows(data, name, results=False)
        if any(_is_formula(cell) for rows in sheets.values() for row in rows for cell in row):
            results = _rows(data, name, results=True)
            sheets = {title: _with_results(rows, results[title]) for title, rows in sheets.items()}
    texts = {title.strip(): "".join(map(_line, rows)) for title, rows in sheets.items()}
    return {title: text for title, text in texts.items() if text.strip(";\n")}


def only_sheet(data: bytes, name: str) -> str:
    """The text of the one sheet with numbers."""
    sheets = {title: text for title, text in read_sheets(data, name).items() if _has_numbers(text)}
    if len(sheets) != 1:
        raise InputError(
            f"{name} should have one sheet with numbers, but has {', '.join(sheets) or 'none'}. A workbook with a "
            "whole model names its sheets A, B, C, …, or gives their roles with --var A=SHEET."
        )
    return sheets.popitem()[1]


def _has_numbers(text: str) -> bool:
    return any(cell.lstrip('"-')[:1].isdigit() for line in text.split("\n") for cell in line.split(";"))


def _rows(data: bytes, name: str, results: bool) -> dict[str, list[Any]]:
    """The cells of each sheet, with formulas or with their stored results."""
    openpyxl = import_extra("openpyxl", "excel", "Reading a workbook")
    sheets: dict[str, list[Any]] = {}
    count = 0
    workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results, keep_links=False)
    with contextlib.closing(workbook):
        for sheet in workbook.worksheets:
            sheet.reset_dimensions()  # some programs declare too few rows
            rows = sheets.setdefault(sheet.title, [])
            for row in sheet.iter_rows(values_only=True):
                rows.append(row)
                count += len(row) + 1
                if len(rows) > _MOST_ROWS:
                    raise ValueError("a sheet has too many rows")
                if row:
                    require_memory(_BYTES_A_CELL * count, f"the cells of {name}")
    return sheets


def _is_formula(cell: Any) -> bool:
    """An array formula is an object with the range that it fills."""
    return hasattr(cell, "ref") or (isinstance(cell, str) and cell.startswith("="))


def _with_results(formulas: list[Any], results: list[Any]) -> list[Any]:
    """A formula that was never computed becomes an error value, and so cannot pass for an empty cell."""
    return [
        ["#VALUE!" if result is None and _is_formula(cell) else result for cell, result in zip(*rows, strict=True)]
        for rows in zip(formulas, results, strict=True)
    ]


def _line(row: Iterable[Any]) -> str:
    return ";".join(map(_cell, row)) + "\n"


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float):
        return repr(value + 0)  # TRUE is 1
    text = " ".join(str(value).split()).replace('"', '""')
    return f'"{text}"' if text else ""
