"""The one call that reduces a system."""

from __future__ import annotations

import inspect
from typing import Any, Never, overload

from lrsolve.balancing.arguments import as_method, refuse_keywords
from lrsolve.balancing.method import Method
from lrsolve.balancing.reducer import Reducer
from lrsolve.balancing.reduction import Reduction
from lrsolve.surrogates.cut import asked_cut

Order = int | tuple[int, int] | None


@overload
def reduce(
    system: Any,
    method: Method | str | None = None,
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
    bases: bool = False,
) -> Reduction: ...


@overload
def reduce(
    system: Any,
    method: list[Any] | tuple[Any, ...],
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
    bases: bool = False,
) -> list[Reduction]: ...


def reduce(
    system: Any,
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
    bases: bool = False,
    **unknown: Never,
) -> Reduction | list[Reduction]:
    """Reduce a system, or samples of its frequency response, by balanced truncation.

    Parameters
    ----------
    system : System, FrequencyData, path, or a model of python-control, SciPy or pyMOR
        What to reduce.
    method : Method, str or a list of them, optional
        `BT()` by default; a name such as "irka" stands for the method with its defaults.
        A list gives a list of results, which share the expensive work.
    order : int or pair of int, optional
        The order of the model; a pair for the methods with two parts. For `SecondOrderBT` and `Modal` it counts degrees
        of freedom.
    tol : float, optional
        Instead of `order`: the lowest order with 2·Σ neglected σ ≤ `tol`. With neither, it is 1e-4·σ₁.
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
    bases : bool
        Also give the bases `V` and `W` of a method that is a projection. This stores the solver's factors.
    **unknown
        None is taken; a misplaced or misspelt keyword is answered with the call that was probably meant.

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
    refuse_keywords(unknown, list(inspect.signature(reduce).parameters)[1:-1], method)
    is_list = isinstance(method, list | tuple)
    methods = [as_method(each) for each in (method if is_list else [method])]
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
        bases=bases,
    )
    results = reducer.reduce_all(methods, cut)
    return results if is_list else results[0]
