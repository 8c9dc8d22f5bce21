"""`lrsolve reduce`."""

import os
from pathlib import Path
from typing import Annotated

from typer import Option

from lrsolve.cli import terminal
from lrsolve.cli.options import Json, Model, ModelOptions, ReductionOptions, Report, given, protect
from lrsolve.errors import InputError


def reduce(
    model: Model,
    reduction: ReductionOptions,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="Save as .mat or .npz; for samples, also as .sNp or .csv."),
    ] = None,
    report: Report = None,
    as_json: Json = False,
    *,
    loading: ModelOptions,
) -> None:
    """Reduce a model or measured samples by balanced truncation.

    Example: lrsolve reduce model.mat --order 50 -o rom.mat
    """
    from lrsolve.io.atomic import check_writable, write_text
    from lrsolve.io.files import check_output, is_samples_name, save
    from lrsolve.jobs.recipe import Recipe
    from lrsolve.jobs.session import Session
    from lrsolve.report import page
    from lrsolve.report.orders import other_orders
    from lrsolve.report.summary import facts

    recipe = Recipe.checked(model, given(reduction, loading))
    as_samples = output is not None and is_samples_name(output.name)
    if output:
        (check_writable if as_samples else check_output)(output)
    if report:
        page.check_page_output(report)
    with terminal.progress("loading") as change:
        loaded = loading.load(model)
        if as_samples and not hasattr(loaded.system, "resampled"):
            raise InputError(f"{output} would hold samples, but {model} has no frequencies; save as .mat or .npz.")
        protect(output, [*loaded.files, *recipe.files])
        change("reducing")
        outcome = Session(loaded, recipe).run(recipe, compare=report is not None)
    summary = {**outcome.summary, "bounds_by_order": other_orders(outcome.result)}
    for warning in summary["warnings"]:
        terminal.tell(f"warning: {warning}")
    if report:
        title = f"{os.path.basename(loaded.name)} at order {summary['order']}"
        write_text(report, page.page(title, [page.section(summary, outcome.charts)]))
    if output:
        save(output, loaded.system.resampled(outcome.result.model) if as_samples else outcome.result)
    if as_json:
        terminal.say_json({**summary, "output": output, "report": report})
    else:
        terminal.say_facts(
            [*facts(summary), ("saved", output or "nothing; -o FILE saves the model"), ("report", report)]
        )
