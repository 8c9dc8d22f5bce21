"""The linear time-invariant system."""

from __future__ import annotations

import copy
import functools
import math
from typing import Any, Self, TypeVar

import numpy as np
import scipy.sparse as sp

import lrsolve  # its converter lies in a later layer, and loads on first use
from lrsolve.errors import InputError
from lrsolve.linalg.arrays import Array, Matrix, as_block, as_matrix, as_pencil, as_positive, as_vector, dense
from lrsolve.linalg.lift import UNTRACED, Lift
from lrsolve.linalg.matrix_pencil import MatrixPencil
from lrsolve.linalg.pencil import Pencil
from lrsolve.systems.channels import chosen, names_at
from lrsolve.systems.interface import DirectResponse

_SAME_STEP = 1e-12  # the relative difference of two sampling times that storing one as text can cause


class System:
    """E x′ = A x + B u, y = C x + D u; with a sampling time `dt`, E x(k+1) = A x(k) + B u(k).

    The matrices are real, and are copied. `system - model` is the system of the error, and `system[outputs, inputs]`
    has only those channels, which are given by indices from 0, slices, names or lists.

    Parameters
    ----------
    A : array_like or sparse matrix, shape (n, n)
        The state matrix.
    B : array_like or sparse matrix, shape (n, m)
        The input matrix. A vector is one input.
    C : array_like or sparse matrix, shape (p, n)
        The output matrix. A vector is one output.
    D : array_like, shape (p, m), optional
        The feedthrough; zero by default.
    E : array_like or sparse matrix, shape (n, n), optional
        The mass matrix, which may be singular; the identity by default.
    dt : float, optional
        The sampling time of a discrete system. By default, time is continuous.

    Attributes
    ----------
    A, E : ndarray or sparse array
        They stay dense or sparse. E is None for the identity.
    B, C, D : ndarray
        Always dense and two-dimensional.
    dt : float or None
        The sampling time, or None in continuous time.
    notes : tuple of str
        What `load` assumed about the file that the system came from.
    input_names, output_names : tuple of str
        A name for each input and output, or empty. `load` sets them; `reduce` and `save` keep them.

    Raises
    ------
    InputError
        If the shapes do not fit, an entry is not real and finite, there is no input or no output, or `dt` is not
        positive.

    Examples
    --------
    >>> System([[-1.0, 0.0], [0.0, -2.0]], [1.0, 1.0], [2.0, 0.0])
    System(n=2, inputs=1, outputs=1, continuous, dense)
    """

    A: Matrix
    B: Array
    C: Array
    D: Array
    E: Matrix | None
    dt: float | None
    notes: tuple[str, ...] = ()
    input_names: tuple[str, ...] = ()
    output_names: tuple[str, ...] = ()
    _lift: Lift = UNTRACED

    def __init__(self, A: Any, B: Any, C: Any, D: Any = None, E: Any = None, dt: float | None = None) -> None:
        self.A, self.E = as_pencil(A, E)
        self.B = as_block("B", B, self.n)
        self.C = as_block("C", C, self.n, row=True)
        self.D = feedthrough(D, self.p, self.m)
        self.dt = None if dt is None else as_positive("dt (None for continuous time)", dt)

    @property
    def n(self) -> int:
        """The number of states."""
        return int(self.A.shape[0])

    @property
    def m(self) -> int:
        """The number of inputs."""
        return int(self.B.shape[1])

    @property
    def p(self) -> int:
        """The number of outputs."""
        return int(self.C.shape[0])

    @property
    def discrete(self) -> bool:
        """Whether the system has a sampling time."""
        return self.dt is not None

    def response(self, omega: Any) -> Array:
        """The frequency response H(iω), or H(exp(iω·dt)) in discrete time, where H(s) = C(sE − A)⁻¹B + D.

        Parameters
        ----------
        omega : float or array_like
            The frequencies ω, in rad/s.

        Returns
        -------
        ndarray, shape (len(omega), p, m)
            The complex response at each frequency.

        Raises
        ------
        InputError
            If `omega` is not a vector of finite real numbers, or the system has a pole at one of them.
        MemoryLimitError
            If the result or one factorization exceeds the memory budget.

        Warns
        -----
        LrsolveWarning
            If a frequency is so near a pole that fewer than three digits are correct.

        Examples
        --------
        >>> lag = System([[-1.0]], [[1.0]], [[2.0]])
        >>> abs(lag.response([0.0, 1.0])).round(4).ravel().tolist()
        [2.0, 1.4142]
        """
        from lrsolve.systems.response import Response

        return Response(self)(as_vector("omega", omega))

    def __getitem__(self, channels: Any) -> Self:
        """`system[outputs, inputs]`: the same states with these channels, by indices from 0, slices, names or lists."""
        if not (isinstance(channels, tuple) and len(channels) == 2):
            raise InputError("Choose channels as system[outputs, inputs], such as system[0, :] or system[[0, 2], 1].")
        rows = chosen("output", channels[0], self.p, self.output_names)
        columns = chosen("input", channels[1], self.m, self.input_names)
        part = with_ports(self, B=self.B.take(columns, axis=1), C=self.C[rows], D=self.D[np.ix_(rows, columns)])
        return with_names(part, names_at(self.input_names, columns), names_at(self.output_names, rows))

    __iter__ = None  # which indexing would otherwise imply

    def __sub__(self, other: Any) -> System:
        """`system - model`: the system whose response is the error, with the states of both."""
        return _Difference(self, lrsolve.convert(other))

    def __rsub__(self, other: Any) -> System:
        return _Difference(lrsolve.convert(other), self)

    def _pencil(self, backend: str = "auto") -> Pencil:
        """The pencil of (A, E); a structured system returns one that exploits its structure."""
        return MatrixPencil(self.A, self.E, backend)

    def _own_response(self, backend: str = "auto") -> DirectResponse | None:
        """What takes the place of solves with the pencil, for a system whose A is too dear to form."""
        return None

    def __repr__(self) -> str:
        time = "continuous" if self.dt is None else f"dt={self.dt:g}"
        head = f"{type(self).__name__}(n={self.n}, inputs={self.m}, outputs={self.p}, {time}, {self._storage()})"
        return "\n  ".join([head, *self.notes])

    def _storage(self) -> str:
        return ("sparse" if sp.issparse(self.A) else "dense") + ("" if self.E is None else ", with E")


