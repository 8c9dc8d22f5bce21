"""The process of one trial: a JSON request in, "ready" and a JSON row out. It ends when its input closes."""

from __future__ import annotations

import contextlib
import json
import os
import re
import sys
import threading
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrsolve.balancing.reducer import Reducer
from lrsolve.equations.solution import Solution, SolverInfo
from lrsolve.errors import ConvergenceError, LrsolveError, LrsolveWarning
from lrsolve.io.export import explain, to_json
from lrsolve.jobs.recipe import open_model
from lrsolve.jobs.trials import limited_method
from lrsolve.runtime.parallel import blas_threads
from lrsolve.runtime.resources import INTERPRETER_BYTES, limits
from lrsolve.runtime.watch import watched
from lrsolve.surrogates.cut import Cut
from lrsolve.systems.system import System


def _measure(system: System, request: dict[str, Any]) -> dict[str, Any]:
    """Both Gramians, or a restricted reduction."""
    reducer = Reducer(system, stability_shift=request["stability_shift"], **request["trial"])
    if (method := limited_method(*request["window"])) is None:
        with blas_threads(1):
            return _solutions(*reducer.analysis.gramians(request["tol"]))
    result = reducer.reduce(method, Cut(request["order"]))
    return {**_work(result.info), "rank": len(result.hsv), "hsv": result.hsv}


def _solutions(*both: Solution) -> dict[str, Any]:
    figures = {name: max(getattr(one, name) for one in both) for name in ("columns", "rank", "residual")}
    factorizations = max(one.info.factorizations for one in both)
    return {
        **_work(max((one.info for one in both), key=lambda i: i.steps)),
        **figures,
        "factorizations": factorizations,
    }


def _work(info: SolverInfo) -> dict[str, Any]:
    used = " ".join(filter(None, (info.solver, info.shifts, info.backend)))
    return {"used": used, "steps": info.steps, "factorizations": info.factorizations, "history": info.history}


def _warm_up(system: System, request: dict[str, Any]) -> None:
    """Run the strategy on a toy, so that imports and compilation stay out of its time."""
    A = sp.diags_array([0.1, -0.5, 0.2], offsets=[-1, 0, 1], shape=(40, 40))
    toy = {**request, "stability_shift": 0.0, "order": 1}
    with contextlib.suppress(LrsolveError), warnings.catch_warnings(action="ignore"):
        _measure(System(A, np.ones(40), np.ones(40), dt=system.dt), toy)


def _peak_memory() -> int:
    with contextlib.suppress(OSError):  # Linux's getrusage would count the parent's memory too
        if found := re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text()):
            return 1024 * int(found[1])
    if sys.platform == "win32":
        import psutil

        return int(psutil.Process().memory_info().peak_wset)
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def answer(request: dict[str, Any], ready: Callable[[], None]) -> dict[str, Any]:
    """The row of a trial; `ready` is called when its clock starts."""
    start = time.perf_counter()
    try:
        with limits(request["threads"], request["memory"]), warnings.catch_warnings(record=True) as caught:
            system = open_model(request["model"], request["loading"]).system
            _warm_up(system, request)
            ready()
            start = time.perf_counter()
            row = {"status": "ok", **_measure(system, request)}
        row["message"] = " ".join(str(one.message) for one in caught if one.category is LrsolveWarning) or None
    except Exception as error:
        partial = error.partial if isinstance(error, ConvergenceError) else None
        row = {
            "status": "failed",
            "message": explain(error),
            **(_solutions(partial) if isinstance(partial, Solution) else {}),
        }
    return {**row, "seconds": time.perf_counter() - start, "peak_bytes": _peak_memory()}


def main() -> None:
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    request = json.loads(sys.stdin.readline())

    def end_with_parent() -> None:
        os.read(0, 1)
        os._exit(0)

    def stop(message: str) -> None:
        print(to_json({"status": "failed", "message": message}), file=answers, flush=True)
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    with contextlib.suppress(BrokenPipeError), watched(request["memory"] + INTERPRETER_BYTES, stop):
        print(to_json(answer(request, lambda: print("ready", file=answers, flush=True))), file=answers, flush=True)
    os._exit(0)
