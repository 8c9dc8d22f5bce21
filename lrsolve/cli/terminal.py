"""Everything that commands print: results on standard output; notes, warnings and progress on standard error."""

from __future__ import annotations

import contextlib
import io
import itertools
import shutil
import signal
import sys
import textwrap
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from lrsolve.cli.meter import Meter
from lrsolve.io.export import printable, show, to_json

_ERASE = "\r\x1b[K"
_GAP = "  "
_WIDEST = 100  # characters in a line of a table
_NARROWEST_TEXT = 24  # a narrower column would have a word or two in a line
_lock = threading.Lock()


def prepare() -> None:
    """Let a terminal that lacks σ or ∞ show a substitute instead of failing."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def say(text: str = "") -> None:
    """Print a result."""
    with _lock:
        _erase_progress()
        print(printable(text), flush=True)


def tell(text: str) -> None:
    """Print a note, a warning or an error."""
    with _lock:
        _erase_progress()
        print(printable(text), file=sys.stderr, flush=True)


def tell_notes(label: str, notes: Sequence[str]) -> None:
    """Print notes after a label: in one line if they fit, and else one below the other."""
    line = f"{label}: {'; '.join(notes)}"
    tell(line if len(line) <= _WIDEST else f"{label}: " + f"\n{' ' * len(label)}  ".join(notes))


def say_json(value: Any) -> None:
    say(to_json(value))


def say_facts(facts: Iterable[tuple[str, Any]]) -> None:
    """Print labels and values in two columns, leaving out empty values. On a terminal, all but commands wrap."""
    shown = [(label, show(value)) for label, value in facts if show(value)]
    indent = max((len(label) for label, _ in shown), default=0) + len(_GAP)
    for label, value in shown:
        lines = value.split("\n")
        if sys.stdout.isatty() and not value.startswith("lrsolve "):
            lines = [part for line in lines for part in _wrapped(line, _width() - indent)]
        say(f"{label:<{indent}}" + f"\n{' ' * indent}".join(lines))


def say_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a table with numbers aligned to the right.

    If it is too wide, a last column of text wraps, and other columns go on in a further table with the same first one.
    """
    body = [list(row) for row in rows]
    first, *others = (_Column.of(name, [row[index] for row in body]) for index, name in enumerate(header))
    first = first.within(_width() // 2)
    tables = [[first]]
    for column in others:
        room = _width() - sum(each.width + len(_GAP) for each in tables[-1])
        wraps = column is others[-1] and not column.is_numeric and room >= _NARROWEST_TEXT
        if column.width > room and not wraps and len(tables[-1]) > 1:
            tables.append([first])
            room = _width() - first.width - len(_GAP)
        tables[-1].append(column.within(room))
    say("\n\n".join(map(_table_text, tables)))


class _Column(NamedTuple):
    cells: list[str]  # from the header down
    width: int
    is_numeric: bool

    @classmethod
    def of(cls, name: str, values: Sequence[Any]) -> _Column:
        cells = [name, *(show(value).replace("\n", " ") for value in values)]
        return cls(cells, max(map(len, cells)), any(type(value) in (int, float) for value in values))

    def within(self, room: int) -> _Column:
        return self._replace(width=min(self.width, max(room, _NARROWEST_TEXT)))

    def padded(self, text: str) -> str:
        return text.rjust(self.width) if self.is_numeric else text.ljust(self.width)


def _table_text(columns: Sequence[_Column]) -> str:
    lines = []
    for row in zip(*(column.cells for column in columns), strict=True):
        cells = [textwrap.wrap(cell, column.width or 1) or [""] for cell, column in zip(row, columns, strict=True)]
        for parts in itertools.zip_longest(*cells, fillvalue=""):
            lines.append(_GAP.join(map(_Column.padded, columns, parts)).rstrip())
    return "\n".join(lines)


def _wrapped(text: str, width: int) -> list[str]:
    """Flags and file names stay whole."""
    return textwrap.wrap(text, max(width, _NARROWEST_TEXT), break_long_words=False, break_on_hyphens=False)


def _width() -> int:
    return min(shutil.get_terminal_size().columns, _WIDEST) if sys.stdout.isatty() else _WIDEST


def _erase_progress() -> None:
    if sys.stderr.isatty():
        print(_ERASE, end="", file=sys.stderr, flush=True)


class _Status:
    """What the line of progress says. Any thread may change it."""

    def __init__(self, activity: str) -> None:
        self._start = time.monotonic()
        self._activity = activity
        self._whole: Meter | None = None
        self._stage = ""
        self._iterations: dict[tuple[int, str], Meter] = {}  # by thread, as two Gramians are solved side by side

    def change(self, activity: str, share: float | None = None) -> None:
        """Name the present activity, and the share that is done of the series to which it belongs."""
        now = time.monotonic()
        self._activity = activity
        self._stage = ""
        self._iterations = {}
        if share is None:
            self._whole = None
        else:
            self._whole = self._whole or Meter(now, share)
            self._whole.advance(share, now)

    def listen(self, stage: str, step: int, error: float, share: float | None) -> None:
        now = time.monotonic()
        self._stage = f"{stage} step {step}, {error:.1e}"
        key = threading.get_ident(), stage
        if share is None or share >= 1:
            self._iterations.pop(key, None)
        else:
            self._iterations.setdefault(key, Meter(now, share)).advance(share, now)

    def line(self) -> str:
        now = time.monotonic()
        meter = self._whole or min(list(self._iterations.values()), key=lambda each: each.share, default=None)
        parts = [f"{now - self._start:.1f} s", meter.text(now) if meter else "", self._activity, self._stage]
        return printable(" | ".join(filter(None, parts))).replace("\n", " ")


@contextlib.contextmanager
def progress(activity: str) -> Iterator[Callable[..., None]]:
    """Keep one line on a terminal up to date with the solvers' steps. It yields `_Status.change`."""
    status = _Status(activity)
    if not sys.stderr.isatty():
        yield status.change
        return
    from lrsolve.runtime.progress import listening

    done = threading.Event()

    def draw() -> None:
        while not done.wait(0.1):
            line = status.line()[: shutil.get_terminal_size().columns - 1]
            with _lock:
                print(_ERASE + line, end="", file=sys.stderr, flush=True)

    painter = threading.Thread(target=draw, daemon=True)
    painter.start()
    try:
        with listening(status.listen):
            yield status.change
    finally:
        done.set()
        painter.join()
        _erase_progress()


@contextlib.contextmanager
def catching_ctrl_c() -> Iterator[None]:
    """Let Ctrl-C raise `KeyboardInterrupt` in a block that only waits, instead of ending the process at once."""
    if signal.getsignal(signal.SIGINT) is not signal.SIG_DFL or threading.current_thread() != threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
