"""Samples of a frequency response, as users pass them in."""

from __future__ import annotations

from typing import Any

import numpy as np

from lrsolve.errors import InputError
from lrsolve.linalg.arrays import Array, as_choice, as_count, as_matrix, dense
from lrsolve.samples.base import Samples
from lrsolve.samples.ports import WAVES, as_modes
from lrsolve.systems.dissipativity import name_frequency
from lrsolve.systems.system import System

_SAME_FREQUENCY = 1e-15  # relative: a few rounding errors, such as a conversion of units leaves
_SAME_SAMPLE = 1e-11  # relative: two samples at one frequency may differ by the rounding of their computation


class FrequencyData(Samples):
    """Samples H(iω) of a real continuous-time system, which `reduce` takes in place of a system.

    The samples are copied and sorted, repeated ones are merged, and one at −ω counts as its conjugate at ω.

    Parameters
    ----------
    omega : (N,) array_like
        The frequencies in rad/s, of which at least two are distinct.
    H : (N, p, m) array_like
        The samples. A vector is a system with one input and one output.
    D : (p, m) array_like, optional
        H(∞), if it is known. Otherwise it is fitted.
    derivative : (N, p, m) array_like, optional
        dH/ds at s = iω.
    parameter : {"S", "Y", "Z"}, optional
        What H is for the ports of a circuit.
    reference : float or (p,) array_like, optional
        The reference resistance in ohms, for all ports or for each.
    modes : sequence of str, optional
        For mixed-mode data, what each row of H is, as in Touchstone: ("D1,2", "C1,2", "S3"). `reference` is then that
        of each mode.
    port_impedances : (N, p) array_like, optional
        In place of `reference`: the complex impedance of each port at each frequency, as field solvers give it.
    waves : {"power", "pseudo", "traveling"}, optional
        The definition of S that goes with complex port impedances.

    Attributes
    ----------
    omega : ndarray
        The distinct frequencies ω ≥ 0, ascending. `len(data)` is their number.
    H : ndarray
        The complex samples, of shape (len(omega), p, m).
    D, derivative : ndarray or None
        As given; the derivatives are in the order of `omega`.
    parameter : str or None
        As given.
    reference : ndarray or None
        One resistance for each port.
    modes, port_impedances, waves
        As given, or None; the impedances are in the order of `omega`.
    m, p : int
        The numbers of inputs and outputs.

    Raises
    ------
    InputError
        If the shapes do not match, a number is not finite, there are too few frequencies, or two samples at one
        frequency differ.

    Examples
    --------
    >>> data = FrequencyData([2.0, 0.0, 1.0, 2.0], [1 / (1 + 2j), 1, 1 / (1 + 1j), 1 / (1 + 2j)])
    >>> data
    FrequencyData(3 samples from 0 to 2 rad/s, inputs=1, outputs=1)
    """

    parameter: str | None
    reference: Array | None

    def __init__(
        self,
        omega: Any,
        H: Any,
        D: Any = None,
        derivative: Any = None,
        *,
        parameter: str | None = None,
        reference: Any = None,
        modes: Any = None,
        port_impedances: Any = None,
        waves: str | None = None,
    ) -> None:
        omega = _frequencies(omega)
        H = _stack("H", H, omega)
        distinct, merged = _merged("H", omega, H)
        if len(distinct) < 2:
            raise InputError(f"Too few samples: at least 2 distinct frequencies are needed, not {len(distinct)}.")
        if derivative is not None:
            derivative = _stack("derivative", derivative, omega)
            if derivative.shape != H.shape:
                raise InputError(f"derivative has the shape {derivative.shape}, but must match H, {H.shape}.")
            _, derivative = _merged("derivative", omega, derivative)
        if D is not None:
            D = _feedthrough(D, *H.shape[1:])
        super().__init__(distinct, merged, D, derivative)
        self.parameter = None if parameter is None else as_choice("parameter", parameter, ("S", "Y", "Z"))
        self.reference = None if reference is None else _reference(reference, self.p)
        self.modes = None if modes is None else as_modes("modes", modes, self.p)
        self.port_impedances = None if port_impedances is None else _port_impedances(port_impedances, omega, self.p)
        self.waves = None if waves is None else as_choice("waves", waves, WAVES)
        if reference is not None and port_impedances is not None:
            raise InputError("Give either reference or port_impedances, not both.")

    @classmethod
    def sample(cls, system: System, omega: Any, *, derivative: bool = False) -> FrequencyData:
        """The frequency response of a system, with its D and, if asked, its derivative.

        Parameters
        ----------
        system : System
            A continuous-time system.
        omega : (N,) array_like
            The frequencies in rad/s.
        derivative : bool, optional
            Also sample dH/ds.

        Returns
        -------
        FrequencyData
            Its `D` is H(∞), or None for a descriptor system of higher index, which may be improper.

        Raises
        ------
        InputError
            If `system` is not a continuous-time `System`, or `omega` is not a vector of at least two real frequencies.

        Examples
        --------
        >>> FrequencyData.sample(System([[-1.0]], [[1.0]], [[1.0]]), [0, 1, 2])
        FrequencyData(3 samples from 0 to 2 rad/s, inputs=1, outputs=1)
        """
        from lrsolve.samples.sampling import sample

        omega = _frequencies(omega)
        return cls(omega, *sample(system, omega, derivative))

    def resampled(self, system: System) -> FrequencyData:
        """The response of a model of these samples at their frequencies, with their description of the ports.

        Parameters
        ----------
        system : System
            The model, with the inputs and outputs of the samples.

        Returns
        -------
        FrequencyData
            With the same `omega`, `parameter` and description of the ports, and without `D` and `derivative`.

        Raises
        ------
        InputError
            If the numbers of inputs or outputs differ.

        Examples
        --------
        >>> measured = FrequencyData([0, 1], [1.01, 0.49 - 0.5j], parameter="Z")
        >>> measured.resampled(System([[-1.0]], [[1.0]], [[1.0]]))
        FrequencyData(2 samples from 0 to 1 rad/s, inputs=1, outputs=1, Z-parameters)
        """
        H = system.response(self.omega)
        if H.shape != self.H.shape:
            raise InputError(f"The model is {system.p}×{system.m}, but the samples are {self.p}×{self.m}.")
        ports = {name: getattr(self, name) for name in ("parameter", "reference", "modes", "port_impedances", "waves")}
        return FrequencyData(self.omega, H, **ports)

    def loewner(self, order: int | None = None) -> System:
        """The real Loewner model of the samples. It may be unstable.

        Parameters
        ----------
        order : int, optional
            The number of states. The default is the numerical rank of the Loewner matrix, at which the model
            interpolates.

        Returns
        -------
        System
            Its D is the given one, or else that of the best rational fit.

        Raises
        ------
        InputError
            If `order` is not a whole number of at least 1.

        Warns
        -----
        LrsolveWarning
            If `order` exceeds the rank, or if the model interpolates only a part of a long sweep.

        References
        ----------
        A. J. Mayo and A. C. Antoulas, A framework for the solution of the generalized realization problem (2007).

        Examples
        --------
        >>> data = FrequencyData.sample(System([[-2.0]], [[1.0]], [[1.0]]), [0, 1, 2, 3])
        >>> data.loewner().A.round(6).tolist()
        [[-2.0]]
        """
        from lrsolve.samples.fitting.search import feedthrough
        from lrsolve.samples.loewner import loewner_model

        order = None if order is None else as_count("order", order)
        return loewner_model(self, feedthrough(self), order)

    def __repr__(self) -> str:
        kind = f", {self.parameter}-parameters" if self.parameter else ""
        band = f"from {self.omega[0]:g} to {self.omega[-1]:g} rad/s"
        return f"FrequencyData({len(self)} samples {band}, inputs={self.m}, outputs={self.p}{kind})"


