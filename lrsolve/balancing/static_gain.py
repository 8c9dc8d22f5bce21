"""Singular perturbation: the neglected states are held at rest instead of at zero, which keeps the static gain.

The bounds of truncation hold for it too: Y. Liu and B. D. O. Anderson, Singular perturbation approximation of balanced
systems, Int. J. Control 50 (1989).
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, field, replace

from lrsolve.balancing.bound import HINF
from lrsolve.balancing.confirmation import warn_of_tolerance
from lrsolve.balancing.method import Method
from lrsolve.balancing.truncation import Truncated, Truncator
from lrsolve.balancing.workspace import Workspace
from lrsolve.errors import InputError
from lrsolve.linalg.arrays import as_flag
from lrsolve.linalg.condition import is_singular
from lrsolve.surrogates.cut import Cut
from lrsolve.surrogates.evidence import Evidence, dense_response, gains
from lrsolve.surrogates.realization import Realization
from lrsolve.systems.system import System, with_ports


@dataclass(frozen=True)
class StaticGainMethod(Method):
    """A method that has the option `match_dc`."""

    match_dc: bool = field(default=False, kw_only=True)

    def _prepare(self, workspace: Workspace, cut: Cut) -> Truncator:
        if not as_flag("match_dc", self.match_dc):
            return super()._prepare(workspace, cut)
        analysis = workspace.analysis
        found = self._realize(workspace, cut)
        rest = 1.0 if analysis.system.discrete else 0.0
        if found.may_be_unstable and is_singular(analysis.plant.pencil, 1, -rest):
            raise InputError("The system has a pole at rest, so it has no static gain to match; leave out match_dc.")
        if not found.truncates_at_rest:
            found = replace(found, residualized=found.count_above(found.error))
        return functools.partial(self._matched, found, analysis.check.at_rest())

    def _sensitivity(self, system: System) -> float:
        """By how much an H∞ error in this dense system can grow in the method's metric."""
        return 1.0

    def _matched(self, found: Realization, given: Evidence, cut: Cut) -> Truncated:
        """D makes up for what the surrogate and rounding have lost of the static gain of the `given` matrices."""
        truncated = self._truncate(found, cut)
        model, bound = truncated.model, truncated.claim.bound
        lack = (given.values + given.D - model.D - dense_response(model, given.points)).real
        size = float(gains(lack).max(initial=0))
        if size <= given.doubts.max(initial=0):
            return truncated
        if bound is not None:
            raised = replace(bound, value=bound.value + size * self._sensitivity(model))
            if bound.metric == HINF and bound.value <= cut.limit(found.hsv) < raised.value:
                warn_of_tolerance(cut.limit(found.hsv), raised)
            truncated = replace(truncated, claim=replace(truncated.claim, bound=raised))
        return replace(truncated, model=with_ports(model, D=model.D + lack[0]))
