"""What the methods of the Riccati family share."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from lrsolve.balancing.bound import Bound, Claim, Kind, Metric
from lrsolve.balancing.confirmation import confirmed
from lrsolve.balancing.static_gain import StaticGainMethod
from lrsolve.balancing.workspace import Workspace
from lrsolve.equations.stability import unstable_error, unstable_poles
from lrsolve.errors import InputError, warn
from lrsolve.linalg.arrays import Array
from lrsolve.samples.frequency_data import FrequencyData
from lrsolve.surrogates.cut import Cut
from lrsolve.surrogates.evidence import Evidence, dense_response
from lrsolve.surrogates.realization import Realization
from lrsolve.surrogates.riccati.pairs import Gramians
from lrsolve.surrogates.riccati.routes import Problem, RiccatiRoutes
from lrsolve.systems.bilinear import original_point
from lrsolve.systems.system import System


class RiccatiMethod(StaticGainMethod, ABC):
    """A method whose Gramians solve Riccati equations. It sees a discrete system as its continuous-time image."""

    _solvers = ("dense", "adi", "radi")
    _metric: ClassVar[Metric]
    _ignores_feedthrough: ClassVar[bool] = False

    @abstractmethod
    def _factors(self, gramians: Gramians) -> tuple[Array, Array]:
        """Factors of the two Gramians."""

    @abstractmethod
    def _bound(self, neglected: Array, D: Array) -> float:
        """The bound on the error in `_metric`."""

    @abstractmethod
    def _sensitivity(self, system: System) -> float:
        """By how much an H∞ error in the stable dense system can grow in `_metric`."""

    @abstractmethod
    def _errors(self, H: Array, model: Array, D: Array) -> Array:
        """At each of some frequencies, what `_metric` is at least, from the responses of the system and of a model.

        D is the feedthrough that the equations have used. A method that ignores it gets the responses without it.
        """

    def _check_shape(self, p: int, m: int) -> None:
        """Raise if the method cannot work with p outputs and m inputs."""

    def _diagnose(self, image: System, error: float, dt: float | None) -> None:
        """Raise if the dense continuous-time image of the system breaks an assumption by more than `error`."""
        if self._for_unstable_plants:
            return
        poles = unstable_poles(image.A, discrete=False)
        if len(poles):
            raise unstable_error([original_point(complex(pole), dt) for pole in poles], dt is not None)

    def _realize(self, workspace: Workspace, cut: Cut) -> Realization:
        self._check_shape(workspace.analysis.system.p, workspace.analysis.system.m)
        if self not in workspace.riccati:
            workspace.riccati[self] = RiccatiRoutes(workspace.analysis, self._problem())
        found = workspace.riccati[self].realization(cut)
        if not found.converged:
            remedy = "choose a lower one" if found.is_by_lanczos else "use solver='radi'"
            warn(f"The surrogate is too coarse for {type(self).__name__} at this order; {remedy}.")
        return found

    def _claim(self, realization: Realization, model: System) -> Claim:
        value = self._bound(realization.hsv[model.n :], realization.D) + realization.response_error
        return Claim(Bound(value, Kind.of(realization), self._metric)) if math.isfinite(value) else Claim()

    @property
    def _remedy(self) -> str | None:
        return super()._remedy if self._for_unstable_plants else None

    def _confirmed(self, bound: Bound, realization: Realization, model: System) -> Bound:
        assert realization.evidence is not None
        size = self._size(realization.D)
        return confirmed(bound, self._distance(realization.evidence, model, realization.D), size)

    def _size(self, D: Array) -> float:
        """An error in `_metric` that leaves nothing of the response: the bound for one neglected value of 1/2."""
        return self._bound(np.array([0.5]), D)

    def _distance(self, evidence: Evidence, model: System, D: Array) -> float:
        """The model's largest error at the points of the evidence."""
        evidence = evidence.on_boundary(model.discrete)
        values = dense_response(model, evidence.points) + (model.D - evidence.D)
        finite = np.isfinite(values).all(axis=(1, 2))  # an unstable model may have a pole at a point
        feedthrough = 0.0 if self._ignores_feedthrough else evidence.D
        return float(
            self._errors(evidence.values[finite] + feedthrough, values[finite] + feedthrough, D).max(initial=0)
        )

    def _problem(self) -> Problem:
        return Problem(
            name=type(self).__name__,
            ignores_feedthrough=self._ignores_feedthrough,
            needs_stability=not self._for_unstable_plants,
            factors=self._factors,
            bound=self._bound,
            size=self._size,
            sensitivity=self._sensitivity,
            distance=self._distance,
            check_feedthrough=self._check_feedthrough,
            diagnose=self._diagnose,
        )

    def _check_samples(self, data: FrequencyData, scheme: str) -> None:
        self._check_shape(data.p, data.m)

    def _require_square(self, p: int, m: int, remedy: str) -> None:
        if p != m:
            raise InputError(f"{type(self).__name__} needs as many outputs as inputs, not {p} and {m}. {remedy}.")
