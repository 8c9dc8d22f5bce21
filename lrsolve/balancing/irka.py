"""The iterative rational Krylov algorithm, on the surrogate."""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass

from lrsolve.balancing.bound import Bound, Claim, Kind, Metric
from lrsolve.balancing.method import Method
from lrsolve.balancing.standard import BT
from lrsolve.balancing.truncation import Truncated, Truncator, truncate
from lrsolve.balancing.workspace import Workspace
from lrsolve.errors import warn
from lrsolve.evaluation.difference import h2_distance
from lrsolve.linalg.arrays import as_count, as_positive
from lrsolve.surrogates.cut import Cut
from lrsolve.surrogates.realization import Realization, is_stable
from lrsolve.surrogates.surrogate import Surrogate
from lrsolve.systems.interpolation import irka_steps

_COMPARED = 4  # of the first and of the last stable iterates, among which the best is taken if the limit will not do
_ROUNDING = 1e-13  # of σ₁
_NO_WORSE = 1 + 1e-7  # leaves room for the rounding of the two errors, where BT's model is optimal already


@dataclass(frozen=True, kw_only=True)
class IRKA(Method):
    """A model that is locally optimal in the H₂ norm: it interpolates the system at the mirror images of its poles.

    The iteration starts from the model of `BT`, whose order `tol` chooses, and the result is stable and no worse than
    that. `error_bound` is its measured H₂ error. `details` has `converged`, `iterations`, `last_step` and
    `h2_error_of_bt`. If the iteration does not converge, the best iterate is returned with a warning.

    Parameters
    ----------
    step_tol : float
        The iteration has converged once a step moves no pole by more than this share of its decay rate, and turns no
        tangential direction by a larger angle.
    max_iterations : int
        The most steps.

    References
    ----------
    S. Gugercin, A. C. Antoulas and C. Beattie, H₂ model reduction for large-scale linear dynamical systems, SIAM J.
    Matrix Anal. Appl. 30 (2008).

    Examples
    --------
    >>> import lrsolve as lr
    >>> result = lr.reduce(lr.gallery.fom(), lr.IRKA(), order=10)
    >>> result.details["converged"], result.error_bound < result.details["h2_error_of_bt"]
    (True, True)
    """

    step_tol: float = 1e-6
    max_iterations: int = 1000
    _solvers = BT._solvers

    def __post_init__(self) -> None:
        object.__setattr__(self, "step_tol", as_positive("step_tol", self.step_tol))
        object.__setattr__(self, "max_iterations", as_count("max_iterations", self.max_iterations))

    def _prepare(self, workspace: Workspace, cut: Cut) -> Truncator:
        balanced = BT()._realize(workspace, cut)
        return functools.partial(self._iterate, balanced, workspace.analysis.surrogate_of(balanced, for_gramians=True))

    def _iterate(self, balanced: Realization, surrogate: Surrogate, cut: Cut) -> Truncated:
        start = truncate(balanced, cut, remedy=None)
        iterates = [start]
        change = 0.0
        # Rounding moves the poles of the weakest states by this much.
        step_tol = max(self.step_tol, _ROUNDING * balanced.size / balanced.hsv[: start.n].min(initial=math.inf))
        if 0 < start.n < surrogate.system.n:
            for model, change in itertools.islice(irka_steps(surrogate.system, start), self.max_iterations):
                iterates.append(model)
                if change <= step_tol:
                    break
        error_of = functools.cache(functools.partial(h2_distance, surrogate))
        model = iterates[-1]
        converged = change <= step_tol and error_of(model) <= _NO_WORSE * error_of(start)
        if not converged:
            stable = list(filter(is_stable, iterates))
            model = min([*stable[:_COMPARED], *stable[-_COMPARED:]], key=error_of)
            warn(
                f"IRKA has not converged to a stable model better than BT's in {len(iterates) - 1} steps. The result "
                "is its best iterate, and does not meet the conditions for optimality. Try another order."
            )
        details = {"converged": converged, "iterations": len(iterates) - 1, "last_step": change}
        bound = Bound(error_of(model), Kind.ESTIMATE, Metric("h₂ error" if model.discrete else "H₂ error"))
        claim = Claim(bound, details={**details, "h2_error_of_bt": error_of(start)})
        return Truncated(model, balanced.hsv, balanced.info, claim)
