"""H₂, Hankel and H∞ norms of a system or of the difference of two.

They come from Gramian factors and responses of the difference itself, never from a difference of squares,
so an error of 1e-12 times the system's norm still has correct digits.
"""

from __future__ import annotations

import contextlib
import math
import numbers
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from lrsolve.equations.dense.functions import propagate
from lrsolve.equations.dense.gramians import DenseGramians
from lrsolve.equations.dense.limited import Bands, Interval
from lrsolve.equations.dense.schur import Schur, poles_of
from lrsolve.equations.quadrature import integrate, panels
from lrsolve.equations.stability import margin
from lrsolve.equations.structures.first_order import ImproperError
from lrsolve.equations.windows import Edges, as_band_pairs, on_circle, up_to_nyquist
from lrsolve.errors import ConvergenceError, InputError, UnstableError, remedies_of, warn, with_remedy
from lrsolve.evaluation.difference import NO_SURROGATE, Difference, Operand, Parts, bandwidth, joined, subtract
from lrsolve.evaluation.peak import PeakSearch, dense_peak
from lrsolve.linalg.arrays import Array
from lrsolve.linalg.scaling import time_scale
from lrsolve.runtime.parallel import blas_threads
from lrsolve.surrogates.realization import balance_densely
from lrsolve.systems.adoption import as_system
from lrsolve.systems.descriptor import HigherIndexError
from lrsolve.systems.polynomial import PolynomialError
from lrsolve.systems.response import Response
from lrsolve.systems.system import System, mass, terms_of, with_ports

_SHORT_HORIZON = 300  # steps, up to which summing the impulse response is cheaper than a surrogate
_EXACT = 1e-6  # the relative rounding error up to which a norm is called exact
_UNRESOLVED = 0.1  # a norm with this relative error has at most one correct digit
_BAND_TOL = 1e-5  # of the quadrature's samples, which leaves an error near its square
_BAND_FLOOR = 1e-4  # a difference is resolved to _BAND_TOL times this share of the first system, and no further
_PANELS_AT_ONCE = 16  # for a dense sweep, whose cost is in the calls
_COARSE_SURROGATE = 0.01  # with this error against the peak, the surrogate may point to the wrong one
_ON_THE_BOUNDARY = 1e-13  # the damping ratio that rounding can give an undamped pole
_MINIMAL = 1e-12  # of σ₁: states below it would only spoil the Hamiltonian's scaling
_SAMPLED_RANGE = (1e-7, 1e3)  # around a typical rate of the entries, which lies near the fast end of the spectrum


class Norm(float):
    """A float that tells how it was found. The norms return it.

    Parameters
    ----------
    value : float
        The norm.
    kind : {"exact", "estimate", "lower estimate"}
        How far to trust it.
    error : float or None
        The estimated absolute error of an estimate.
    frequency : float or None
        For the H∞ norm, that of the peak in rad/s.

    Examples
    --------
    >>> import lrsolve as lr
    >>> lr.h2_norm(lr.System([[-2.0]], [[1.0]], [[1.0]])).kind
    'exact'
    """

    kind: str
    error: float | None
    frequency: float | None

    def __new__(cls, value: float, kind: str = "exact", error: Any = None, frequency: Any = None) -> Norm:
        norm = super().__new__(cls, value)
        norm.kind = kind
        norm.error = error
        norm.frequency = frequency
        return norm


def h2_norm(system: Any, other: Any = None, *, time: Any = None, band: Any = None) -> Norm:
    """The H₂ norm of a system, or of its difference from another.

    Parameters
    ----------
    system, other : System or Reduction
        With `other`, the norm is that of the difference.
    time : float or pair of float, optional
        The end of a window, or (start, end); in steps for a discrete system.
    band : pair of float or list of pairs, optional
        (low, high) in rad/s.

    Returns
    -------
    Norm
        Infinite in continuous time if the response does not die away at high frequencies, except on a finite band or a
        window after 0.

    Raises
    ------
    UnstableError
        If a system is unstable, and the window or band is not finite.
    InputError
        If the two systems do not match, or a pole lies in the band.

    Examples
    --------
    >>> import lrsolve as lr
    >>> round(lr.h2_norm(lr.System([[-2.0]], [[1.0]], [[1.0]])), 12)
    0.5
    """
    difference = _difference(system, other)
    if time is not None and band is not None:
        raise InputError("Give either time or band, not both.")
    if band is not None:
        edges = _edges(band, difference.dt)
        return _of_any_index(difference, lambda part: _band_h2(part, edges), lambda _: Norm(math.inf))
    start, end = _window(time, difference.discrete)

    def of_improper(proper: Difference) -> Norm:
        """The polynomial acts only at time 0, or before it."""
        if start:
            return _time_h2(proper, start, end)
        if difference.discrete:
            raise InputError("The system is improper, so its response begins before step 0; take the norm on a band.")
        return Norm(math.inf)

    return _of_any_index(difference, lambda part: _time_h2(part, start, end), of_improper)


