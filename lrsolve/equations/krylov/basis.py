"""The block rational Krylov basis under RKSM, Smith-Arnoldi and f(A)B."""

from __future__ import annotations

import cmath
import functools
import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg as sl

from lrsolve.equations.progress import Budget, Shortfall
from lrsolve.errors import SingularError
from lrsolve.linalg.arrays import TINY, Array
from lrsolve.linalg.pencil import Pencil
from lrsolve.runtime.resources import require_memory

MOST_COLUMNS = 2500  # unless max_steps is given; the cost of a projected equation grows with the cube of this

# Half of the columns cost at most a quarter of the time. The margin is wide, since Galerkin residuals are erratic.
_BUDGET = Budget(MOST_COLUMNS, "columns", first_forecast=0.5, margin=15)
_DEFLATION = 2e-14  # about 100·EPS: a direction that shrinks below this in an orthogonalization is dependent
_MOST_DRIFT = 1e-12  # of a step; less makes more steps solve twice, and more limits the accuracy of the projection
_WIDEST_SCALING = 64  # the widest range of the equations' scales at which the user's own norm is used
_GRAM_RESOLUTION = 1e-6  # a Gram matrix squares lengths, and keeps about four digits of one that is this much shorter
_LEAST_SQUARED_LENGTH = 1e-200  # keeps the scaling of a block that has cancelled completely from overflowing
_MOST_PASSES = 6  # of Gram-Schmidt; two usually do, and a block that still cancels after these is dependent
_LITTLE_CANCELLATION = 0.25  # a pass that leaves this share of each squared length has lost at most one bit
_OVERSAMPLING = 2  # random columns beyond the rank of the remainder, so that a probe does not miss a direction
_RESERVED_BLOCKS = 32  # room is made for at least this many blocks, so that a small basis is never copied
_FALSE_DEFLATION = 1e-8  # about √EPS: a direction that is dropped with more drift than this was not dependent


def solve_mass(pencil: Pencil, X: Array) -> Array:
    """E⁻¹X, with an error that names the remedy."""
    try:
        return pencil.solve_e(X)
    except SingularError as error:
        raise SingularError(
            "E is singular, and this method needs a regular one. "
            "For a descriptor system, use lr.reduce or `lrsolve solve`, which remove its constraints."
        ) from error


