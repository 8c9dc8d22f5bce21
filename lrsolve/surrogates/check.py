"""The one check: a surrogate is held against direct solves of the given matrices, whatever route has made it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lrsolve.equations.dense.functions import ResponseOverflowError, resolvent_by_doubling
from lrsolve.equations.dense.limited import Bands
from lrsolve.equations.dense.schur import Schur, poles_of
from lrsolve.errors import ConvergenceError
from lrsolve.linalg.arrays import EPS, Array
from lrsolve.surrogates.evidence import MARGIN, TOLERATED, Evidence, dense_response, gains
from lrsolve.surrogates.points import SHARP, beside, by_urgency, covers, damping_ratios, logarithms
from lrsolve.surrogates.realization import Realization
from lrsolve.surrogates.reference import Reference, RemainderReference
from lrsolve.surrogates.surrogate import Surrogate
from lrsolve.systems.plant import Plant
from lrsolve.systems.system import System

HOPELESS = 0.05  # of the response: a surrogate with this error is not even a rough one

# The numbers of points that may each cost a factorization.
_MOST_RESONANCES = 4  # sharp ones; if factors are dear, no more than the route has factored itself, but one at least
_FIRST_LOOK = 4  # if factors are cheap
_CLOSE_LOOK = 30  # once the first look has found more than _SUSPICIOUS
_EVERY_POLE = 400  # where a tolerance depends on it

_CHEAP_FACTOR_BYTES = 1_000_000  # such a factorization takes a few milliseconds
_ITERATIVE_SHARE = 0.02  # of that size, at which a multigrid solve takes as long
_SHARE_OF_WORK = 0.02  # of the route's own factorizations, which the check may add if they are dear
_SUSPICIOUS = 1e-12  # of the response: what a well-conditioned model leaves is below it
_CANCELLATION = 1e3 * EPS  # of the terms of the response: what any route loses if they cancel
_NEEDS_REFINEMENT = TOLERATED / 10  # the relative error of a plain solve, which leaves room for the margin


class ConditioningError(ConvergenceError):
    """No route reproduces the response of the given matrices."""


class Check:
    """The points that have served for one surrogate of the plant serve for the next, so they are solved for once."""

    def __init__(self, given: Plant | Reference, lowest: float = 0.0) -> None:
        """A continuous system is taken to be at rest at the `lowest` frequency."""
        self._reference = given if isinstance(given, Reference) else Reference(given)
        self._discrete = self._reference.discrete
        self._rest = 1 + 0j if self._discrete else 1j * lowest
        self._highest = math.pi if self._discrete else math.inf  # frequency
        self._points: list[complex] = []  # on the stability boundary or beyond it
        self._allowances_used = 0  # of points that have cost a factorization

    def without(self, part: Callable[[Array], Array], lowest: float) -> Check:
        """The check of what is left beside a known part of the response, from the `lowest` frequency on."""
        return Check(RemainderReference(self._reference, part), lowest)

    def needs_refinement(self, point: complex | None = None) -> bool:
        """Whether plain solves are too inaccurate at this point, or at rest."""
        solves = self._reference.at([self._rest if point is None else point])
        return any(solve.plain_change > _NEEDS_REFINEMENT for solve in solves.values())

    def realization(self, found: Realization, plain_solves: bool = False, every_pole: bool = False) -> Realization:
        """The ordinary balanced realization with its evidence, and with what that shows in its `response_error`.

        `plain_solves` says that it was built from solves that were not refined.
        """
        model = found.leading(found.count_above(found.error))
        poles = self._urgent(poles_of(model.A))
        is_cheap = found.is_dense or self._are_points_cheap
        self._first_look(poles, is_cheap, found.info.factorizations)
        evidence, measured = self._held(found, model, plain_solves)
        is_suspect = evidence.rounding > (_SUSPICIOUS if is_cheap else TOLERATED) * found.size
        had_hard_solves = is_cheap and bool(found.info.fallbacks)
        if every_pole or is_suspect or had_hard_solves:
            self._points += self._beside(poles, self._points, _EVERY_POLE if every_pole else _CLOSE_LOOK)
            evidence, measured = self._held(found, model, plain_solves)
        estimated = found.response_error
        if every_pole and found.is_dense and not self._beside(poles, self._points, 1):
            estimated = 0.0  # the measurement takes the place of the dense route's allowance for rounding
        if found.is_dense:
            rounding = estimated + evidence.rounding
            response_error = rounding
        else:
            rounding = evidence.rounding
            response_error = max(estimated, 2 * measured) + rounding
        is_doubted = found.is_dense and estimated > TOLERATED * found.size
        evidence = replace(evidence, passed=rounding <= TOLERATED * max(found.size, evidence.gain) and not is_doubted)
        # Values below the error that was measured, or beyond the order of the system, are only rounding.
        noise = float(found.hsv[self._reference.pencil.n :].max(initial=0))
        error = max(found.error, noise, 0.0 if evidence.passed else evidence.rounding / (2 * MARGIN))
        if not found.is_dense and found.count_above(error) < model.n:
            # Fewer states count as resolved, and a sharp resonance may need the others.
            _, measured = self._held(found, found.leading(found.count_above(error)), plain_solves)
            response_error = max(response_error, 2 * measured + rounding)
        return replace(found, error=error, response_error=response_error, evidence=evidence)

    def dense_form(self, form: System, schur: Schur) -> Evidence:
        """Whether dense methods can work on this form at all frequencies.

        They are exact for an A that is off by rounding of its largest entry, and so is the Schur form, which is tested.
        """
        return self._looked_at(form, schur.poles, 0.0, lambda points: schur.response(form.B, form.C, points))

    def in_time(self, form: System, end: float) -> Evidence:
        """Whether the propagators of this form are accurate until `end`, as seen from a line right of all its poles."""
        poles = poles_of(form.A)
        rate = max(0.0, float(self._continuous(poles).real.max(initial=0))) + 1 / end
        decay = math.exp(-rate) if self._discrete else 1.0
        damped = decay * form.A if self._discrete else form.A - rate * np.eye(form.n)

        def response(points: Array) -> Array:
            try:
                X = resolvent_by_doubling(damped, decay * form.B, self._continuous(points).imag, self._discrete)
            except ResponseOverflowError:
                return np.full((len(points), form.p, form.m), np.inf)
            return np.tensordot(form.C, X, 1).transpose(1, 0, 2)

        return self._looked_at(form, poles, rate, response)

    def in_bands(self, form: System, bands: Bands) -> Evidence:
        """Whether this form has the right response at the edges of the bands. Their methods refine against it."""
        return self.model(form, self._own([1j * edge for band in bands.edges for edge in band if edge < math.inf]))

    def with_schur_form(self, surrogate: Surrogate) -> Surrogate:
        """A checked stable surrogate, with the rounding that dense methods add to it; it is its own reference there."""
        small = surrogate.system
        schur = Schur(small.A)
        points = np.array(self.points_for(schur.poles, closely=True))
        with np.errstate(all="ignore"):
            distance = gains(schur.response(small.B, small.C, points) - dense_response(small, points)).max()
        assert surrogate.evidence is not None
        return replace(surrogate, schur=schur, evidence=surrogate.evidence.plus(MARGIN * distance))

    def model(self, small: System, points: list[complex], explained: float = 0.0) -> Evidence:
        """For a model that has to be accurate at these points, up to the error that its route has `explained`."""
        evidence = self._reference.evidence(points)
        return self._judged(evidence, max(0.0, evidence.error_of(small) - explained))

    def evidence(self, points: list[complex]) -> Evidence:
        """The direct solves at these points, with nothing held against them yet."""
        return self._reference.evidence(points)

    def at_rest(self) -> Evidence:
        """The static gain; there is no point if that is a pole, or below the `lowest` frequency."""
        return self.evidence([] if self._rest.imag else [self._rest])

    def points_for(self, poles: Array, closely: bool = False, offset: float = 0.0) -> list[complex]:
        """At rest and next to the most urgent poles, on the stability boundary or this decay rate beyond it."""
        most = _CLOSE_LOOK if closely else _FIRST_LOOK
        points = [0j, *beside(by_urgency(self._continuous(poles) - offset), [0j], most, self._highest)]
        return self._own([offset + point for point in points])

    def affordable(self, points: list[complex]) -> list[complex]:
        """The first few of these points, or only the first if a factorization is dear."""
        return points[: _FIRST_LOOK if self._are_points_cheap else 1]

    def cached_points(self, most: int) -> list[complex]:
        """The slowest of the shifts whose factors are at hand."""
        cached = np.array(self._reference.pencil.cached_shifts(), complex)
        return cached[np.argsort(np.abs(self._continuous(cached)))][:most].tolist()

    def require_usable(self, evidence: Evidence) -> None:
        """Raise if the evidence leaves nothing of the response, unless that is nothing but cancellation."""
        terms = max((solve.terms for solve in self._reference.at(list(evidence.points)).values()), default=0.0)
        if evidence.rounding > MARGIN * max(HOPELESS * evidence.gain, _CANCELLATION * terms):
            raise ConditioningError(
                "The model is too ill-conditioned for double precision: no route comes within "
                f"{HOPELESS:.0%} of the response that direct solves of its matrices give. Remove its fastest or nearly "
                "floating parts, or choose better states, such as a cascade in place of a companion form."
            )

    @property
    def _are_points_cheap(self) -> bool:
        work = self._reference.pencil.work
        return work.factor_bytes <= _CHEAP_FACTOR_BYTES * (1 if work.exact else _ITERATIVE_SHARE)

    def _judged(self, evidence: Evidence, distance: float) -> Evidence:
        rounding = MARGIN * (distance + float(evidence.doubts.max(initial=0)))
        return replace(evidence, rounding=rounding, passed=rounding <= TOLERATED * evidence.gain)

    def _held(self, found: Realization, model: System, plain_solves: bool) -> tuple[Evidence, float]:
        """The evidence, and the error that is left beside the truncation of the states that are not resolved."""
        evidence = self._reference.evidence(self._points)
        measured = max(0.0, evidence.error_of(model) - found.tail(model.n))
        unexplained = measured if found.is_dense else max(0.0, measured - found.response_error)
        if plain_solves:  # their error is there also where that of the iteration hides it
            unexplained = max([unexplained, *(each.plain_error for each in self._reference.at(self._points).values())])
        return self._judged(evidence, unexplained), measured

    def _first_look(self, poles: Array, is_cheap: bool, factorizations: int) -> None:
        """At rest, where a factor is cached near the slowest pole, and at as many other poles as can be afforded."""
        pencil = self._reference.pencil
        cached = np.array(pencil.cached_shifts(), complex)
        if not self._points:
            # Smith's method is chosen so that A need not be factored, and takes nothing but products with it.
            if is_cheap or len(cached) or not pencil.work.factorizations or not self._discrete:
                self._points.append(self._rest)
            if len(poles) and not is_cheap:
                useful = covers(self._continuous(cached), poles[0]) & (self._continuous(cached).real > 0)
                self._points += cached[useful][:1].tolist()
        most = _MOST_RESONANCES if is_cheap else min(_MOST_RESONANCES, max(factorizations, 1))
        self._points += self._beside(poles[damping_ratios(poles) < SHARP][:most], self._points, most)
        allowed = _FIRST_LOOK if is_cheap else int(_SHARE_OF_WORK * pencil.work.factorizations)
        further = self._beside(poles, self._points, allowed - self._allowances_used)
        self._allowances_used += len(further)
        self._points += further

    def _looked_at(self, form: System, poles: Array, offset: float, response: Callable[[Array], Array]) -> Evidence:
        """The evidence on a `response` without D, from a close look if the first has found anything."""
        for closely in (False, True):
            evidence = self._reference.evidence(self.points_for(poles, closely, offset))
            with np.errstate(all="ignore"):  # a pole at a point gives an infinite distance
                evidence = self._judged(evidence, evidence.distance(response(evidence.points) + (form.D - evidence.D)))
            if evidence.rounding <= _SUSPICIOUS * evidence.gain:
                break
        return evidence

    def _urgent(self, poles: Array) -> Array:
        return by_urgency(self._continuous(poles))

    def _beside(self, poles: Array, known: list[complex], most: int) -> list[complex]:
        new = self._own(beside(poles, self._continuous(np.array(known)).tolist(), most, self._highest))
        return [point for point in new if point not in known]

    def _continuous(self, values: Array) -> Array:
        return logarithms(values) if self._discrete else values.astype(complex)

    def _own(self, points: list[complex]) -> list[complex]:
        return np.exp(points).tolist() if self._discrete else points


def resonance_error(found: Realization, model: System) -> float:
    """A truncated model's error at its sharp resonances, whose height feels the least imbalance of the states."""
    poles = poles_of(model.A)
    poles = poles[poles.imag > 0]
    poles = logarithms(poles) if model.discrete else poles
    ratios = damping_ratios(poles)
    points = 1j * poles.imag[np.argsort(ratios)[: min(_MOST_RESONANCES, np.count_nonzero(ratios < SHARP))]]
    points = np.exp(points) if model.discrete else points
    full = found.leading(max(found.count_above(found.error), model.n))
    return float(gains(dense_response(model, points) - dense_response(full, points)).max(initial=0))
