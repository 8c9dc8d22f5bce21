"""What a method has to provide, and what it may."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import ClassVar

from lrsolve.balancing.bound import Bound, Claim
from lrsolve.balancing.confirmation import confirmed_hinf, warn_if_useless
from lrsolve.balancing.truncation import ANOTHER_ORDER, Truncated, Truncator, truncate
from lrsolve.balancing.workspace import Workspace
from lrsolve.errors import InputError
from lrsolve.evaluation.scope import Scope
from lrsolve.linalg.arrays import Array
from lrsolve.samples.direct import NodeEquations, Sampling
from lrsolve.samples.frequency_data import FrequencyData
from lrsolve.surrogates.cut import DEFAULT_CUT, EVERYTHING, Cut
from lrsolve.surrogates.realization import Realization
from lrsolve.systems.dissipativity import Dissipativity
from lrsolve.systems.system import System


class Method:
    """The type of the methods that `lr.reduce` takes, such as `BT()` and `TLBT(end=10)`.

    A method is an immutable record of its parameters. A result keeps it as `result.method`, also in a saved file.

    Attributes
    ----------
    name : str
        The name on the command line and in files.

    Examples
    --------
    >>> import lrsolve as lr
    >>> isinstance(lr.TLBT(end=10), lr.Method), lr.TLBT(end=10).name
    (True, 'tlbt')
    """

    _solvers: ClassVar[tuple[str, ...]] = ("dense", "adi", "lanczos")  # what `solver` may be, beside "auto"
    _result_class: ClassVar[type | None] = None  # a subclass of `Reduction`, which offers `details` as attributes

    @property
    def name(self) -> str:
        """The name on the command line and in files."""
        return type(self).__name__.lower()

    # A method is its Gramians and its bound.

    def _realize(self, workspace: Workspace, cut: Cut) -> Realization:
        """Balance the system for the method's Gramians, accurately enough for `cut`."""
        raise InputError(f"{type(self).__name__} is only a base class; use a method such as lr.BT().")

    def _claim(self, realization: Realization, model: System) -> Claim:
        """What is known about the error of this truncation of the realization."""
        return Claim()

    # The shared step.

    def _prepare(self, workspace: Workspace, cut: Cut) -> Truncator:
        """Do the expensive part."""
        return functools.partial(self._truncate, self._realize(workspace, cut))

    def _truncate(self, realization: Realization, cut: Cut) -> Truncated:
        model = truncate(realization, cut, self._remedy)
        claim = self._claim(realization, model)
        if claim.bound is not None and realization.evidence is not None:
            bound = self._confirmed(claim.bound, realization, model)
            claim = replace(claim, bound=bound)
            if not cut.spent:  # beside kept modes, this is only a part of the response
                warn_if_useless(bound, model, realization.evidence.peak)
        return Truncated(model, realization.hsv, realization.info, claim)

    def _confirmed(self, bound: Bound, realization: Realization, model: System) -> Bound:
        """The bound, held against the realization's evidence. A metric other than H∞ needs its own comparison."""
        return confirmed_hinf(bound, model, realization.evidence)

    # What others ask of a method.

    @property
    def _remedy(self) -> str | None:
        """The advice that comes with an unstable model; None if the method keeps stability."""
        return ANOTHER_ORDER

    @property
    def _scope(self) -> Scope:
        return Scope()

    @property
    def _goes_with_kept_modes(self) -> bool:
        """Whether its claim about the stable part of a system holds for the whole, with `keep_unstable`."""
        return False

    # What its metric has to add if the model keeps a polynomial part; None if the method makes no sense beside one.
    _beside_polynomial: ClassVar[str | None] = None

    _keeps_rigid_modes: ClassVar[bool] = False  # itself, so that `keep_unstable` changes nothing

    @property
    def _sets_its_order(self) -> bool:
        """Whether it does without an order or a tolerance."""
        return False

    # What the reduction of samples asks of it.

    _kept_property: ClassVar[Dissipativity | None] = None  # which a fit has to have too
    _for_unstable_plants: ClassVar[bool] = False  # whether an unstable fit is welcome

    def _check_samples(self, data: FrequencyData, scheme: str) -> None:
        """Raise if the method cannot work with these samples."""

    def _check_feedthrough(self, D: Array, name: str) -> None:
        """Raise if the method cannot work with this D, which the message calls `name`."""

    def _node_equations(self, sampling: Sampling) -> NodeEquations:
        """What its two equations become at each sample, for the direct schemes."""
        raise InputError(f"{type(self).__name__} has no direct scheme; use the scheme 'fit'.")


def solvers_of(method: Method) -> tuple[str, ...]:
    """The routes that the method takes by name."""
    return method._solvers


def cut_for(method: Method, asked: Cut) -> Cut:
    """A method that sets its own order has no need of the default."""
    return EVERYTHING if asked is DEFAULT_CUT and method._sets_its_order else asked


def scope_of(method: Method) -> Scope:
    """The time window or the bands for which the method's models are made."""
    return method._scope