def hankel_norm(system: Any, other: Any = None) -> Norm:
    """The largest Hankel singular value of a stable system, or of its difference from another.

    Parameters
    ----------
    system, other : System or Reduction
        With `other`, the norm is that of the difference. A polynomial part does not count, like a feedthrough.

    Returns
    -------
    Norm

    Raises
    ------
    UnstableError
        If a system is unstable.
    InputError
        If the two systems do not match.

    Examples
    --------
    >>> import lrsolve as lr
    >>> round(lr.hankel_norm(lr.System([[-2.0]], [[1.0]], [[1.0]])), 12)
    0.25
    """
    return _of_any_index(_difference(system, other), _hankel, _hankel)


def hinf_norm(system: Any, other: Any = None, *, band: Any = None) -> Norm:
    """The largest gain of a system, or of its difference from another.

    Parameters
    ----------
    system, other : System or Reduction
        With `other`, the norm is that of the difference.
    band : pair of float or list of pairs, optional
        (low, high) in rad/s; by default all frequencies.

    Returns
    -------
    Norm
        Exact for small, well-conditioned models. Otherwise a lower estimate: the gain at the best frequency found.
        Infinite if the gain grows with the frequency.

    Raises
    ------
    UnstableError
        If a system is unstable, and the band is not finite.
    InputError
        If the two systems do not match, or a pole lies in the band.

    Examples
    --------
    >>> import lrsolve as lr
    >>> norm = lr.hinf_norm(lr.System([[0, 1], [-1, -0.2]], [0, 1], [0, 1]))
    >>> round(norm, 6), round(norm.frequency, 4), norm.kind
    (5.0, 1.0, 'exact')
    """
    difference = _difference(system, other)
    edges = _edges((0, math.inf) if band is None else band, difference.dt)

    def peak(part: Difference) -> Norm:
        return max(_peak(part, low, high, whole=band is None) for low, high in edges)

    def of_improper(_: Difference) -> Norm:
        if difference.discrete:
            return _sampled_peak(difference, *edges[0])
        return Norm(math.inf, frequency=math.inf)

    return _of_any_index(difference, peak, of_improper)


def _difference(system: Any, other: Any) -> Difference:
    if other is None and not isinstance(system, Operand):
        return Difference(*map(Operand, terms_of(as_system(system))))
    values = [system] if other is None else [system, other]
    return Difference(*(value if isinstance(value, Operand) else Operand(as_system(value)) for value in values))


def _of_any_index(
    difference: Difference, norm: Callable[[Difference], Norm], of_improper: Callable[[Difference], Norm]
) -> Norm:
    """The `norm`, if need be of the proper parts. Where polynomial parts do not cancel, `of_improper` gets those."""
    with _explained():
        with contextlib.suppress(PolynomialError, ImproperError):
            return norm(difference)
        proper, is_whole = difference.proper_part()
        return norm(proper) if is_whole else of_improper(proper)


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    """Hold BLAS to one thread, and replace the remedies for a reduction by those for a norm."""
    try:
        with blas_threads(1):
            yield
    except UnstableError as error:
        remedy = "Its norms are finite only on a finite window or band (time=, band=)."
        raise with_remedy(error, remedy) from error
    except ConvergenceError as error:
        kept = [remedy for remedy in remedies_of(error) if not remedy.needs]
        if len(kept) == len(remedies_of(error)):
            raise
        raise with_remedy(error, *kept, "A finite window or band (time=, band=) may serve.") from None
    except HigherIndexError as error:
        raise with_remedy(error, "Take the H₂ or H∞ norm on a finite band (band=).") from error


