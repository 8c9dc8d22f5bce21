"""The static gain, the bases, IRKA, HNA and WeightedBT: their time beside BT's, and their accuracy."""

from __future__ import annotations

import argparse
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from common import data, table

import lrsolve as lr

LOW_PASS = lr.System([[-0.01]], [[0.01]], [[1.0]])


def in_turn(calls: dict[str, Any], repeat: int) -> dict[str, tuple[float, lr.Reduction]]:
    """The median time and the result of each. They take turns, so that a drifting machine favours none."""
    seconds: dict[str, list[float]] = {name: [] for name in calls}
    results = {}
    for _ in range(repeat):
        for name, call in calls.items():
            start = time.perf_counter()
            results[name] = call()
            seconds[name].append(time.perf_counter() - start)
    return {name: (float(np.median(seconds[name])), results[name]) for name in calls}


def distance(found: np.ndarray, wanted: np.ndarray) -> float:
    return float(np.abs(found - wanted).max() / np.abs(wanted).max())


def projection_error(system: lr.System, result: lr.Reduction) -> float:
    V, W, model = result.V, result.W, result.model
    EV = system.E @ V
    products = W.T @ EV, W.T @ (system.A @ V - result.stability_shift * EV), W.T @ system.B, system.C @ V
    return max(map(distance, products, (np.eye(model.n), model.A, model.B, model.C)))


def interpolation_error(system: lr.System, model: lr.System) -> float:
    """The worst of the three tangential conditions, relative, by direct solves of the full model."""
    poles, X = np.linalg.eig(model.A)
    worst = 0.0
    for pole, b, c in zip(poles, np.linalg.solve(X, model.B), (model.C @ X).T, strict=True):
        if pole.imag >= 0:
            worst = max(worst, *map(distance, tangents(model, -pole, b, c), tangents(system, -pole, b, c)))
    return worst


def tangents(system: lr.System, point: complex, b: np.ndarray, c: np.ndarray) -> tuple[np.ndarray, ...]:
    E = sp.eye_array(system.n) if system.E is None else system.E
    factor = sp.linalg.splu(sp.csc_array(complex(point) * E - sp.csc_array(system.A)))
    x, y = factor.solve(system.B @ b + 0j), factor.solve(system.C.T @ c + 0j, trans="T")
    return system.C @ x, y @ system.B, np.atleast_1d(y @ (E @ x))


def rail_rows(order: int, repeat: int, checks: bool) -> Iterator[list[Any]]:
    rail = lr.load(data("rail/rail_79841.mat"))
    methods = {"BT": "bt", "match_dc": lr.BT(match_dc=True), "IRKA": "irka", "HNA": "hna"}
    methods["WeightedBT"] = lr.WeightedBT(LOW_PASS, LOW_PASS, modified=True)
    calls = {name: lambda method=method: lr.reduce(rail, method, order) for name, method in methods.items()}
    runs = in_turn({**calls, "bases": lambda: lr.reduce(rail, order=order, bases=True)}, repeat)
    findings = {
        "match_dc": lambda r: (
            f"static gain {distance(r.model.response([0]), rail.response([0])):.0e}, "
            f"H∞ error ÷ bound {lr.hinf_norm(rail, r) / r.error_bound:.2f}"
        ),
        "IRKA": lambda r: (
            f"{r.details['iterations']} steps, conditions {interpolation_error(rail, r.model):.0e}, "
            f"H₂ error ÷ BT's {lr.h2_norm(rail, r) / lr.h2_norm(rail, runs['BT'][1]):.2f}"
        ),
        "HNA": lambda r: f"Hankel error ÷ σ(r+1) − 1 = {lr.hankel_norm(rail, r) / r.hsv[order] - 1:.0e}",
        "bases": lambda r: f"projection {projection_error(rail, r):.0e}",
    }
    for name, (seconds, result) in runs.items():
        finding = findings[name](result) if checks and name in findings else ""
        yield [f"rail, order {order}", name, seconds, seconds / runs["BT"][0], finding]


def power_rows(repeat: int) -> Iterator[list[Any]]:
    bips = lr.load(data("power/bips07_3078.mat"))
    calls = {
        name: lambda bases=bases: lr.reduce(bips, order=50, stability_shift=0.08, bases=bases)
        for name, bases in (("BT", False), ("bases", True))
    }
    runs = in_turn(calls, repeat)
    for name, (seconds, result) in runs.items():
        finding = "" if result.V is None else f"projection {projection_error(bips, result):.0e}"
        yield ["bips, order 50", name, seconds, seconds / runs["BT"][0], finding]


def pymor_rows(order: int) -> Iterator[list[Any]]:
    """With pyMOR's defaults: at most 100 steps, to a change of 1e-4."""
    from pymor.core.logger import set_log_levels
    from pymor.reductors.h2 import IRKAReductor

    set_log_levels({"pymor": "ERROR"})
    rail = lr.load(data("rail/rail_20209.mat"))
    ((ours, result),) = in_turn({"": lambda: lr.reduce(rail, "irka", order)}, 3).values()
    yield ["lrsolve", ours, result.details["iterations"], lr.h2_norm(rail, result)]
    reductor = IRKAReductor(lr.convert(rail, "pymor"))
    ((theirs, model),) = in_turn({"": lambda: reductor.reduce(order)}, 1).values()
    yield ["pyMOR", theirs, len(reductor.conv_crit), lr.h2_norm(rail, model)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeat", type=int, default=5)
    parser.add_argument("--orders", type=int, nargs="+", default=[20, 50])
    parser.add_argument("--no-checks", action="store_true", help="only the times")
    parser.add_argument("--pymor", type=int, metavar="ORDER", help="instead, IRKA beside pyMOR's on rail_20209")
    arguments = parser.parse_args()
    if arguments.pymor:
        table(["IRKA", "seconds", "steps", "H₂ error"], pymor_rows(arguments.pymor))
        return
    rows = [row for order in arguments.orders for row in rail_rows(order, arguments.repeat, not arguments.no_checks)]
    table(["model", "what", "seconds", "÷ BT", "accuracy"], [*rows, *power_rows(arguments.repeat)])


if __name__ == "__main__":
    main()
