"""The page with a slider for the order.

All figures are computed here. The curves of every order and channel would fill hundreds of megabytes, so the page holds
the reduced models instead, and `explore.js` evaluates the one channel that is shown.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import scipy.linalg as sl

from lrsolve.balancing.bound import HINF
from lrsolve.balancing.method import scope_of
from lrsolve.balancing.reduction import Reduction
from lrsolve.errors import import_extra, unwarned
from lrsolve.evaluation.scope import Scope
from lrsolve.io.export import printable, to_json
from lrsolve.linalg.arrays import Array
from lrsolve.report import page
from lrsolve.report.chart import COLOURS, OF_FULL, packed
from lrsolve.report.frequencies import gain, in_bands
from lrsolve.report.measure import FullResponse, Original, claimed_limit, hankel_chart
from lrsolve.report.relative import ratio
from lrsolve.report.steps import step_response, times_for
from lrsolve.report.summary import bound_name, default_cut, facts, kept_values, relative_note
from lrsolve.systems.dense_form import dense_parts
from lrsolve.systems.response import Response
from lrsolve.systems.system import System

_MOST_VALUES = 150_000  # of a response of the full model, over all its channels: one to two megabytes
_FEWEST_POINTS, _MOST_POINTS = 300, 2000  # on a curve
_MOST_STEPPED = 1000  # states of a surrogate, up to which its step response takes about a second
_CHECKED_POINTS = 12  # at which the form that the page evaluates is held against the model
_VISIBLE = 0.1  # of the largest error: rounding from here on shows in the curve of the error
_NOISE = 1e-12  # of the largest gain: below it, the error itself is rounding
_OF_THE_PAGE = ("model", "inputs", "outputs", "method", "shift")  # facts that no order changes


@dataclass(frozen=True)
class Stop:
    """A place of the slider. The summary has the warnings and the command too."""

    result: Reduction
    summary: Mapping[str, Any]


def plotly() -> ModuleType:
    return import_extra("plotly.offline", "explore", "lrsolve explore")


def model_bytes(states: int, ports: int) -> int:
    """What a reduced model adds to the page."""
    return 8 * (states**2 // 2 + states * ports)


def explorer_page(title: str, stops: Sequence[Stop], start: Stop, original: Original) -> str:
    """The stops ascend. The slider starts at the one nearest to `start`, whose facts and assumptions head the page."""
    highest = stops[-1].result
    full = original.response(highest)
    points = int(np.clip(_MOST_VALUES // highest.model.D.size, _FEWEST_POINTS, _MOST_POINTS))
    is_sampled = not isinstance(original.system, System)
    drawn = slice(None, None, math.ceil(len(full.omega) / points) if is_sampled else 1)
    bands = scope_of(highest.method).bands
    steps = _steps(highest, original, points)
    data = {
        "start": int(np.argmin([abs(stop.result.order - start.result.order) for stop in stops])),
        "stops": [_stop(stop, full, drawn, highest.order) for stop in stops],
        "channel": _strongest(full, scope_of(highest.method), highest.model.dt),
        "dt": highest.model.dt,
        "inputs": _channels(start.summary.get("input_names"), highest.model.m),
        "outputs": _channels(start.summary.get("output_names"), highest.model.p),
        "colours": {"model": COLOURS[0], "full": OF_FULL, "overall": COLOURS[1 if highest.model.D.size > 1 else 0]},
        "valuesName": hankel_chart(highest).title,
        "frequency": {
            "name": "samples" if is_sampled else "full",
            "isDotted": is_sampled or len(full.omega) < len(full.fine),
            "fine": packed(full.fine[drawn]),
            "omega": packed(full.omega[drawn]),
            "H": packed(full.H[drawn], "<c16"),
            "bands": np.clip(bands, full.fine[0], full.fine[-1]),
            "floor": full.surrogate.error if full.surrogate else 0,
        },
        "time": steps,
    }
    lines = [line for line in facts(start.summary) if line[0] in _OF_THE_PAGE]
    if "default_tol" in start.result.details:
        lines.append(("start chosen", f"order {start.result.order}, {default_cut(start.summary)}"))
    lines += [("assumed", note) for note in start.summary["assumptions"]]
    lines += [("curves", note) for note in _notes(highest, full, steps["name"])]
    # No "<" in the data can end the script's element.
    embedded = to_json(data).replace("<", "\\u003c")
    parts = [
        page.asset("explore.html"),
        page.fact_list(lines),
        f'<script id="data" type="application/json">{embedded}</script>',
        f"<script>{plotly().get_plotlyjs()}</script>",
        f"<script>{page.asset('explore.js')}</script>",
    ]
    return page.page(title, parts, with_scripts=True)


def _channels(names: Sequence[str] | None, count: int) -> list[str]:
    return [printable(name) for name in names or range(1, count + 1)]


def _strongest(full: FullResponse, scope: Scope, dt: float | None) -> int:
    """The channel with the largest gain in the band, or at the frequencies that a time window can show."""
    bands = scope.bands if scope.time is None else [(1 / (scope.time[1] * (dt or 1)), math.inf)]
    return int(np.abs(full.H[in_bands(full.omega, bands)]).max(axis=0, initial=0).argmax())


def _stop(stop: Stop, full: FullResponse, drawn: slice, highest: int) -> dict[str, Any]:
    result = stop.result
    summary = {key: value for key, value in stop.summary.items() if key != "seconds"}  # those of a shared solve
    problems = list(summary["warnings"])
    with unwarned():
        reduced = Response(result.model)(full.omega)
        form, terms = _hessenberg_form(result.model)
        rounding = _rounding(form, terms, full.omega, reduced)
    errors = gain(full.H - reduced)
    scope = scope_of(result.method)
    inside = in_bands(full.omega, scope.bands)
    if scope.time is None and inside.any():  # a time-limited model promises nothing about the frequency response
        seen = float(errors[inside].max())
        where = f"at {np.count_nonzero(inside)} frequencies" + " of the surrogate" * (full.surrogate is not None)
        summary["sampled_error"] = seen
        summary["sampled_where"] = where + " in the band" * bool(scope.bands)
        summary["relative_sampled_error"] = ratio(seen, summary["response_size"])
        if seen > claimed_limit(result):
            problems.append(f"The error seen, {seen:.3g}, exceeds the bound. Ask for a finer accuracy.")
    if rounding > max(_VISIBLE * errors.max(), _NOISE * gain(reduced).max()):
        problems.append(f"Rounding may move the curves of a single channel by {rounding:.0e}; the figures are right.")
    is_level = result.bound_metric in (HINF.name, HINF.qualified(" in the band").name)
    return {
        "order": result.order,
        "headline": _headline(summary, problems),
        "facts": [(label, printable(value)) for label, value in facts(summary) if label not in _OF_THE_PAGE],
        "warnings": [printable(problem) for problem in problems],
        "command": printable(summary["command"]) + " -o rom.mat",
        "hsv": packed(result.hsv[: 2 * highest]),
        "kept": kept_values(result.order, result.details),
        "bound": result.error_bound,
        "boundName": bound_name(result.bound_kind),
        "metric": None if is_level else result.bound_metric,
        "isLevel": is_level,
        "seen": summary.get("sampled_error"),
        "errors": packed(errors[drawn]),
        "n": form.n,
        "A": packed(form.A[np.triu_indices(form.n, -1)]),
        "B": packed(form.B),
        "C": packed(form.C),
        "terms": packed(terms),
    }


def _headline(summary: Mapping[str, Any], problems: Sequence[str]) -> str:
    parts = ["Stable" if summary["stable"] else "UNSTABLE"]
    if summary["error_bound"] is not None:
        name = bound_name(summary["bound_kind"])
        metric = "" if summary["bound_metric"] == HINF.name else f" on the {summary['bound_metric']}"
        parts.append(f"{name} {summary['error_bound']:.3g}{metric}{relative_note(summary['relative_bound'])}")
    if "sampled_error" in summary:
        parts.append(f"error seen {summary['sampled_error']:.3g}{relative_note(summary['relative_sampled_error'])}")
    return " · ".join([*parts, *["see the warning below the charts"] * bool(problems)])


def _hessenberg_form(model: System) -> tuple[System, Array]:
    """The strictly proper part with an upper Hessenberg A, and the coefficients of 1, s, s², … of the rest."""
    proper, polynomial = dense_parts(model)
    A, Q = sl.hessenberg(proper.A, calc_q=True)
    form = System(A, Q.T @ proper.B, proper.C @ Q, dt=proper.dt)
    return form, np.array([proper.D, *([] if polynomial is None else polynomial.coefficients)])


def _rounding(form: System, terms: Array, omega: Array, reduced: Array) -> float:
    """How far that form is from the model, whose response is `reduced`, at a few of the frequencies."""
    some = slice(None, None, math.ceil(len(omega) / _CHECKED_POINTS))
    points = 1j * omega[some] if form.dt is None else np.exp(1j * omega[some] * form.dt)
    rest = np.tensordot(points[:, None] ** np.arange(len(terms)), terms, 1)
    return float(gain(Response(form)(omega[some]) + rest - reduced[some]).max())


def _steps(highest: Reduction, original: Original, points: int) -> dict[str, Any]:
    """The times, and the step response of the full model or else of the highest order."""
    model = dense_parts(highest.model)[0]
    window = scope_of(highest.method).time
    if window is not None:
        window = (window[0] * (model.dt or 1), window[1] * (model.dt or 1))
    times = times_for(model, points, None if window is None else 1.5 * window[1])
    reference = original.small_form(highest)
    if reference is not None and reference.n > _MOST_STEPPED:
        reference = None
    with np.errstate(over="ignore"):
        y = packed(step_response(reference or model, times), "<f4")
    return {
        "name": "full" if reference else f"order {highest.order}",
        "t": packed(times.values),
        "unit": times.unit,
        "doublings": times.doublings,
        "isLogarithmic": times.is_logarithmic,
        "y": y,
        "windows": [window] if window else [],
    }


def _notes(highest: Reduction, full: FullResponse, reference: str) -> list[str]:
    notes = []
    if full.surrogate is not None:
        notes.append(
            "Those of the full model come from its surrogate, and are left out where they sink into its error."
        )
    if reference != "full":
        notes.append(f"The step response of the full model is not at hand, so that of {reference} stands for it.")
    if "polynomial_degree" in highest.details:
        notes.append("The step responses leave out the polynomial part, which all orders keep exactly.")
    return notes
