"""The compiled kernels against dense arithmetic, at each vector width that the machine has."""

import numpy as np
import pytest
import scipy.sparse as sp

import lrsolve as lr
from lrsolve import _kernels
from lrsolve.equations.adi.step import basis_system
from lrsolve.errors import SingularError
from lrsolve.linalg.family import MatrixFamily
from lrsolve.linalg.structure import compiled
from lrsolve.runtime.resources import limits
from support import models


@pytest.fixture(params=_kernels.instruction_sets())
def each_width(request):
    _kernels.use_instruction_set(request.param)
    yield
    _kernels.use_instruction_set(_kernels.instruction_sets()[-1])


def random_pattern(kind, rng):
    n = {"one": 1, "full": int(rng.integers(2, 60))}.get(kind, int(rng.integers(2, 160)))
    M = rng.standard_normal((n, n)) * (rng.random((n, n)) < (1 if kind == "full" else rng.uniform(0.5, 5) / n))
    if kind == "disconnected":
        groups = rng.integers(0, 5, n)
        M *= groups == groups[:, None]
    if kind == "dense row":
        M[rng.integers(n)] = rng.standard_normal(n)
    return M


def random_block(rng, n, is_complex):
    shape = (n, int(rng.integers(1, 40)))
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)


def check_solves(matrices, weights, rng):
    """Backward errors in the user's coordinates, with and without transposition."""
    family = MatrixFamily(matrices, "native")
    factor, M = family.factor(weights), sum(w * models.dense(M) for w, M in zip(weights, matrices, strict=True))
    for transpose, frame, matrix in ((False, family.frame, M), (True, family.frame.T, M.T)):
        B = random_block(rng, len(M), rng.random() < 0.3)
        X = frame.state_out(factor.solve(frame.rhs_in(B), transpose))
        assert np.abs(matrix @ X - B).max() <= 1e-12 * (np.abs(matrix) @ np.abs(X)).max()
    return family, factor


@pytest.mark.usefixtures("each_width")
@pytest.mark.parametrize("kind", ["one", "sparse", "disconnected", "dense row", "full"])
@pytest.mark.parametrize("symmetric", [True, False])
def test_dominant_matrices_need_no_fallback(kind, symmetric):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        A = random_pattern(kind, rng)
        A = A + A.T if symmetric else A
        A -= np.diag(np.abs(A).sum(axis=0) + np.abs(A).sum(axis=1) + 0.1)
        shift = 0.5 + (2j if seed % 2 else 0)
        family, factor = check_solves([A, np.diag(rng.uniform(0.5, 2, len(A)))], [1, -shift], rng)
        assert family.work.fallbacks == []
        assert factor.sign == (-1 if np.array_equal(A, A.T) and not shift.imag else 0)


@pytest.mark.usefixtures("each_width")
@pytest.mark.parametrize("pivot", [0, 1e-300, 1e-15, 1e-9, 1e-4])
@pytest.mark.parametrize("symmetric", [True, False])
def test_tiny_and_zero_pivots(pivot, symmetric):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        A = random_pattern(["sparse", "dense row", "full"][seed % 3], rng)
        A += np.roll(np.diag(rng.uniform(1, 2, len(A))), 1, axis=0)
        A = A + A.T if symmetric else A
        np.fill_diagonal(A, pivot)
        # With a second matrix on the diagonal the analysis sees nothing to repair, so pivoting has to.
        matrices = [A, np.eye(len(A))] if seed % 2 else [A]
        check_solves(matrices, [1 if seed % 4 < 2 else 1 + 1j, 0][: len(matrices)], rng)


def test_matching_alone_repairs_a_shuffled_badly_scaled_matrix():
    rng = np.random.default_rng(0)
    A = models.dense(models.convection(12, peclet=0.5).A)
    A = (A * 10.0 ** rng.uniform(-6, 6, (len(A), 1)))[rng.permutation(len(A))]
    family, _ = check_solves([A], [1], rng)
    assert family.work.fallbacks == []


def test_matching_has_the_largest_product():
    from scipy.optimize import linear_sum_assignment

    for seed in range(30):
        rng = np.random.default_rng(seed)
        M = random_pattern("sparse", rng)
        n = len(M)
        M = np.abs(M + np.eye(n)[rng.permutation(n)] * 1e-3)
        rows = compiled(sp.csr_array(M)).matching()
        cost = -np.log(np.where(M > 0, M, 1e-300))
        assert cost[rows, np.arange(n)].sum() == pytest.approx(cost[linear_sum_assignment(cost)].sum(), abs=1e-9)


