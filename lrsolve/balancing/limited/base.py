"""The common part of TLBT and FLBT."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from typing import Any

from lrsolve.balancing.bound import Claim
from lrsolve.balancing.limited.modified import modified_claim, modified_gramians, modified_realization
from lrsolve.balancing.static_gain import StaticGainMethod
from lrsolve.balancing.workspace import Workspace
from lrsolve.equations.dense.limited import Window
from lrsolve.equations.solution import Solution
from lrsolve.errors import warn
from lrsolve.linalg.arrays import as_choice, as_positive
from lrsolve.runtime.parallel import blas_threads
from lrsolve.samples.direct import NodeEquations, Sampling, lyapunov_nodes
from lrsolve.surrogates.analysis import Analysis
from lrsolve.surrogates.choice import Options
from lrsolve.surrogates.cut import Cut
from lrsolve.surrogates.limited.factors import restricted_gramians
from lrsolve.surrogates.limited.trust import is_trusted
from lrsolve.surrogates.realization import Realization
from lrsolve.systems.adoption import as_system
from lrsolve.systems.polynomial import PolynomialError
from lrsolve.systems.system import System


class Limited(StaticGainMethod, ABC):
    """Balanced truncation on the Gramians of a window of time or of frequency."""

    modified: bool
    _beside_polynomial = ""

    @abstractmethod
    def _window(self, system: System) -> Window:
        """The window in the units of the solvers, if it suits this system."""

    def gramians(
        self, system: Any, solver: str = "auto", tol: float = 1e-10, *, shifts: Any = "auto", backend: str = "auto"
    ) -> tuple[Solution, Solution]:
        """Factors of the Gramians of this window or band.

        Parameters
        ----------
        system : System
            Continuous or discrete; it may be unstable.
        solver : str
            Any route of the method that forms the factors, so not "adi", "lanczos" or "markov".
        tol : float
            The relative residual to reach.
        shifts, backend : str
            As for `lr.reduce`.

        Returns
        -------
        P, Q : Solution
            P ≈ P.Z P.Zᵀ and Q ≈ Q.Z Q.Zᵀ. The method's values are the singular values of Q.Zᵀ E P.Z.

        Raises
        ------
        InputError
            If the route does not apply, a pole lies in the band, or the response overflows in the window.
        ConvergenceError
            If the route stops short of `tol`.

        Examples
        --------
        >>> import lrsolve as lr
        >>> P, Q = lr.TLBT(end=1).gramians(lr.System([[-1.0]], [1], [1]))
        >>> (P.Z @ P.Z.T).round(4)  # (1 − exp(−2))/2
        array([[0.4323]])
        """
        system = as_system(system)
        tol = as_positive("tol", tol)
        window = self._window(system)
        analysis = Analysis(system, Options(solver, shifts, backend))
        with blas_threads(1):
            with contextlib.suppress(PolynomialError):
                return self._gramians(analysis, window, tol)
            return self._gramians(analysis.proper_part[0], window, tol)

    def _gramians(self, analysis: Analysis, window: Window, tol: float) -> tuple[Solution, Solution]:
        if self.modified:
            return modified_gramians(analysis, window, tol)
        with_factors = [name for name in self._solvers if name not in ("adi", "lanczos", "markov")]
        as_choice("solver for Gramian factors", analysis.options.solver, ("auto", *with_factors))
        return restricted_gramians(analysis, window, tol)

    def _realize(self, workspace: Workspace, cut: Cut) -> Realization:
        window = self._window(workspace.analysis.system)
        if self.modified:
            return modified_realization(workspace.analysis, window)
        found = workspace.windows.realization(window, cut)
        if not is_trusted(found):
            cause = "the response in the window is weak or the model stiff. Try another solver"
            if found.is_by_lanczos:
                cause = "more modes ring in the window than can be resolved. A narrower band or a later start has fewer"
            warn(
                f"The route {found.info.solver!r} leaves an estimated error of {found.error:.1e} in values of at most "
                f"{found.size:.1e}, as {cause}."
            )
        return found

    def _claim(self, realization: Realization, model: System) -> Claim:
        if self.modified:
            return modified_claim(realization, model)
        return Claim(details={"twice_neglected": realization.tail(model.n)})

    @property
    def _remedy(self) -> str | None:
        if self.modified:
            return None
        return "It may still be accurate inside the window; for a stable one, use modified=True (--modified) or BT"

    def _node_equations(self, sampling: Sampling) -> NodeEquations:
        return sampling.on_both_sides(lyapunov_nodes)


def check_window(method: Limited, system: System) -> None:
    """Raise if the method's window or bands do not suit the system."""
    method._window(system)
