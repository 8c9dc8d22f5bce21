"""Frequency-weighted balanced truncation, on the surrogate."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import scipy.linalg as sl

from lrsolve.balancing.bound import Bound, Claim, Kind, Metric
from lrsolve.balancing.standard import BT
from lrsolve.balancing.static_gain import StaticGainMethod
from lrsolve.balancing.workspace import Workspace
from lrsolve.equations.dense.gramians import DenseGramians
from lrsolve.errors import InputError
from lrsolve.evaluation.difference import joined
from lrsolve.evaluation.measured_gain import largest_dense_gain
from lrsolve.linalg.arrays import Array, as_flag
from lrsolve.linalg.blocks import largest_magnitude
from lrsolve.surrogates.cut import Cut, excess, tightened
from lrsolve.surrogates.realization import Realization, balance, balance_densely, is_stable
from lrsolve.systems.dense_algebra import in_series, transposed
from lrsolve.systems.system import System, with_ports
from lrsolve.systems.weights import as_weight, for_channels


@dataclass(frozen=True)
class WeightedBT(StaticGainMethod):
    """Balanced truncation for a small weighted error Wₒ(H − Ĥ)Wᵢ.

    With one weight the model is stable; with two it may not be, unless `modified`. `error_bound` is the measured H∞
    norm of the weighted error. `tol` limits 2·Σ neglected σ, which here is a heuristic and no bound.

    Parameters
    ----------
    input, output : System, path, or a model of python-control, SciPy or pyMOR, optional
        The small stable systems Wᵢ and Wₒ. A scalar one weights every channel.
    modified : bool
        The variant of Lin and Chiu, which keeps stability.
    match_dc : bool
        Keep the static gain, by singular perturbation.

    Raises
    ------
    InputError
        If there is no weight, or one is unstable or improper.

    References
    ----------
    D. Enns, Model reduction with balanced realizations: an error bound and a frequency weighted generalization, Proc.
    23rd IEEE CDC (1984). C.-A. Lin and T.-Y. Chiu, Model reduction via frequency weighted balanced realization,
    Control Theory Adv. Technol. 8 (1992).

    Examples
    --------
    >>> import lrsolve as lr
    >>> low_pass = lr.System([[-10.0]], [[10.0]], [[1.0]])
    >>> lr.reduce(lr.gallery.fom(100), lr.WeightedBT(input=low_pass), order=8).bound_metric
    'weighted H∞ error'
    """

    input: Any = None
    output: Any = None
    modified: bool = False
    _solvers = BT._solvers
    _beside_polynomial = ""

    def __post_init__(self) -> None:
        if self.input is None and self.output is None:
            raise InputError("WeightedBT needs a weight: input=, output= (--input-weight FILE, --output-weight FILE).")
        for name in ("input", "output"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, as_weight(name, getattr(self, name)))
        object.__setattr__(self, "modified", as_flag("modified", self.modified))

    def _realize(self, workspace: Workspace, cut: Cut) -> Realization:
        analysis = workspace.analysis
        system = analysis.system
        Wi = for_channels("input", self.input, system.m, system)
        Wo = transposed(for_channels("output", self.output and transposed(self.output), system.p, system))
        gain = self._sensitivity(system)

        def on_surrogate(accuracy: float) -> Realization:
            surrogate = analysis.balanced_surrogate(accuracy)
            small = surrogate.system
            Zc = self._factor(small, Wi)
            Zo = self._factor(transposed(small), transposed(Wo))
            found = balance(small, Zc, Zo, surrogate.info, evidence=surrogate.evidence)
            deviation = functools.partial(_weighted_error, small, Wi, Wo)
            error = gain * surrogate.value_share * surrogate.error
            return replace(found, error=error, response_error=gain * surrogate.response_error, deviation=deviation)

        # The surrogate's H∞ error is far above what it does to the values, so the roughest rule will do.
        return tightened(on_surrogate, lambda found: excess(found.error, cut.tolerable_error(found.hsv)))

    def _factor(self, small: System, weight: System) -> Array:
        """Of the system's block in the Gramian of both; if `modified`, of its Schur complement."""
        if weight.n:  # the Gramian of a filter's companion form would have no digits
            minimal = balance_densely(weight)
            weight = minimal.leading(minimal.balanced.rank)
        # In this unit of the system's states, the gains of the two leave the poles their digits.
        coupling = largest_magnitude(small.B @ weight.C)
        unit = coupling / (1 if small.discrete else largest_magnitude(weight.A)) if coupling else 1.0
        both = in_series(weight, with_ports(small, B=small.B / unit))
        Z = DenseGramians(both.A, both.discrete).controllability(both.B)
        of_weight, of_system = Z[: weight.n], unit * Z[weight.n :]
        return of_system @ sl.null_space(of_weight, rcond=0) if self.modified and weight.n else of_system

    def _sensitivity(self, system: System) -> float:
        return math.prod(largest_dense_gain(weight) for weight in (self.input, self.output) if weight is not None)

    def _claim(self, realization: Realization, model: System) -> Claim:
        if realization.deviation is None or not is_stable(model):
            return Claim()
        error = realization.deviation(model)[0] + realization.response_error
        return Claim(Bound(error, Kind.ESTIMATE, Metric("weighted H∞ error")))

    @property
    def _remedy(self) -> str:
        return "Choose another order" + ("" if self.modified else ", or use modified=True (--modified)")


def _weighted_error(small: System, Wi: System, Wo: System, model: System) -> tuple[float, float]:
    return largest_dense_gain(Wo, joined([small, model]), Wi), 0.0
