"""`lrsolve batch`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from lrsolve.cli import terminal
from lrsolve.cli.options import Json, ModelOptions, ReductionOptions, RunOptions, given

if TYPE_CHECKING:
    from lrsolve.jobs.run import Executor
    from lrsolve.jobs.store import Record, Store


@dataclass(frozen=True)
class Execution:
    """Where the jobs run, and what they write."""

    workers: Annotated[
        int | None, Option(metavar="N", help="Processes that share --threads and --memory.  [default: one a core]")
    ] = None
    timeout: Annotated[float | None, Option(metavar="SECONDS", help="The time limit of each job.")] = None
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")] = None
    file_format: Annotated[str, Option("--format", metavar="NAME", help="Save models as mat or npz.")] = "mat"
    force: Annotated[bool, Option("--force", help="Also repeat the jobs that are up to date.")] = False
    no_report: Annotated[bool, Option("--no-report", help="Skip report.html and the errors measured for it.")] = False


def batch(
    source: Annotated[Path, Argument(metavar="JOBS.toml|FOLDER", help="A job file, or a folder or archive of models.")],
    output: Annotated[Path, Option("--output", "-o", metavar="FOLDER", help="Where models and summaries go.")],
    execution: Execution,
    reduction: ReductionOptions,
    loading: ModelOptions,
    as_json: Json = False,
    *,
    run_options: RunOptions,
) -> int:
    """Reduce many models, and write summaries and a report.

    A rerun does only what is missing or has changed. Options given here apply to every job. The exit status is 1
    if any job was not reduced.

    Example: lrsolve batch jobs.toml -o reduced

    \b
    A job file has the options below as its keys, such as stability_shift = 0.08:
        timeout = 600                  # a default for all jobs
        [[job]]                        # 2 models × 2 methods × 2 orders
        models = ["gallery:fom", "gallery:steel:n=2000"]
        methods = ["bt", "tlbt"]
        orders = [10, 20]
        time = [0, 10]                 # goes to the methods that take it
        [[job]]
        model = "thermal/*.mat"        # paths count from the job file
        tol = 1e-3
        relative = true
    """
    from lrsolve.jobs import run
    from lrsolve.jobs.plan import plan
    from lrsolve.jobs.store import Store
    from lrsolve.linalg.arrays import as_choice, as_positive

    suffix = "." + as_choice("format", execution.file_format.lstrip("."), ("mat", "npz"))
    execute = _executor(execution, run_options, suffix)
    lone: list[str] = []
    jobs = plan(source, given(reduction, loading), output, lone)
    for file in lone:
        terminal.tell(f"passed over: {file} is a lone matrix, which belongs to no model")
    if execution.timeout is not None:
        jobs = [replace(job, timeout=as_positive("--timeout", execution.timeout)) for job in jobs]
    store = Store(output, suffix, compare=not execution.no_report)
    kept = store.set_aside(jobs)
    if kept:
        terminal.tell(f"kept: the files of an earlier batch with other jobs, as {', '.join(kept)}")
    done = {}
    with terminal.progress("starting") as change:
        change(f"0 of {len(jobs)} jobs done", 0.0)
        reused = 0  # these come first and take no time, so they are no part of the bar
        for record in run.run_jobs(jobs, store, execute, execution.force):
            done[record["name"]] = record
            reused += record["reused"]
            share = (len(done) - reused) / max(len(jobs) - reused, 1)
            change(f"{len(done)} of {len(jobs)} jobs done, last {record['name']}: {record['status']}", share)
    records = [done[job.name] for job in jobs]
    if as_json:
        terminal.say_json(run.as_json(records))
        run.write_summaries(records, store, not execution.no_report)
    else:
        _finish(records, store, not execution.no_report, run_options.debug)
    return int(any(record["status"] != "reduced" for record in records))


def _finish(records: list["Record"], store: "Store", report: bool, tracebacks: bool) -> None:
    """Print the results and write the summaries. What needs the user's attention most comes last."""
    from lrsolve.jobs import run

    for names, remark in run.remarks(records):
        terminal.say(f"{names}\n  {remark}\n")
    header, rows = run.overview(records, without=["states"])
    terminal.say_table(header, rows)
    if "relative" in header:
        terminal.say(run.RELATIVE)
    try:
        written = run.write_summaries(records, store, report)
        terminal.say(f"\n{run.tally(records)}. In {store.folder}: the models, {', '.join(written)}.")
    finally:
        for names, reason in run.refusals(records, tracebacks):
            terminal.say(f"\n{names}\n  {reason}")


def _executor(execution: Execution, run_options: RunOptions, suffix: str) -> "Executor":
    from lrsolve.errors import InputError
    from lrsolve.jobs.cluster import run_on_cluster
    from lrsolve.jobs.pool import Terms, run_here
    from lrsolve.linalg.arrays import as_count
    from lrsolve.runtime.resources import cores, process_budget

    terms = Terms(cores(), process_budget(), suffix, not execution.no_report)
    workers = None if execution.workers is None else as_count("--workers", execution.workers)
    if not (address := execution.scheduler):
        return lambda groups: run_here(groups, terms, workers)
    if workers:
        raise InputError("--workers does not apply with --scheduler; the cluster's own workers do the jobs.")
    each = replace(terms, threads=run_options.threads or 0, memory=terms.memory if run_options.memory else 0)
    return lambda groups: run_on_cluster(groups, each, address)
