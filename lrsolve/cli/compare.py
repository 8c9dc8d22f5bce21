"""`lrsolve compare`."""

import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from lrsolve.cli import terminal
from lrsolve.cli.options import Band, Json, Model, ModelOptions, Report, Time
from lrsolve.cli.saved import is_reduction, stored_names
from lrsolve.cli.solve import Hertz
from lrsolve.errors import InputError

if TYPE_CHECKING:
    from lrsolve.report.page import Table

# The key and the heading of each column, in the table of claims and in that of measured errors.
_CLAIMED = {
    "name": "model",
    "method": "method",
    "order": "order",
    "stable": "stable",
    "claim": "claims",
    "c_x0": "x₀ bound",
}
_MEASURED = {
    "name": "model",
    "over": "over",
    "hinf_error": "H∞ error",
    "hinf_relative": "relative",
    "h2_error": "H₂ error",
    "h2_relative": "relative",
    "hankel_error": "Hankel error",
    "initial_error": "x₀ error",
}
_LARGEST_ROM = 500  # states; one that exceeds both this and the model is taken for the full model
_INITIAL = "The x₀ error and its bound are those of the response to an initial state X0·z₀ with ‖z₀‖ = 1, in L₂."
_KINDS = {
    "lower estimate": "The H∞ error is a lower estimate: the true error at the worst frequency found.",
    "sampled": "The H∞ error is only the largest at the sampled frequencies.",
}


def compare(
    model: Model,
    reduced: Annotated[list[str], Argument(metavar="ROM...", help="Saved reductions, or any other model files.")],
    time: Time = None,
    band: Band = None,
    hz: Hertz = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Plot the responses and errors as .html, .png, .pdf or .svg.")
    ] = None,
    report: Report = None,
    as_json: Json = False,
    *,
    loading: ModelOptions,
) -> None:
    """Measure the errors of reduced models, beside their bounds.

    Each is measured over the window or band that it was made for, unless --time or --band gives one for all.

    Example: lrsolve compare model.mat bt.mat tlbt.mat --report errors.html
    """
    from lrsolve.jobs.trials import limited_method
    from lrsolve.report.comparison import Comparison
    from lrsolve.report.page import check_page_output
    from lrsolve.report.plots import check_chart_output, save_charts

    scope = limited_method(time, band, hz)
    if plot:
        check_chart_output(plot)
    if report:
        check_page_output(report)
    with terminal.progress("loading") as change:
        full = loading.load(model).system
        candidates = [(name, _read(name, getattr(full, "dt", None))) for name in reduced]
        _notice_swap(model, full, candidates)
        comparison = Comparison(full, scope)
        rows: list[dict[str, Any]] = []
        for name, candidate in candidates:
            change(f"measuring {name}", len(rows) / len(candidates))
            try:
                rows.append(comparison.add(name, candidate))
            except InputError as error:
                raise InputError(f"Cannot compare {name} with {model}. {error}") from error
        tables = _tables(rows)
        notes = _notes(rows)
        if plot or report:
            change("plotting")
            charts = comparison.charts()
            for path in filter(None, (plot, report)):
                save_charts(path, charts, f"Reduced models of {os.path.basename(model.rstrip('/'))}", tables, notes)
    if as_json:
        terminal.say_json({"model": model, "reduced": rows, "plot": plot, "report": report})
        return
    claimed, measured = tables
    terminal.say_table(*claimed)
    terminal.say()
    terminal.say_table(*measured)
    if notes:
        terminal.say("\n".join(["", *notes]))


def _notice_swap(model: str, full: Any, candidates: list[tuple[str, Any]]) -> None:
    """A ROM is treated as dense, which for a full model would take minutes."""
    from lrsolve.systems.system import System

    if not isinstance(full, System):
        return
    for name, candidate in candidates:
        if isinstance(candidate, System) and candidate.n > full.n:
            others = [other for other, _ in candidates if other != name]
            message = (
                f"{name} has {candidate.n:,} states and {model} only {full.n:,}, so they seem to be swapped. "
                f"The full model comes first: {shlex.join(['lrsolve', 'compare', name, model, *others])}"
            )
            if candidate.n > _LARGEST_ROM:
                raise InputError(message)
            terminal.tell(f"warning: {message}")


def _read(name: str, dt: float | None) -> Any:
    """A saved reduction, or else a plain model; one without a sampling time takes the full model's."""
    from lrsolve.gallery.spec import PREFIX, parse_spec
    from lrsolve.io.files import load, load_reduction
    from lrsolve.systems.system import System

    if name.startswith(PREFIX):
        return parse_spec(name)()
    stored = stored_names(name)
    if is_reduction(stored):
        return load_reduction(name)
    system = load(name, None if "dt" in stored else dt)
    if not isinstance(system, System):
        raise InputError(f"{name} holds samples, not a model; give samples first, as MODEL.")
    if system.notes:
        terminal.tell_notes(f"assumed for {name}", system.notes)
    return system


def _tables(rows: list[dict[str, Any]]) -> list["Table"]:
    shown = [{**row, "over": _over(row), "claim": _claim(row)} for row in rows]
    tables: list[Table] = []
    for columns in (_CLAIMED, _MEASURED):
        keys = [key for key in columns if any(row[key] is not None for row in shown)]
        tables.append(([columns[key] for key in keys], [[row[key] for key in keys] for row in shown]))
    return tables


def _over(row: dict[str, Any]) -> str:
    ranges, unit = ([row["time"]], "t") if row["time"] else (row["band"] or [], "ω")
    return f"{unit} " + ", ".join(f"{low:g}..{high:g}" for low, high in ranges) if ranges else "all"


def _claim(row: dict[str, Any]) -> str:
    from lrsolve.balancing.bound import Kind

    if row["error_bound"] is None:
        return "no bound"
    kind = Kind(row["bound_kind"])
    return f"{row['bound_metric']} ≤ {row['error_bound']:.4g}" + f" ({kind.label})" * (kind is not Kind.BOUND)


def _notes(rows: list[dict[str, Any]]) -> list[str]:
    """Each after the models that it concerns."""
    names: dict[str, list[str]] = {}
    for row in rows:
        shift = row["stability_shift"]
        shifted = shift and f"All figures describe the system with A − {shift:g}·E."
        for note in filter(None, [shifted, _KINDS.get(row["hinf_kind"]), row["c_x0"] and _INITIAL, *row["notes"]]):
            names.setdefault(note, []).append(row["name"])
    return [f"{', '.join(concerned)}: {note}" for note, concerned in names.items()]
