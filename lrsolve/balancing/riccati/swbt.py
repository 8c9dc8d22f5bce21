"""Self-weighted balanced truncation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lrsolve.balancing.riccati.relative import RelativeMethod, product_minus_one
from lrsolve.equations.stability import unstable_poles
from lrsolve.errors import InputError
from lrsolve.linalg.arrays import Array
from lrsolve.samples.direct import NodeEquation, NodeEquations, Sampling, lyapunov_nodes
from lrsolve.surrogates.riccati.pairs import (
    Gramians,
    Pair,
    inverse_factor,
)
from lrsolve.systems.bilinear import original_point
from lrsolve.systems.dissipativity import adjoint
from lrsolve.systems.system import System


@dataclass(frozen=True)
class SWBT(RelativeMethod):
    """Self-weighted balanced truncation of a minimum-phase system, which gives a minimum-phase model.

    ‖H⁻¹(H − Ĥ)‖∞ ≤ Π (σ + √(1 + σ²))² − 1 over the neglected σ.

    Parameters
    ----------
    match_dc : bool
        Keep the static gain, by singular perturbation.

    References
    ----------
    K. Zhou, Frequency-weighted L∞ norm and optimal Hankel norm model reduction, IEEE Trans. Automat. Control 40 (1995).

    Examples
    --------
    >>> import lrsolve as lr
    >>> round(float(lr.reduce(lr.gallery.rlc(), lr.SWBT(), order=5).hsv[0]), 4)
    2.2781
    """

    def _factors(self, gramians: Gramians) -> tuple[Array, Array]:
        return gramians.factor(Pair(gramians.B, gramians.C)), inverse_factor(gramians)

    def _bound(self, neglected: Array, D: Array) -> float:
        return product_minus_one(2 * np.arcsinh(neglected))

    def _check_shape(self, p: int, m: int) -> None:
        self._require_square(p, m, "It inverts the system; use BST or BT")

    def _diagnose(self, image: System, error: float, dt: float | None) -> None:
        super()._diagnose(image, error, dt)
        zeros = unstable_poles(image.A - image.B @ np.linalg.solve(image.D, image.C), discrete=False)
        if len(zeros):
            zero = original_point(complex(zeros[zeros.real.argmax()]), dt)
            raise InputError(
                f"The system is not minimum-phase: it has a zero at {zero if zero.imag else zero.real:.4g}, so its "
                "inverse is not stable. Use BST, which keeps such zeros and has the same kind of bound."
            )

    def _node_equations(self, sampling: Sampling) -> NodeEquations:
        H = sampling.left.G + sampling.D
        spectrum = H @ adjoint(H)
        return NodeEquations(lyapunov_nodes(sampling.right.G, sampling.D), NodeEquation(spectrum, spectrum))