@pytest.mark.parametrize("fault", ["zero row", "zero column", "two rows in one column", "equal rows", "all zero"])
def test_singular_matrices_are_refused(fault):
    A = models.dense(models.convection(6).A)
    if fault == "zero row":
        A[7] = 0
    elif fault == "zero column":
        A[:, 7] = 0
    elif fault == "two rows in one column":
        A[[7, 20]] = np.eye(len(A))[3]
    elif fault == "equal rows":
        A = sp.block_diag([A, np.ones((2, 2))]).toarray()
    else:
        A[:] = 0
    with pytest.raises(SingularError, match="singular"):
        MatrixFamily([A], "native").factor([1])


@pytest.mark.usefixtures("each_width")
@pytest.mark.parametrize("peclet", [0, 0.5])
@pytest.mark.parametrize("shift", [1, 1 + 1j])
def test_large_fronts_give_the_same_bits_on_any_number_of_threads(peclet, shift):
    T = sp.diags_array([1.0 + peclet, -2.0, 1.0 - peclet], offsets=[-1, 0, 1], shape=(17, 17))
    A = sp.kronsum(sp.kronsum(T, T), T)
    family = MatrixFamily([A, sp.eye_array(17**3)], "native")
    B = np.random.default_rng(0).standard_normal((17**3, 16))
    results = []
    for threads in (1, 2):
        with limits(threads=threads):
            results.append(family.frame.state_out(family.factor([1, -shift]).solve(family.frame.rhs_in(B))))
    assert np.abs(A @ results[0] - shift * results[0] - B).max() < 1e-12
    assert np.array_equal(*results)


@pytest.mark.usefixtures("each_width")
def test_products():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        M = random_pattern("sparse", rng)
        X, Y = random_block(rng, len(M), False), random_block(rng, len(M), False)
        matrix = compiled(sp.csr_array(M))
        np.testing.assert_allclose(matrix.transposed().multiply(2, X, None, 1), 2 * M.T @ X, atol=1e-12)
        np.testing.assert_allclose(matrix.multiply(-1, X, X.copy(), 1), X - M @ X, atol=1e-12)
        np.testing.assert_allclose(_kernels.gram(X, Y), X.T @ Y, atol=1e-12)


def test_sylvester_equation_of_two_sets_of_shifts():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        sets = (
            rng.uniform(0.1, 3, k) + 1j * rng.uniform(1, 3, k) * (rng.random(k) < 0.5) for k in rng.integers(1, 9, 2)
        )
        (S, g), (T, h) = (basis_system(list(shifts)) for shifts in sets)
        F = rng.standard_normal((len(g), len(h), 3))
        X = _kernels.cascade_sylvester(S, g, T, h, F)
        np.testing.assert_allclose(np.tensordot(S, X, 1) + T @ X, F, atol=1e-12)


def test_the_factor_stores_little_more_than_its_nonzero_entries():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        M = np.abs(random_pattern(["sparse", "disconnected", "dense row"][seed % 3], rng))
        M = np.diag((M + M.T).sum(axis=0) + 1) - M - M.T + np.diag(2 * M.diagonal())
        graph = _kernels.Graph([compiled(sp.csr_array(M))])
        for order in graph.minimum_fill_order(), rng.permutation(len(M)):
            exact = np.count_nonzero(np.linalg.cholesky(M[np.ix_(order, order)])) - len(M)
            assert exact <= _kernels.Symbolic(graph, order).entries <= 2 * exact + 8 * len(M)


@pytest.mark.parametrize(
    ("indptr", "indices", "count"),
    [
        ([], [], 0),
        ([0, 1], [1], 1),
        ([0, 1], [-1], 1),
        ([0, 1], [2**40], 1),
        ([0, 2], [0], 1),
        ([0, 1], [0], 0),
        ([1, 1], [0], 1),
        ([0, 5, 1], [0], 1),
        ([0, 2], [0, 0], 2),
    ],
)
def test_malformed_matrices_are_refused(indptr, indices, count):
    with pytest.raises(ValueError, match=r"row|index|duplicate"):
        _kernels.Sparse(np.array(indptr, dtype=int), np.array(indices, dtype=int), np.ones(count))


