"""The charts of a reduction, with the responses of the full model that they need."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lrsolve.balancing.bound import HINF
from lrsolve.balancing.method import scope_of
from lrsolve.balancing.reduction import Reduction, bound_of
from lrsolve.errors import InputError, LrsolveError, warn
from lrsolve.linalg.arrays import Array, as_vector
from lrsolve.report.chart import COLOURS, OF_FULL, Chart, Curve, Level
from lrsolve.report.frequencies import (
    Bands,
    around_poles,
    continuous_poles,
    extent,
    gain,
    in_bands,
    lattice,
    resonances,
)
from lrsolve.report.relative import ratio
from lrsolve.report.stand_in import StandIn, stand_in
from lrsolve.report.summary import kept_values, values_name
from lrsolve.surrogates.analysis import Analysis
from lrsolve.systems.adoption import not_a_system
from lrsolve.systems.dense_form import dense_parts
from lrsolve.systems.response import Response
from lrsolve.systems.second_order import SecondOrderSystem
from lrsolve.systems.system import System, shifted

_LARGE = 2000  # states; above it, each frequency costs a factorization that is worth saving
_FINE, _COARSE = 160, 32  # the most frequencies on a curve, and of a large model
_SMALL = 400  # states, up to which all poles of the full model are quickly found
_RESOLVED = 30  # times the error of a surrogate: a smaller error of the model needs direct solves
_TIMES = 200
_LONGEST = 1e9  # steps × states of a discrete simulation
_LONGEST_NAMES = 32  # characters for the inputs or the outputs, so that both fit above a chart
_OF_MODEL = COLOURS[0]
_OF_SOLVER = COLOURS[3]


def hankel_chart(result: Reduction) -> Chart:
    hsv, order = result.hsv[: 3 * result.order + 20], kept_values(result.order, result.details)
    index = np.arange(1, len(hsv) + 1)
    kept = Curve("kept", index[:order], hsv[:order], "dots", _OF_MODEL)
    neglected = Curve("neglected", index[order:], hsv[order:], "dots", OF_FULL)
    title = values_name(result.method.name)
    return Chart(title[0].upper() + title[1:], "index", "σ", [kept, neglected], log_x=False)


def model_chart(result: Reduction, omega: Any = None) -> Chart:
    """The response of the reduced model alone."""
    bands = scope_of(result.method).bands
    omega = around_poles(result.model, bands, _FINE) if omega is None else np.unique(as_vector("omega", omega))
    curve = Curve(f"order {result.order}", omega, gain(Response(result.model)(omega)), colour=_OF_MODEL)
    return response_chart(result.model, [curve], bands)


def response_chart(system: Any, curves: Sequence[Curve], bands: Bands = ()) -> Chart:
    label = "|H|" if system.p == system.m == 1 else "largest singular value"
    return Chart("Frequency response", "ω (rad/s)", label, curves, spans=list(bands), subtitle=_channels(system))


def convergence_chart(result: Reduction) -> Chart:
    history = result.info.history
    curve = Curve(result.info.solver, np.arange(1, len(history) + 1), history, colour=_OF_SOLVER)
    return Chart("Convergence", "step", "relative residual", [curve], log_x=False)


@dataclass(frozen=True)
class Sweep:
    """The two frequency charts, and the largest error seen in the range that the method aims at."""

    response: Chart
    error: Chart
    largest: float | None
    where: str
    solved: Array  # frequencies at which solving the full model is affordable


@dataclass(frozen=True)
class FullResponse:
    """`H` is known at `omega`, which is among the frequencies `fine` that suit a reduced model."""

    fine: Array
    omega: Array
    H: Array
    surrogate: StandIn | None = None  # from which H has come


class Original:
    """A full model or samples, which remembers its response so that many reductions can be compared with it."""

    def __init__(self, system: Any, analyses: Callable[[float], Analysis | None] = lambda shift: None) -> None:
        """`analyses` gives, for a stability shift, any analysis of the shifted system whose work can be shared."""
        if not isinstance(system, System) and not hasattr(system, "H"):
            raise not_a_system(system)
        self.system, self._sampled = system, not isinstance(system, System)
        self._response = Response(system)
        self._analyses = analyses
        self._stand_ins: dict[float, StandIn | None] = {}
        self._known: dict[complex, Array] = {}
        self._impulses: dict[tuple[float, float], Array] = {}

    def sweep(self, result: Reduction, omega: Any = None, is_free: bool = False) -> Sweep:
        """Compare at `omega`, by default at the samples or around the poles of the reduced model.

        Given frequencies get direct solves, unless the choice `is_free`.
        """
        model, bands = result.model, list(scope_of(result.method).bands)
        if (model.p, model.m) != (self.system.p, self.system.m):
            raise InputError("The reduction has other inputs or outputs than this model; pass the one it came from.")
        if omega is None or is_free:
            sweep = self._sweep_by_surrogate(result, omega)
            if sweep is not None:
                return sweep
        solved = self._solved(result, omega)
        fine = solved.fine
        coarse = solved.omega
        reduced = Response(model)(fine)
        errors = gain(solved.H - reduced[np.searchsorted(fine, coarse)])
        inside = in_bands(coarse, bands)
        dotted = self._sampled or len(coarse) < len(fine)
        curves = [
            Curve(
                "samples" if self._sampled else "full", coarse, gain(solved.H), "dots" if dotted else "line", OF_FULL
            ),
            Curve(f"order {result.order}", fine, gain(reduced), "line" if dotted else "dashed", _OF_MODEL),
        ]
        return Sweep(
            *self._charts(result, curves, [Curve("error", coarse, errors, colour=_OF_MODEL)]),
            float(errors[inside].max()) if inside.any() else None,
            f"at {int(inside.sum())} frequencies{' in the band' if bands else ''}",
            coarse,
        )

    def response(self, result: Reduction) -> FullResponse:
        """At the frequencies that suit the result; of a large model from its surrogate, if it has one."""
        return self._by_surrogate(result) or self._solved(result)

    def chart(self, omega: Any = None) -> Chart:
        """The response of the model or the samples alone."""
        system = self.system
        if self._sampled:
            return response_chart(system, [Curve("samples", system.omega, gain(system.H), "dots", OF_FULL)])
        if omega is not None:
            omega = np.unique(as_vector("omega", omega))
            H = self._at(omega, 0.0)
        elif system.n <= _SMALL:
            omega = around_poles(system, (), _FINE)
            H = self._at(omega, 0.0)
        else:
            surrogate = stand_in(Analysis(system))
            if surrogate is None:
                raise InputError("This model does not show which frequencies matter; give them, as omega=[…].")
            omega = around_poles(surrogate.model(), (), _FINE)
            H = surrogate.response(omega)
        return response_chart(system, [Curve("full", omega, gain(H), colour=OF_FULL)])

    def small_form(self, result: Reduction) -> System | None:
        """A small dense system without E that has the proper part of the response, if there is one at hand."""
        if self._sampled:
            return None
        if self.system.n > _SMALL:
            surrogate = self._stand_in(result)
            return None if surrogate is None else surrogate.model()
        with contextlib.suppress(LrsolveError):
            return dense_parts(shifted(self.system, result.stability_shift))[0]
        return None

    def _solved(self, result: Reduction, omega: Any = None) -> FullResponse:
        if self._sampled:
            return FullResponse(self.system.omega, self.system.omega, self.system.H)
        if omega is None:
            fine, coarse = self._grids(result.model, scope_of(result.method).bands)
        else:
            fine = coarse = np.unique(as_vector("omega", omega))
        return FullResponse(fine, coarse, self._at(coarse, result.stability_shift))

    def _stand_in(self, result: Reduction) -> StandIn | None:
        scope = scope_of(result.method)
        shift = result.stability_shift
        is_structure = isinstance(self.system, SecondOrderSystem)
        # A structure has a surrogate for each band, and other limited methods may have done without any.
        if (scope.bands or shift) and is_structure:
            return None
        if scope.is_limited and not is_structure and result.info.solver != "adi":
            return None
        if shift not in self._stand_ins:
            self._stand_ins[shift] = stand_in(self._analyses(shift) or Analysis(shifted(self.system, shift)))
        return self._stand_ins[shift]

    def _by_surrogate(self, result: Reduction, shared: Array | None = None) -> FullResponse | None:
        surrogate = None if self._sampled or self.system.n <= _LARGE else self._stand_in(result)
        if surrogate is None:
            return None
        fine, _ = self._grids(result.model, scope_of(result.method).bands)
        omega = np.union1d(fine, resonances(surrogate.poles))
        omega = omega if shared is None else np.union1d(omega, shared)
        return FullResponse(omega, omega, surrogate.response(omega), surrogate)

    def _sweep_by_surrogate(self, result: Reduction, shared: Array | None) -> Sweep | None:
        """The curves come from the surrogate, and direct solves measure the error where that has its highest peaks.

        None if there is no surrogate, or it is too coarse to show the error.
        """
        found = self._by_surrogate(result, shared)
        if found is None or found.surrogate is None:
            return None
        bands = scope_of(result.method).bands
        surrogate = found.surrogate
        omega = found.omega
        reduced = Response(result.model)(omega)
        errors = gain(found.H - reduced)
        inside = in_bands(omega, bands)
        if not errors[inside].max(initial=0) > _RESOLVED * surrogate.error:
            return None
        responses = [
            Curve("full", omega, gain(found.H), colour=OF_FULL),
            Curve(f"order {result.order}", omega, gain(reduced), "dashed", _OF_MODEL),
        ]
        curves = [Curve("error", omega, errors, colour=_OF_MODEL)]
        peaks = _highest_peaks(errors * inside, surrogate.solves)
        largest = errors[inside].max()
        where = f"at {np.count_nonzero(inside)} frequencies of the surrogate"
        if len(peaks):
            solved = gain(self._at(omega[peaks], result.stability_shift) - reduced[peaks])
            curves.append(Curve("by direct solves", omega[peaks], solved, "dots", OF_FULL))
            largest = solved.max()
            where = f"at {len(peaks)} peak{'s' * (len(peaks) > 1)} of the error"
        where += " in the band" * bool(bands)
        affordable = np.union1d(self._grids(result.model, bands)[1], omega[peaks])
        return Sweep(*self._charts(result, responses, curves), float(largest), where, affordable)

    def _charts(self, result: Reduction, responses: list[Curve], errors: list[Curve]) -> tuple[Chart, Chart]:
        bands = list(scope_of(result.method).bands)
        bound = bound_of(result)
        levels = [Level(bound.kind.label, bound.value)] if bound is not None and bound.metric == HINF else []
        response = response_chart(self.system if _channels(self.system) else result.model, responses, bands)
        return response, Chart("Error", "ω (rad/s)", "‖H − Ĥ‖", errors, levels, bands, subtitle=response.subtitle)

    def _at(self, omega: Array, shift: float) -> Array:
        points = np.exp(1j * omega * self.system.dt) if self.system.dt else 1j * omega + shift
        if new := [point for point in points.tolist() if point not in self._known]:
            self._known |= zip(new, self._response.at(np.array(new)), strict=True)
        return np.array([self._known[point] for point in points.tolist()])

    @functools.cached_property
    def _own_resonances(self) -> Array | None:
        with contextlib.suppress(LrsolveError):
            if self.system.n <= _SMALL:
                return resonances(continuous_poles(self.system))
        return None

    def _grids(self, model: System, bands: Bands) -> tuple[Array, Array]:
        """Frequencies for the reduced model, and those of them for the full one; other orders share most."""
        poles = continuous_poles(model)
        # The error peaks at the resonances that were dropped, which only a small model gives away cheaply.
        peaks = resonances(poles) if self._own_resonances is None else self._own_resonances
        low, high = extent(np.append(np.abs(poles), peaks), bands, model.dt)
        large = self.system.n > _LARGE
        coarse: list[Any] = [lattice(low, high, _COARSE if large else _FINE), [] if large else peaks]
        for start, end in bands:
            coarse.append(np.geomspace(max(start, low), min(end, high), 10 if large else 40))
        shared = np.unique(np.concatenate(coarse))
        return np.unique(np.concatenate([shared, lattice(low, high, _FINE), peaks])), shared

    def window_chart(self, result: Reduction) -> Chart:
        """The response to an impulse on all inputs and its error, through a time window and half as far again."""
        from lrsolve.evaluation.simulation import simulate

        window = scope_of(result.method).time
        if window is None or self._sampled:
            raise InputError("Only a time-limited reduction of a System has a window to plot.")
        start, end = window
        dt = result.model.dt
        if dt is None:
            t: Array = np.linspace(0, 1.5 * end, _TIMES + 1)
        elif end * self.system.n > _LONGEST:
            raise InputError(f"Simulating {self.system.n} states for {end:g} steps would take too long for a plot.")
        else:
            t, start, end = dt * np.arange(math.ceil(1.5 * end) + 1), dt * start, dt * end
        if (key := (t[-1], result.stability_shift)) not in self._impulses:
            self._impulses[key] = simulate(shifted(self.system, result.stability_shift), t, "impulse")
        full, reduced = self._impulses[key], simulate(result.model, t, "impulse")
        shown = slice(1, None, math.ceil(len(t) / (2 * _TIMES)))
        signals = (("full", full, OF_FULL), ("error", full - reduced, _OF_MODEL))
        curves = [
            Curve(label, t[shown], np.linalg.norm(y[shown], axis=1), colour=colour) for label, y, colour in signals
        ]
        return Chart(
            "Impulse response", "t", "‖y‖", curves, spans=[(start, end)], log_x=False, subtitle=_channels(self.system)
        )


def measure(result: Reduction, original: Original | None, size: float | None) -> tuple[list[Chart], dict[str, Any]]:
    """All charts that apply, and the measured figures, also relative to the `size` of the response.

    A comparison that fails costs a warning, not the result.
    """
    charts, figures = [hankel_chart(result)], {}
    if original is not None:
        try:
            sweep = original.sweep(result)
            charts += [sweep.response, sweep.error]
            # A time-limited model promises nothing about the frequency response.
            if scope_of(result.method).time is None:
                figures = {
                    "sampled_error": sweep.largest,
                    "sampled_where": sweep.where,
                    "relative_sampled_error": ratio(sweep.largest, size),
                }
                if isinstance(original.system, System) and (sweep.largest or 0) > claimed_limit(result):
                    warn(f"The sampled error, {sweep.largest:.3g}, exceeds the bound. Ask for a finer accuracy.")
            elif isinstance(original.system, System):
                charts.append(original.window_chart(result))
        except LrsolveError as error:
            warn(f"The report lacks a chart that needs the full model. {error}")
    return [*charts, *([convergence_chart(result)] if result.info.history else [])], figures


def _channels(system: Any) -> str:
    """The names of the inputs and the outputs, if there are any."""
    if not isinstance(system, System) or not (system.input_names or system.output_names):
        return ""
    return f"{_names(system.input_names, 'input', system.m)} → {_names(system.output_names, 'output', system.p)}"


def _names(names: Sequence[str], kind: str, count: int) -> str:
    text = ", ".join(names) or f"{count} {kind}{'s' * (count > 1)}"
    if len(text) > _LONGEST_NAMES and count > 2:
        text = f"{names[0]}, …, {names[-1]}"
    return text if len(text) <= _LONGEST_NAMES else f"{text[:_LONGEST_NAMES]}…"


def _highest_peaks(values: Array, most: int) -> Array:
    """The indices of local maxima, in order."""
    padded = np.pad(values, 1)
    peaks = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
    return np.sort(peaks[np.argsort(-values[peaks])[:most]])


def claimed_limit(result: Reduction) -> float:
    """The claimed bound on the H∞ error, with room for an estimate's error and for rounding."""
    bound = bound_of(result)
    if bound is None or bound.metric != HINF:
        return np.inf
    return 1.01 * bound.value + 1e-9 * result.hsv.max(initial=0)
