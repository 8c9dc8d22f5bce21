"""`lrsolve explore`."""

import os
from pathlib import Path
from typing import Annotated

from typer import Option

from lrsolve.cli import terminal
from lrsolve.cli.options import Json, Model, ModelOptions, ReductionOptions, given


def explore(
    model: Model,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE.html", help="The page to write.")],
    reduction: ReductionOptions,
    max_order: Annotated[
        int | None, Option(metavar="R", help="Where the slider ends.  [default: well beyond where it starts]")
    ] = None,
    as_json: Json = False,
    *,
    loading: ModelOptions,
) -> None:
    """Write a page on which to choose the order by eye.

    Responses, errors and bounds follow a slider, which starts at --order or --tol. The page works offline.

    Example: lrsolve explore model.mat -o page.html
    """
    from lrsolve.io.atomic import write_text
    from lrsolve.jobs import ladder
    from lrsolve.jobs.recipe import Recipe
    from lrsolve.linalg.arrays import as_count
    from lrsolve.report.explorer import plotly
    from lrsolve.report.page import check_page_output
    from lrsolve.report.summary import default_cut, describe_sizes

    recipe = Recipe.checked(model, given(reduction, loading))
    highest = None if max_order is None else as_count("--max-order", max_order)
    ladder.check_for_slider(recipe, highest)
    check_page_output(output)
    plotly()  # a missing extra is told before the work
    with terminal.progress("loading") as change:
        loaded = loading.load(model)
        change("reducing")
        title = f"Choosing the order of {os.path.basename(loaded.name)}"
        page, start, stops = ladder.explore(title, loaded, recipe, highest, change)
    for warning in start.summary["warnings"]:
        terminal.tell(f"warning: {warning}")
    write_text(output, page)
    orders = [stop.result.order for stop in stops]
    first = min(start.result.order, orders[-1])
    if as_json:
        keys = ("order", "stable", "error_bound", "bound_kind", "bound_metric", "relative_bound", "command")
        rows = [{key: stop.summary[key] for key in keys} for stop in stops]
        terminal.say_json({"model": model, "order": first, "orders": rows, "output": output})
        return
    terminal.say_facts(
        [
            ("model", describe_sizes(start.summary)),
            ("slider", f"from order {orders[0]} to {orders[-1]}, starting at {first}"),
            ("start chosen", default_cut(start.summary) if first == start.result.order else ""),
            ("page", f"{output}; open it in a browser"),
        ]
    )
