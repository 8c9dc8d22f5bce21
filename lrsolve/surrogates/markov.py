"""The impulse response of a discrete system, without a factorization of A."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lrsolve.equations.dense.functions import finite, flushed
from lrsolve.errors import Remedy
from lrsolve.linalg.arrays import Array, Matrix
from lrsolve.linalg.blocks import LANES, gram, padded, random_block
from lrsolve.linalg.condition import GENERIC_FACTOR
from lrsolve.linalg.structure import compiled
from lrsolve.runtime.keeper import Kept
from lrsolve.runtime.parallel import checkpoint, parallel_map
from lrsolve.runtime.resources import cores, require_memory
from lrsolve.surrogates.forms import Forms
from lrsolve.systems.system import mass

LONG_HORIZON = Remedy("Choose ADI ({solver}) or RKSM.", solver="adi")

_MARGIN = 10  # between one sample of the rounding errors and the errors of all columns
_THREADED_ENTRIES = 20000  # of a block of states; a step on a smaller one does not repay a thread
_STEPS_BETWEEN_CHECKS = 64  # for an interrupt, and for states that have decayed to slow subnormal numbers


@dataclass(frozen=True)
class _Recursion:
    """X₀ = `first` and Xₖ₊₁ = step(Xₖ), with the outputs C Xₖ."""

    first: Array
    step: Callable[[Array], Array]
    C: Array
    D: Array  # of the system itself, also where the recursion is that of its dual
    lanes: int = LANES  # the step is fastest on blocks whose width is a multiple of this


class Markov:
    """The parameters h(k + 1) = C (E⁻¹A)ᵏ E⁻¹B, computed once as far as they are asked for, and the feedthrough."""

    def __init__(self, forms: Forms) -> None:
        self._dual = forms.system.p < forms.system.m  # the recursion runs on the narrower side
        recursion = _recursion(forms, self._dual)
        self.D = recursion.D
        self._step = recursion.step
        self._outputs = padded(recursion.C.T)
        # One more column is a combination of the others, and what its response lacks of theirs is rounding.
        self._mixture = GENERIC_FACTOR + random_block(recursion.first.shape[1], 1)[:, 0] / 4
        first = np.column_stack([recursion.first, recursion.first @ self._mixture])
        self._known = np.zeros((0, len(recursion.C), first.shape[1]))

        groups = math.ceil(first.shape[1] / recursion.lanes)
        parts = np.array_split(first, min(cores(), groups) if first.size > _THREADED_ENTRIES else 1, axis=1)
        self._widths = [X.shape[1] for X in parts]
        self._states = [np.ascontiguousarray(X) if recursion.lanes == 1 else padded(X) for X in parts]

    def parameters(self, count: int) -> Array:
        """h(1), …, h(count), with shape (count, p, m)."""
        missing = count - len(self._known)
        if missing > 0:
            require_memory(24.0 * count * self.D.size, f"{count} Markov parameters", LONG_HORIZON)
            runs = parallel_map(lambda part: self._run(part, missing), range(len(self._states)))
            self._states = [X for _, X in runs]
            self._known = np.concatenate([self._known, np.concatenate([h for h, _ in runs], axis=2)])
        known = self._known[:count, :, :-1]
        return known.transpose(0, 2, 1) if self._dual else known

    def rounding(self, start: int, end: int) -> float:
        """An estimate of the error of h(start + 1), …, h(end), in the Frobenius norm over all of them."""
        self.parameters(end)
        known = self._known[start:end]
        return _MARGIN * float(np.linalg.norm(known[:, :, :-1] @ self._mixture - known[:, :, -1]))

    def _run(self, part: int, count: int) -> tuple[Array, Array]:
        """The next outputs of one part of the columns, and its states after them."""
        X = self._states[part]
        width = self._widths[part]
        outputs = np.empty((count, self._known.shape[1], width))
        with np.errstate(over="ignore", invalid="ignore"):
            for k in range(count):
                outputs[k] = finite(gram(X, self._outputs)[:width, : outputs.shape[1]]).T
                X = self._step(X)
                if (k + 1) % _STEPS_BETWEEN_CHECKS == 0:
                    checkpoint()
                    flushed(X)
        return outputs, X


def _recursion(forms: Forms, dual: bool) -> _Recursion:
    """A diagonal or triangular E needs neither an ordering nor an analysis, which cost more than a short horizon."""
    system = forms.system
    A, E = sp.csr_array(system.A), sp.csr_array(mass(system))
    B, C = system.B, system.C
    if dual:
        A, E = sp.csr_array(A.T), E.T
        B, C = C.T, B.T

    if not _is_triangular(E):
        plant = forms.plant.T if dual else forms.plant
        pencil = plant.pencil
        return _Recursion(pencil.solve_e(plant.B), lambda X: pencil.solve_e(pencil.mul_a(X)), plant.C, forms.plant.D)
    if E.nnz == system.n:
        product = compiled(sp.csr_array(sp.diags_array(1 / E.diagonal()) @ A))
        return _Recursion(B / E.diagonal()[:, None], lambda X: product.multiply(1.0, X, None, cores()), C, system.D)
    from scipy.sparse.linalg import splu

    lu = Kept(lambda: splu(sp.csc_array(E), permc_spec="NATURAL", diag_pivot_thresh=0, relax=1))
    return _Recursion(lu.value.solve(B), lambda X: np.ascontiguousarray(lu.value.solve(A @ X)), C, system.D, lanes=1)


def _is_triangular(E: Matrix) -> bool:
    rows, columns = E.nonzero()
    return bool(E.diagonal().all() and ((rows <= columns).all() or (rows >= columns).all()))
