"""`lrsolve solve`."""

import inspect
import time as clock
from contextlib import AbstractContextManager
from typing import Annotated

from typer import Option

from lrsolve.cli import terminal
from lrsolve.cli.options import (
    Backend,
    Band,
    Json,
    Model,
    ModelOptions,
    Output,
    RunOptions,
    Shifts,
    Solver,
    StabilityShift,
    Time,
    names_of,
    protect,
)
from lrsolve.errors import ConvergenceError, UnstableError
from lrsolve.runtime.advice import advice_of_command

Residual = Annotated[float, Option("--tol", metavar="T", help="The relative residual to reach, in the 2-norm.")]
Hertz = Annotated[bool, Option("--hz", help="The band is in Hz.")]


def solve(
    model: Model,
    output: Output = None,
    tol: Residual = 1e-10,
    time: Time = None,
    band: Band = None,
    hz: Hertz = False,
    stability_shift: StabilityShift = 0.0,
    solver: Solver = "auto",
    shifts: Shifts = "auto",
    backend: Backend = "auto",
    as_json: Json = False,
    *,
    loading: ModelOptions,
) -> None:
    """Compute factors of the Gramians, P ≈ Zc·Zcᵀ and Q ≈ Zo·Zoᵀ.

    With --time or --band, they are those of the restricted Gramians.

    Example: lrsolve solve model.mat -o gramians.mat
    """
    from lrsolve.balancing.reducer import Reducer
    from lrsolve.io.files import check_output, write_variables
    from lrsolve.io.results import FORMAT_VERSION
    from lrsolve.jobs.trials import limited_method, state_space
    from lrsolve.linalg.arrays import as_positive
    from lrsolve.runtime.parallel import blas_threads

    method, tol = limited_method(time, band, hz), as_positive("--tol", tol)
    if output:
        check_output(output)
    with terminal.progress("loading") as change, blas_threads(1):
        loaded = loading.load(model)
        protect(output, loaded.files)
        change("solving")
        start, system = clock.perf_counter(), state_space(loaded)
        with _own_advice(system.discrete):
            analysis = Reducer(
                system, solver=solver, shifts=shifts, backend=backend, stability_shift=stability_shift
            ).analysis
            if method is None:
                P, Q = analysis.gramians(tol)
            else:
                P, Q = method.gramians(analysis.system, solver, tol, shifts=shifts, backend=backend)
        seconds = clock.perf_counter() - start
    if output:
        variables = {"Zc": P.Z, "Zo": Q.Z, "residual_c": P.residual, "residual_o": Q.residual, "dt": system.dt or 0.0}
        variables |= {"stability_shift": stability_shift, "format_version": FORMAT_VERSION}
        window = {"time": time} if time else {"band": getattr(method, "bands", None)} if band else {}
        write_variables(output, variables | window)
    both = {"controllability": P, "observability": Q}
    if as_json:
        parts = {
            name: {"rank": one.rank, "columns": one.columns, "residual": one.residual, **vars(one.info)}
            for name, one in both.items()
        }
        terminal.say_json({"n": system.n, **parts, "seconds": seconds, "output": output})
        return
    terminal.say_facts(
        [
            (
                "model",
                f"{loaded.name}, {system.n} states" + (f", with A − {stability_shift:g}·E" if stability_shift else ""),
            ),
            *((name, f"rank {one.rank}, residual {one.residual:.1e}; {one.info}") for name, one in both.items()),
            ("seconds", seconds),
            ("saved", output or "nothing; -o FILE saves the factors"),
        ]
    )


def _own_advice(discrete: bool) -> AbstractContextManager[None]:
    """Remedies in place of those that only `lrsolve reduce` or a Python function takes."""
    from lrsolve.systems.descriptor import HigherIndexError

    restrict = "Restrict the Gramians to a finite window (--time) or band (--band)"
    if discrete:
        unstable = f"{restrict}, or check that the model is discrete-time."
    else:
        unstable = (
            f"{restrict}; solve for A − αE instead (--stability-shift α); "
            "or check the sign of A (--negate-a) and whether the model is discrete-time (--dt)."
        )
    grouped = [*names_of(ModelOptions), *names_of(RunOptions)]
    return advice_of_command(
        [*inspect.signature(solve).parameters, *grouped],
        {
            UnstableError: unstable,
            HigherIndexError: "Restrict them to a finite band (--band LOW HIGH), or lower the index first.",
            ConvergenceError: "Try another --solver or other --shifts (`lrsolve bench` compares them), or raise --tol.",
        },
    )
