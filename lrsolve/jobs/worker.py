"""The process that does jobs: one JSON request a line on standard input, and one answer a line on standard output.

It writes no files, so it can be killed at any moment, and it ends when its input closes.
"""

from __future__ import annotations

import base64
import errno
import io
import json
import os
import queue
import sys
import threading
import traceback
from typing import Any

from lrsolve.errors import LrsolveError
from lrsolve.io.export import explain
from lrsolve.io.files import dump_variables
from lrsolve.io.results import reduction_variables
from lrsolve.jobs.child import OUT_OF_MEMORY
from lrsolve.jobs.recipe import Recipe, open_model
from lrsolve.jobs.session import Session
from lrsolve.runtime.resources import process_limits
from lrsolve.runtime.watch import watched

# Errors of the system that say nothing about a file's content.
_PASSING = (errno.ENOENT, errno.EACCES, errno.EPERM, errno.ESTALE, errno.EIO, errno.ETIMEDOUT, errno.EMFILE)


class Desk:
    """Answers requests, and keeps the model of the latest one until told that it was the last of its group."""

    def __init__(self) -> None:
        self._session: Session | None = None

    def answer(self, request: dict[str, Any]) -> dict[str, Any]:
        recipe = Recipe(request["model"], request["options"])
        try:
            with process_limits(request["threads"], request["memory"]):
                self._session = self._session or Session(open_model(recipe.model, recipe.options), recipe)
                outcome = self._session.run(recipe, request["compare"])
                file = io.BytesIO()
                dump_variables(file, request["suffix"], reduction_variables(outcome.result))
            charts = [chart.to_plain() for chart in outcome.charts]
            content = base64.b64encode(file.getvalue()).decode()
            return {"status": "reduced", **outcome.summary, "charts": charts, "content": content}
        except Exception as error:
            notes = list(self._session.loaded.notes) if self._session else []
            status = _status(error)
            trace = {"traceback": traceback.format_exc()} if status == "failed" else {}
            return {"status": status, "message": explain(error), "assumptions": notes, **trace}
        finally:
            if request["last"]:
                self._session = None


def _status(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "memory"
    # A refusal is final for this input; a missing package or a file that cannot be opened may be put right.
    cause = error.__cause__
    passing = isinstance(cause, ImportError) or (isinstance(cause, OSError) and cause.errno in _PASSING)
    return "refused" if isinstance(error, LrsolveError) and not passing else "failed"


def main() -> None:
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        for line in sys.stdin.buffer:
            requests.put(line)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    desk, answer = Desk(), {"status": "ready"}
    while True:
        try:
            print(json.dumps(answer), file=answers, flush=True)
        except BrokenPipeError:
            os._exit(0)
        request = json.loads(requests.get())
        with watched(request["memory"], lambda _message: os._exit(OUT_OF_MEMORY)):
            answer = desk.answer(request)
