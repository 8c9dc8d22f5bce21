"""`lrsolve info`."""

import math
import os
import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lrsolve.cli import terminal
from lrsolve.cli.options import Json, Model, ModelOptions, given
from lrsolve.cli.saved import is_reduction, stored_names

if TYPE_CHECKING:
    from lrsolve.io.files import Loaded
    from lrsolve.io.terms import OpenTermsError

_EXAMPLE_CUT = {"tol": 1e-4, "relative": True}
_LARGEST_REDUCTION = 5000  # states; no reduced model has more, since it is dense


def info(model: Model, loading: ModelOptions, as_json: Json = False) -> None:
    """Say what a model is, and print the command that would reduce it."""
    from lrsolve.equations.stability import name_poles
    from lrsolve.evaluation.diagnosis import diagnose
    from lrsolve.io.terms import OpenTermsError
    from lrsolve.jobs.recipe import Recipe, open_model
    from lrsolve.report.summary import describe_sizes, sizes

    try:
        with terminal.progress("loading") as change:
            allow_example = True  # a model without inputs can be described all the same
            loaded = open_model(model, given(loading), allow_example)
            change("examining")
            found = diagnose(loaded.system)
    except OpenTermsError as error:
        _show_terms(model, loading, error, as_json)
        return
    command = None
    if found.options is not None:
        options: dict[str, Any] = {**_EXAMPLE_CUT, **given(loading), **found.options}
        if loaded.example_input:
            options["inputs"] = loaded.example_input
        if loading.negate_a and "negate_a" in found.options:
            del options["negate_a"]
        command = Recipe.checked(model, options).command + _output(loaded.files)
    saved = _saved_reduction(loaded)
    if as_json:
        facts = {key: value for key, value in vars(found).items() if key != "options"}
        names = {"input_names": loaded.inputs, "output_names": loaded.outputs}
        summary = {"model": model, **sizes(loaded.system), **facts, **names, "terms": loaded.terms}
        terminal.say_json({**summary, "assumptions": loaded.notes, "reduction": saved, "command": command})
        return
    if saved is not None:
        _show_reduction(model, saved, command)
        return
    unstable = f"no, with poles at {name_poles(found.unstable_poles)}" if found.unstable_poles else "no"
    stable = {True: "yes" if found.proven else "yes, as far as a search for unstable poles can tell", None: None}
    terminal.say_facts(
        [
            ("model", loaded.name),
            ("kind", found.kind),
            ("size", describe_sizes(sizes(loaded.system))),
            ("inputs", ", ".join(loaded.inputs)),
            ("outputs", ", ".join(loaded.outputs)),
            ("content", found.content),
            ("terms", _listed(loaded.terms)),
            ("symmetric", found.symmetric),
            ("index", _index(found.index, found.degree)),
            ("stable", stable.get(found.stable, unstable)),
            ("assumed", "\n".join(loaded.notes)),
            ("advice", found.advice),
            ("reduce with", command),
        ]
    )


def _output(inputs: Iterable[Path | str]) -> str:
    """The option for the result, with a name that is not among the inputs."""
    is_taken = any(os.path.abspath(file) == os.path.abspath("rom.mat") for file in inputs)
    return " -o smaller.mat" if is_taken else " -o rom.mat"


def _saved_reduction(loaded: "Loaded") -> dict[str, Any] | None:
    """Its summary, if the file holds one. A large file is not read again to find out."""
    from lrsolve.io.files import load_reduction
    from lrsolve.report.summary import sizes, summarise

    if len(loaded.files) != 1 or sizes(loaded.system).get("states", math.inf) > _LARGEST_REDUCTION:
        return None
    file = str(loaded.files[0])
    if not is_reduction(stored_names(file)):
        return None
    result = load_reduction(file)
    return {**summarise(result, result.model), "input_names": list(loaded.inputs), "output_names": list(loaded.outputs)}


def _show_reduction(model: str, summary: dict[str, Any], command: str | None) -> None:
    from lrsolve.report.summary import facts

    terminal.say_facts(
        [
            ("file", f"{model}, a reduced model that lrsolve has saved"),
            *facts(summary),
            ("check with", shlex.join(["lrsolve", "compare", "FULL_MODEL", model])),
            ("reduce further", command),
        ]
    )


def _show_terms(model: str, loading: ModelOptions, error: "OpenTermsError", as_json: bool) -> None:
    """All that can be said of a parametric file before a combination is chosen."""
    from lrsolve.jobs.recipe import Recipe

    variables = [*(loading.var or ()), *(f"{role}={text}" for role, text in error.example.items())]
    command = Recipe.checked(model, {**_EXAMPLE_CUT, **given(loading), "var": variables}).command + _output([model])
    advice = "Choose a combination with --var. The weights below are only an example; the model's source has its own."
    facts = {"model": model, "kind": "parametric", "terms": error.terms, "advice": advice}
    if as_json:
        terminal.say_json({**facts, "command": command})
    else:
        terminal.say_facts({**facts, "terms": _listed(error.terms), "reduce with": command}.items())


def _index(index: int | None, degree: int | None) -> str | None:
    if degree is None:
        return {0: "0 (no constraints)", 1: "1", 2: "2 or higher", None: None}[index]
    return (
        f"{index}, with a polynomial part of degree {degree}"
        if degree
        else f"{index}, with a proper response (degree 0)"
    )


def _listed(terms: Mapping[str, list[str]]) -> str:
    return "\n".join(f"{role}: {', '.join(keys)}" for role, keys in terms.items())