def _window(time: Any, discrete: bool) -> tuple[float, float]:
    time = math.inf if time is None else time
    pair = (0, time) if isinstance(time, numbers.Real) else time
    given: list[Any] = list(pair) if isinstance(pair, list | tuple) or np.ndim(pair) else []
    if len(given) != 2 or not all(isinstance(end, numbers.Real) for end in given) or not 0 <= given[0] < given[1]:
        raise InputError(f"time must be a pair of numbers with 0 ≤ first < second, not {pair!r}.")
    ends = float(given[0]), float(given[1])
    if discrete and not all(end == math.inf or end.is_integer() for end in ends):
        raise InputError(f"For a discrete system time counts steps, so it must be whole, not {time!r}.")
    return ends


def _edges(band: Any, dt: float | None) -> Edges:
    """The checked bands in rad/s; in discrete time they end at the Nyquist frequency at the latest."""
    edges = as_band_pairs(band)
    return edges if dt is None else up_to_nyquist(edges, dt)


def _bands(edges: Edges, dt: float | None) -> Bands:
    return Bands(edges) if dt is None else Bands(on_circle(edges, dt), discrete=True)


def _stated(value: float, error: float, rounding: float, passed: bool) -> Norm:
    """With the `error` of the routes and the `rounding` that the check has found, which is ordinary if it `passed`."""
    if error == 0 and rounding <= _EXACT * value:
        return Norm(value)
    if (error if passed else error + rounding) > _UNRESOLVED * value:
        warn(f"The norm, {value:.3g}, is near what can be resolved for this model, about {error + rounding:.1g}.")
    return Norm(value, "estimate", error + rounding)


def _hankel(difference: Difference) -> Norm:
    parts = difference.surrogates()
    found = balance_densely(joined(parts.systems), parts.schur)
    return _stated(found.size, parts.error, parts.rounding, parts.passed)


def _time_h2(difference: Difference, start: float, end: float) -> Norm:
    if difference.discrete and end <= _SHORT_HORIZON:
        return _summed_h2(difference, int(start), int(end))
    try:
        parts = difference.surrogates(Interval(0, end, difference.discrete) if end < math.inf else None)
    except (UnstableError, ConvergenceError):
        if not difference.discrete or end == math.inf:
            raise
        return _summed_h2(difference, int(start), int(end))
    system = joined(parts.systems)
    A, discrete = system.A, system.discrete
    if end == math.inf:
        Z = DenseGramians(A, discrete, parts.schur).controllability(propagate(A, system.B, [start], discrete)[0])
    else:
        Z = Interval(start, end, discrete).factor(A, system.B)
    direct = float(np.linalg.norm(system.D)) if start == 0 else 0.0
    if direct and not discrete:
        return Norm(math.inf)
    rows = np.split(Z, [parts.systems[0].n])
    norms = [float(np.linalg.norm(part.C @ own)) for part, own in zip(parts.systems, rows, strict=False)]
    rounding = parts.scaled_rounding(norms)
    value = math.hypot(direct, float(np.linalg.norm(system.C @ Z)))
    return _stated(value, parts.error * math.sqrt(bandwidth(system)), rounding, parts.passed)


def _summed_h2(difference: Difference, start: int, end: int) -> Norm:
    """From the impulse response at the steps start + 1 to end; a window from 0 includes step 0."""
    responses = [operand.analysis.markov for operand in difference.operands]
    total = np.linalg.norm(subtract([markov.parameters(end)[start:] for markov in responses]))
    direct = 0.0 if start else np.linalg.norm(subtract([markov.D for markov in responses]))
    rounding = sum(markov.rounding(start, end) for markov in responses)
    return _stated(math.hypot(total, direct), 0.0, rounding, passed=True)


