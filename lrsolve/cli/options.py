"""Arguments and options that several commands share. A dataclass is a group of options."""

import dataclasses
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from lrsolve import gallery
from lrsolve.balancing import registry
from lrsolve.balancing.registry import Takes
from lrsolve.cli import terminal
from lrsolve.errors import InputError

if TYPE_CHECKING:
    from lrsolve.io.files import Loaded

Model = Annotated[
    str,
    Argument(
        metavar="MODEL",
        help="A file, the stem, folder or archive of a set of matrices, or a formula such as gallery:steel:n=5000. "
        f"`lrsolve gallery` describes them: {', '.join(gallery.__all__)}.",
    ),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object instead of text.")]
Output = Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="Save the result as .mat or .npz.")]
Report = Annotated[Path | None, Option(metavar="FILE.html", help="Write a report with the figures and charts.")]
Solver = Annotated[str, Option(metavar="NAME", help="auto, dense, adi, rksm, smith, or a route of the method.")]
Shifts = Annotated[
    str,
    Option(
        metavar="NAME",
        help="auto; for adi: zolotarev, modal, penzl, projection, residual-minimizing; "
        "for rksm: adaptive, extended, cyclic.",
    ),
]
Backend = Annotated[str, Option(metavar="NAME", help="The linear solver: auto, native, superlu, cholmod, amg, dense.")]
StabilityShift = Annotated[float, Option(metavar="ALPHA", help="Work on the system with A − ALPHA·E.")]
Time = Annotated[
    tuple[float, float] | None, Option(metavar="START END", help="A time window, in seconds or in discrete steps.")
]
Band = Annotated[
    list[str] | None, Option(metavar="LOW HIGH", help="A frequency band in rad/s; HIGH may be inf. May be repeated.")
]


def given(*groups: Any) -> dict[str, Any]:
    """The options of these groups that differ from their defaults."""
    return {
        field.name: getattr(group, field.name)
        for group in groups
        for field in dataclasses.fields(group)
        if getattr(group, field.name) != field.default
    }


def names_of(group: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(group)]


def protect(output: Path | None, inputs: Iterable[Path | str]) -> None:
    if output and output.exists() and any(os.path.exists(file) and output.samefile(file) for file in inputs):
        raise InputError(f"The result would replace its own input {output}; give -o another name.")


@dataclass(frozen=True)
class RunOptions:
    """Every command has these."""

    threads: Annotated[int | None, Option(metavar="N", help="Use at most N cores.  [default: all]")] = None
    memory: Annotated[str | None, Option(metavar="SIZE", help="Use at most this much memory, such as 4GB.")] = None
    debug: Annotated[bool, Option("--debug", help="Show the traceback of an error.")] = False


@dataclass(frozen=True)
class ModelOptions:
    """How to read a model."""

    dt: Annotated[float | None, Option("--dt", metavar="DT", help="The model is discrete, with this step.")] = None
    negate_a: Annotated[bool, Option("--negate-a", help="The file holds −A.")] = False
    var: Annotated[
        list[str] | None,
        Option(
            metavar="A=NAME",
            help='Take a matrix from the variable NAME, or from a combination such as A="A4 - 10*A1"; A= ignores it. '
            "G is a constraint. May be repeated.",
        ),
    ] = None
    inputs: Annotated[
        str | None, Option(metavar="NODE:DOF,…", help="Where unit forces act, such as 51:UY,12:3; or rows, from 1.")
    ] = None
    outputs: Annotated[
        str | None,
        Option(metavar="NODE:DOF,…", help="The displacements to observe, likewise; 51:UY:v is a velocity."),
    ] = None
    rayleigh: Annotated[
        tuple[float, float] | None, Option(metavar="ALPHA BETA", help="Structures: add the damping ALPHA·M + BETA·K.")
    ] = None
    damping_ratio: Annotated[
        float | None, Option(metavar="ZETA", help="Structures: add this share of critical damping to every mode.")
    ] = None
    unit: Annotated[
        str | None, Option(metavar="NAME", help="Samples: the unit of frequency (hz, khz, mhz, ghz, rad/s).")
    ] = None
    columns: Annotated[
        str | None, Option(metavar="KIND", help="Samples: what the columns hold (ri, ma, db, ma-rad, db-rad).")
    ] = None
    shape: Annotated[
        tuple[int, int] | None, Option(metavar="P M", help="Samples: the outputs and inputs of a table.")
    ] = None

    def load(self, model: str) -> "Loaded":
        """Read the model, and tell the user what was assumed."""
        from lrsolve.jobs.recipe import open_model

        loaded = open_model(model, given(self))
        if loaded.notes:
            terminal.tell_notes("assumed", loaded.notes)
        return loaded


# Any other option is a text, which the checks of job files take on from there.
_TYPES: dict[Takes, Any] = {
    Takes.NOTHING: bool,
    Takes.POSITIVE: float | None,
    Takes.WINDOW: tuple[float, float] | None,
    Takes.BANDS: list[str] | None,
}
_METHODS = ", ".join(name for name, entry in registry.METHODS.items() if entry.variant_of is None)
_IMPLYING = ", ".join(option.flag for entry in registry.METHODS.values() for option in entry.implied_by)


def _with_registered_options(group: type) -> type:
    """Give the class a field for each option of a registered method."""
    for key, option in registry.OPTIONS.items():
        text = f"{', '.join(registry.takers(key))}: {option.help}"
        declaration = Option(option.flag, metavar=option.metavar or None, help=text)
        group.__annotations__[key] = Annotated[_TYPES.get(option.takes, str | None), declaration]
        setattr(group, key, False if option.takes is Takes.NOTHING else None)
    return group


@dataclass(frozen=True)
@_with_registered_options
class _MethodOptions:
    order: Annotated[
        str | None, Option("--order", "-r", metavar="R", help="The reduced order; K,L for methods with two parts.")
    ] = None
    tol: Annotated[
        float | None,
        Option(metavar="T", help="Instead of --order: keep 2·Σ neglected σ below T.  [default: 1e-4, relative]"),
    ] = None
    relative: Annotated[bool, Option("--relative", help="Take T relative to the largest Hankel value.")] = False
    method: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help=f"{_METHODS}.  [default: {registry.DEFAULT_METHOD}, or what one of {_IMPLYING} implies]",
        ),
    ] = None


@dataclass(frozen=True)
class ReductionOptions(_MethodOptions):
    """Which reduction to make, and by which route."""

    bases: Annotated[bool, Option("--bases", help="Also save V and W, with x ≈ V·x̂. Not with --match-dc.")] = False
    scheme: Annotated[str | None, Option(metavar="NAME", help="Samples: fit, uniform or spacing.")] = None
    stability_shift: StabilityShift = 0.0
    keep_unstable: Annotated[bool, Option("--keep-unstable", help="Keep a few unstable modes exactly.")] = False
    solver: Solver = "auto"
    shifts: Shifts = "auto"
    backend: Backend = "auto"
    accuracy: Annotated[
        float | None, Option(metavar="EPS", help="Stop the solver at this error relative to σ₁.  [default: as needed]")
    ] = None
    max_steps: Annotated[int | None, Option(metavar="N", help="Give up after N steps of the solver.")] = None
