"""Tables 4 to 6 of Pontes Duff and Kürschner's paper on discrete time-limited balanced truncation.

python bench/discrete_tables.py             all of them
python bench/discrete_tables.py infinite    only the P∞ columns of Table 4; likewise: limited, orders, tolerances
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from common import table, timed

import lrsolve as lr
from lrsolve.surrogates.analysis import Analysis

TOL = 1e-8
SMITH_COLUMNS = 1500  # where the paper stops Smith's iteration
METHODS = {
    "Smith": ("smith", "auto"),
    "RKSM(±1)": ("rksm", "extended"),
    "RKSM(D)": ("rksm", "adaptive"),
    "ADI": ("adi", "auto"),
    "auto": ("auto", "auto"),
}
HORIZONS = {"skl": (50, 150), "jac": (100, 200), "gs": (150, 250)}
ORDERS = {"skl": (50, (20, 40, 60)), "jac": (200, (40, 60, 80)), "gs": (150, (40, 60, 80))}
TOLERANCES = {"skl": 50, "jac": 150, "gs": 150}


def figures(solution: lr.Solution) -> list[Any]:
    """Columns, the rank after truncation at 1e-12·λmax, and the residual."""
    values = np.linalg.eigvalsh(solution.Z.T @ solution.Z)
    return [solution.columns, int((values > 1e-12 * values[-1]).sum()), solution.residual]


def stein(system: lr.System, solver: str, shifts: str) -> lr.Solution:
    steps = SMITH_COLUMNS // system.m if solver == "smith" else None
    try:
        return lr.stein(system.A, system.B, system.E, solver, TOL, shifts=shifts, max_steps=steps)
    except lr.ConvergenceError as error:
        return error.partial


def infinite() -> None:
    def rows() -> Iterator[list[Any]]:
        for name in HORIZONS:
            system = getattr(lr.gallery, name)()
            for label, options in METHODS.items():
                stein(getattr(lr.gallery, name)(8), *options)  # imports and compilation
                seconds, solution = timed(partial(stein, system, *options), repeat=1)
                yield [name, label, *figures(solution), seconds]

    print("Table 4, P∞\n")
    table(["model", "method", "columns", "rank", "residual", "seconds"], rows())


def limited() -> None:
    def rows() -> Iterator[list[Any]]:
        for name, horizons in HORIZONS.items():
            system = getattr(lr.gallery, name)()
            for steps in horizons:
                for label, (solver, shifts) in METHODS.items():
                    solver, shifts = ("hybrid", "extended") if solver == "adi" else (solver, shifts)
                    seconds, (P, _) = timed(partial(lr.TLBT(steps).gramians, system, solver, TOL, shifts=shifts), 1)
                    yield [name, steps, label, *figures(P), seconds]

    print("Table 4, Pτ; the seconds are for both Gramians\n")
    table(["model", "τ", "method", "columns", "rank", "residual", "seconds"], rows())


def quality(result: lr.Reduction, h: np.ndarray, bound: float) -> list[Any]:
    """The order, the largest output error for an impulse on all inputs, the bound, 2·Σ neglected σ and ρ."""
    errors = h - Analysis(result.model).markov.parameters(len(h))
    radius = np.abs(np.linalg.eigvals(result.model.A)).max()
    largest = float(np.linalg.norm(errors.sum(axis=2), axis=1).max())
    return [result.order, largest, bound, 2 * float(result.hsv[result.order :].sum()), f"{radius:.5f}"]


def compare(name: str, steps: int, cuts: list[dict[str, Any]]) -> Iterator[list[Any]]:
    system = getattr(lr.gallery, name)()
    h = Analysis(system).markov.parameters(steps)
    bt, tlbt = lr.reduce(system, [lr.BT(), lr.TLBT(steps)], **cuts[-1])
    full = Analysis(system).balanced_surrogate(1e-12).system
    for cut in cuts:
        plain, restricted = bt.truncate(**cut), tlbt.truncate(**cut)
        yield [
            *(name, steps, *cut.values()),
            *quality(plain, h, h2_error(full, plain.model)),
            *quality(restricted, h, restricted.error_bound),
        ]


def h2_error(full: lr.System, model: lr.System) -> float:
    """What the paper's (10) stands for, from a factor and so without its cancellation."""
    A = np.block([[full.A, np.zeros((full.n, model.n))], [np.zeros((model.n, full.n)), model.A]])
    return lr.h2_norm(lr.System(A, np.vstack([full.B, model.B]), np.hstack([full.C, -model.C]), dt=full.dt))


def header(cut: str) -> list[str]:
    columns = ("r", "Emax", "bound", "2Σσ", "ρ")
    return ["model", "τ", cut, *(f"{method} {column}" for method in ("BT", "TLBT") for column in columns)]


def orders() -> None:
    print("Table 5\n")
    cases = ((name, steps, [{"order": r} for r in sizes]) for name, (steps, sizes) in ORDERS.items())
    table(header("order"), (row for case in cases for row in compare(*case)))


def tolerances() -> None:
    print("Table 6\n")
    cuts = [{"tol": tol} for tol in (1e-1, 1e-2, 1e-3)]
    table(header("tol"), (row for name, steps in TOLERANCES.items() for row in compare(name, steps, cuts)))


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The reduced model of order .* is unstable")
    parts = {part.__name__: part for part in (infinite, limited, orders, tolerances)}
    if not set(sys.argv[1:]) <= set(parts):
        raise SystemExit(__doc__)
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
