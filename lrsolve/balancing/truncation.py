"""From a balanced realization to a reduced model: the step that all methods share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from lrsolve.balancing.bound import Claim
from lrsolve.equations.solution import SolverInfo
from lrsolve.errors import warn
from lrsolve.linalg.arrays import Array
from lrsolve.surrogates.cut import Cut
from lrsolve.surrogates.realization import Realization, is_stable
from lrsolve.systems.system import System

ANOTHER_ORDER = "Choose another order"

_ROUNDING_LEVEL = 1e-12  # of σ₁: an error below it is not the solver's doing
_EQUAL = 1e-8  # the relative gap below which rounding decides which of two states comes first


@dataclass(frozen=True)
class Truncated:
    """A reduced model, the values that led to it, and what its method claims."""

    model: System
    hsv: Array
    info: SolverInfo
    claim: Claim
    V: Array | None = None
    W: Array | None = None


# What is left of a method after its expensive part: any cut follows cheaply.
Truncator = Callable[[Cut], Truncated]


def truncate(realization: Realization, cut: Cut, remedy: str | None = ANOTHER_ORDER) -> System:
    """The model for `cut`, with a warning where that cannot be had, and one with `remedy` if it is unstable.

    None as the remedy says that the method keeps stability. Then only rounding or a cut between equal values can have
    lost it, and the order is lowered, since no bound holds for an unstable model.

    This completes the square-root method of Tombs and Postlethwaite, *Truncated balanced realization of a stable
    non-minimal state-space system* (1987).
    """
    model = realization.leading(order_for(realization, cut))
    if realization.may_be_unstable or is_stable(model):
        return model
    if remedy is not None:
        warn(f"The reduced model of order {model.n} is unstable. {remedy}.")
        return model
    stable = realization.stable_leading(model.n - 1)
    warn(f"Rounding or equal values make the model of order {model.n} unstable, so the result has order {stable.n}.")
    return stable


def leaving_room(cut: Cut, realization: Realization) -> Cut:
    """The cut for a bound that adds the realization's error to 2·Σ neglected σ. At least half the tolerance stays."""
    error = realization.response_error + cut.reserved
    if cut.tol is None or not (error and realization.size):
        return cut
    room = error / realization.size if cut.relative else error
    return replace(cut, tol=max(cut.tol - room, cut.tol / 2))


def order_for(realization: Realization, cut: Cut) -> int:
    """That of the cut, with a warning if too few values are resolved, or it falls between equal ones."""
    hsv = realization.hsv
    wanted = cut.locate(hsv)
    rank = realization.count_above(realization.error)
    if wanted > rank and not (cut.tol and (cut.spent or not hsv.any())):
        asked = f"order {cut.order}" if cut.tol is None else "that tolerance"
        if realization.error > _ROUNDING_LEVEL * realization.size:
            warn(f"The solve resolved only {rank} Hankel values, too few for {asked}; the model has order {rank}.")
        else:
            warn(f"The numerical rank is {rank}, too low for {asked}; the result is the minimal model of that order.")
    if 0 < wanted < rank and hsv[wanted - 1] - hsv[wanted] <= _EQUAL * hsv[wanted]:
        warn(
            f"Order {wanted} cuts between equal Hankel values ({hsv[wanted]:.6g}), so the model is not unique and "
            "its stability is not guaranteed. Choose an order that keeps or drops them together."
        )
    return min(wanted, rank)
