"""The output folder: a model and a record for each job, from which a rerun tells what is left to do."""

from __future__ import annotations

import base64
import contextlib
import fcntl
import functools
import hashlib
import itertools
import json
import os
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lrsolve import __version__
from lrsolve.balancing.registry import OPTIONS, Takes
from lrsolve.errors import InputError, LrsolveError
from lrsolve.io.atomic import TEMPORARY, atomic_write, check_writable, write_text
from lrsolve.jobs.plan import Job

Record = dict[str, Any]

_SYSTEM_FILES = [key for key, option in OPTIONS.items() if option.takes is Takes.SYSTEM]
_FINAL = ("reduced", "refused")
_SUMMARIES = ("summary.csv", "report.html", "summary.json")  # the last tells whether the others are to be kept


class Store:
    """A job's record is written after its model and holds the model's checksum, so a torn pair is seen as such."""

    def __init__(self, folder: Path, suffix: str, compare: bool) -> None:
        self.folder, self._records, self._suffix, self._compare = folder, folder / ".records", suffix, compare
        self._digest = functools.cache(digest)
        try:
            self._records.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot create the folder {folder}: {error.strerror}. Give -o another one.") from error
        check_writable(folder / "summary.json")
        self._lock()
        for leftover in (*folder.glob(TEMPORARY), *self._records.glob(TEMPORARY)):
            leftover.unlink(missing_ok=True)

    def _lock(self) -> None:
        """Keep other processes out while this store lives. The system lifts the lock however this process ends."""
        with contextlib.suppress(OSError):  # some file systems have no locks
            descriptor = os.open(self._records / "lock", os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW, 0o666)
            weakref.finalize(self, os.close, descriptor)
            try:
                fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError) as error:
                raise InputError(
                    f"Another batch is writing to {self.folder}. Wait until it ends, or give -o another folder."
                ) from error

    def output(self, job: Job) -> Path:
        return self.folder / f"{job.name}{self._suffix}"

    def fingerprint(self, job: Job) -> str:
        """A checksum of all that decides the result. It leaves out where the files lie, and when they were written."""
        options = {key: value for key, value in job.recipe.options.items() if key != "initial"}
        options |= {key: os.path.basename(options[key]) for key in _SYSTEM_FILES if key in options}
        inputs = [os.path.basename(job.recipe.model), *((file.name, self._digest(file)) for file in job.files)]
        return hashlib.sha256(json.dumps([__version__, options, inputs, job.sha256]).encode()).hexdigest()

    def mismatch(self, job: Job) -> str | None:
        """Why the job's files are not those that the job file names by their checksums."""
        if missing := set(job.sha256) - {self._digest(file) for file in job.files}:
            return f"No file of this model has the checksum {min(missing)}; it is damaged or another version."
        return None

    def recall(self, job: Job) -> Record | None:
        """The record of an earlier run, if it still holds."""
        fingerprint, record = self.fingerprint(job), self._read(job)
        if record.get("fingerprint") != fingerprint or record.get("status") not in _FINAL:
            return None
        if record["status"] == "reduced" and (
            record.get("checksum") != digest(self.output(job)) or (self._compare and not record.get("charts"))
        ):
            return None
        return self._headed(job, record)

    def keep(self, job: Job, answer: Record) -> Record:
        """Write a worker's answer. A write that fails makes the job a failed one."""
        if answer["status"] == "refused":
            changed = changed_file({file: self._digest(file) for file in job.files})
            if changed is not None:
                answer = unseen(changed)
        record, output = {**answer, "fingerprint": self.fingerprint(job)}, self.output(job)
        try:
            if "content" in record:
                content = base64.b64decode(record.pop("content"))
                record["checksum"] = hashlib.sha256(content).hexdigest()
                with atomic_write(output) as file:
                    file.write(content)
            elif (earlier := self._read(job)).get("checksum") == digest(output):
                if earlier.get("fingerprint") == record["fingerprint"]:
                    return self._headed(job, record)
                output.unlink()  # it belongs to input or options that are gone
            write_text(self._records / f"{job.name}.json", json.dumps(record))
        except (LrsolveError, OSError) as error:
            record = {"status": "failed", "message": str(error)}
        return self._headed(job, record)

    def set_aside(self, jobs: Sequence[Job]) -> list[str]:
        """Give one number to all that an earlier batch has left, and these jobs would lose. Returns the new names."""
        inputs = {file.resolve() for job in jobs for file in job.files}
        files = [self.output(job) for job in jobs if self._holds_another_model(job)]
        files = [file for file in files if file.resolve() not in inputs]
        if not files and self._listed() <= {job.name for job in jobs}:
            return []
        files += [self.folder / name for name in _SUMMARIES]
        taken = {path.name for path in self.folder.iterdir()} | {self.output(job).name for job in jobs}
        number = next(k for k in itertools.count(1) if taken.isdisjoint(_numbered(file, k).name for file in files))
        try:
            return [file.rename(_numbered(file, number)).name for file in files if file.exists()]
        except OSError as error:
            raise InputError(f"Cannot keep the earlier results in {self.folder}: {error.strerror}.") from error

    def _holds_another_model(self, job: Job) -> bool:
        """Whether the job's output is the result for another file of the same name."""
        earlier = self._read(job)
        is_other = earlier.get("model", job.recipe.model) != job.recipe.model
        return is_other and earlier.get("fingerprint") != self.fingerprint(job) and self.output(job).exists()

    def _listed(self) -> set[str]:
        """The names of the jobs in the summaries."""
        try:
            return {job["name"] for job in json.loads((self.folder / "summary.json").read_bytes())["jobs"]}
        except (OSError, ValueError, TypeError, KeyError):
            return set()

    def _read(self, job: Job) -> Record:
        try:
            return dict(json.loads((self._records / f"{job.name}.json").read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}

    def _headed(self, job: Job, record: Record) -> Record:
        """The record as the summaries show it."""
        output = self.output(job).name if record["status"] == "reduced" else None
        shown = {key: value for key, value in record.items() if key not in ("fingerprint", "checksum")}
        recipe = job.recipe
        place = {"model": recipe.model, "method": recipe.options["method"], "command": recipe.command}
        return {"name": job.name, **shown, **place, "output": output}


def _numbered(file: Path, number: int) -> Path:
    return file.with_suffix(f".{number}{file.suffix}")


def changed_file(digests: dict[Path, str]) -> Path | None:
    """The first file that this process does not find with the given checksum."""
    return next((file for file, expected in digests.items() if digest(file) != expected), None)


def unseen(file: Path) -> Record:
    """The answer for a job whose worker did not see the file that the command saw. It is not final."""
    message = f"The worker could not read {file}, or found other content in it than the command did."
    return {"status": "failed", "message": f"{message} Check that all nodes see it, and run the batch again."}


def digest(path: Path) -> str:
    """The checksum of a file's content."""
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return "unreadable"
