"""Everything that commands print: results on standard output; notes, warnings and progress on standard error."""

from __future__ import annotations

import contextlib
import io
import shutil
import sys
import textwrap
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from lrsolve.io.export import printable, show, to_json

_ERASE = "\r\x1b[K"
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


def say_json(value: Any) -> None:
    say(to_json(value))


def say_facts(facts: Iterable[tuple[str, Any]]) -> None:
    """Print labels and values in two columns, leaving out empty values."""
    shown = [(label, show(value)) for label, value in facts if show(value)]
    width = max((len(label) for label, _ in shown), default=0)
    for label, value in shown:
        say(f"{label:<{width}}  " + value.replace("\n", "\n" + " " * (width + 2)))


def say_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a table with numbers aligned to the right. On a terminal, the last column wraps."""
    body = [list(row) for row in rows]
    cells = [list(header), *([show(value).replace("\n", " ") for value in row] for row in body)]
    widths = [max(len(row[column]) for row in cells) for column in range(len(header))]
    numeric = [any(type(row[column]) in (int, float) for row in body) for column in range(len(header))]
    indent = sum(widths[:-1]) + 2 * (len(header) - 1)
    room = shutil.get_terminal_size().columns - indent if sys.stdout.isatty() else 0
    lines = []
    for row in cells:
        if room >= 24 and not numeric[-1]:
            row[-1] = f"\n{' ' * indent}".join(textwrap.wrap(row[-1], room))
        padded = (
            f"{cell:{'>' if right else '<'}{size}}" for cell, right, size in zip(row, numeric, widths, strict=True)
        )
        lines.append("  ".join(padded).rstrip())
    say("\n".join(lines))


def _erase_progress() -> None:
    if sys.stderr.isatty():
        print(_ERASE, end="", file=sys.stderr, flush=True)


@contextlib.contextmanager
def progress(activity: str) -> Iterator[Callable[[str], None]]:
    """Keep one line on a terminal up to date with the solvers' steps; the function yielded changes the activity."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from lrsolve.runtime.progress import listening

    stages: dict[str, str] = {}
    start, done = time.monotonic(), threading.Event()

    def change(new: str) -> None:
        nonlocal activity
        activity = new
        stages.clear()

    def listen(stage: str, step: int, error: float) -> None:
        stages.pop(stage, None)
        stages[stage] = f"{stage} step {step}, {error:.1e}"

    def draw() -> None:
        while not done.wait(0.1):
            parts = [f"{time.monotonic() - start:.1f} s", activity, *sorted(list(stages.values())[-2:])]
            line = printable(" | ".join(parts)).replace("\n", " ")[: shutil.get_terminal_size().columns - 1]
            with _lock:
                print(_ERASE + line, end="", file=sys.stderr, flush=True)

    painter = threading.Thread(target=draw, daemon=True)
    painter.start()
    try:
        with listening(listen):
            yield change
    finally:
        done.set()
        painter.join()
        _erase_progress()
