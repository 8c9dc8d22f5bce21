"""The measured errors of reduced models, each over the window or band that it was made for."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lrsolve.balancing.initial.result import InitialReduction
from lrsolve.balancing.method import Method, scope_of
from lrsolve.balancing.reduction import Reduction
from lrsolve.balancing.standard import BT
from lrsolve.equations.dense.gramians import DenseGramians
from lrsolve.equations.solution import SolverInfo
from lrsolve.errors import LrsolveError
from lrsolve.evaluation.difference import Difference, Operand, joined
from lrsolve.evaluation.norms import h2_norm, hankel_norm, hinf_norm
from lrsolve.linalg.arrays import as_block
from lrsolve.report.chart import Chart, Curve, Level, colour_of
from lrsolve.report.measure import Original, claimed_limit
from lrsolve.report.relative import ratio
from lrsolve.report.summary import bound_name
from lrsolve.systems.dense_form import dense_parts
from lrsolve.systems.polynomial import with_polynomial
from lrsolve.systems.system import System, shifted, times_mass, with_ports

_FIGURES = ("hinf_error", "hinf_kind", "hinf_frequency", "hinf_relative", "h2_error", "h2_relative", "hankel_error")


class Comparison:
    """One full model or set of samples against any number of reduced models, which share its analysis.

    `scope`, a time- or band-limited method, replaces the window or band of each model's own method.
    """

    def __init__(self, full: Any, scope: Method | None = None) -> None:
        self._full = full
        self._scope = scope
        self._results: list[tuple[str, Reduction]] = []
        operand = functools.cache(lambda shift: Operand(shifted(full, shift)))
        self._operand = operand
        self._original = Original(full, lambda shift: operand(shift).analysis)
        self._started: dict[tuple[float, bytes], Operand] = {}

    def add(self, name: str, reduced: Reduction | System) -> dict[str, Any]:
        """What the model claims and what is measured. A figure that cannot be had is None, and `notes` says why."""
        result = reduced
        if isinstance(result, System):
            model = with_polynomial(*dense_parts(result))
            result = Reduction(model=model, hsv=np.zeros(0), method=BT(), info=SolverInfo(""))
        row: dict[str, Any] = {
            "name": name,
            "method": None if isinstance(reduced, System) else result.method.name,
            **{key: getattr(result, key) for key in ("order", "stable", "error_bound", "bound_kind", "bound_metric")},
            "stability_shift": result.stability_shift,
            "c_x0": result.details.get("c_x0"),
            **dict.fromkeys(("time", "band", *_FIGURES, "initial_error")),
            "notes": [],
        }
        scoped = replace(result, method=self._scope) if self._scope else result
        if isinstance(self._full, System):
            self._measure(row, scoped)
        if row["hinf_error"] is None and row["time"] is None:
            row |= {"hinf_error": self._original.sweep(scoped).largest, "hinf_kind": "sampled"}
        if isinstance(result, InitialReduction) and result.c_x0 is not None and isinstance(self._full, System):
            _attempt(row, lambda: {"initial_error": self._initial_error(result)})
        if (row["hinf_error"] or 0) > claimed_limit(result):
            row["notes"].append(
                "The H∞ error exceeds the claimed bound; check that it was made from this model, with the same options "
                "for reading it, such as --damping-ratio."
            )
        self._results.append((name, scoped))
        return row

    def _measure(self, row: dict[str, Any], result: Reduction) -> None:
        full, model = self._operand(result.stability_shift), Operand(result.model)
        Difference(full, model)  # a model that does not fit is an error, not a note
        scope = scope_of(result.method)
        time = row["time"] = scope.time
        band = row["band"] = list(scope.bands) or None

        def peak() -> dict[str, Any]:
            error = hinf_norm(full, model, band=band)
            figures = error, error.kind, error.frequency, ratio(error, hinf_norm(full, band=band))
            return dict(zip(_FIGURES, figures, strict=False))

        def energy() -> dict[str, Any]:
            error = h2_norm(full, model, time=time, band=band)
            return {"h2_error": error, "h2_relative": ratio(error, h2_norm(full, time=time, band=band))}

        if time is None:
            _attempt(row, peak)
        _attempt(row, energy)
        if time is None and band is None:
            _attempt(row, lambda: {"hankel_error": hankel_norm(full, model)})

    def _initial_error(self, result: InitialReduction) -> float:
        """The L₂ error of the free response for the worst z₀ of length 1, which c_x0 limits."""
        full = self._operand(result.stability_shift).system
        X0 = as_block("The saved X0", vars(result.method)["X0"], full.n)
        key = result.stability_shift, X0.tobytes()
        if key not in self._started:
            self._started[key] = Operand(with_ports(full, B=times_mass(full, X0), D=0 * result.F))
        model, X0r = result.standard_form()
        parts = Difference(self._started[key], Operand(with_ports(model, B=X0r, D=0 * result.F))).surrogates()
        error = joined(parts.systems)
        return float(
            np.linalg.norm(DenseGramians(error.A, error.discrete, parts.schur).observability(error.C).T @ error.B, 2)
        )

    def charts(self) -> list[Chart]:
        """The responses and the errors of all models over frequency, and of the time-limited ones over time."""
        omega = None
        if isinstance(self._full, System):
            omega = np.concatenate([self._original.sweep(result).solved for _, result in self._results])
        sweeps = [(name, result, self._original.sweep(result, omega, is_free=True)) for name, result in self._results]
        responses: list[Curve] = []
        errors: list[Curve] = []
        levels: list[Level] = []
        windows: list[Chart] = []
        for index, (name, result, sweep) in enumerate(sweeps):
            colour = colour_of(index)
            responses.append(replace(sweep.response.curves[1], label=name, colour=colour))
            errors.append(replace(sweep.error.curves[0], label=name, colour=colour))
            levels += [
                Level(f"{bound_name(result.bound_kind)}, {name}", level.y, colour) for level in sweep.error.levels
            ]
            if scope_of(result.method).time:
                window = self._original.window_chart(result)
                full, error = window.curves
                windows.append(replace(window, curves=[full, replace(error, label=f"error, {name}", colour=colour)]))
        spans = sorted({span for *_, sweep in sweeps for span in sweep.error.spans})
        first = sweeps[0][2]
        charts = [
            replace(
                first.response,
                curves=[first.response.curves[0], *_dashed_over(first.response.curves[0], responses)],
                spans=spans,
            ),
            replace(first.error, curves=errors, levels=levels, spans=spans),
        ]
        return [*charts, *([_merged(windows)] if windows else [])]


def _dashed_over(full: Curve, curves: Sequence[Curve]) -> list[Curve]:
    """So that a line of the full model shows through."""
    return [replace(curve, style="dashed" if full.style == "line" else "line") for curve in curves]


def _merged(windows: Sequence[Chart]) -> Chart:
    longest = max(windows, key=lambda chart: chart.curves[0].x[-1])
    spans = sorted({span for chart in windows for span in chart.spans})
    return replace(longest, curves=[longest.curves[0], *(chart.curves[1] for chart in windows)], spans=spans)


def _attempt(row: dict[str, Any], measure: Callable[[], dict[str, Any]]) -> None:
    try:
        row |= {key: float(value) if isinstance(value, float) else value for key, value in measure().items()}
    except LrsolveError as error:
        if str(error) not in row["notes"]:
            row["notes"].append(str(error))