def _frequencies(omega: Any) -> Array:
    if np.iscomplexobj(omega) and np.asarray(omega).imag.any():
        raise InputError("omega is complex; pass the real frequencies ω in rad/s, not the points s = iω.")
    values = dense(as_matrix("omega", omega))
    if min(values.shape) > 1:
        raise InputError(f"omega must be a vector of frequencies, not a matrix of shape {values.shape}.")
    return values.ravel()


def _stack(name: str, values: Any, omega: Array) -> Array:
    """A checked complex copy with shape (len(omega), p, m)."""
    try:
        stack = np.array(values)
    except ValueError as error:
        raise InputError(f"{name} is not an array ({error}); all samples need the same shape.") from error
    if stack.dtype.kind not in "iufc":
        raise InputError(f"{name} must hold numbers; pass a complex array of shape (frequencies, outputs, inputs).")
    count = len(omega)
    if stack.ndim < 3 and stack.size == count and count in stack.shape:
        stack = stack.reshape(count, 1, 1)
    if stack.ndim != 3 or len(stack) != count or 0 in stack.shape[1:]:
        remedy = "use np.moveaxis(H, -1, 0)" if stack.ndim == 3 and stack.shape[2] == count else "reshape it"
        raise InputError(
            f"{name} has the shape {stack.shape}, but {count} frequencies need ({count}, outputs, inputs); {remedy}."
        )
    broken = ~np.isfinite(stack).all(axis=(1, 2))
    if broken.any():
        raise InputError(
            f"{name} holds NaN or infinity in {broken.sum()} of its samples, first at "
            f"{name_frequency(omega[broken][0])}; leave those frequencies out."
        )
    return stack.astype(complex)


