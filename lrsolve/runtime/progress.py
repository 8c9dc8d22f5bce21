"""How the solvers tell of their steps."""

from __future__ import annotations

import contextlib
import contextvars
from collections.abc import Callable, Iterator

from lrsolve.runtime.parallel import checkpoint

Listener = Callable[[str, int, float], None]

_listener: contextvars.ContextVar[Listener | None] = contextvars.ContextVar("listener", default=None)


def report(stage: str, step: int, error: float) -> None:
    """Tell the listener, if any, that `stage` has reached a relative `error` at `step`. Also a checkpoint."""
    checkpoint()
    listener = _listener.get()
    if listener is not None:
        listener(stage, step, error)


@contextlib.contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send the progress of the calls inside the block to `listener`, from any of their threads."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
