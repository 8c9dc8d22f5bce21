"""The same jobs on Dask distributed.

Each Dask thread supervises a worker process of its own, so time limits hold there too, and a job that crashes
does not take the Dask worker with it.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from lrsolve.errors import InputError, LrsolveError, import_extra, warn
from lrsolve.jobs.plan import Job
from lrsolve.jobs.pool import Answer, Terms, Worker
from lrsolve.jobs.store import changed_file, digest, unseen
from lrsolve.runtime.resources import cores, process_budget

# Seconds between the looks for a file, which a network file system may show to a node a little late.
_PAUSES = (0.1, 0.4, 1.5, 3.0)

_own = threading.local()


def run_on_cluster(groups: Sequence[Sequence[Job]], terms: Terms, address: str) -> Iterator[tuple[Job, Answer]]:
    """Run each group as one task. Dask repeats the task of a worker that is lost."""
    distributed = import_extra("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Start one with `dask scheduler`, "
            "and pass the address that it prints."
        ) from error
    with client:
        if not client.nthreads():
            warn(f"The scheduler has no workers yet; the jobs wait for them (dask worker {address}).")
        futures = client.map(_run_group, [_Parcel(group, terms) for group in groups], pure=False)
        waiting = dict(zip((future.key for future in futures), groups, strict=True))
        for future in distributed.as_completed(futures, loop=client.loop):
            group = waiting.pop(future.key)
            if future.status == "cancelled":
                raise LrsolveError(f"The scheduler at {address} went away. Run the batch again to do what is missing.")
            try:
                answers = future.result()
            except Exception as error:
                answers = [{"status": "failed", "message": f"The cluster could not run the job: {error}"}] * len(group)
            future.release()
            yield from zip(group, answers, strict=True)


class _Parcel:
    """Keeps Dask from searching the jobs for tasks and keys."""

    def __init__(self, group: Sequence[Job], terms: Terms) -> None:
        self.group, self.terms = group, terms
        files = dict.fromkeys(file for job in group for file in job.files)
        self.digests = {file: digest(file) for file in files}  # as the command sees them


def _run_group(parcel: _Parcel) -> list[Answer]:
    """On a Dask worker. A limit of 0 in the terms stands for this thread's share of the worker."""
    from distributed import get_worker

    host, terms = get_worker(), parcel.terms
    slots = host.state.nthreads
    memory = min(0.8 * (host.memory_manager.memory_limit or float("inf")), process_budget()) // slots
    terms = replace(terms, threads=terms.threads or max(1, cores() // slots), memory=terms.memory or int(memory))
    if not hasattr(_own, "worker"):
        _own.worker = Worker()
    # Without one file of a set, the worker would not fail, but reduce another model.
    changed = _still_changed(parcel.digests)
    if changed is None:
        answers = [answer for _, answer in _own.worker.run(parcel.group, terms)]
        changed = changed_file(parcel.digests)
    return answers if changed is None else [unseen(changed)] * len(parcel.group)


def _still_changed(digests: dict[Path, str]) -> Path | None:
    for pause in _PAUSES:
        if changed_file(digests) is None:
            return None
        time.sleep(pause)
    return changed_file(digests)
