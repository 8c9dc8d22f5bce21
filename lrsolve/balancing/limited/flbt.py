"""Frequency-limited balanced truncation."""

from __future__ import annotations

import math
from dataclasses import dataclass

from lrsolve.balancing.limited.base import Limited
from lrsolve.equations.dense.limited import Bands
from lrsolve.equations.windows import as_bands, on_circle
from lrsolve.errors import InputError
from lrsolve.evaluation.scope import Scope
from lrsolve.linalg.arrays import as_flag
from lrsolve.systems.system import System


@dataclass(frozen=True)
class FLBT(Limited):
    """Balanced truncation for one or more frequency bands.

    The model may be unstable and has no error bound, unless `modified`. `tol` limits 2·Σ neglected σ, which here is a
    heuristic and no bound.

    Parameters
    ----------
    low, high : float or sequence of float
        The edges in rad/s; for several bands, all the lower edges and all the upper ones. A band may begin at 0 and
        end at `math.inf`, which in discrete time is the Nyquist frequency.
    modified : bool
        The variant that keeps stability, and may have a bound on the H∞ error.
    hz : bool
        The edges are in Hz.
    match_dc : bool
        Keep the static gain, by singular perturbation. Only for a band from 0, or with `modified`.

    Raises
    ------
    InputError
        If a band is empty or reversed, or two overlap.

    References
    ----------
    W. Gawronski and J.-N. Juang, Model reduction in limited time and frequency intervals, Int. J. Systems Sci. 21
    (1990).

    Examples
    --------
    >>> FLBT(low=(1, 100), high=(10, 1000)).bands
    [(1.0, 10.0), (100.0, 1000.0)]
    """

    low: float | tuple[float, ...]
    high: float | tuple[float, ...]
    modified: bool = False
    hz: bool = False
    _solvers = ("dense", "adi", "lanczos", "rksm", "hybrid", "quadrature")

    def __post_init__(self) -> None:
        lows, highs = zip(*as_bands(self.low, self.high), strict=True)
        object.__setattr__(self, "low", lows if len(lows) > 1 else lows[0])
        object.__setattr__(self, "high", highs if len(highs) > 1 else highs[0])
        object.__setattr__(self, "modified", as_flag("modified", self.modified))
        object.__setattr__(self, "hz", as_flag("hz", self.hz))
        if self.match_dc and lows[0] and not self.modified:
            raise InputError("The static gain lies outside the band; for match_dc begin it at 0, or use modified=True.")

    @property
    def bands(self) -> list[tuple[float, float]]:
        """The pairs (low, high) in rad/s."""
        unit = 2 * math.pi if self.hz else 1.0
        return [(low * unit, high * unit) for low, high in as_bands(self.low, self.high)]

    @property
    def _scope(self) -> Scope:
        return Scope(bands=tuple(self.bands))

    def _window(self, system: System) -> Bands:
        edges = tuple(self.bands)
        return Bands(edges if system.dt is None else on_circle(edges, system.dt), system.discrete)
