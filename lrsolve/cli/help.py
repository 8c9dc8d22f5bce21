"""The options of a command's help, under headings."""

from __future__ import annotations

from typing import Any

from typer.core import TyperCommand

from lrsolve.balancing import registry
from lrsolve.cli.options import ModelOptions, ReductionOptions, RunOptions, names_of

_OWN = "Options"
_CHOICE = "The order and the method"
_METHODS = "For single methods"
_FEW = 12  # up to this many options are easier to read as one list
# An option belongs to the last of these that names it. The help has them in this order.
_HEADINGS = {
    _CHOICE: names_of(ReductionOptions),
    _METHODS: list(registry.OPTIONS),
    "For unstable models": ["stability_shift", "keep_unstable"],
    "Reading the model": names_of(ModelOptions),
    "For structures": ["inputs", "outputs", "rayleigh", "damping_ratio"],
    "For samples": ["scheme", "unit", "columns", "shape"],
    "The solver": ["solver", "shifts", "backend", "accuracy", "max_steps"],
    "Running": [*names_of(RunOptions), "help"],
}


class GroupedCommand(TyperCommand):
    """Typer's own panels need Rich, which is slow to import."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        parameters = self.get_params(ctx)
        names = {parameter.name for parameter in parameters}
        homes = {name: heading for heading, members in _HEADINGS.items() for name in members}
        if "method" not in names:  # then --tol or --band are the command's own
            homes = {name: heading for name, heading in homes.items() if heading not in (_CHOICE, _METHODS)}
        sections: dict[str, list[Any]] = {heading: [] for heading in ("Arguments", _OWN, *_HEADINGS)}
        for parameter in parameters:
            heading = homes.get(parameter.name or "", _OWN) if len(parameters) > _FEW else _OWN
            record = parameter.get_help_record(ctx)
            if record is not None:
                sections["Arguments" if parameter.param_type_name == "argument" else heading].append(record)
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)
