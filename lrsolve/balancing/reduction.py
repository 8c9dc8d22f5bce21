"""The result of a reduction."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from lrsolve.balancing.bound import Bound, Kind, Metric
from lrsolve.balancing.method import Method
from lrsolve.balancing.truncation import Truncator
from lrsolve.equations.solution import SolverInfo
from lrsolve.errors import InputError
from lrsolve.linalg.arrays import Array, dense
from lrsolve.runtime.parallel import blas_threads
from lrsolve.surrogates.cut import DEFAULT_CUT, Cut
from lrsolve.surrogates.realization import is_stable
from lrsolve.systems.dense_form import dense_parts
from lrsolve.systems.polynomial import without_polynomial
from lrsolve.systems.second_order import SecondOrderSystem
from lrsolve.systems.system import System, mass, with_names

_MARGINAL = ("unstable_order", "rigid_modes", "undamped")  # the details that tell of poles on the stability boundary


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reduction:
    """A reduced model, with what is known about its error. `lr.reduce` and `lr.load_reduction` return it.

    Parameters
    ----------
    model : System
        The reduced model; it is dense and has no E, unless it is a `SecondOrderSystem` or improper.
    hsv : ndarray
        The Hankel values for the method's Gramians, in descending order: those kept, then the neglected ones.
    method : Method
        The method that made it.
    info : SolverInfo
        The route that was taken, and its work.
    error_bound : float or None
        A limit on the error in `bound_metric`; None if the method has none.
    bound_kind : {"bound", "estimate", "certified"} or None
        How far to trust it: a theorem on dense Gramians, the same formula on iterated or ill-conditioned ones, or a
        theorem that covers the iteration's error too. Each includes the rounding that direct solves reveal.
    bound_metric : str or None
        What it limits, such as "H∞ error".
    lower_bound : float or None
        No model of this order has a smaller H∞ error.
    stability_shift : float
        The model and its bounds describe the system with A − stability_shift·E.
    details : mapping
        Numbers, texts and arrays that are particular to the method.
    V, W : ndarray or None
        With `bases=True`, the n×r bases in the states of the given system: WᵀEV = I, and the model is WᵀAV, WᵀB, CV.
        So x ≈ V x̂ and x̂ = WᵀE x. Of an improper model they give the finite modes, which are its first r states.

    Examples
    --------
    >>> import lrsolve as lr
    >>> result = lr.reduce(lr.gallery.fom(100), order=10)
    >>> result.order, result.stable, result.bound_metric
    (10, True, 'H∞ error')
    """

    model: System
    hsv: Array
    method: Method
    info: SolverInfo
    error_bound: float | None = None
    bound_kind: str | None = None
    bound_metric: str | None = None
    lower_bound: float | None = None
    stability_shift: float = 0.0
    details: Mapping[str, Any] = field(default_factory=dict)
    V: Array | None = None
    W: Array | None = None
    _source: Truncator | None = None

    @property
    def order(self) -> int:
        """The number of finite modes of the model, or of its degrees of freedom if it is of second order."""
        return self.model.n // 2 if isinstance(self.model, SecondOrderSystem) else without_polynomial(self.model)[0].n

    @property
    def stable(self) -> bool:
        """Whether all finite poles of the model are stable."""
        if any(map(self.details.get, _MARGINAL)):  # rounding may have moved a marginal pole inside
            return False
        return is_stable(self.model if self.model.E is None else dense_parts(self.model)[0])

    def truncate(self, order: Any = None, tol: float | None = None, relative: bool = False) -> Reduction:
        """The same reduction at another order or tolerance, with no new solve.

        Parameters
        ----------
        order, tol, relative
            As for `lr.reduce`.

        Returns
        -------
        Reduction

        Raises
        ------
        InputError
            If the result was loaded from a file or copied, and so holds only its own order.

        Examples
        --------
        >>> import lrsolve as lr
        >>> lr.reduce(lr.gallery.fom(100), order=10).truncate(order=8).order
        8
        """
        if self._source is None:
            raise InputError("A loaded or copied result holds only its own order; reduce the original model again.")
        with blas_threads(1):
            return result_of(self.method, self._source, Cut(order, tol, relative), self.stability_shift)

    def unshifted(self) -> System:
        """The model with the stability shift α undone. The bound then holds on the line Re s = α.

        Returns
        -------
        System

        Examples
        --------
        >>> import lrsolve as lr
        >>> result = lr.reduce(lr.System([[0.5]], [1], [1]), order=1, stability_shift=1)
        >>> result.unshifted().A.round(9)
        array([[0.5]])
        """
        model = self.model
        if isinstance(model, SecondOrderSystem):  # its methods take no shift
            return model
        A = model.A + self.stability_shift * dense(mass(model))
        moved = System(A, model.B, model.C, model.D, model.E, model.dt)
        return with_names(moved, model.input_names, model.output_names)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_source": None}  # it holds closures, and perhaps factors

    def __repr__(self) -> str:
        lines = [f"{type(self.method).__name__} to order {self.order}, {'stable' if self.stable else 'UNSTABLE'}"]
        if "default_tol" in self.details:
            lines.append(f"no order or tol was given, so tol = {self.details['default_tol']:g}·σ(1)")
        if self.stability_shift:
            lines.append(f"model and bounds describe the system with A − {self.stability_shift:g}·E")
        if len(self.hsv):
            last = min(max(self.order, 1), len(self.hsv))
            lines.append(f"values: σ(1) = {self.hsv[0]:.6g}, σ({last}) = {self.hsv[last - 1]:.6g}")
        bound = bound_of(self)
        if bound is not None:
            lines.append(f"{bound.kind.label} on the {bound.metric.name}: {bound.value:.5g}")
        if self.lower_bound is not None:
            lines.append(f"lower bound for any model of this order: {self.lower_bound:.5g}")
        return "\n  ".join([*lines, f"solver: {self.info}"])

    def _repr_html_(self) -> str:
        import lrsolve  # its reports lie in a later layer, and load on first use

        return lrsolve.report.notebook_html(self)


def result_class(method: Method) -> type[Reduction]:
    return method._result_class or Reduction


def result_of(method: Method, truncator: Truncator, cut: Cut, stability_shift: float = 0.0) -> Reduction:
    """The result for one cut, from which any other follows."""
    truncated = truncator(cut)
    bound = truncated.claim.bound
    details = truncated.claim.details
    if cut is DEFAULT_CUT:
        details = {**details, "default_tol": cut.tol}
    return result_class(method)(
        model=truncated.model,
        hsv=truncated.hsv.copy(),
        method=method,
        info=truncated.info,
        error_bound=None if bound is None else bound.value,
        bound_kind=None if bound is None else bound.kind.value,
        bound_metric=None if bound is None else bound.metric.name,
        lower_bound=truncated.claim.lower_bound,
        stability_shift=stability_shift,
        details=details,
        V=truncated.V,
        W=truncated.W,
        _source=truncator,
    )


def bound_of(result: Reduction) -> Bound | None:
    """The bound that a result states, also one that was loaded from a file."""
    if result.error_bound is None:
        return None
    return Bound(result.error_bound, Kind(result.bound_kind or Kind.BOUND), Metric(result.bound_metric or "error"))