AnySystem = TypeVar("AnySystem", bound=System)


def with_ports(system: AnySystem, **blocks: Array) -> AnySystem:
    """The system with other B, C or D, which are taken as they are; A and E are shared."""
    other = copy.copy(system)
    vars(other).update(blocks)
    return other


def with_names(system: AnySystem, inputs: tuple[str, ...], outputs: tuple[str, ...]) -> AnySystem:
    """The system with these names for its channels; the matrices are shared."""
    other = copy.copy(system)
    other.input_names = inputs
    other.output_names = outputs
    return other


def lift_of(system: System) -> Lift:
    """From its states to those of the user's system."""
    return system._lift


def with_lift(system: AnySystem, lift: Lift) -> AnySystem:
    """The system whose states stand for the user's in this way; the matrices are shared."""
    if not (lift or system._lift):
        return system
    other = copy.copy(system)
    other._lift = lift
    return other


def require_same_sampling(one: System, other: System) -> None:
    if one.discrete != other.discrete or not math.isclose(one.dt or 0, other.dt or 0, rel_tol=_SAME_STEP):
        raise InputError(
            f"The sampling times differ: dt = {one.dt} and {other.dt} (None is continuous time). "
            "Give both the same one (--dt, dt=)."
        )


def require_alike(one: System, other: System) -> None:
    """Raise unless the two can be subtracted."""
    if one.D.shape != other.D.shape:
        raise InputError(
            f"One system has {one.m} inputs and {one.p} outputs, the other {other.m} and {other.p}; "
            "check that both describe the same model."
        )
    require_same_sampling(one, other)


def shifted(system: System, alpha: float) -> System:
    """The system with A − alpha·E."""
    return _Shifted(system, alpha) if alpha else system


def unshifted(system: System) -> tuple[System, float]:
    """The system whose A has been `shifted`, and by how much in all. Its B, C and D may be others."""
    if not isinstance(system, _Shifted):
        return system, 0.0
    base, alpha = unshifted(system._base)
    return base, alpha + system._alpha