class RationalKrylov:
    """A real basis V of E⁻¹B and of solves with A − σE, and the projected system H = WᵀAV, b = WᵀB.

    WᵀEV = I. For a symmetric pencil with E > 0, W = V, so that H is symmetric and as stable as the pencil. Otherwise
    EV is orthonormal. The remainder AV − EVH has no more rank than B. Each step solves with a basis of its range, the
    continuation block, which gives new directions for any shift and narrows as columns become dependent.

    S. Güttel, Rational Krylov approximation of matrix functions: numerical methods and optimal pole selection (2013).
    """

    def __init__(self, pencil: Pencil, B: Array) -> None:
        self.pencil = pencil
        self.B = B
        start = solve_mass(pencil, B)
        self.symmetric = pencil.symmetric and pencil.factor(0, 1).sign == 1
        self._metric = _row_weights(pencil)
        self._V = self._W = np.empty((0, pencil.n))  # a basis vector a row, with room to spare
        self.H = np.zeros((0, 0))
        self.shifts: list[complex] = []  # the finite ones, once for each column that they added
        self.steps = 0
        self.has_broken_down = False  # whether a finite shift has ever had to give way to ∞
        self._append(start, None)
        self._b = self.W.T @ B

    @property
    def size(self) -> int:
        return len(self.H)

    @property
    def V(self) -> Array:
        return self._V[: self.size].T

    @property
    def W(self) -> Array:
        return self._W[: self.size].T

    @property
    def b(self) -> Array:
        return np.pad(self._b, ((0, self.size - len(self._b)), (0, 0)))

    @property
    def width(self) -> int:
        """The number of columns in the next solve."""
        return int(self._continuation.shape[1])

    @property
    def invariant(self) -> bool:
        """Whether the basis spans all that B can reach, which makes the projection exact."""
        return self.width == 0

    def steps_left(self, max_steps: int | None, taken: int) -> int:
        """How many more steps an iteration may take: up to `max_steps`, or else as many as fill the free columns."""
        if max_steps is not None:
            return max_steps - taken
        columns_per_step = max(self.size / (self.steps + 1), 1)
        return math.ceil((MOST_COLUMNS - self.size) / columns_per_step)

    def shortfall(self, sizes: Sequence[int], errors: Sequence[float], goal: float) -> Shortfall | None:
        """Why the default columns will clearly not reach the goal, given the errors at these sizes of the basis."""
        if self.pencil.n <= _BUDGET.most:  # the basis can become invariant, however slow its progress
            return None
        return _BUDGET.shortfall(sizes, errors, goal)

    def extend(self, shift: complex, keep: bool = True) -> None:
        """One step. A complex shift brings its conjugate along, and `keep` caches the factor."""
        if cmath.isinf(shift):
            self._append(self.pencil.solve_e(self._continuation), None)
        elif shift.imag:
            added = self._solve_and_append(complex(shift.real, abs(shift.imag)), keep)
            self.shifts += [shift.conjugate() if column % 2 else shift for column in range(added)]
        else:
            self.shifts += [shift] * self._solve_and_append(shift.real, keep)
        self.steps += 1

    @functools.cached_property
    def schur(self) -> tuple[Array, Array]:
        """T and U of the real Schur form H = U T Uᵀ."""
        if self.symmetric:
            values, U = np.linalg.eigh(self.H)
            return np.diag(values), U
        T, U = sl.schur(self.H, check_finite=False)
        return T, U

    def remainder(self, X: Array) -> tuple[Array, Array]:
        """Q and a short G with (AV − EVH)X = Q G X, found by a probe of X's range."""
        pencil = self.pencil
        width = min(X.shape[1], len(self._b) + _OVERSAMPLING, pencil.n)
        probe = X @ np.random.default_rng(0).standard_normal((X.shape[1], width))
        states = self.states(np.hstack([probe, self.H @ probe]))
        image = pencil.mul_a(states[:, :width]) - pencil.mul_e(states[:, width:])
        root = np.sqrt(self._metric)
        Q = np.linalg.qr(image * root)[0]
        products = np.hstack([pencil.T.mul_a(Q * root), pencil.T.mul_e(Q * root)]).T @ self.V
        return Q / root, products[:width] - products[width:] @ self.H

    def metric_root(self, Q: Array) -> Array:
        """R such that ‖R x‖ is the length of Q x in the norm that makes EV orthonormal, for a Q from `remainder`."""
        if not self.symmetric:
            return np.eye(Q.shape[1])
        values, U = np.linalg.eigh(Q.T @ self.pencil.solve_e(Q))
        return (U * np.sqrt(np.abs(values))).T

    def states(self, X: Array) -> Array:
        """V X."""
        return np.ascontiguousarray((X.T @ self.V.T).T)

    def _solve_and_append(self, shift: complex, keep: bool) -> int:
        """Add the directions of a finite shift, and return their number.

        The rounding errors of the old columns enter the new ones, magnified by the cancellation in Gram-Schmidt. For
        shifts inside the field of values they grow from step to step, until the remainder has lost its low rank and
        the basis stops improving. So a step that drifts is taken again, from a block that needs no cancellation.
        """
        H = self.H
        rhs = self._continuation
        factor = self.pencil.factor(1, -shift, keep)
        block = factor.solve(rhs)
        drift = self._append(_real_columns(block), rhs)
        if drift > _MOST_DRIFT and self.pencil.work.exact:
            self.H = H
            drift = self._append(_real_columns(factor.solve(self._optimal_continuation(shift, block, rhs))), rhs)
        has_lost_columns = self.size - len(H) < rhs.shape[1]
        if has_lost_columns or (self.width < rhs.shape[1] and drift > _FALSE_DEFLATION):
            # A solve at a Ritz value falls back into the basis, which would pass for invariant. The shift ∞ does not.
            self.has_broken_down = True
            self.H = H
            self._append(self.pencil.solve_e(rhs), None)
            return 0
        return self.size - len(H)

    def _optimal_continuation(self, shift: complex, block: Array, rhs: Array) -> Array:
        """The block in the span of EV and `rhs` whose solve gives the part of `block` that is new to the basis.

        M. Berljafa and S. Güttel, Parallelization of the rational Arnoldi algorithm (2017).
        """
        pencil = self.pencil
        new = _real_columns(block)
        new = new - self.states(self.W.T @ pencil.mul_e(new))
        by_a, by_e = (
            pencil.mul_e(self.states(self.W.T @ image)) + rhs @ (rhs.T @ (image * self._metric))
            for image in (pencil.mul_a(new), pencil.mul_e(new))
        )
        if shift.imag:
            by_a, by_e = _complex_columns(by_a), _complex_columns(by_e)
        return by_a - shift * by_e

    def _append(self, block: Array, rhs: Array | None) -> float:
        """Add the block's new directions, and return their drift. `rhs` is what a finite shift solved it from."""
        v, w = self._orthonormal(block)
        count = v.shape[1]
        vars(self).pop("schur", None)
        if count == 0:
            self._continuation = v
            return 0.0
        self._store(v, w)
        self.H = np.pad(self.H, (0, count))
        image = self.pencil.mul_a(v)
        # One pass over W gives both the new columns of H and the coordinates of `rhs`.
        products = self.W.T @ (image if rhs is None else np.hstack([image, rhs]))
        self._fill_projection(products[:, :count], w)
        source = image if rhs is None else rhs
        if rhs is None or self.symmetric:  # the field of values of a symmetric pencil is a line that shifts avoid
            rest = source - self.pencil.mul_e(self.states(products[:, -source.shape[1] :]))
            self._continuation = self._range(rest, source)
            return 0.0
        inside = self.pencil.mul_e(self.states(products))
        self._continuation = self._range(rhs - inside[:, count:], rhs)
        return self._drift(image - inside[:, :count])

    def _drift(self, remainder: Array) -> float:
        """How far these columns of the remainder lie outside the range of the continuation block, relative to H."""
        Q = self._continuation
        outside = remainder - Q @ (Q.T @ (remainder * self._metric))
        return float(np.sqrt(np.sum(outside**2 * self._metric)) / max(np.abs(self.H).max(), TINY))

    def _fill_projection(self, columns: Array, w: Array) -> None:
        """Write the last columns WᵀAv and the last rows wᵀAV of H. In the symmetric case, `columns` is symmetrized."""
        old = self.size - w.shape[1]
        if self.symmetric:
            columns[old:] = (columns[old:] + columns[old:].T) / 2
            self.H[old:] = columns.T
        else:
            self.H[old:] = self.pencil.T.mul_a(w).T @ self.V
        self.H[:, old:] = columns

    def _range(self, rest: Array, source: Array) -> Array:
        """A basis of what is left of the `source` block."""
        lengths = np.sqrt(np.einsum("ij,ij->j", source, source * self._metric))
        rest = rest / np.where(lengths > 0, lengths, 1)
        values, U = np.linalg.eigh(rest.T @ (rest * self._metric))
        if values[0] > max(_GRAM_RESOLUTION**2 * values[-1], _DEFLATION**2):
            return rest @ (U / np.sqrt(values))
        root = np.sqrt(self._metric)
        Q, sizes, _ = np.linalg.svd(rest * root, full_matrices=False)
        return Q[:, sizes > _DEFLATION] / root

    def _orthonormal(self, v: Array) -> tuple[Array, Array]:
        """The new columns of V and W, by block Gram-Schmidt, repeated until a pass changes little."""
        pencil = self.pencil
        peaks = np.abs(v).max(axis=0, initial=0)
        v = np.ascontiguousarray(v[:, peaks > 0] / peaks[peaks > 0])
        image = pencil.mul_e(v)
        # The block, with columns of length 1, is v·share plus a part inside the old basis.
        share = np.diag(np.einsum("ij,ij->j", self._dual(v, image), image) ** -0.5)
        for passes in range(_MOST_PASSES):
            if v.shape[1] == 0:
                break
            v -= self.states(self.W.T @ image)
            image = pencil.mul_e(v)
            values, U = np.linalg.eigh(self._dual(v, image).T @ image)
            lengths = np.sqrt(np.maximum(values, max(_GRAM_RESOLUTION**2 * values[-1], _LEAST_SQUARED_LENGTH)))
            turn, sizes, _ = np.linalg.svd((U * lengths).T @ share, full_matrices=False)
            kept = sizes > _DEFLATION
            change = (U / lengths) @ turn[:, kept]
            share = np.diag(sizes[kept])
            v = v @ change
            if passes > 0 and values[0] > _LITTLE_CANCELLATION:
                return v, self._dual(v, image @ change)
            image = pencil.mul_e(v)
            if not self.symmetric and kept.any():
                # Cancellation magnifies what E cannot see, such as errors in the algebraic states.
                v = pencil.solve_e(image)
        return v[:, :0], v[:, :0]

    def _dual(self, v: Array, image: Array) -> Array:
        """The columns of W that belong to the columns v of V, whose image under E is given."""
        return v if self.symmetric else image * self._metric

    def _store(self, v: Array, w: Array) -> None:
        n = self.pencil.n
        old = self.size
        new = old + v.shape[1]
        copies = 1 if self.symmetric else 2
        require_memory(8.0 * (copies + 1) * n * new, f"a Krylov basis of {new} columns")
        if new > len(self._V):
            grown = np.empty((copies, max(2 * new, _RESERVED_BLOCKS * v.shape[1]), n))
            for target, source in zip(grown, (self._V, self._W), strict=False):
                target[:old] = source[:old]
            self._V, self._W = grown[0], grown[-1]
        self._V[old:new] = v.T
        self._W[old:new] = w.T


def _real_columns(block: Array) -> Array:
    """The real and imaginary parts side by side, or a real block itself."""
    return np.hstack([block.real, block.imag]) if np.iscomplexobj(block) else block


def _complex_columns(parts: Array) -> Array:
    real, imaginary = np.hsplit(parts, 2)
    return real + 1j * imaginary


def _row_weights(pencil: Pencil) -> Array:
    """The weights of the inner product on the equations, as a column.

    The user's norm keeps the projection of a dissipative A stable. But if the equations' scales differ widely, the
    small ones would be lost to rounding in it, and the norm of the scaled pencil is used.
    """
    units = 1 / pencil.frame.row_scale[:, None]
    if units.max(initial=0) <= _WIDEST_SCALING * units.min(initial=np.inf):
        return units**2
    return np.ones_like(units)
