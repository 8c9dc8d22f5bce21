"""One model at many orders, for the slider of `lrsolve explore`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from lrsolve.balancing.reduction import Reduction
from lrsolve.errors import ConvergenceError, InputError
from lrsolve.io.files import Loaded
from lrsolve.jobs.recipe import Recipe
from lrsolve.jobs.session import Session
from lrsolve.report.explorer import Stop, explorer_page, model_bytes
from lrsolve.surrogates.cut import DEFAULT_CUT
from lrsolve.systems.second_order import SecondOrderSystem

_MOST_STOPS = 100  # each costs a truncation and a sweep; beyond, the slider skips orders
_MOST_BYTES = 2_500_000  # of all models in the page
_BEYOND = 1.5  # times the first order: how far the slider reaches ...
_FEWEST_BEYOND = 10  # ... and by how many orders at least
_MOST_MISSES = 3  # orders in a row above the first one that cannot be had; by then no higher one can

Progress = Callable[[str, float | None], None]  # of the activity, and the share of the orders that is done


def check_for_slider(recipe: Recipe, highest: int | None) -> None:
    if "bases" in recipe.options:
        raise InputError("The page holds no bases; add --bases to the command that it shows for your order.")
    order = recipe.options.get("order")
    if isinstance(order, list):
        raise InputError(
            f"The slider has one order, not a pair; give --order {sum(order)}, which the method shares out itself."
        )
    if order and highest and order > highest:
        raise InputError(f"The slider cannot start at order {order} and end at {highest}; raise --max-order.")


def explore(
    title: str, loaded: Loaded, recipe: Recipe, highest: int | None, progress: Progress
) -> tuple[str, Stop, list[Stop]]:
    """The page, the reduction that was asked for, and those of the slider."""
    session = Session(loaded, recipe)
    outcome = session.run(recipe)
    start = Stop(outcome.result, outcome.summary)
    if not start.result.order:
        raise InputError("The response is constant, so there is no order to choose; `lrsolve reduce` gives that model.")
    orders = _orders(start.result, highest or _reach(start.result))
    shared = _warnings_of_solve(session, recipe, start)
    if start.result.info.solver == "lanczos":
        # Its basis, and with it the bound, depends on the order. So it grows with the slider, from the beginning.
        source = None
        climbing = Session(loaded, recipe)
    else:
        progress(f"solving for order {orders[-1]}", None)
        top = _at_order(recipe, orders[-1])
        finer = _stop(session, top, None) if orders[-1] > start.result.order else None
        shared += _warnings_of_solve(session, top, finer) if finer else []
        source = (finer or start).result
        climbing = session

    def stop_at(order: int) -> Stop | None:
        return _stop(climbing, _at_order(recipe, order), source, shared)

    stops = _climb(stop_at, orders, start.result.order, progress)
    if not stops:
        raise InputError(f"The method gives no model of order {orders[-1]} or less; raise --max-order.")
    progress("drawing", None)
    return explorer_page(title, stops, start, climbing.original), start, stops


def _reach(start: Reduction) -> int:
    """Well beyond the first order, and to where the error is too small for a plot of the response to show it."""
    accurate = min(DEFAULT_CUT.locate(start.hsv), _MOST_STOPS)
    return max(math.ceil(_BEYOND * start.order), start.order + _FEWEST_BEYOND, accurate)


def _orders(start: Reduction, highest: int) -> list[int]:
    """Every order up to the highest, or as many as the page can hold, evenly spaced around the first one."""
    model = start.model
    states = 2 if isinstance(model, SecondOrderSystem) else 1  # for each unit of the order
    first = min(start.order, highest)
    for stride in range(math.ceil(highest / _MOST_STOPS), highest + 1):
        orders = [order for order in range(1, highest + 1) if (order - first) % stride == 0]
        if sum(model_bytes(states * order, model.p + model.m) for order in orders) <= _MOST_BYTES:
            break
    return orders


def _climb(stop_at: Callable[[int], Stop | None], orders: list[int], first: int, progress: Progress) -> list[Stop]:
    stops = []
    misses = 0
    for done, order in enumerate(orders):
        progress(f"order {order} of {orders[-1]}", done / len(orders))
        stop = stop_at(order)
        if stop is not None and stop.result.order == order:
            stops.append(stop)
            misses = 0
        elif order > first:
            misses += 1
        if misses == _MOST_MISSES:
            break
    return stops


def _at_order(recipe: Recipe, order: int) -> Recipe:
    options = {key: value for key, value in recipe.options.items() if key not in ("tol", "relative")}
    return Recipe.checked(recipe.model, {**options, "order": order})


def _stop(session: Session, recipe: Recipe, source: Reduction | None, shared: Sequence[str] = ()) -> Stop | None:
    """With the `shared` warnings too. None if the order is refused, as one below the modes that have to be kept."""
    try:
        outcome = session.run(recipe, source=source)
    except (InputError, ConvergenceError):
        return None
    warnings = list(dict.fromkeys([*shared, *outcome.summary["warnings"]]))
    return Stop(outcome.result, {**outcome.summary, "warnings": warnings})


def _warnings_of_solve(session: Session, recipe: Recipe, solve: Stop) -> list[str]:
    """Those that the same truncation does not give again, and that therefore concern every order."""
    if not solve.summary["warnings"]:
        return []
    again = session.run(recipe, source=solve.result).summary["warnings"]
    return [warning for warning in solve.summary["warnings"] if warning not in again]
