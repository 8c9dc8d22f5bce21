"""The choice among the candidates of `SecondOrderBT`, by their errors against the surrogate."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from lrsolve.balancing.structures.candidates import balanced_bases, projections, refitted, with_poles_of
from lrsolve.balancing.structures.mechanical import Mechanical
from lrsolve.balancing.structures.source import Source
from lrsolve.evaluation.measured_gain import largest_gain
from lrsolve.surrogates.evidence import gains
from lrsolve.surrogates.realization import is_stable
from lrsolve.surrogates.structures.look import ALL_FREQUENCIES, peak_points

# A model whose outputs are of another kind than the given ones, as with velocities beside positions, is taken only
# if it is this much more accurate.
_WORTH_OTHER_OUTPUTS = 1.5
_COLLOCATED = 1e-12  # the relative difference of C and Bᵀ that projecting them can cause
_ORDER_STEP = 1.1  # of the search for a tolerance; each order costs a round of all candidates


class Selection:
    def __init__(self, source: Source) -> None:
        self.source = source
        self._bases = balanced_bases(source.whole, source.factors)
        self._kinds = bool(source.whole.Cp.any()), bool(source.whole.Cv.any())
        self._highest = max(source.realization.balanced.rank // 2, *(V.shape[1] for V in self._bases))

    def within(self, limit: float) -> tuple[Mechanical, float]:
        """A model of low order with at most this error, or else the most accurate; no lower one can beat σ(2r + 1)."""
        order = math.ceil(self.source.realization.count_above(limit) / 2)
        while True:
            model, error = self.of_order(order)
            if error <= max(limit, self.source.realization.error) or order >= self._highest:
                return model, error
            order = max(order + 1, math.floor(_ORDER_STEP * order))

    def of_order(self, order: int) -> tuple[Mechanical, float]:
        """The best model and its H∞ error, for the highest order up to this one that has any."""
        for lower in range(min(order, self._highest), 0, -1):
            scored = list(self._scored(lower))
            if scored:
                model = min(scored, key=lambda pair: pair[0])[1]
                return model, self._error(model)
        nothing = self.source.whole.projected(np.zeros((self.source.whole.order, 0)))
        return nothing, self._error(nothing)

    def _scored(self, order: int) -> Iterator[tuple[float, Mechanical]]:
        """Where outputs and inputs are alike, only projections are tried, which keep the model reciprocal.

        The same holds if the user has asked for bases.
        """
        models = list(projections(self.source.whole, self._bases, order))
        found = self.source.realization
        is_free_to_fit = not (self.source.lift or (self._is_collocated and models))
        if is_free_to_fit and 2 * order <= found.balanced.rank and is_stable(found.leading(2 * order)):
            models.append(with_poles_of(found.leading(2 * order)))
        for model in models:
            points = peak_points(np.append(self.source.poles, model.poles()), ALL_FREQUENCIES)
            H = self.source.response(points)
            for kinds in dict.fromkeys([self._kinds, (True, True)]) if is_free_to_fit else [None]:
                fitted = model if kinds is None else refitted(model, points, H, *kinds)
                handicap = 1.0 if kinds in (None, self._kinds) else _WORTH_OTHER_OUTPUTS
                yield handicap * float(gains(H - fitted.response(points)).max()), fitted

    @property
    def _is_collocated(self) -> bool:
        whole = self.source.whole
        C = whole.Cp + whole.Cv
        if all(self._kinds) or C.shape != whole.B.T.shape:
            return False
        return bool(np.abs(C - whole.B.T).max() <= _COLLOCATED * np.abs(C).max())

    def _error(self, model: Mechanical) -> float:
        poles = np.append(self.source.poles, model.poles())
        return largest_gain(lambda s: self.source.response(s) - model.response(s), poles, ALL_FREQUENCIES)
