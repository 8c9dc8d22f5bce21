"""`lrsolve bench`."""

import contextlib
import os
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from lrsolve.cli import terminal
from lrsolve.cli.options import Band, Json, Model, ModelOptions, Report, StabilityShift, Time, given, protect
from lrsolve.cli.solve import Hertz, Residual

if TYPE_CHECKING:
    from lrsolve.jobs.trials import Trial
    from lrsolve.report.chart import Chart

_COUNTS = ("steps", "factorizations")
_SPREAD = 10  # a ratio of steps from which the slowest strategy would squeeze the others on a linear axis
_INTERRUPTED = 130  # the status that a shell gives to a command that Ctrl-C has ended
_DIFFERENCE = "The difference is that of the Hankel values from those of the first route, relative to σ₁."


def bench(
    model: Model,
    tol: Residual = 1e-10,
    timeout: Annotated[float, Option(metavar="SECONDS", help="The time limit of each strategy.")] = 60.0,
    time: Time = None,
    band: Band = None,
    hz: Hertz = False,
    order: Annotated[int, Option("--order", "-r", metavar="R", help="With --time or --band: the reduced order.")] = 20,
    stability_shift: StabilityShift = 0.0,
    solver: Annotated[str, Option(metavar="NAME", help="Try only this solver or route.")] = "auto",
    shifts: Annotated[str, Option(metavar="NAME", help="Try only this shift strategy.")] = "auto",
    backend: Annotated[str, Option(metavar="NAME", help="Use this back end throughout.")] = "auto",
    csv: Annotated[Path | None, Option(metavar="FILE", help="Write the table as CSV.")] = None,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Plot the convergence: .html, .png, .pdf, .svg.")] = None,
    report: Report = None,
    as_json: Json = False,
    *,
    loading: ModelOptions,
) -> int:
    """Try every solver, shift strategy and back end on a model.

    They compute its two Gramians; with --time or --band, the routes of TLBT or FLBT reduce it. After Ctrl-C, the
    finished rows are printed.

    Example: lrsolve bench model.mat --timeout 20 --report bench.html
    """
    from lrsolve.balancing.limited.base import check_window
    from lrsolve.io.atomic import check_writable
    from lrsolve.io.export import write_csv
    from lrsolve.jobs.trials import Trial, applicable, limited_method, state_space
    from lrsolve.linalg.arrays import as_count, as_positive
    from lrsolve.report.page import check_page_output
    from lrsolve.report.plots import check_chart_output, save_charts

    method, timeout = limited_method(time, band, hz), as_positive("--timeout", timeout)
    problem: dict[str, Any] = {"model": model, "loading": given(loading), "window": (time, band, hz)}
    problem |= {"tol": as_positive("--tol", tol), "order": as_count("--order", order)}
    problem["stability_shift"] = as_positive("--stability-shift", stability_shift, zero=True)
    loaded = loading.load(model)
    for path, check in ((csv, check_writable), (plot, check_chart_output), (report, check_page_output)):
        if path:
            check(path)
            protect(path, loaded.files)
    system = state_space(loaded)
    if method:
        check_window(method, system)
    trials = applicable(system, method, Trial(solver, shifts, backend))
    rows = _run(trials, problem, timeout)
    is_interrupted = len(rows) < len(trials)
    labels = (trial.label.removesuffix(f", {backend} back end") for trial in trials)  # if it is that of all
    labelled = dict(zip(labels, rows, strict=False))
    _compare_values(rows)
    figures = (*_COUNTS, "rank", "difference") if method else (*_COUNTS, "columns", "rank", "residual")
    table = ("strategy", *figures, "seconds", "peak MB"), [_line(*item, figures) for item in labelled.items()]
    notes = [f"{label}: {_note(row)}" for label, row in labelled.items() if _note(row)] + [_DIFFERENCE] * bool(method)
    if as_json:
        terminal.say_json(
            {"model": loaded.name, "n": system.n, "tol": tol, "rows": rows, "interrupted": is_interrupted}
        )
    else:
        terminal.say_table(*table)
        terminal.say("\n".join(["", *notes]))
    if is_interrupted:
        terminal.tell(f"interrupted after {len(rows)} of {len(trials)} strategies; no file was written")
        return _INTERRUPTED
    if csv:
        header = ("solver", "shifts", "backend", "status", *figures, "seconds", "peak_bytes", "used", "message")
        write_csv(csv, header, ([row.get(name) for name in header] for row in rows))
    title = f"Solvers on {os.path.basename(loaded.name)}, {system.n:,} states"
    for path in filter(None, (plot, report)):
        save_charts(path, [_convergence(labelled)], title, [table], notes)
    return 0 if any(row["status"] == "ok" for row in rows) else 1


def _run(trials: list["Trial"], problem: dict[str, Any], timeout: float) -> list[dict[str, Any]]:
    """A row for each trial, or for those that have finished before Ctrl-C."""
    from lrsolve.jobs.trials import run_trial

    rows = []
    with terminal.progress("starting") as change, contextlib.suppress(KeyboardInterrupt), terminal.catching_ctrl_c():
        for done, trial in enumerate(trials):
            change(f"{trial.label} ({done + 1} of {len(trials)})", done / len(trials))
            rows.append(run_trial(trial, problem, timeout))
    return rows


def _convergence(labelled: dict[str, dict[str, Any]]) -> "Chart":
    """Further back ends hardly change the steps, so they get no curves of their own."""
    from lrsolve.report.chart import COLOURS, Chart, Curve

    backend = next(iter(labelled.values()))["backend"]
    histories = {
        label: row["history"] for label, row in labelled.items() if row.get("history") and row["backend"] == backend
    }
    curves = [
        Curve(label, range(1, len(history) + 1), history, "line" if index < len(COLOURS) else "dashed")
        for index, (label, history) in enumerate(histories.items())
    ]
    steps = [len(history) for history in histories.values()]
    is_spread = max(steps, default=0) > _SPREAD * min(steps, default=0)
    return Chart("Convergence", "step", "relative error", curves, log_x=is_spread)


def _compare_values(rows: list[dict[str, Any]]) -> None:
    """Give each route the largest difference of its values from the first route's, relative to σ₁."""
    routes = [row for row in rows if row.get("hsv")]
    for row in routes:
        first = routes[0]["hsv"]
        row["difference"] = max(abs(a - b) for a, b in zip_longest(row["hsv"], first, fillvalue=0)) / (first[0] or 1)


def _line(label: str, row: dict[str, Any], figures: tuple[str, ...]) -> list[Any]:
    memory = round(row["peak_bytes"] / 1e6) if "peak_bytes" in row else None
    name = label if row["status"] == "ok" else f"{label} ({row['status']})"
    return [name, *(row.get(key) for key in figures), row.get("seconds"), memory]


def _note(row: dict[str, Any]) -> str:
    if row["status"] != "ok":
        return f"{row['status']}: {row['message']}"
    choice = f"chose {row['used']}" if row["solver"] == "auto" else None
    return "; ".join(filter(None, (choice, row.get("message"))))