def pencil_of(system: System, backend: str = "auto") -> Pencil:
    """A new pencil of (A, E), which exploits the system's structure."""
    return system._pencil(backend)


def own_response(system: System, backend: str = "auto") -> DirectResponse | None:
    """None unless the system's response has to be found without its pencil."""
    return system._own_response(backend)


def mass(system: System) -> Matrix:
    """E, or a sparse identity."""
    return sp.eye_array(system.n, format="csr") if system.E is None else system.E


def times_mass(system: System, X: Array, dual: bool = False) -> Array:
    """E X, or Eᵀ X if `dual`."""
    if system.E is None:
        return X
    return np.asarray((system.E.T if dual else system.E) @ X)


class _Shifted(System):
    """A system with A − alpha·E, whose pencil keeps the original's structure, and its entries without rounding."""

    def __init__(self, base: System, alpha: float) -> None:
        self.B, self.C, self.D, self.dt = base.B, base.C, base.D, base.dt
        self._base = base
        self._alpha = alpha
        self._lift = base._lift

    @functools.cached_property
    def A(self) -> Matrix:
        return as_matrix("A", self._base.A - self._alpha * mass(self._base))

    @functools.cached_property
    def E(self) -> Matrix:  # type: ignore[override]
        return self._base.E

    @property
    def n(self) -> int:
        return self._base.n

    def _pencil(self, backend: str = "auto") -> Pencil:
        return self._base._pencil(backend).shifted(self._alpha)

    def _own_response(self, backend: str = "auto") -> DirectResponse | None:
        own = with_ports(self._base, B=self.B, C=self.C)._own_response(backend)
        return None if own is None else lambda points: own(points + self._alpha)


class _Difference(System):
    """One system minus another. The norms and the response take the two apart, so that each keeps its structure."""

    def __init__(self, first: System, second: System) -> None:
        require_alike(first, second)
        for own, other in ((first.input_names, second.input_names), (first.output_names, second.output_names)):
            if own != other and sorted(own) == sorted(other):
                raise InputError(
                    "The two systems have their channels in different orders. Reorder the second, as in "
                    "second[first.output_names, first.input_names]."
                )
        self._terms = first, second
        self.B = np.vstack([first.B, second.B])
        self.C = np.hstack([first.C, -second.C])
        self.D = first.D - second.D
        self.dt = first.dt
        self.input_names = first.input_names
        self.output_names = first.output_names

    @functools.cached_property
    def A(self) -> Matrix:
        return sp.block_diag([sp.csr_array(term.A) for term in self._terms], format="csr")

    @functools.cached_property
    def E(self) -> Matrix:  # type: ignore[override]
        if all(term.E is None for term in self._terms):
            return None
        return sp.block_diag([sp.csr_array(mass(term)) for term in self._terms], format="csr")

    @property
    def n(self) -> int:
        return len(self.B)

    def response(self, omega: Any) -> Array:
        first, second = self._terms
        return np.asarray(first.response(omega) - second.response(omega))

    def __getitem__(self, channels: Any) -> Any:
        first, second = self._terms
        return first[channels] - with_names(second, self.input_names, self.output_names)[channels]

    def __repr__(self) -> str:
        return " − ".join(repr(term).partition("\n")[0] for term in self._terms)


def terms_of(system: System) -> tuple[System, ...]:
    """The two systems of a difference that the user has formed, or else the system alone."""
    return system._terms if isinstance(system, _Difference) else (system,)


def feedthrough(D: Any, p: int, m: int) -> Array:
    """D as a dense p×m matrix. None, an empty matrix and the number 0 all stand for zero."""
    if m == 0 or p == 0:
        raise InputError(f"The system has {m} inputs and {p} outputs; it needs at least one of each.")
    if D is None:
        return np.zeros((p, m))
    D = dense(as_matrix("D", D, row=p == 1), "D")
    if D.size == 0 or (D.size == 1 and D.item() == 0):
        return np.zeros((p, m))
    if D.shape != (p, m):
        raise InputError(
            f"D is {D.shape[0]}×{D.shape[1]}, but C and B make it {p}×{m} (outputs × inputs); leave it out if it is 0."
        )
    return D