def _merged(name: str, omega: Array, stack: Array) -> tuple[Array, Array]:
    """The samples at ascending distinct frequencies ω ≥ 0; frequencies that differ by rounding alone are one."""
    stack = np.where((omega < 0)[:, None, None], stack.conj(), stack)
    order = np.argsort(np.abs(omega), kind="stable")
    omega = np.abs(omega)[order]
    stack = stack[order]
    first = np.diff(omega, prepend=-np.inf) > _SAME_FREQUENCY * omega
    kept = stack[first][np.cumsum(first) - 1]
    gap = np.abs(stack - kept).max(axis=(1, 2))
    conflict = gap > _SAME_SAMPLE * np.abs(kept).max(axis=(1, 2))
    if conflict.any():
        raise InputError(
            f"{name} has conflicting duplicates: two samples at {name_frequency(omega[conflict][0])} differ by "
            f"{gap[conflict][0]:.3g}. Keep one of them, or average them."
        )
    return omega[first], stack[first]


def _feedthrough(D: Any, p: int, m: int) -> Array:
    """A checked p×m copy, in any form that a system accepts for its D."""
    return System(np.zeros((0, 0)), np.zeros((0, m)), np.zeros((p, 0)), D).D


def _port_impedances(impedances: Any, omega: Array, ports: int) -> Array:
    """A checked copy with a row for each distinct frequency."""
    if np.shape(impedances) != (len(omega), ports):
        raise InputError(f"port_impedances must have the shape {len(omega), ports}, not {np.shape(impedances)}.")
    stack = _stack("port_impedances", np.asarray(impedances)[:, :, None], omega)
    return np.ascontiguousarray(_merged("port_impedances", omega, stack)[1][:, :, 0])


def _reference(reference: Any, ports: int) -> Array:
    ohms = dense(as_matrix("reference", reference)).ravel()
    if len(ohms) not in (1, ports) or (ohms <= 0).any():
        raise InputError(f"reference must be one positive resistance, or one for each of the {ports} ports.")
    return np.broadcast_to(ohms, ports).copy()
