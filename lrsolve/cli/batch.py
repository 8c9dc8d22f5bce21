"""`lrsolve batch`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from lrsolve.cli import terminal
from lrsolve.cli.options import Json, ModelOptions, ReductionOptions, RunOptions, given

if TYPE_CHECKING:
    from lrsolve.jobs.run import Executor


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
    store, done = Store(output, suffix, compare=not execution.no_report), {}
    with terminal.progress(f"0 of {len(jobs)} jobs done") as change:
        for record in run.run_jobs(jobs, store, execute, execution.force):
            done[record["name"]] = record
            change(f"{len(done)} of {len(jobs)} jobs done, last {record['name']}: {record['status']}")
    records = [done[job.name] for job in jobs]
    if as_json:
        terminal.say_json(run.as_json(records))
    else:
        terminal.say_table(list(run.OVERVIEW), run.overview(records))
        for remark, names in run.remarks(records, run_options.debug).items():
            others = f" and {len(names) - 8} more" if len(names) > 8 else ""
            terminal.say(f"\n{', '.join(names[:8])}{others}\n  {remark}")
    written = run.write_summaries(records, store, not execution.no_report)
    if not as_json:
        terminal.say(f"\n{run.tally(records)}. In {output}: the models, {', '.join(written)}.")
    return int(any(record["status"] != "reduced" for record in records))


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
