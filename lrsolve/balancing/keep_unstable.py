"""Balanced truncation of the stable part of a system, beside its other modes as they are."""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np

from lrsolve.balancing.bound import Bound, Kind
from lrsolve.balancing.confirmation import warn_of_tolerance
from lrsolve.balancing.method import Method
from lrsolve.balancing.truncation import Truncated, Truncator
from lrsolve.balancing.workspace import Workspace
from lrsolve.errors import InputError, warn
from lrsolve.surrogates.cut import Cut
from lrsolve.surrogates.stable_part import Kept, stable_part
from lrsolve.systems.dense_algebra import summed


class Splitter:
    """Splits a system once for all its reductions. An order counts the kept modes too; the values do not."""

    def __init__(self, workspace: Workspace) -> None:
        self._analysis = workspace.analysis

    @functools.cached_property
    def _parts(self) -> tuple[Workspace, Kept]:
        split = stable_part(self._analysis)
        return Workspace(split.stable), split.kept

    def prepare(self, method: Method, cut: Cut) -> Truncator:
        if not method._goes_with_kept_modes:
            raise InputError(
                "keep_unstable goes with plain BT and HNA only. TLBT and LQGBT take unstable systems as they are."
            )
        workspace, kept = self._parts
        truncator = method._prepare(workspace, _rest_of(cut, kept))
        if kept.hidden:
            warn(
                f"The system has hidden unstable or marginal modes, {kept.hidden} in all, which B does not reach or C "
                "does not see. They are no part of its response, and the model leaves them out."
            )
        return functools.partial(_beside, kept, truncator)


def _rest_of(cut: Cut, kept: Kept) -> Cut:
    if cut.tol is None and cut.locate(np.zeros(0)) < kept.order:
        entangled = f", and {kept.entangled} stable ones that cannot be separated from them," if kept.entangled else ""
        raise InputError(
            f"The system has {kept.order - kept.entangled} unstable or marginal modes{entangled} to keep; "
            "choose at least that order."
        )
    return replace(cut, spent=kept.order, reserved=kept.rounding)


def _beside(kept: Kept, truncator: Truncator, cut: Cut) -> Truncated:
    """The sum of the kept modes and the truncated stable part."""
    truncated = truncator(_rest_of(cut, kept))
    rest = truncated.model
    model = summed([*(part.minimal for part in kept.parts), rest], rest.D)

    claim = truncated.claim
    assert claim.bound is not None
    bound = Bound(claim.bound.value + kept.rounding, claim.bound.kind if kept.passed else Kind.ESTIMATE)
    limit = cut.limit(truncated.hsv)
    if claim.bound.value <= limit < bound.value:
        warn_of_tolerance(limit, bound)
    details = {**claim.details, "unstable_order": kept.order, "hidden_order": kept.hidden}
    if kept.entangled:
        details["entangled_order"] = kept.entangled
    claim = replace(claim, bound=bound, details=details)
    return replace(truncated, model=model, claim=claim)