def _band_h2(difference: Difference, edges: Edges) -> Norm:
    """By quadrature of the response, which serves a feedthrough and a pencil of any index alike."""
    dt = difference.dt
    endless = edges[-1][1] == math.inf
    try:
        parts = difference.surrogates(_bands(edges, dt))
    except NO_SURROGATE:
        if endless:
            raise
        responses = [operand.response for operand in difference.operands]
        poles = None
        parts = Parts([])
    else:
        if endless and joined(parts.systems).D.any():
            return Norm(math.inf)
        responses = [Response(with_ports(part, D=0 * part.D) if endless else part) for part in parts.systems]
        poles = np.concatenate([poles_of(part.A) for part in parts.systems])
        if any(part.is_by_lanczos for part in parts.surrogates):  # whose rigid and undamped poles are exact
            for low, high in edges:
                _refuse_poles_in_band(poles, low, high, dt)

    def sample(points: Array) -> list[Array]:
        terms = [response.at(points) for response in responses]
        # The second part keeps the quadrature from chasing the rounding errors of a tiny difference.
        block = np.stack([subtract(terms), _BAND_FLOOR * terms[0]])
        return [block.reshape(2, len(points), -1)]

    edges = edges if dt is None else on_circle(edges, dt)
    pending = panels(edges, difference.discrete, poles)
    together = 1 if poles is None else _PANELS_AT_ONCE
    pieces = integrate(sample, pending, difference.discrete, _BAND_TOL, together=together)
    with difference.confirming_poles(Bands(edges, difference.discrete)):
        norms = np.array([np.linalg.norm(block, axis=(1, 2)) for _, _, (block,) in pieces]).reshape(-1, 2)
    value = math.hypot(*norms[:, 0])
    of_first = math.hypot(*norms[:, 1]) / _BAND_FLOOR
    rounding = parts.scaled_rounding([of_first, of_first + value][: len(parts.surrogates)])
    fastest = math.inf if poles is None or dt else np.abs(poles).max(initial=0)
    width = sum(min(high - low, fastest) for low, high in edges)
    return _stated(value, parts.error * math.sqrt(width / math.pi), rounding, parts.passed)


def _peak(difference: Difference, low: float, high: float, whole: bool) -> Norm:
    try:
        parts = difference.surrogates(None if whole else _bands(((low, high),), difference.dt))
    except NO_SURROGATE as failure:
        if (whole or high == math.inf) and not isinstance(failure, ConvergenceError):
            raise
        return _sampled_peak(difference, low, high)
    system = joined(parts.systems)
    try:
        system = _minimal(system, parts.schur)
    except UnstableError as failure:
        if whole:
            raise
        _refuse_poles_in_band(np.array(failure.poles), low, high, difference.dt)
    responses = [Response(part) for part in parts.systems]
    gain, omega = dense_peak(_subtracting(responses), system, low, high)
    doubt = 0.0
    if omega < math.inf:
        gain, doubt = difference.gain_at(omega)
    is_exact = parts.error == 0 and parts.rounding <= _EXACT * gain
    found = Norm(gain, frequency=omega) if is_exact else Norm(max(gain - doubt, 0), "lower estimate", frequency=omega)
    is_coarse = (parts.error if parts.passed else parts.error + parts.rounding) > _COARSE_SURROGATE * gain
    is_resonant = any(part.is_by_lanczos for part in parts.surrogates)  # samples would miss its peaks
    return max(found, _sampled_peak(difference, low, high)) if is_coarse and not is_resonant else found


def _refuse_poles_in_band(poles: Array, low: float, high: float, dt: float | None) -> None:
    marginal = poles[np.abs(margin(poles, dt is not None)) <= _ON_THE_BOUNDARY * np.abs(poles)]
    for omega in np.abs(marginal.imag if dt is None else np.angle(marginal) / dt):
        if low <= omega <= high:
            raise InputError(f"The gain is infinite at {omega:.6g} rad/s, where there is a pole; choose another band.")


def _subtracting(responses: list[Response]) -> Callable[[Array], Array]:
    return lambda omega: subtract([response(omega) for response in responses])


def _minimal(system: System, schur: Schur | None) -> System:
    """The balanced realization, in which a small difference has small matrices and a well-scaled Hamiltonian."""
    found = balance_densely(system, schur)
    return found.leading(found.count_above(_MINIMAL * found.size))


def _sampled_peak(difference: Difference, low: float, high: float) -> Norm:
    system = difference.operands[0].system
    rate = time_scale(system.A, mass(system)) if difference.dt is None else 1 / difference.dt
    search = PeakSearch(difference.response, low, high)
    search.cover(_SAMPLED_RANGE[0] * min(rate, high), _SAMPLED_RANGE[1] * rate, per_decade=6)
    search.resolve(budget=300)
    search.climb(1e-6, peaks=3)
    gain, doubt = difference.gain_at(search.frequency)
    return Norm(max(gain - doubt, 0), "lower estimate", frequency=search.frequency)
