"""The one call that reduces a system."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from typing import Any, Never, overload

from lrsolve.balancing.method import Method
from lrsolve.balancing.reducer import Reducer
from lrsolve.balancing.reduction import Reduction
from lrsolve.linalg.arrays import as_choice
from lrsolve.samples.frequency_data import FrequencyData
from lrsolve.surrogates.cut import asked_cut
from lrsolve.systems.system import System

Order = int | tuple[int, int] | None


@overload
def reduce(
    system: System | FrequencyData,
    method: Method | None = None,
    order: Order = None,
    tol: float | None = None,
    *,
    relative: bool = False,
    solver: str = "auto",
    shifts: Any = "auto",
    backend: str = "auto",
    accuracy: float | None = None,
    max_steps: int | None = None,
    stability_shift: float = 0.0,
    keep_unstable: bool = False,
    scheme: str | None = None,
) -> Reduction: ...


@overload
def reduce(
    system: System | FrequencyData,
    method: Sequence[Method],
    order: Order = None,
    tol: float | None = None,
    *,
    relative: bool = False,
    solver: str = "auto",
    shifts: Any = "auto",
    backend: str = "auto",
    accuracy: float | None = None,
    max_steps: int | None = None,
    stability_shift: float = 0.0,
    keep_unstable: bool = False,
    scheme: str | None = None,
) -> list[Reduction]: ...


def reduce(
    system: System | FrequencyData,
    method: Any = None,
    order: Order = None,
    tol: float | None = None,
    *,
    relative: bool = False,
    solver: str = "auto",
    shifts: Any = "auto",
    backend: str = "auto",
    accuracy: float | None = None,
    max_steps: int | None = None,
    stability_shift: float = 0.0,
    keep_unstable: bool = False,
    scheme: str | None = None,
    **unknown: Never,
) -> Reduction | list[Reduction]:
    """Reduce a system, or samples of its frequency response, by balanced truncation.

    Parameters
    ----------
    system : System or FrequencyData
        What to reduce.
    method : Method or list of Method, optional
        `BT()` by default. A list gives a list of results, which share the expensive work.
    order : int or pair of int, optional
        The order of the model; a pair for the methods with two parts. For `SecondOrderBT` and `Modal` it counts degrees
        of freedom.
    tol : float, optional
        Instead of `order`: the lowest order with 2·Σ neglected σ ≤ `tol`.
    relative : bool
        Take `tol` relative to σ₁.
    solver, shifts, backend : str
        The route to the Gramians, its shifts (also as numbers) and its linear solver. "auto" chooses, and
        `result.info` tells what.
    accuracy : float, optional
        Stop the iteration at this error relative to σ₁, instead of when the deciding values have settled.
    max_steps : int, optional
        The most steps of the iteration.
    stability_shift : float
        Reduce the system with A − stability_shift·E; the model and its bounds describe that system.
    keep_unstable : bool
        Keep unstable and marginal modes exactly, and reduce the rest.
    scheme : {"fit", "uniform", "spacing"}, optional
        How to reduce samples; "fit" by default.
    **unknown
        None is taken; a misspelt keyword is answered with the one that was probably meant.

    Returns
    -------
    Reduction or list of Reduction
        The model, its Hankel values and its error bound.

    Raises
    ------
    InputError
        If an argument is malformed, or the system breaks an assumption of the method.
    UnstableError
        If the method needs a stable system.
    ConvergenceError
        If the iteration stops short, with what it had in `partial`, or if the model is too ill-conditioned.
    MemoryLimitError
        If the work does not fit into the memory budget.

    Examples
    --------
    >>> import lrsolve as lr
    >>> result = lr.reduce(lr.gallery.fom(), order=10)
    >>> round(float(result.hsv[0]), 6), result.stable
    (50.050956, True)
    """
    for keyword in unknown:
        parameters = inspect.signature(reduce).parameters.values()
        as_choice("option", keyword, [each.name for each in parameters if each.kind is each.KEYWORD_ONLY])
    cut = asked_cut(order, tol, relative)
    reducer = Reducer(
        system,
        solver=solver,
        shifts=shifts,
        backend=backend,
        accuracy=accuracy,
        max_steps=max_steps,
        stability_shift=stability_shift,
        keep_unstable=keep_unstable,
        scheme=scheme,
    )
    if isinstance(method, list | tuple):
        return reducer.reduce_all(method, cut)
    return reducer.reduce(method, cut)
