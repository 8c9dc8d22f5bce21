"""How the solvers tell of their steps."""

from __future__ import annotations

import contextlib
import contextvars
import math
from collections.abc import Callable, Iterator

from lrsolve.runtime.parallel import checkpoint

Listener = Callable[[str, int, float, float | None], None]

_listener: contextvars.ContextVar[Listener | None] = contextvars.ContextVar("listener", default=None)


def report(stage: str, step: int, error: float, share: float | None = None) -> None:
    """Tell the listener, if any, that `stage` has reached a relative `error` at `step`. Also a checkpoint.

    `share` estimates how much of the stage's work is done, from 0 to 1.
    """
    checkpoint()
    listener = _listener.get()
    if listener is not None:
        listener(stage, step, error, share)


def share_of(error: float, goal: float) -> float:
    """How far a relative error has come from 1 to its goal, if it falls by the same factor in each step."""
    if error <= goal:
        return 1.0
    return math.log(error) / math.log(goal) if goal > 0 and error < 1 else 0.0


@contextlib.contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send the progress of the calls inside the block to `listener`, from any of their threads."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
