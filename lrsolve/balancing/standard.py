"""Standard balanced truncation."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrsolve.balancing.bound import Bound, Claim, Kind
from lrsolve.balancing.confirmation import warn_if_missed
from lrsolve.balancing.reduction import Reduction
from lrsolve.balancing.static_gain import StaticGainMethod
from lrsolve.balancing.truncation import Truncated, leaving_room
from lrsolve.balancing.workspace import Workspace
from lrsolve.errors import InputError
from lrsolve.linalg.arrays import as_matrix
from lrsolve.linalg.lift import UNTRACED
from lrsolve.samples.direct import NodeEquations, Sampling, lyapunov_nodes
from lrsolve.surrogates.certified import certified_realization
from lrsolve.surrogates.check import resonance_error
from lrsolve.surrogates.cut import Cut, resolved
from lrsolve.surrogates.realization import Realization, unconverged
from lrsolve.systems.system import System, with_lift


@dataclass(frozen=True)
class BT(StaticGainMethod):
    """Balanced truncation: σ(r+1) ≤ ‖H − Ĥ‖∞ ≤ 2·Σ neglected σ, and the model is stable.

    Parameters
    ----------
    certify : bool
        Prove the bound, with the error of the iteration in it; `details` then holds `hsv_lower` and `hsv_upper`.
        That needs an energy which every free motion loses.
    energy : matrix, optional
        The Q of the energy (Ex)ᵀQ(Ex). By default the energy is xᵀEx.
    match_dc : bool
        Keep the static gain, by singular perturbation. The bound is the same, and the model has another D.

    Raises
    ------
    InputError
        If an energy is given without `certify`.

    References
    ----------
    B. Moore, Principal component analysis in linear systems, IEEE Trans. Automat. Control 26 (1981).

    Examples
    --------
    >>> import lrsolve as lr
    >>> lr.reduce(lr.gallery.steel(5000), lr.BT(certify=True), order=20).bound_kind
    'certified'
    """

    certify: bool = False
    energy: Any = field(default=None, repr=False, compare=False)
    _solvers = ("dense", "adi", "lanczos", "rksm", "smith")
    _beside_polynomial = ""

    def __post_init__(self) -> None:
        if isinstance(self.certify, int) and self.certify > 1:
            raise InputError(f"BT takes no order. Did you mean lr.reduce(system, lr.BT(), order={self.certify})?")
        if self.energy is not None:
            if not self.certify:
                raise InputError("An energy serves only the certified bound; pass certify=True with it.")
            object.__setattr__(self, "energy", sp.csr_array(as_matrix("energy", self.energy)))

    def _realize(self, workspace: Workspace, cut: Cut) -> Realization:
        if self.certify:
            return certified_realization(workspace.analysis, self.energy, cut)
        analysis = workspace.analysis
        realize = functools.partial(analysis.realization, cut=cut)
        found = resolved(realize, cut)
        if found.converged and cut.tol is not None:
            analysis.lower_rounding(cut.limit(found.hsv) / 2)
            found = resolved(realize, cut)
        if not found.converged:
            model = with_lift(found.leading(min(cut.locate(found.hsv), found.balanced.rank)), UNTRACED)
            raise unconverged(
                found.info, Reduction(model=model, hsv=found.hsv, method=self, info=found.info), found.shortfall
            )
        return found

    def _truncate(self, realization: Realization, cut: Cut) -> Truncated:
        truncated = super()._truncate(realization, leaving_room(cut, realization))
        if truncated.claim.bound is not None:
            warn_if_missed(truncated.claim.bound, cut, realization, truncated.model.n)
        return truncated

    def _claim(self, realization: Realization, model: System) -> Claim:
        hsv, error = realization.hsv, realization.response_error
        tail = realization.tail(model.n)
        first_neglected = float(hsv[model.n :].max(initial=0))
        if self.certify:
            brackets = {"hsv_lower": np.maximum(hsv - error, 0), "hsv_upper": hsv + error}
            kind = Kind.CERTIFIED if realization.passed else Kind.ESTIMATE
            return Claim(Bound(tail + error, kind), max(0.0, first_neglected - error), brackets)
        if not realization.is_dense:
            tail = max(tail, resonance_error(realization, model))
        return Claim(Bound(tail + error, Kind.of(realization)), max(0.0, first_neglected - error))

    @property
    def _remedy(self) -> None:
        return None

    @property
    def _goes_with_kept_modes(self) -> bool:
        return not self.certify

    def _node_equations(self, sampling: Sampling) -> NodeEquations:
        return sampling.on_both_sides(lyapunov_nodes)
