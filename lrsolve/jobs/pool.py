"""Worker processes on this machine, each watched for its time and its memory."""

from __future__ import annotations

import contextlib
import json
import math
import queue
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from lrsolve.errors import MemoryLimitError
from lrsolve.jobs.child import OUT_OF_MEMORY, spawn
from lrsolve.jobs.plan import Job
from lrsolve.runtime.resources import INTERPRETER_BYTES, LEAST_PROCESS_BYTES, format_bytes
from lrsolve.runtime.watch import outgrown, resident

Answer = dict[str, Any]

_POLL = 0.1
_START_LIMIT = 300.0


@dataclass(frozen=True)
class Terms:
    """What one job may use, and what it hands back."""

    threads: int
    memory: int  # bytes for the whole process
    suffix: str = ".mat"
    compare: bool = True


class _Lost(Exception):
    """The process gave no answer; the arguments are the job's status and message."""


class Worker:
    """A process that does one job at a time. It starts when needed, and again after it was lost."""

    def __init__(self, stop: threading.Event | None = None) -> None:
        self._stop = stop or threading.Event()
        self._process: Any = None
        self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def run(self, group: Sequence[Job], terms: Terms) -> Iterator[tuple[Job, Answer]]:
        """Do jobs that share a model."""
        for job in group:
            if self._stop.is_set():
                return
            request = {**vars(job.recipe), **vars(terms), "last": job is group[-1]}
            try:
                if self._process is None or self._process.poll() is not None:
                    self._start()
                with contextlib.suppress(OSError):
                    self._process.stdin.write(json.dumps(request).encode() + b"\n")
                    self._process.stdin.flush()
                answer = self._receive(job.timeout or math.inf, terms.memory)
            except _Lost as lost:
                self.close()
                answer = {"status": lost.args[0], "message": lost.args[1]}
            yield job, answer

    def _start(self) -> None:
        self.close()
        try:
            self._process = spawn("lrsolve.jobs.worker")
        except OSError as error:
            raise _Lost("failed", f"A worker could not be started ({error}); try fewer --workers.") from error
        self._lines = queue.SimpleQueue()
        threading.Thread(target=_forward, args=(self._process.stdout, self._lines), daemon=True).start()
        self._receive(_START_LIMIT, sys.maxsize)

    def _receive(self, seconds: float, memory: int) -> Answer:
        deadline = time.monotonic() + seconds
        while not self._stop.is_set():
            with contextlib.suppress(queue.Empty):
                line = self._lines.get(timeout=max(0.0, min(_POLL, deadline - time.monotonic())))
                if not line.endswith(b"\n"):
                    code = self._process.wait()
                    if code == OUT_OF_MEMORY:
                        raise _Lost("memory", outgrown(memory))
                    raise _Lost("killed", _obituary(code))
                return dict(json.loads(line))
            if time.monotonic() >= deadline:
                raise _Lost("timeout", f"The job was stopped at its time limit of {seconds:g} s; raise --timeout.")
            if resident(self._process.pid) > memory:  # its own watch cannot run during some LAPACK calls
                raise _Lost("memory", outgrown(memory))
        raise _Lost("killed", "The batch was stopped.")

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            with contextlib.suppress(OSError):
                self._process.stdin.close()
            self._process = None


def _forward(stream: Any, lines: queue.SimpleQueue[bytes]) -> None:
    with stream:
        for line in stream:
            lines.put(line)
    lines.put(b"")


def _obituary(code: int) -> str:
    if code >= 0:
        return f"The worker ended with the status {code} before the job was done."
    hint = " The system does that when it runs out of memory; set --memory." if code == -9 else ""
    return f"The worker was ended by signal {-code} ({signal.strsignal(-code)}).{hint}"


def run_here(groups: Sequence[Sequence[Job]], total: Terms, workers: int | None) -> Iterator[tuple[Job, Answer]]:
    """Run the groups on workers that divide the cores and memory. A job too large for a share then runs alone."""
    least = INTERPRETER_BYTES + LEAST_PROCESS_BYTES
    if total.memory < least:
        raise MemoryLimitError(
            f"The memory budget is {format_bytes(total.memory)}, but a batch has a worker process beside its own. "
            f"Give --memory at least {format_bytes(least)}."
        )
    total = replace(total, memory=total.memory - INTERPRETER_BYTES)
    count = max(1, min(workers or total.threads, total.threads, len(groups), total.memory // LEAST_PROCESS_BYTES))
    share = replace(total, threads=total.threads // count, memory=total.memory // count)
    large: dict[str, list[Job]] = {}
    for job, answer in _side_by_side(groups, share, count):
        if answer["status"] == "memory" and count > 1:
            large.setdefault(job.group, []).append(job)
        else:
            yield job, answer
    yield from _side_by_side(list(large.values()), total, 1)


def _side_by_side(groups: Sequence[Sequence[Job]], terms: Terms, count: int) -> Iterator[tuple[Job, Answer]]:
    pending, stop = iter(groups), threading.Event()
    answers: queue.SimpleQueue[tuple[Job, Answer] | Exception] = queue.SimpleQueue()

    def attend() -> None:
        with contextlib.closing(Worker(stop)) as worker:
            try:
                for group in pending:
                    for pair in worker.run(group, terms):
                        answers.put(pair)
            except Exception as error:
                answers.put(error)

    threads = [threading.Thread(target=attend, daemon=True) for _ in range(count)]
    for thread in threads:
        thread.start()
    try:
        for _ in range(sum(map(len, groups))):
            if isinstance(item := answers.get(), Exception):
                raise item
            yield item
    finally:
        stop.set()
        for thread in threads:
            thread.join()
