"""The size of the response, by which bounds and errors are made relative.

It is taken from the reduced model, so it costs no large solve. That of the full model differs by at most the error.
"""

from __future__ import annotations

import contextlib
import math
from typing import Any

import numpy as np

from lrsolve.balancing.bound import HINF
from lrsolve.balancing.method import scope_of
from lrsolve.balancing.reduction import Reduction
from lrsolve.errors import LrsolveError, unwarned
from lrsolve.report.frequencies import around_poles, gain, in_bands
from lrsolve.runtime.parallel import blas_threads
from lrsolve.samples.frequency_data import FrequencyData
from lrsolve.systems.polynomial import without_polynomial
from lrsolve.systems.response import Response
from lrsolve.systems.second_order import SecondOrderSystem
from lrsolve.systems.system import with_ports

_FREQUENCIES = 32  # beside the resonances; a response without them is smooth
# The metrics that a gain can be compared with. Others, as that of LQGBT, concern another function than H.
_OF_THE_RESPONSE = {HINF.name + remark for remark in ("", " in the band", ", against the fit")}
_OF_ALL_TIME = ("H₂ error", "h₂ error")


def relative_figures(result: Reduction, original: Any = None) -> dict[str, Any]:
    """The size, what it is, and the bound divided by it. Each is None where it has no meaning."""
    metric = result.bound_metric or ""
    scope = scope_of(result.method)
    where = " in the band" * bool(scope.bands)
    is_energy = scope.time is not None and metric.startswith(("H₂", "h₂"))
    size = None
    with blas_threads(1), unwarned(), contextlib.suppress(LrsolveError):
        if is_energy:
            name = f"{metric[:2]} norm of the reduced model in the window"
            size = _energy(result)
        elif isinstance(original, FrequencyData):
            name = f"largest gain of the samples{where}"
            size = float(gain(original.H)[in_bands(original.omega, scope.bands)].max(initial=0))
        elif "scheme" not in result.details:  # beyond its samples, a fit may have any gain
            name = f"largest gain of the reduced model{where}"
            size = _largest_gain(result)
    if size is None or not 0 < size < math.inf:
        return dict.fromkeys(("response_size", "size_metric", "relative_bound"))
    relative = ratio(result.error_bound, size) if is_energy or metric in _OF_THE_RESPONSE else None
    if metric in _OF_ALL_TIME and result.stable:  # the size stays a gain, for the error that is seen over frequency
        with blas_threads(1), unwarned(), contextlib.suppress(LrsolveError):
            relative = ratio(result.error_bound, _energy(result))
    return {"response_size": size, "size_metric": name, "relative_bound": relative}


def ratio(error: float | None, size: float | None) -> float | None:
    return None if error is None or size is None or not 0 < size < math.inf else error / size


def _energy(result: Reduction) -> float:
    """Without the feedthrough and a polynomial part, which cancel in the error too."""
    from lrsolve.evaluation.norms import h2_norm

    model = without_polynomial(result.model)[0]
    return float(h2_norm(with_ports(model, D=np.zeros_like(model.D)), time=scope_of(result.method).time))


def _largest_gain(result: Reduction) -> float | None:
    """None where the gain may have no limit, so that any error would look small against it."""
    model = result.model
    bands = scope_of(result.method).bands
    is_improper = without_polynomial(model)[1] is not None
    if is_improper and not (bands and bands[-1][1] < math.inf):
        return None
    # Only the band of a modal truncation may hold undamped poles.
    if not result.stable and (not bands or isinstance(model, SecondOrderSystem)):
        return None
    omega = around_poles(model, bands, _FREQUENCIES)
    if result.stable:
        omega = np.append(omega, 0.0)
    return float(gain(Response(model)(omega[in_bands(omega, bands)])).max(initial=0))
