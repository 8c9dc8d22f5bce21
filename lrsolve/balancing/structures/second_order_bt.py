"""Balanced truncation that keeps the second-order form."""

from __future__ import annotations

import functools
from dataclasses import dataclass

from lrsolve.balancing.bound import Bound, Claim, Kind
from lrsolve.balancing.confirmation import confirmed, warn_of_tolerance
from lrsolve.balancing.structures.base import SecondOrderMethod, elastic_order
from lrsolve.balancing.structures.selection import Selection
from lrsolve.balancing.structures.source import source_of
from lrsolve.balancing.truncation import Truncated, Truncator
from lrsolve.balancing.workspace import Workspace
from lrsolve.errors import warn
from lrsolve.linalg.arrays import as_count
from lrsolve.surrogates.cut import Cut


@dataclass(frozen=True)
class SecondOrderBT(SecondOrderMethod):
    """Balanced truncation to a `SecondOrderSystem`, whose M, damping and K are symmetric and definite if the given are.

    The model is stable, and the order counts its degrees of freedom. It is the best of several second-order
    balancings by the measured H∞ error, which is its `error_bound`, an estimate, and is what `tol` limits. `hsv` has
    every second Hankel value, one for each degree of freedom. Rigid-body modes are kept.

    References
    ----------
    T. Reis and T. Stykel, Balanced truncation model reduction of second-order systems, Math. Comput. Model. Dyn.
    Syst. 14 (2008).

    Examples
    --------
    >>> import lrsolve as lr
    >>> result = lr.reduce(lr.gallery.plate(300), lr.SecondOrderBT(), order=6)
    >>> result.model.K.shape, result.stable, result.bound_kind
    ((6, 6), True, 'estimate')
    """

    def _prepare(self, workspace: Workspace, cut: Cut) -> Truncator:
        system = self._structure(workspace.analysis)
        # A degree of freedom has two states, and an error is smaller than the bound that a first-order cut limits.
        first_order = cut if cut.order is None else Cut(2 * as_count("order", cut.order))
        return functools.partial(self._select, Selection(source_of(workspace.analysis, system, first_order)))

    def _select(self, selection: Selection, cut: Cut) -> Truncated:
        found, rigid = selection.source.realization, selection.source.rigid
        limit = cut.limit(found.hsv)
        if cut.order is None:
            elastic, error = selection.within(max(limit - found.response_error, limit / 2))
        else:
            wanted = elastic_order(as_count("order", cut.order), rigid.order)
            elastic, error = selection.of_order(wanted)
            if elastic.order < wanted:
                reached = rigid.order + elastic.order
                warn(f"The response is resolved by {reached} degrees of freedom, so the model has no more.")
        bound = Bound(error + found.response_error, Kind.ESTIMATE)
        if found.evidence is not None:
            evidence = found.evidence
            bound = confirmed(bound, evidence.distance(elastic.response(evidence.points) - evidence.D), evidence.gain)
        if bound.value > limit:
            warn_of_tolerance(limit, bound)
        model = rigid.beside(elastic)
        lower = max(0.0, float(found.hsv[2 * elastic.order :].max(initial=0)) - found.response_error)
        claim = Claim(bound, lower, model.modal_details())
        return Truncated(model.system(selection.source.lift), found.hsv[::2], found.info, claim)
