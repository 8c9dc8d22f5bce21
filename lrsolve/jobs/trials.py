"""Strategies tried on one model, each in a process of its own, so that time and memory can be limited and measured."""

from __future__ import annotations

import contextlib
import importlib.util
import json
import threading
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from lrsolve.balancing.limited.base import Limited
from lrsolve.balancing.limited.flbt import FLBT
from lrsolve.balancing.limited.tlbt import TLBT
from lrsolve.balancing.method import solvers_of
from lrsolve.equations.lyapunov import SOLVERS
from lrsolve.errors import InputError
from lrsolve.io.files import Loaded
from lrsolve.jobs.child import spawn
from lrsolve.jobs.settings import check_options
from lrsolve.linalg.backends import BACKENDS
from lrsolve.runtime.resources import cores, memory_budget
from lrsolve.surrogates.choice import DISCRETE_ROUTES
from lrsolve.systems.second_order import SecondOrderSystem
from lrsolve.systems.system import System

_LARGEST_DENSE = 3000


@dataclass(frozen=True)
class Trial:
    """One strategy."""

    solver: str = "auto"
    shifts: str = "auto"
    backend: str = "auto"

    @property
    def label(self) -> str:
        shifts, backend = self.shifts != "auto", self.backend != "auto"
        return self.solver + f" {self.shifts}" * shifts + f", {self.backend} back end" * backend


def state_space(loaded: Loaded) -> System:
    if not isinstance(loaded.system, System):
        raise InputError(f"{loaded.name} holds samples, and Gramians need matrices; use `lrsolve reduce` on it.")
    return loaded.system


def limited_method(time: Any, band: Any, hz: bool) -> Limited | None:
    """The method that --time, --band and --hz ask for."""
    if (time and band) or (hz and not band):
        raise InputError("Give either --time or --band, not both, and --hz only with --band.")
    if band:
        low, high = zip(*check_options({"band": band})["band"], strict=True)
        return FLBT(low, high, hz=hz)
    return TLBT(time[1], time[0]) if time else None


def applicable(system: System, method: Limited | None, wanted: Trial) -> list[Trial]:
    """`auto`, each solver with each of its shift strategies, and each back end; names in `wanted` narrow that down."""
    solvers = dict(SOLVERS) if method is None else {s: SOLVERS[s] if s == "rksm" else () for s in solvers_of(method)}
    trials = [Trial(backend=wanted.backend)] + [
        Trial(solver, shifts, wanted.backend)
        for solver, strategies in solvers.items()
        for shifts in strategies or ("auto",)
        if system.discrete or solver not in DISCRETE_ROUTES
        if solver != "lanczos" or isinstance(system, SecondOrderSystem)
        if solver != "dense" or system.n <= _LARGEST_DENSE or wanted.solver == "dense"
    ]
    if wanted.backend == "auto":
        unfit = {"auto", *(["dense"] if system.n > _LARGEST_DENSE else [])}
        if not (importlib.util.find_spec("sksparse") and _symmetric(system)):
            unfit.add("cholmod")
        trials += [Trial(backend=name) for name in BACKENDS if name not in unfit]
    chosen = [t for t in trials if wanted.solver in ("auto", t.solver) and wanted.shifts in ("auto", t.shifts)]
    if not chosen or wanted.backend not in BACKENDS:
        names = "; ".join(trial.label for trial in applicable(system, method, Trial()))
        raise InputError(f"No strategy matches {wanted.label!r}; those that apply to this model are: {names}.")
    return chosen


def _symmetric(system: System) -> bool:
    return all(M is None or abs(M - M.T).max() == 0 for M in (system.A, system.E))


def run_trial(trial: Trial, problem: Mapping[str, Any], seconds: float) -> dict[str, Any]:
    """The trial's row. The time limit begins once the model is loaded; a failure is a row with a `message`."""
    request = {**problem, "trial": asdict(trial), "threads": cores(), "memory": memory_budget()}
    process: Any = spawn("lrsolve.jobs.trial_worker")
    expired = threading.Event()

    def expire() -> None:
        expired.set()
        process.kill()

    timer = threading.Timer(min(seconds, threading.TIMEOUT_MAX), expire)
    try:
        with contextlib.suppress(BrokenPipeError):
            process.stdin.write(json.dumps(request).encode() + b"\n")
            process.stdin.flush()
        if (line := process.stdout.readline()) == b"ready\n":
            timer.start()
            line = process.stdout.readline()
    finally:
        timer.cancel()
        process.kill()
        process.communicate()
    if line.endswith(b"\n"):
        return {**asdict(trial), **json.loads(line)}
    if expired.is_set():
        return {**asdict(trial), "status": "timeout", "message": f"stopped after {seconds:g} s"}
    return {**asdict(trial), "status": "failed", "message": f"the process ended with the status {process.returncode}"}
