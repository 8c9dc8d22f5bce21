"""The Hankel singular values of a system, without a model."""

from __future__ import annotations

from typing import Any

from lrsolve.errors import InputError, UnstableError, warn
from lrsolve.linalg.arrays import Array, as_choice, as_flag, as_positive
from lrsolve.runtime.advice import Remedies, advice_of_function
from lrsolve.runtime.parallel import blas_threads
from lrsolve.surrogates.analysis import Analysis
from lrsolve.surrogates.choice import Options
from lrsolve.surrogates.cut import FINEST_SURROGATE, FIRST_ACCURACY
from lrsolve.surrogates.realization import unconverged
from lrsolve.surrogates.stable_part import stable_part
from lrsolve.systems.adoption import as_system
from lrsolve.systems.polynomial import PolynomialError
from lrsolve.systems.system import shifted

_MISSED = 10  # times the accuracy: a value that the caller would have expected to get
_ADVICE: Remedies = {UnstableError: "For the values of its stable part, use keep_unstable=True."}


def hankel_values(
    system: Any,
    *,
    accuracy: float = FIRST_ACCURACY,
    solver: str = "auto",
    shifts: Any = "auto",
    backend: str = "auto",
    max_steps: int | None = None,
    stability_shift: float = 0.0,
    keep_unstable: bool = False,
) -> Array:
    """The Hankel singular values of a stable system, in descending order.

    Parameters
    ----------
    system : System, Reduction, path, or a model of python-control, SciPy or pyMOR
        A polynomial part does not count, like a feedthrough.
    accuracy : float
        The error of each value at which an iteration aims, relative to σ₁.
    solver, shifts, backend, max_steps, stability_shift
        As for `lr.reduce`.
    keep_unstable : bool
        Give the values of the stable part.

    Returns
    -------
    ndarray
        The values that exceed their estimated error. For a large system these are far fewer than its states.

    Raises
    ------
    UnstableError
        If the system is unstable.
    ConvergenceError
        If the iteration stops short.

    Examples
    --------
    >>> import lrsolve as lr
    >>> lr.hankel_values(lr.gallery.fom())[:3].round(3).tolist()
    [50.051, 49.995, 49.992]
    """
    system = as_system(system)
    shift = as_positive("stability_shift", stability_shift, zero=True)
    if shift and system.discrete:
        raise InputError("A stability shift applies to continuous time; use keep_unstable instead.")
    as_choice("solver", solver, ("auto", "dense", "adi", "lanczos", "rksm", "smith"))
    analysis = Analysis(shifted(system, shift), Options(solver, shifts, backend, accuracy, max_steps))
    with blas_threads(1), advice_of_function(hankel_values, _ADVICE):
        try:
            return _values(analysis, keep_unstable)
        except PolynomialError:
            return _values(analysis.proper_part[0], keep_unstable)


def _values(analysis: Analysis, keep_unstable: bool) -> Array:
    if as_flag("keep_unstable", keep_unstable):
        analysis = stable_part(analysis).stable
    found = analysis.realization()
    if not found.converged:
        raise unconverged(found.info, shortfall=found.shortfall)
    count = found.count_above(found.error)
    first_left_out = found.hsv[count:].max(initial=0)
    if first_left_out > _MISSED * max(analysis.options.accuracy or 0, FINEST_SURROGATE) * found.size:
        warn(
            f"The values from {first_left_out / found.size:.0e}·σ₁ down are left out, since the solver has not "
            "resolved them. Ask for a finer accuracy, or try another solver."
        )
    return found.hsv[:count].copy()
