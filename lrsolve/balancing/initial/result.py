"""The result of a reduction for initial states."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.linalg as sl

from lrsolve.balancing.reduction import Reduction
from lrsolve.errors import InputError
from lrsolve.evaluation.simulation import simulate, starting
from lrsolve.linalg.arrays import EPS, Array, as_vector
from lrsolve.systems.system import System

_IN_RANGE = 1e-8  # the share of a state that may lie outside the range of X₀; one stored with nine digits passes


def decay_pole(alpha: float, dt: float | None) -> float:
    """The pole of exp(−αt)."""
    return -alpha if dt is None else math.exp(-alpha * dt)


class InitialReduction(Reduction):
    """A reduced model for x(0) = X₀z₀: it starts from X0r·z₀, and F·z₀·exp(−αt) is added to its output.

    Its error is ‖y − ŷ‖ ≤ error_bound·‖u‖ + c_x0·‖z₀‖, with L₂ norms of the signals. `lr.reduce` returns it for
    `ShiftBT` and its relatives.

    Parameters
    ----------
    model, hsv, method, info, error_bound, bound_kind, bound_metric, lower_bound, stability_shift, details, V, W
        As for `Reduction`.

    Examples
    --------
    >>> import lrsolve as lr
    >>> result = lr.reduce(lr.System([[-1.0, 0], [0, -2]], [1, 1], [1, 1]), lr.ShiftBT([1, 0], alpha=3), order=1)
    >>> result.alpha, result.X0r.shape
    (3.0, (1, 1))
    """

    @property
    def X0r(self) -> Array:
        """The reduced initial states."""
        return np.asarray(self.details["X0r"])

    @property
    def F(self) -> Array:
        """The p×q matrix of the extra output term."""
        return np.asarray(self.details["F"])

    @property
    def alpha(self) -> float:
        """The rate at which the extra output term decays."""
        return float(self.details["alpha"])

    @property
    def beta(self) -> float | None:
        """c_x0/error_bound, for ShiftBT with one projection."""
        return self.details.get("beta")

    @property
    def c_x0(self) -> float | None:
        """The L₂ error of the output for each unit of ‖z₀‖; None for TrlBT."""
        return self.details.get("c_x0")

    def simulate(
        self, t: Any, u: Any = None, z0: Any = None, *, direction: Any = None, hold: str = "linear", tol: float = 1e-8
    ) -> Array:
        """The output from x(0) = X₀z₀.

        Parameters
        ----------
        t, u, direction, hold, tol
            As for `lr.simulate`.
        z0 : array, optional
            One entry for each column of X₀.

        Returns
        -------
        ndarray
            The output, with shape (len(t), p).

        Raises
        ------
        InputError
            If a size does not fit.

        Examples
        --------
        >>> import lrsolve as lr
        >>> result = lr.reduce(lr.System([[-1.0, 0], [0, -2]], [1, 1], [1, 1]), lr.ShiftBT([1, 0]), order=1)
        >>> result.simulate([0], z0=[2]).round(9).tolist()
        [[2.0]]
        """
        system, X0 = self.standard_form()
        x0 = None if z0 is None else X0 @ _coordinates(self, "z0", z0)
        return simulate(system, t, u, x0, direction=direction, hold=hold, tol=tol)

    def standard_form(self) -> tuple[System, Array]:
        """A system without the extra output term, with rank(F) more states, and the X₀ from which it starts.

        Returns
        -------
        system : System
        X0 : ndarray

        Examples
        --------
        >>> import lrsolve as lr
        >>> result = lr.reduce(lr.System([[-1.0, 0], [0, -2]], [1, 1], [1, 1]), lr.ShiftBT([1, 0], alpha=3), order=1)
        >>> system, X0 = result.standard_form()
        >>> system.n, X0.shape
        (2, (2, 1))
        """
        model = self.model
        rows, columns = (np.abs(self.F).max(axis=axis, keepdims=True) for axis in (1, 0))
        # The rank must not depend on the units of the outputs or of z₀.
        rows, columns = np.sqrt(np.where(rows > 0, rows, 1)), np.sqrt(np.where(columns > 0, columns, 1))
        U, values, Vt = np.linalg.svd(self.F / rows / columns, full_matrices=False)
        rank = int(np.count_nonzero(values > 4 * EPS * values[0]))
        system = System(
            sl.block_diag(model.A, decay_pole(self.alpha, model.dt) * np.eye(rank)),
            np.vstack([model.B, np.zeros((rank, model.m))]),
            np.hstack([model.C, rows * U[:, :rank] * values[:rank]]),
            model.D,
            dt=model.dt,
        )
        return system, np.vstack([self.X0r, Vt[:rank] * columns])

    def __repr__(self) -> str:
        lines = [super().__repr__()]
        if self.c_x0 is not None:
            lines.append(f"further error per unit of ‖z₀‖: c_x0 = {self.c_x0:.5g}")
        if self.alpha:
            lines.append(f"α = {self.alpha:.5g}" + ("" if self.beta is None else f", β = {self.beta:.5g}"))
        return "\n  ".join(lines)


@starting.register
def _starting(result: InitialReduction, x0: Any) -> tuple[System, Any]:
    """x0 is a state of the full model, or its coordinates z₀."""
    system, X0r = result.standard_form()
    if x0 is None:
        return system, None
    X0 = vars(result.method)["X0"]
    state = as_vector("x0", x0)
    if len(state) != len(X0):
        return system, X0r @ _coordinates(result, "x0", state)
    sizes = np.linalg.norm(X0, axis=0)
    sizes[sizes == 0] = 1
    z0 = np.linalg.lstsq(X0 / sizes, state)[0] / sizes
    if np.linalg.norm(X0 @ z0 - state) > _IN_RANGE * np.linalg.norm(state):
        raise InputError("x0 is not in the range of X0, for which this model was made; add it to X0 and reduce.")
    return system, X0r @ z0


def _coordinates(result: InitialReduction, name: str, value: Any) -> Array:
    z0 = as_vector(name, value)
    q = result.F.shape[1]
    if len(z0) != q:
        raise InputError(f"{name} has {len(z0)} entries; give z₀ with one for each of the {q} columns of X0.")
    return z0
