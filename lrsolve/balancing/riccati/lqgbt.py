"""LQG balanced truncation."""

from __future__ import annotations

from dataclasses import dataclass

from lrsolve.balancing.bound import Metric
from lrsolve.balancing.riccati.coprime import CoprimeMethod


@dataclass(frozen=True)
class LQGBT(CoprimeMethod):
    """LQG balanced truncation, for a plant in a feedback loop. The plant may be unstable.

    The normalized coprime factors of H − D change by at most 2·Σ σ/√(1 + σ²) over the neglected σ, in H∞.

    Parameters
    ----------
    match_dc : bool
        Keep the static gain, by singular perturbation.

    References
    ----------
    E. Jonckheere and L. Silverman, A new set of invariants for linear systems, IEEE Trans. Automat. Control 28 (1983).

    Examples
    --------
    >>> import lrsolve as lr
    >>> round(float(lr.reduce(lr.gallery.rlc(), lr.LQGBT(), order=5).hsv[0]), 5)
    0.90481
    """

    _metric = Metric("H∞ error of the normalized coprime factors")
