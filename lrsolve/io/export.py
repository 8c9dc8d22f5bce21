"""Results as CSV, JSON and terminal text, in which names from users' files stay text."""

from __future__ import annotations

import csv
import io
import json
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from lrsolve.errors import LrsolveError
from lrsolve.io.atomic import PathLike, write_text

# Where a formula could begin: at the start of a text, and after a separator other than the comma, since a spreadsheet
# that splits there pays no heed to our quotes. Tabs and line breaks are never written. Some accept full-width signs.
_BEFORE_FORMULA = re.compile(r"""(?:^|(?<=[;|]))(?=[\s"]*[-=+@－＝＋＠])""")


def printable(text: Any) -> str:
    """The text with escape codes, direction overrides and other invisible characters spelled out."""
    if (text := str(text)).isprintable():
        return text
    return "".join(
        ascii(char)[1:-1] if char != "\n" and unicodedata.category(char) in ("Cc", "Cf", "Cs") else char
        for char in text
    )


def plain(value: Any) -> Any:
    """The value in the types of strict JSON: arrays become lists, complex numbers pairs, NaN and infinity None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return [plain(value.real), plain(value.imag)]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def to_json(value: Any, indent: int | None = None) -> str:
    return json.dumps(plain(value), indent=indent, allow_nan=False)


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table in which a spreadsheet finds no formula."""

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        text = printable(value).replace("\n", " ")
        return _BEFORE_FORMULA.sub("'", text)

    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([cell(value) for value in row] for row in (header, *rows))
    write_text(path, buffer.getvalue())


def show(value: Any) -> str:
    """A value as a cell for people to read."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else f"{value:.4g}" if isinstance(value, float) else printable(value)


def explain(error: Exception) -> str:
    """What to tell a user about an error, in place of its traceback."""
    if isinstance(error, LrsolveError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The machine ran out of memory. Give a budget with --memory, so that lrsolve plans within it."
    return f"This is a fault in lrsolve ({type(error).__name__}: {error}). --debug shows where it happened."
