"""Where to truncate, and the one loop that makes a route accurate enough for that."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from lrsolve.errors import InputError
from lrsolve.linalg.arrays import Array, as_count, as_positive
from lrsolve.surrogates.realization import Realization

Found = TypeVar("Found")

# Accuracies are errors relative to σ₁.
FIRST_ACCURACY = 1e-10  # resolves the orders that most users ask for in one go
FINEST = 1e-14  # beyond it, rounding decides
FINEST_SURROGATE = 1e-13  # a surrogate's error adds up those of its values, and so ends a decade earlier

_AIM = 0.3  # a further attempt aims at this share of the allowed error, so that it is likely to be the last

# The error of the worst value may be this share of the last one that is kept. That is relaxed to the second share
# where it would ask for less than DEEP·σ₁, since each further decade costs as many steps as the first.
_SETTLED = 1e-5
_ROUGHLY_SETTLED = 1e-3
DEEP = 1e-11


@dataclass(frozen=True)
class Cut:
    """Where to truncate: at `order`, or where 2·Σ neglected σ falls to `tol` (if `relative`, to tol·σ₁)."""

    order: Any = None  # an int; a method with two parts may take a pair
    tol: float | None = None
    relative: bool = False
    spent: int = 0  # states of the order that are taken already
    reserved: float = 0.0  # an error that comes on top of the model's, for which the tolerance has to leave room

    def __post_init__(self) -> None:
        if (self.order is None) == (self.tol is None):
            raise InputError("Give exactly one of order (--order R) and tol (--tol T).")
        if self.tol is not None:
            object.__setattr__(self, "tol", as_positive("tol", self.tol))
        elif isinstance(self.order, tuple | list):
            object.__setattr__(self, "order", tuple(as_count("order", part) for part in self.order))
        else:
            object.__setattr__(self, "order", as_count("order", self.order))

    def limit(self, hsv: Array) -> float:
        """The absolute tolerance for these values; infinite if the cut is at an order."""
        if self.tol is None:
            return math.inf
        return self.tol * float(hsv.max(initial=0)) if self.relative else self.tol

    def locate(self, hsv: Array) -> int:
        """The order that this cut asks of the given values; it may exceed their number."""
        if self.tol is None:
            return as_count("order", self.order) - self.spent
        tails = 2 * np.cumsum(hsv[::-1])
        return max(1, int(np.count_nonzero(tails > self.limit(hsv))))

    def last_kept(self, hsv: Array) -> float:
        """The smallest value that this cut keeps; 0 if there are too few."""
        order = max(self.locate(hsv), 1)
        return float(hsv[order - 1]) if order <= len(hsv) else 0.0

    def allowed_error(self, hsv: Array) -> float:
        """The error of the values that is small against those which decide the cut."""
        last = self.last_kept(hsv)
        allowed = float(np.clip(DEEP * hsv.max(initial=0), _SETTLED * last, _ROUGHLY_SETTLED * last))
        return min(allowed, self.tolerable_error(hsv))

    def tolerable_error(self, hsv: Array) -> float:
        """The most that this is ever relaxed to, where a smaller error would be dear."""
        return _ROUGHLY_SETTLED * min(self.last_kept(hsv), self.limit(hsv))


EVERYTHING = Cut(sys.maxsize)  # for a method that sets its own order
DEFAULT_CUT = Cut(tol=1e-4, relative=True)  # an error that no plot of the response shows


def asked_cut(order: Any, tol: float | None, relative: bool) -> Cut:
    """The checked cut of a user, who may leave out both the order and the tolerance."""
    return DEFAULT_CUT if order is None and tol is None else Cut(order, tol, relative)


def excess(error: float, allowed: float) -> float:
    """The factor by which an error exceeds what is allowed."""
    if error <= allowed:
        return 0.0
    return error / allowed if allowed > 0 else math.inf


def tightened(
    compute: Callable[[float], Found],
    excess_of: Callable[[Found], float],
    accuracy: float = FIRST_ACCURACY,
    finest: float = FINEST,
) -> Found:
    """Call `compute` with ever finer accuracies, until the error of its result is no longer in `excess`.

    At the `finest` accuracy the result is returned as it is, so the caller has to look at its error.
    """
    while True:
        found = compute(accuracy)
        too_large = excess_of(found)
        if too_large <= 1 or accuracy <= finest:
            return found
        accuracy = max(accuracy * _AIM / too_large, finest)


def resolved(realize: Callable[[float], Realization], cut: Cut) -> Realization:
    """The realization, tightened until its error is small against the values that decide the cut."""

    def excess_of(found: Realization) -> float:
        if not (found.converged and found.size):
            return 0.0
        return excess(found.error, cut.allowed_error(found.hsv))

    return tightened(realize, excess_of)
