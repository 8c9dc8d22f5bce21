"""The figures of a reduction, as plain values for JSON and as lines for people."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from lrsolve.balancing.bound import Kind
from lrsolve.balancing.reduction import Reduction
from lrsolve.io.export import plain, show
from lrsolve.report.relative import ratio, relative_figures
from lrsolve.systems.system import System

_LISTED = 12
_MODAL = ("natural_frequencies", "frequencies_hz", "damping_ratios")  # of which the first are listed in any case
# The label and the sentence for each key of `details`. A key that is missing here is shown as it is.
_DETAILS = {
    "unstable_order": ("unstable modes", "{} kept exactly"),
    "hidden_order": ("hidden modes", "{} unstable or marginal, left out since they are no part of the response"),
    "entangled_order": ("stable modes", "{} kept exactly, since they cannot be separated from the unstable ones"),
    "polynomial_degree": (
        "improper part",
        "a polynomial of degree {}, kept exactly in further states; the model has an E",
    ),
    "twice_neglected": ("neglected values", "twice their sum is {}; that is a guide to the error, and no bound"),
    "orders": ("the two orders", "{} (for the inputs, and for the initial states)"),
    "initial_hsv": ("values for X0", "{} (the Hankel values of the part for the initial states)"),
    "c_x0": ("initial state", "adds at most {}·‖z₀‖ to the L₂ error of the output, for x(0) = X0·z₀"),
    "alpha": ("decay rate α", "{}, of the output term that corrects the initial state"),
    "beta": ("weight β", "{}, of the inputs against the initial states"),
    "hsv_lower": ("values at least", "{}"),
    "hsv_upper": ("values at most", "{}"),
    "natural_frequencies": ("modes in rad/s", "{}"),
    "frequencies_hz": ("modes in Hz", "{}"),
    "damping_ratios": ("damping ratios", "{}"),
    "rigid_modes": ("rigid-body modes", "{} kept exactly"),
    "scheme": ("use of samples", "by the scheme '{}'"),
    "sample_residual": ("misfit", "{} between the reduced model and the samples, relative to their size"),
    "fit_residual": ("misfit of the fit", "{}, before its reduction"),
    "fit_order": ("order of the fit", "{}"),
    "iterations": ("iterations", "{}"),
    "last_step": ("last step", "moved the interpolation points by {} of their size"),
    "h2_error_of_bt": ("H₂ error of BT", "{} at this order"),
    "hankel_error": ("Hankel-norm error", "{}, the least of any model of this order"),
}
_SILENT_IF_ZERO = ("hidden_order", "alpha")
# The same for the keys that hold yes or no. An answer without a sentence is not shown.
_FINDINGS = {
    "rounding_limited": ("accuracy", {True: "the true error may be smaller, but is too small to be measured"}),
    "rank_condition": ("H∞ bound", {False: "none, since the modified Gramians miss a direction of B or C"}),
    "undamped": ("damping", {True: "some modes have none"}),
    "converged": ("converged", {True: "yes", False: "NO"}),
}


def bound_name(kind: str | None) -> str:
    return Kind(kind or Kind.BOUND).label


def values_name(method: str) -> str:
    """What the `hsv` of a method are."""
    return "half resonance peaks" if method == "modal" else "Hankel values"


def kept_values(order: int, details: Mapping[str, Any]) -> int:
    """How many of the Hankel values a model keeps; its unstable modes and a separate second part have none there."""
    if "orders" in details:
        return int(details["orders"][0])
    return order - int(details.get("unstable_order", 0)) - int(details.get("rigid_modes", 0))


def sizes(system: Any) -> dict[str, Any]:
    """The dimensions of a system or of samples."""
    extent = {"states": system.n, "dt": system.dt} if isinstance(system, System) else {"samples": len(system)}
    return {**extent, "inputs": system.m, "outputs": system.p}


def describe_sizes(values: Mapping[str, Any]) -> str:
    counts = [(values[key], key) for key in ("states", "samples", "inputs", "outputs") if key in values]
    text = ", ".join(f"{count:,} {key[:-1] if count == 1 else key}" for count, key in counts)
    return text + (f", sampling time {values['dt']:g}" if values.get("dt") else "")


def summarise(result: Reduction, system: Any = None) -> dict[str, Any]:
    """The result without its matrices. `system` is the model that was reduced."""
    fields = dataclasses.fields(result.method)  # type: ignore[arg-type]
    values = {field.name: getattr(result.method, field.name) for field in fields}
    values |= {key: f"a system of order {value.n}" for key, value in values.items() if isinstance(value, System)}
    parameters = {key: value for key, value in values.items() if np.ndim(value) < 2}
    defaults: dict[str, Any] = {field.name: field.default for field in fields}
    summary = {
        **({} if system is None else sizes(system)),
        "method": result.method.name,
        "parameters": {key: value for key, value in parameters.items() if np.ndim(value) or value != defaults[key]},
        "order": result.order,
        "stable": result.stable,
        "hsv": result.hsv,
        **{key: getattr(result, key) for key in ("error_bound", "bound_kind", "bound_metric", "lower_bound")},
        **relative_figures(result, system),
        "stability_shift": result.stability_shift,
        **({} if result.V is None else {"bases": True}),
        "solver": {key: value for key, value in vars(result.info).items() if key != "history"},
        "solved_by": str(result.info),
        "details": {key: value for key, value in result.details.items() if np.ndim(value) < 2},
    }
    return dict(plain(summary))


def facts(summary: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """Labelled lines from `summarise`, and from what a run adds to it."""
    hsv, order = summary["hsv"], summary["order"]
    # JSON has no infinity, and an open end is the only parameter that can be one.
    parameters = ", ".join(f"{key} = {_listed(value, '∞')}" for key, value in summary["parameters"].items())
    kept = kept_values(order, summary["details"])
    shown = sorted({index for index in (1, kept, kept + 1) if 1 <= index <= len(hsv)})
    lines = [
        ("model", describe_sizes(summary)),
        *(
            (label, _listed(summary.get(key) or None))
            for label, key in (("inputs", "input_names"), ("outputs", "output_names"))
        ),
        ("method", summary["method"] + (f" ({parameters})" if parameters else "")),
        ("reduced", f"order {order}, {'stable' if summary['stable'] else 'UNSTABLE'}"),
        ("order chosen", default_cut(summary)),
        (
            values_name(summary["method"]),
            ", ".join(f"σ({index}) = {hsv[index - 1]:.7g}" for index in shown),
        ),
    ]
    if shift := summary["stability_shift"]:
        lines.append(("shift", f"the model and its bounds describe the system with A − {shift:g}·E"))
    lines += _error_facts(summary)
    lines += [_detail(key, value) for key, value in summary["details"].items() if key != "default_tol"]
    lines.append(("bases", summary.get("bases") and "V and W, with x ≈ V·x̂ and x̂ = WᵀE·x"))
    lines.append(("solver", summary["solved_by"]))
    if "seconds" in summary:
        lines.append(("time", f"{summary['seconds']:.3g} s"))
    return [(label, value) for label, value in lines if value]


def default_cut(summary: Mapping[str, Any]) -> str:
    """How the order was chosen, if the user has left that open."""
    tol = summary["details"].get("default_tol")
    if tol is None:
        return ""
    measure = "the error" if summary["method"] in ("modal", "secondorderbt") else "2·Σ neglected σ"
    return f"as the lowest with {measure} ≤ {tol:g}·σ(1), which is the default tolerance"


def _error_facts(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    lines = [("bound", "none for this method and model")]
    if summary["error_bound"] is not None:
        bound = f"{summary['error_bound']:.5g} on the {summary['bound_metric']}"
        lines = [(bound_name(summary["bound_kind"]), bound + relative_note(summary.get("relative_bound")))]
    if summary["lower_bound"]:  # 0 says nothing
        lines.append(("lower bound", f"{summary['lower_bound']:.5g} for any model of this order"))
    if summary.get("sampled_error") is not None:
        seen = f"{summary['sampled_error']:.5g}, the largest {summary['sampled_where']}"
        lines.append(("error seen", seen + relative_note(summary.get("relative_sampled_error"))))
    if summary.get("response_size") is not None:
        lines.append(("response size", f"{summary['response_size']:.4g}, the {summary['size_metric']}"))
    size = None if summary.get("relative_bound") is None else summary["response_size"]
    orders = (
        f"order {row['order']}: {row['error_bound']:.3g}{relative_note(ratio(row['error_bound'], size))}"
        for row in summary.get("bounds_by_order", ())
    )
    return [*lines, ("bounds by order", "\n".join(orders))]


def relative_note(relative: float | None) -> str:
    return "" if relative is None else f" (relative {relative:.2g})"


def _detail(key: str, value: Any) -> tuple[str, str]:
    if key in _FINDINGS:
        label, sentences = _FINDINGS[key]
        return label, sentences.get(bool(value), "")
    label, sentence = _DETAILS.get(key, (key.replace("_", " "), "{}"))
    is_too_long = np.size(value) > _LISTED and key not in _MODAL
    if value is None or is_too_long or (key in _SILENT_IF_ZERO and not value):
        return label, ""
    return label, sentence.format(_listed(value))


def _listed(value: Any, missing: str = "") -> str:
    if not isinstance(value, list):
        return missing if value is None else show(value)
    return ", ".join(_listed(item, missing) for item in value[:_LISTED]) + (", …" if len(value) > _LISTED else "")