def test_mismatched_arguments_are_refused():
    identity, full, other = (compiled(sp.csr_array(M)) for M in (np.eye(40), np.ones((40, 40)), np.eye(3)))
    graph, order, ones = _kernels.Graph([identity]), np.arange(40), np.ones(40)
    symbolic = _kernels.Symbolic(graph, order)
    factor = _kernels.Factor(symbolic, [(1, identity, None)], True, 1, int)
    for call in (
        lambda: _kernels.Graph([]),
        lambda: _kernels.Graph([identity, other]),
        lambda: _kernels.Graph([None]),
        lambda: _kernels.Symbolic(graph, order // 2),
        lambda: _kernels.Symbolic(graph, order[1:]),
        lambda: identity.transformed(order, ones[1:], order, ones),
        lambda: identity.multiply(1, np.ones((39, 2)), None, 1),
        lambda: identity.multiply(1, np.ones((40, 2)), np.ones((40, 3)), 1),
        lambda: _kernels.Factor(symbolic, [(1, other, None)], True, 1, int),
        lambda: _kernels.Factor(symbolic, [(1, full, None)], True, 1, int),
        lambda: factor.solve(ones, False, False, 1),
        lambda: _kernels.cascade_sylvester(np.eye(2), ones[:2], np.eye(3), ones[:3], np.ones((2, 4, 1))),
        lambda: _kernels.gram(np.ones((3, 2)), np.ones((4, 2))),
    ):
        with pytest.raises(ValueError, match=r"."):
            call()


@pytest.mark.usefixtures("each_width")
@pytest.mark.parametrize(("n", "width"), [(1, 4), (250, 3), (333, 12), (20_001, 16), (700, 44)])
def test_an_update_measures_its_products(n, width):
    rng = np.random.default_rng(n)
    matrices = [sp.random_array((n, n), density=min(1, 3 / n), random_state=rng, format="csr") for _ in range(2)]
    X, Y = rng.standard_normal((2, n, width))
    expected = Y + 2 * matrices[0] @ X - matrices[1] @ X
    terms = list(zip([2, -1], map(compiled, matrices), strict=True))
    on_one, on_three = Y.copy(), Y.copy()
    measures = _kernels.accumulate_measured(terms, X, on_one, 1)
    assert np.array_equal(measures, _kernels.accumulate_measured(terms, X, on_three, 3))
    np.testing.assert_allclose(on_one, expected, atol=1e-12)
    for found, block in zip(np.split(measures[:-1], 2), (Y, expected), strict=True):
        np.testing.assert_allclose(np.triu(found), np.triu(X.T @ block), atol=1e-9)
    np.testing.assert_allclose(measures[-1], np.sum(expected**2, axis=0))


@pytest.mark.parametrize(("size", "width"), [(1, 1), (60, 1), (60, 5), (4, 9)])
def test_the_factor_of_a_cauchy_matrix(size, width):
    rates = np.geomspace(1e-3, 1e6, size)
    B = np.random.default_rng(0).standard_normal((size, width))
    P = B @ B.T / (rates + rates[:, None])
    rows = _kernels.cauchy_rows(rates, B.T, 1e-14)
    assert (np.abs(rows.T @ rows - P) <= 1e-13 * np.sqrt(np.outer(P.diagonal(), P.diagonal()))).all()
    rough = _kernels.cauchy_rows(rates, B.T, 1e-2)
    assert np.abs(rough.T @ rough - P).max() <= 1e-4 * P.max()


@pytest.mark.parametrize("shift", [50.0, 50 + 3j])
def test_the_branches_of_a_solid_give_the_same_bits_on_any_threads(shift, monkeypatch):
    system = lr.gallery.chip(9000)
    B = np.random.default_rng(0).standard_normal((system.n, 8))
    family = MatrixFamily([system.A, system.E], "native")
    solutions = []
    for threads in (1, 2, 5):
        monkeypatch.setattr("lrsolve.linalg.backends.native.cores", lambda threads=threads: threads)
        solutions.append(family.factor((1, -shift)).solve(B))
    assert all(np.array_equal(X, solutions[0]) for X in solutions)
    np.testing.assert_allclose(family.combine((1, -shift), solutions[0]), B, atol=1e-9)
