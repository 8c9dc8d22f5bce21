"""A batch from its jobs to its summaries."""

from __future__ import annotations

import collections
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

from lrsolve.balancing.bound import HINF
from lrsolve.errors import InputError
from lrsolve.io.atomic import write_text
from lrsolve.io.export import to_json, write_csv
from lrsolve.jobs.plan import Job
from lrsolve.jobs.pool import Answer
from lrsolve.jobs.store import Record, Store
from lrsolve.report import page
from lrsolve.report.chart import Chart
from lrsolve.report.summary import default_cut

Executor = Callable[[list[list[Job]]], Iterable[tuple[Job, Answer]]]

# The heading and the key of each column.
_OVERVIEW = (
    ("job", "name"),
    ("status", "status"),
    ("states", "states"),
    ("order", "order"),
    ("stable", "stable"),
    ("bound", "error_bound"),
    ("relative", "relative_bound"),
    ("error seen", "sampled_error"),
    ("relative", "relative_sampled_error"),
    ("seconds", "seconds"),
)
RELATIVE = "Relative means divided by the size of the response: its largest gain, or its H₂ norm for such a bound."
_COLUMNS = (
    *("name", "status", "model", "method", "states", "inputs", "outputs", "order", "stable"),
    *("error_bound", "bound_kind", "bound_metric", "lower_bound", "sampled_error", "seconds"),
    *("output", "message", "warnings", "assumptions", "command"),
    *("response_size", "size_metric", "relative_bound", "relative_sampled_error"),
)
_NAMED = 8  # jobs beside one remark
_CHARTED = 200  # jobs; a page with more would be too slow to open


def run_jobs(jobs: Sequence[Job], store: Store, execute: Executor, force: bool = False) -> Iterator[Record]:
    """The record of each job as soon as it is known; those of an earlier run come first and are marked `reused`."""
    outputs = {store.output(job).resolve() for job in jobs}
    if clash := next((file for job in jobs for file in job.files if file.resolve() in outputs), None):
        raise InputError(f"A result would replace the input {clash}; give -o another folder.")
    groups: dict[str, list[Job]] = {}
    for job in jobs:
        if (record := store.recall(job)) is not None and not force:
            yield {**record, "reused": True}
        elif fault := store.mismatch(job):
            yield {**store.keep(job, {"status": "refused", "message": fault}), "reused": False}
        else:
            groups.setdefault(job.group, []).append(job)
    if groups:
        # The largest files first, so that no long job starts last.
        ordered = sorted(groups.values(), key=lambda group: -sum(map(_size, group[0].files)))
        for job, answer in execute(ordered):
            yield {**store.keep(job, answer), "reused": False}


def _size(path: os.PathLike[str]) -> int:
    return os.path.getsize(path) if os.path.isfile(path) else 0


def tally(records: Sequence[Record]) -> str:
    counts = collections.Counter(record["status"] for record in records)
    names = {"timeout": "out of time", "memory": "out of memory"}
    text = ", ".join(f"{count} {names.get(status, status)}" for status, count in counts.most_common())
    reused = sum(record["reused"] for record in records)
    return f"{len(records)} job{'s' * (len(records) != 1)}: {text}" + (
        f" ({reused} from an earlier run)" if reused else ""
    )


def overview(records: Sequence[Record], without: Collection[str] = ()) -> tuple[list[str], list[list[object]]]:
    """The header and the rows of the main figures. Columns that no job has are left out."""
    # For samples, the bound concerns their fit, and would mislead beside the sampled error.
    no_bound = {"error_bound": None, "relative_bound": None}
    shown = [record | no_bound if "samples" in record else record for record in records]
    columns = [
        (heading, key)
        for heading, key in _OVERVIEW
        if key not in without and (key == "name" or any(record.get(key) is not None for record in shown))
    ]
    rows = [
        [_rounded(record.get(key), 2 if key.startswith("relative") else 3) for _, key in columns] for record in shown
    ]
    return [heading for heading, _ in columns], rows


def _rounded(value: object, digits: int) -> object:
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value


def remarks(records: Sequence[Record]) -> list[tuple[str, str]]:
    """The assumptions, what the figures do not tell, and the warnings, each after the jobs that it concerns."""
    found = [(f"assumed: {note}", record) for record in records for note in record.get("assumptions", ())]
    found += [(note, record) for record in records for note in _explanations(record)]
    found += [(f"warning: {warning}", record) for record in records for warning in record.get("warnings", ())]
    return _by_remark(found)


def _explanations(record: Record) -> Iterator[str]:
    if "default_tol" in record.get("details", ()):
        yield f"order chosen {default_cut(record)}"
    if record.get("bound_metric") not in (None, HINF.name) and "samples" not in record:
        yield f"the bound is on the {record['bound_metric']}"


def refusals(records: Sequence[Record], tracebacks: bool = False) -> list[tuple[str, str]]:
    """The same for why jobs were not reduced."""
    found = [(record["traceback"], record) for record in records if tracebacks and "traceback" in record]
    found += [(f"{record['status']}: {record['message']}", record) for record in records if "message" in record]
    return _by_remark(found)


def _by_remark(found: Iterable[tuple[str, Record]]) -> list[tuple[str, str]]:
    jobs: dict[str, list[str]] = {}
    for remark, record in found:
        jobs.setdefault(remark, []).append(record["name"])
    return [(_some(names), remark) for remark, names in jobs.items()]


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:_NAMED]) + (f" and {len(names) - _NAMED} more" if len(names) > _NAMED else "")


def as_json(records: Sequence[Record]) -> dict[str, object]:
    return {"jobs": [{key: value for key, value in record.items() if key != "charts"} for record in records]}


def write_summaries(records: Sequence[Record], store: Store, report: bool) -> list[str]:
    """Write the summaries into the output folder, and return their names."""
    write_text(store.folder / "summary.json", to_json(as_json(records)) + "\n")
    cells = ([record.get(column) for column in _COLUMNS] for record in records)
    rows = ([" | ".join(cell) if isinstance(cell, list) else cell for cell in row] for row in cells)
    write_csv(store.folder / "summary.csv", _COLUMNS, rows)
    if not report:
        return ["summary.csv", "summary.json"]
    header, figures = overview(records)
    parts = [page.paragraph(f"{tally(records)}."), page.table(header, figures, range(len(records)))]
    if "relative" in header:
        parts.append(page.paragraph(RELATIVE))
    explained = _by_remark((note, record) for record in records for note in _explanations(record))
    parts += [page.paragraph(f"{names}: {note}.") for names, note in explained]
    parts += [page.problem(f"{names}: {reason}") for names, reason in refusals(records)]
    if len(records) > _CHARTED:
        parts.append(
            page.paragraph(f"The first {_CHARTED} jobs have charts; `lrsolve reduce --report` draws any other.")
        )
    for number, record in enumerate(records):
        charts = [Chart.from_plain(chart) for chart in record.get("charts", ())] if number < _CHARTED else []
        parts += [page.heading(record["name"], number), page.section(record, charts)]
    write_text(store.folder / "report.html", page.page("Reduced models", parts))
    return ["summary.csv", "summary.json", "report.html"]
