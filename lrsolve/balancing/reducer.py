"""Many reductions of one system."""

from __future__ import annotations

import dataclasses
import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

from lrsolve.balancing.bases import with_bases
from lrsolve.balancing.improper import beside_polynomial
from lrsolve.balancing.keep_unstable import Splitter
from lrsolve.balancing.method import Method, cut_for
from lrsolve.balancing.reduction import Reduction, result_of
from lrsolve.balancing.truncation import Truncated, Truncator
from lrsolve.balancing.workspace import Workspace
from lrsolve.equations.structures.first_order import ImproperError
from lrsolve.errors import InputError, with_remedy
from lrsolve.linalg.arrays import as_choice, as_flag, as_positive
from lrsolve.linalg.lift import Lift
from lrsolve.runtime.parallel import blas_threads, parallel_map
from lrsolve.samples.frequency_data import FrequencyData
from lrsolve.surrogates.analysis import Analysis
from lrsolve.surrogates.choice import Options
from lrsolve.surrogates.cut import Cut
from lrsolve.systems.adoption import adopted, not_a_system
from lrsolve.systems.polynomial import PolynomialError
from lrsolve.systems.system import System, shifted, with_lift, with_names


class Reducer:
    """Reduces one system by any number of methods and orders, which share its factors and Gramians.

    The keywords are those of `reduce`; `route` holds the fields of `Options`.
    """

    def __init__(
        self,
        system: Any,
        *,
        stability_shift: float = 0.0,
        keep_unstable: bool = False,
        scheme: str | None = None,
        bases: bool = False,
        **route: Any,
    ) -> None:
        self._shift = as_positive("stability_shift", stability_shift, zero=True)
        self._keep_unstable = keep_unstable
        self._bases = as_flag("bases", bases)
        self._from_samples: Callable[[Method, Cut], Truncator] | None = None
        system = adopted(system)
        self._system = system
        options = Options(**route)
        if isinstance(system, FrequencyData):
            from lrsolve.balancing.from_data import DataReducer

            self._refuse_options_for_matrices(options)
            self._from_samples = DataReducer(system, scheme or "fit").prepare
            return
        if not isinstance(system, System):
            raise not_a_system(system)
        if scheme is not None:
            raise InputError("A scheme applies to frequency samples, not to a system given by matrices; leave it out.")
        if self._shift and system.discrete:
            raise InputError("A stability shift applies to continuous time; use keep_unstable or TLBT instead.")
        if self._bases:
            system = with_lift(system, Lift())
        self.analysis = Analysis(shifted(system, self._shift), options)
        workspaces = functools.cache(Workspace)  # of the system, and of its proper part
        self._workspaces = workspaces
        self._splitters = functools.cache(lambda analysis: Splitter(workspaces(analysis)))

    def reduce(self, method: Method, cut: Cut) -> Reduction:
        return self.reduce_all([method], cut)[0]

    def reduce_all(self, methods: Sequence[Method], cut: Cut) -> list[Reduction]:
        """The methods take turns on the shared analysis; their truncations and error bounds then run side by side."""
        # Truncating samples goes on to fit and to balance, on work that the methods share.
        width = None if self._from_samples is None else 1
        with blas_threads(1):
            results = [self._pending_result(method, cut_for(method, cut)) for method in methods]
            return parallel_map(operator.call, results, width)

    def _pending_result(self, method: Method, cut: Cut) -> Callable[[], Reduction]:
        truncator = _naming(self._prepare(method, cut), self._system)
        return functools.partial(result_of, method, truncator, cut, self._shift)

    def _prepare(self, method: Method, cut: Cut) -> Truncator:
        if self._from_samples is not None:
            return self._from_samples(method, cut)
        as_choice(f"solver for {type(method).__name__}", self.analysis.options.solver, ("auto", *method._solvers))
        try:
            return self._prepare_on(self.analysis, method, cut)
        except (PolynomialError, ImproperError) as error:
            if method._beside_polynomial is None:
                raise _refusal(error, method) from None
            proper, polynomial = self.analysis.proper_part
            if polynomial is None:  # it belongs to further ports of the method's own
                raise
        return beside_polynomial(self._prepare_on(proper, method, cut), polynomial, method._beside_polynomial)

    def _prepare_on(self, analysis: Analysis, method: Method, cut: Cut) -> Truncator:
        if self._keep_unstable and not method._keeps_rigid_modes:
            truncator = self._splitters(analysis).prepare(method, cut)
        else:
            truncator = method._prepare(self._workspaces(analysis), cut)
        return with_bases(truncator, self.analysis) if self._bases else truncator

    def _refuse_options_for_matrices(self, options: Options) -> None:
        values = {field.name: (getattr(options, field.name), field.default) for field in dataclasses.fields(options)}
        values |= {"stability_shift": (self._shift, 0.0), "keep_unstable": (self._keep_unstable, False)}
        values["bases"] = self._bases, False
        for name, (value, default) in values.items():
            if not (isinstance(value, str | int | float | None) and value == default):
                raise InputError(
                    f"{name} applies to a system given by matrices, not to frequency samples; leave it out."
                )


def _refusal(error: InputError, method: Method) -> InputError:
    if isinstance(error, ImproperError):  # that of a structure has its own remedy
        return error
    others = f"{type(method).__name__} cannot keep such a part; BT, TLBT, FLBT and LQGBT take it."
    by_samples = "For a passive model, reduce samples of its S-parameters by BRBT."
    return with_remedy(error, others, by_samples if method._kept_property else "")


def _naming(truncator: Truncator, system: System | FrequencyData) -> Truncator:
    """The truncator whose models have the names of the system's channels."""
    if not isinstance(system, System) or not (system.input_names or system.output_names):
        return truncator
    inputs = system.input_names
    outputs = system.output_names

    def named(cut: Cut) -> Truncated:
        truncated = truncator(cut)
        return dataclasses.replace(truncated, model=with_names(truncated.model, inputs, outputs))

    return named
