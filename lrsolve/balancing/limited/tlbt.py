"""Time-limited balanced truncation."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import Any

from lrsolve.balancing.bound import Bound, Claim, Kind, Metric
from lrsolve.balancing.limited.base import Limited
from lrsolve.balancing.limited.horizon_bounds import HorizonBounds, horizon_bounds
from lrsolve.equations.dense.limited import Interval
from lrsolve.errors import InputError
from lrsolve.evaluation.scope import Scope
from lrsolve.linalg.arrays import as_count, as_flag
from lrsolve.surrogates.choice import DISCRETE_ROUTES
from lrsolve.surrogates.realization import Realization
from lrsolve.systems.adoption import as_system
from lrsolve.systems.dense_form import dense_form
from lrsolve.systems.system import System


@dataclass(frozen=True)
class TLBT(Limited):
    """Balanced truncation for a time window.

    The system may be unstable, and so may the model unless `modified`. `error_bound` is the H₂ error in the window:
    with start = 0, it bounds the largest ‖y − ŷ‖ there for any input of unit energy. `tol` limits 2·Σ neglected σ,
    which here is a heuristic and no bound.

    Parameters
    ----------
    end, start : float
        The window, in steps if the system is discrete. A start after 0 suits impulse-like inputs only.
    modified : bool
        The variant that keeps stability, and may have a bound on the H∞ error.
    match_dc : bool
        Keep the static gain, by singular perturbation. Only with `modified`.

    Raises
    ------
    InputError
        If the window is empty, reversed or infinite.

    References
    ----------
    W. Gawronski and J.-N. Juang, Model reduction in limited time and frequency intervals, Int. J. Systems Sci. 21
    (1990). I. Pontes Duff and P. Kürschner, Numerical computation and new output bounds for time-limited balanced
    truncation of discrete-time systems, Linear Algebra Appl. 623 (2021).

    Examples
    --------
    >>> import lrsolve as lr
    >>> system = lr.System([[-1.0, 0], [0, -100]], [1, 1], [1, 1])
    >>> lr.reduce(system, lr.TLBT(end=2), order=1).bound_metric
    'H₂ error on [0, 2]'
    """

    end: float
    start: float = 0.0
    modified: bool = False
    _solvers = ("dense", "adi", "lanczos", "rksm", "hybrid", *DISCRETE_ROUTES)

    def __post_init__(self) -> None:
        for name in ("end", "start"):
            time = getattr(self, name)
            if not isinstance(time, numbers.Real) or isinstance(time, bool) or not math.isfinite(time):
                raise InputError(f"The window's {name} must be a finite number, not {time!r}; for all time, use BT.")
            object.__setattr__(self, name, float(time))
        object.__setattr__(self, "modified", as_flag("modified", self.modified))
        if self.match_dc and not self.modified:
            raise InputError("The static gain lies beyond any time window; match_dc goes with modified=True, or BT.")
        window = f"The window from {self.start:g} to {self.end:g}"
        if min(self.start, self.end) < 0:
            raise InputError(f"{window} has a negative time; the response begins at 0.")
        if self.end == self.start:
            raise InputError(f"{window} is empty; its end must come after its start, as in TLBT(end=10, start=5).")
        if self.end < self.start:
            raise InputError(
                f"{window} is reversed. Did you mean TLBT(end={self.start:g}, start={self.end:g}), which takes the end "
                f"first, or --time {self.end:g} {self.start:g}?"
            )

    def bounds(self, system: Any, order: int) -> HorizonBounds:
        """The closed-form errors, bounds and stability test for a small discrete system, by dense methods.

        Parameters
        ----------
        system : System
            Discrete. The horizon must start at 0, and be long enough to reach and observe every state.
        order : int
            Of the reduced model.

        Returns
        -------
        HorizonBounds

        Raises
        ------
        InputError
            If the formulas do not apply.

        Examples
        --------
        >>> import lrsolve as lr
        >>> bounds = lr.TLBT(end=30).bounds(lr.gallery.skl(size=2), order=3)
        >>> bounds.error <= bounds.asymptotic
        True
        """
        system = as_system(system)
        if not system.discrete or self.start or self.modified:
            raise InputError("These bounds are for a discrete lr.System, a horizon from 0, and modified=False.")
        return horizon_bounds(dense_form(system), self._window(system), as_count("order", order))

    def _window(self, system: System) -> Interval:
        if system.discrete and (self.start % 1 or self.end % 1):
            raise InputError(
                f"For a discrete system the window counts steps, so it needs whole numbers, not {self.start:g} and "
                f"{self.end:.15g}; divide seconds by dt = {system.dt:g} and round."
            )
        return Interval(self.start, self.end, system.discrete)

    def _claim(self, realization: Realization, model: System) -> Claim:
        claim = super()._claim(realization, model)
        if realization.deviation is None:
            return claim
        deviation, noise = realization.deviation(model)
        metric = Metric(f"{'h₂' if model.discrete else 'H₂'} error on [{self.start:g}, {self.end:g}]")
        if deviation < noise:
            metric = metric.qualified(" (limited by the solver)" if realization.error else " (limited by rounding)")
        is_estimate = realization.error > 0 or realization.info.solver in ("adi", "lanczos", "rksm")
        if is_estimate:  # the errors of the solver and of the truncation are all but orthogonal
            bound = Bound(math.hypot(deviation, noise), Kind.ESTIMATE, metric)
        else:
            bound = Bound(deviation + noise, Kind.BOUND, metric)
        return Claim(bound, details={**claim.details, "rounding_limited": deviation < noise})

    @property
    def _scope(self) -> Scope:
        return Scope(time=(self.start, self.end))
