"""The application: its commands, and what they all share (limits, warnings, errors and the exit status)."""

from __future__ import annotations

import dataclasses
import importlib
import inspect
import sys
import traceback
import warnings
from collections.abc import Callable, Sequence
from typing import Annotated, Any, get_type_hints

import typer

from lrsolve import __version__
from lrsolve.cli import terminal
from lrsolve.cli.help import GroupedCommand
from lrsolve.cli.options import RunOptions
from lrsolve.errors import InputError, LrsolveWarning
from lrsolve.io.export import explain
from lrsolve.runtime.watch import command_limits

COMMANDS = ("reduce", "explore", "info", "compare", "solve", "bench", "batch", "gallery")


def run(arguments: Sequence[str]) -> int:
    """Run a command line, and return its exit status: 0 done, 1 the computation failed, 2 bad input or usage."""
    terminal.prepare()
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_root)
    for name in [name for name in COMMANDS if [name] == list(arguments[:1])] or COMMANDS:
        app.command(name, cls=GroupedCommand)(_command(getattr(importlib.import_module(f"lrsolve.cli.{name}"), name)))
    try:
        app(_join_bands(arguments), prog_name="lrsolve")
    except SystemExit as stop:
        return int(stop.code or 0) if arguments else 2  # Click before 8.2 takes a missing command for success
    return 0


def _show_version(wanted: bool) -> None:
    if wanted:
        terminal.say(f"lrsolve {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Reduce large linear systems by balanced truncation, and solve their matrix equations.

    Try: lrsolve reduce gallery:steel --order 50 -o rom.mat
    """


def _join_bands(arguments: Sequence[str]) -> list[str]:
    """Typer cannot repeat an option with two values, so the values of each --band become one."""
    joined = list(arguments)
    for index in reversed(range(len(joined) - 2)):
        if joined[index] == "--band" and not joined[index + 2].startswith("--"):
            joined[index + 1 : index + 3] = [" ".join(joined[index + 1 : index + 3])]
    return joined


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    hints = get_type_hints(function, include_extras=True)
    return [
        parameter.replace(kind=parameter.KEYWORD_ONLY, annotation=hints[name])
        for name, parameter in inspect.signature(function).parameters.items()
    ]


def _command(function: Callable[..., int | None]) -> Callable[..., None]:
    """The function as a command, with the `RunOptions`. A dataclass parameter stands for the options in its fields."""
    own = _parameters(function)
    groups: dict[str, Any] = {p.name: p.annotation for p in own if dataclasses.is_dataclass(p.annotation)}
    if "run_options" not in groups:
        own.append(inspect.Parameter("run_options", inspect.Parameter.KEYWORD_ONLY))
    wanted, groups = "run_options" in groups, {**groups, "run_options": RunOptions}
    members = {name: _parameters(group) for name, group in groups.items()}

    def command(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{member.name: values.pop(member.name) for member in members[name]})
        run_options = values["run_options"] if wanted else values.pop("run_options")
        if status := _guarded(lambda: function(**values), run_options):
            raise typer.Exit(status)

    flat = [member for parameter in own for member in members.get(parameter.name, [parameter])]
    vars(command)["__signature__"] = inspect.Signature(flat)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    command.__doc__ = function.__doc__
    return command


def _guarded(action: Callable[[], int | None], options: RunOptions) -> int:
    try:
        with warnings.catch_warnings(), command_limits(options.threads, options.memory, terminal.tell):
            if not options.debug:
                warnings.simplefilter("ignore")
            warnings.simplefilter("default", LrsolveWarning)
            warnings.showwarning = lambda message, *_, **__: terminal.tell(f"warning: {message}")
            return action() or 0
    except (typer.Exit, typer.BadParameter, BrokenPipeError):
        raise
    except Exception as error:
        if options.debug:
            traceback.print_exc(file=sys.stderr)
        terminal.tell(f"error: {explain(error)}")
        return 2 if isinstance(error, InputError) else 1
