"""The bounds of a few other orders, as a help in choosing one."""

from __future__ import annotations

import contextlib
import math
from typing import Any

from lrsolve.balancing.limited.base import Limited
from lrsolve.balancing.reduction import Reduction
from lrsolve.balancing.riccati.base import RiccatiMethod
from lrsolve.balancing.standard import BT
from lrsolve.errors import LrsolveError, unwarned

_MULTIPLES = (0.25, 0.5, 1.5, 2)  # of the order at hand
_HIGHEST = 150  # a truncation to this order takes some hundredths of a second, and the time grows as its cube


def other_orders(result: Reduction) -> list[dict[str, Any]]:
    """The order and bound of the result and of a few more truncations of the same solve; empty if there are none."""
    if not _truncates_quickly(result):
        return []
    bounds = {result.order: result.error_bound}
    for order in {math.ceil(multiple * result.order) for multiple in _MULTIPLES} - {0, result.order}:
        if order <= _HIGHEST:
            with unwarned(), contextlib.suppress(LrsolveError):
                other = result.truncate(order=order)
                if other.order == order and other.error_bound is not None:
                    bounds[order] = other.error_bound
    return [{"order": order, "error_bound": bounds[order]} for order in sorted(bounds)] if len(bounds) > 1 else []


def _truncates_quickly(result: Reduction) -> bool:
    """Whether the bound is a formula in the values. Other methods measure, optimize or fit for each order."""
    method = result.method
    if result.V is not None:  # each order would get bases of its own
        return False
    if result.error_bound is None or "scheme" in result.details:
        return False
    return isinstance(method, BT | RiccatiMethod) or (isinstance(method, Limited) and method.modified)
