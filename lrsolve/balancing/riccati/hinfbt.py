"""H∞ balanced truncation."""

from __future__ import annotations

import math
from dataclasses import dataclass

from lrsolve.balancing.bound import Metric
from lrsolve.balancing.riccati.coprime import CoprimeMethod
from lrsolve.balancing.workspace import Workspace
from lrsolve.errors import InputError
from lrsolve.linalg.arrays import as_positive
from lrsolve.surrogates.cut import Cut
from lrsolve.surrogates.realization import Realization


@dataclass(frozen=True)
class HinfBT(CoprimeMethod):
    """H∞ balanced truncation, for a plant under a controller. The plant may be unstable.

    The bound is that of `LQGBT` for β·(H − D) and the values β·σ, where β² = 1 − 1/gamma².

    Parameters
    ----------
    gamma : float
        The gain below which the controller keeps the closed loop.
    match_dc : bool
        Keep the static gain, by singular perturbation.

    Raises
    ------
    InputError
        Unless gamma > 1.

    References
    ----------
    D. Mustafa and K. Glover, Controller reduction by H∞-balanced truncation, IEEE Trans. Automat. Control 36 (1991).

    Examples
    --------
    >>> import lrsolve as lr
    >>> round(float(lr.reduce(lr.gallery.rlc(), lr.HinfBT(2), order=5).hsv[0]), 4)
    1.0288
    """

    gamma: float
    _metric = Metric("H∞ error of the normalized coprime factors, scaled by √(1 − 1/γ²)")

    def __post_init__(self) -> None:
        object.__setattr__(self, "gamma", as_positive("gamma", self.gamma))
        if self.gamma <= 1:
            raise InputError(f"gamma = {self.gamma:g} is too small: H∞ balancing needs γ > 1. Try gamma = 2.")

    @property
    def _beta(self) -> float:
        return math.sqrt(1 - self.gamma**-2)

    def _realize(self, workspace: Workspace, cut: Cut) -> Realization:
        found = super()._realize(workspace, cut)
        # The values fall as γ grows, so any γ above the largest of them is feasible.
        if found.size >= self.gamma:
            raise InputError(
                f"gamma = {self.gamma:g} is too small: no controller reaches it, since the largest value, "
                f"{found.size:.6g}, is not below γ. Any gamma above that value works."
            )
        return found
