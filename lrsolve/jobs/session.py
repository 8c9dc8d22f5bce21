"""Reductions of one loaded model, which share its factors, Gramians and responses."""

from __future__ import annotations

import functools
import time
import warnings
from dataclasses import dataclass
from typing import Any

from lrsolve.balancing.method import Method
from lrsolve.balancing.reduction import Reduction
from lrsolve.errors import LrsolveWarning, UnstableError, with_remedy
from lrsolve.io.files import Loaded
from lrsolve.jobs.recipe import Recipe
from lrsolve.report.chart import Chart
from lrsolve.report.measure import Original, measure
from lrsolve.report.summary import summarise
from lrsolve.surrogates.cut import Cut


@dataclass(frozen=True)
class Outcome:
    result: Reduction
    summary: dict[str, Any]
    charts: list[Chart]


class Session:
    """Serves the recipes that load and solve as `recipe` does."""

    def __init__(self, loaded: Loaded, recipe: Recipe) -> None:
        self.loaded, self._reducer = loaded, recipe.reducer(loaded)

    @functools.cached_property
    def original(self) -> Original:
        analysis = getattr(self._reducer, "analysis", None)  # samples have none
        return Original(self.loaded.system, lambda shift: analysis)  # all recipes of a session have the same shift

    def run(self, recipe: Recipe, compare: bool = False, source: Reduction | None = None) -> Outcome:
        """Reduce and, if asked, compare the result with the full model. Warnings go into the summary.

        A `source`, which is a result of the same method, is truncated instead.
        """
        loaded, method = self.loaded, recipe.method(self.loaded)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", LrsolveWarning)
            start = time.perf_counter()
            cut = recipe.cut()
            result = self._reduce(method, cut) if source is None else source.truncate(cut.order, cut.tol, cut.relative)
            seconds = time.perf_counter() - start
            figures = summarise(result, loaded.system)
            charts, measured = measure(result, self.original, figures["response_size"]) if compare else ([], {})
        labels = {"input_names": list(loaded.inputs), "output_names": list(loaded.outputs)}
        summary = {
            "model": recipe.model,
            **figures,
            **{key: names for key, names in labels.items() if names},
            **measured,
            "seconds": seconds,
            "assumptions": list(loaded.notes),
            "warnings": list(dict.fromkeys(str(each.message) for each in caught if each.category is LrsolveWarning)),
            "command": recipe.command,
        }
        return Outcome(result, summary, charts)

    def _reduce(self, method: Method, cut: Cut) -> Reduction:
        try:
            return self._reducer.reduce(method, cut)
        except UnstableError as error:
            from lrsolve.evaluation.diagnosis import explain_instability

            advice = explain_instability(self.loaded.system, error.poles)
            if not advice:
                raise
            raise with_remedy(error, advice) from error
