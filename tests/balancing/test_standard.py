import pickle

import numpy as np
import pytest
import scipy.io
import scipy.linalg as sl
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import lrsolve as lr
from support import models

SOLVERS = ["dense", "adi"]
SYSTEMS = {
    "heat": lambda: models.heat(14),
    "convection": lambda: models.convection(14),
    "chain": lambda: models.chain(20),
    "discrete": lambda: models.random_stable(40, dt=0.1),
}


def largest_error(system, model, omega):
    return np.linalg.norm(models.response(system, omega) - models.response(model, omega), 2, axis=(1, 2)).max()


def assert_values(found, expected, tol):
    count = min(len(found), len(expected))
    assert np.abs(found[:count] - expected[:count]).max() <= tol * expected[0]
    assert (expected[count:] <= tol * expected[0]).all()


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("solver", [*SOLVERS, "rksm"])
def test_values_and_bounds(name, solver):
    system = SYSTEMS[name]()
    result = lr.reduce(system, order=8, solver=solver)
    np.testing.assert_allclose(result.hsv[:8], models.hankel_values(system)[:8], rtol=1e-7)
    assert (result.stable, result.model.dt, result.model.E, result.info.solver) == (True, system.dt, None, solver)
    assert result.bound_kind == ("bound" if solver == "dense" else "estimate")
    omega = np.r_[0, np.geomspace(1e-2, 1e4, 60)]
    assert 0.5 * result.lower_bound <= largest_error(system, result.model, omega) <= result.error_bound


@pytest.mark.parametrize("solver", SOLVERS)
def test_two_close_poles(solver):
    """The closed form σ = (1 ± √(1 − ε² + ε⁴))/(2(1 − ε²)) at ε = 0.1."""
    result = lr.reduce(lr.System(np.diag([-0.9, -1.1]), [1, 1], [1, 1]), order=1, solver=solver)
    np.testing.assert_allclose(result.hsv[:2], [1.00759479, 0.00250622], atol=5e-9)


def test_the_bound_of_a_minimal_model_allows_for_rounding():
    system = lr.gallery.fom(200)
    with pytest.warns(lr.LrsolveWarning, match="minimal model"):
        result = lr.reduce(system, order=200)
    assert largest_error(system, result.model, [0, 100, 200, 400]) <= result.error_bound < 1e-9


def test_a_result_can_be_sent_to_another_process():
    result = lr.reduce(models.heat(), order=4, solver="adi")
    copy = pickle.loads(pickle.dumps(result))
    assert (repr(copy), copy.model.A.tolist()) == (repr(result), result.model.A.tolist())


def test_fom_by_adi():
    hsv = lr.reduce(lr.gallery.fom(), order=10, solver="adi").hsv
    np.testing.assert_allclose(hsv[[0, 6]], [50.050956, 2.188800], atol=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_tol_and_truncate(solver):
    system = models.heat(14)
    result = lr.reduce(system, tol=1e-5, solver=solver)
    assert result.error_bound <= 1e-5 < result.truncate(order=result.order - 1).error_bound
    assert lr.reduce(system, tol=1e-5 / result.hsv[0], relative=True, solver=solver).order == result.order
    direct = lr.reduce(system, order=4, solver=solver)
    assert largest_error(direct.model, result.truncate(order=4).model, [0, 10, 100]) < 1e-9


@pytest.mark.parametrize("name", ["heat", "convection", "chain"])
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", range(3))
def test_units_do_not_matter(name, solver, seed):
    system, rng = SYSTEMS[name](), np.random.default_rng(seed)
    rows, columns = (sp.diags_array(10.0 ** rng.uniform(-6, 6, system.n)) for _ in range(2))
    time, inputs, outputs = 10.0 ** rng.uniform(-9, 9, 3)
    if seed == 0 and system.E is None:
        rows, E = sp.diags_array(1 / columns.diagonal()), None
    else:
        E = rows @ (sp.eye_array(system.n) if system.E is None else system.E) @ columns
    scaled = lr.System(
        time * rows @ system.A @ columns, time * inputs * rows @ system.B, outputs * system.C @ columns, E=E
    )
    expected = lr.reduce(system, order=8, solver="dense").hsv
    assert_values(lr.reduce(scaled, order=8, solver=solver).hsv / (inputs * outputs), expected, 1e-7)


@pytest.mark.parametrize("solver", ["auto", *SOLVERS])
class TestSmallCases:
    def test_feedthrough(self, solver):
        system = lr.System([[-1, 2, 0], [0, -3, 1], [0, -1, -2]], [[1, 0], [0, 1], [1, 1]], [[1, 0, 2]], [[3, -4]])
        result = lr.reduce(system, order=2, solver=solver)
        np.testing.assert_array_equal(result.model.D, [[3, -4]])
        assert largest_error(system, result.model, [0, 1, 10]) <= result.error_bound * (1 + 1e-9)
        assert largest_error(system, result.truncate(order=3).model, [0, 1, 10]) < 1e-9

    @pytest.mark.parametrize(("B", "C"), [([1, 0], [1, 1]), ([1, 1], [1, 0])])
    def test_a_hidden_state(self, solver, B, C):
        with pytest.warns(lr.LrsolveWarning, match="order 2"):
            result = lr.reduce(lr.System(np.diag([-1, -2]), B, C), order=2, solver=solver)
        assert (result.order, result.hsv[0], result.model.A[0, 0]) == pytest.approx((1, 0.5, -1))

    def test_a_decay_chain_asked_for_too_much(self, solver):
        n = 12
        rates = np.arange(1.0, n + 1)
        system = lr.System(np.diag(-rates) + np.diag(rates[:-1], -1), np.eye(n)[0], np.eye(n)[4])
        with pytest.warns(lr.LrsolveWarning, match="order 20"):
            result = lr.reduce(system, order=20, solver=solver)
        assert result.order == 5
        assert largest_error(system, result.model, [0, 1, 10]) < 1e-10

    def test_one_state(self, solver):
        result = lr.reduce(lr.System([[-2]], [[3]], [[4]], E=[[5]]), order=1, solver=solver)
        assert (result.hsv[0], result.model.A[0, 0]) == pytest.approx((3, -0.4))

    def test_no_input_reaches_a_state(self, solver):
        with pytest.warns(lr.LrsolveWarning, match="rank is 0"):
            result = lr.reduce(lr.System(-np.eye(3), np.zeros(3), np.ones(3), [[2]]), order=1, solver=solver)
        assert (result.order, result.error_bound, result.model.response([1.0])[0, 0, 0]) == (0, 0, 2)

    def test_a_cut_between_equal_values(self, solver):
        with pytest.warns(lr.LrsolveWarning, match="equal Hankel values"):
            lr.reduce(lr.System(-np.eye(2), np.eye(2), np.eye(2)), order=1, solver=solver)


@pytest.mark.parametrize("solver", ["auto", "adi", "smith"])
def test_a_delay_line(solver):
    """Half of the steps already give the whole impulse response, but not yet the Gramians."""
    n, delay = 500, 30
    system = lr.System(
        sp.eye_array(n, k=-1) * np.r_[np.ones(delay), np.zeros(n - delay)], np.eye(n)[0], np.eye(n)[delay], dt=1
    )
    np.testing.assert_allclose(lr.reduce(system, order=delay + 1, solver=solver).hsv[: delay + 1], 1, rtol=1e-8)


@pytest.mark.parametrize("n", [40, 900])
@pytest.mark.parametrize("decades", [8, 14])
def test_a_stiff_system_is_stable_and_accurate(n, decades):
    """A rotation in pairs hides the diagonal form; the Gramians of that form are Cauchy matrices."""
    rates = np.geomspace(10.0**-decades, 1, n)
    root = np.sqrt(rates)
    expected = np.linalg.eigvalsh(np.outer(root, root) / np.add.outer(rates, rates))[::-1]
    Q = sp.block_diag([np.array([[1.0, 0.5], [0.0, 1.0]])] * (n // 2))
    inverse = sp.block_diag([np.array([[1.0, -0.5], [0.0, 1.0]])] * (n // 2))
    for system in (
        lr.System(sp.diags_array(-rates), root, root),
        lr.System(Q @ sp.diags_array(-rates) @ inverse, Q @ root, root @ inverse),
    ):
        result = lr.reduce(system, order=12)
        assert_values(result.hsv, expected, 1e-7)
        assert result.stable


def test_a_slow_mode_that_the_residual_hardly_sees():
    bulk = models.convection(22, m=1, p=1)
    A = sp.block_diag([bulk.A, [[-1e-11]]])
    result = lr.reduce(lr.System(A, np.r_[bulk.B[:, 0], 1e-5], np.r_[bulk.C[0], 1e-5]), order=5)
    assert result.hsv[0] == pytest.approx(5, rel=1e-7)


def with_block(system, block, coupling):
    k = len(block)
    E = None if system.E is None else sp.block_diag([system.E, np.eye(k)])
    B, C = (
        np.vstack([system.B, np.full((k, system.m), coupling)]),
        np.hstack([system.C, np.full((system.p, k), coupling)]),
    )
    return lr.System(sp.block_diag([system.A, np.array(block, float)]), B, C, E=E, dt=system.dt)


def ladder(n, decades, grounded=True, seed=0):
    """An RC ladder in symmetric form whose capacitances are spread over that many decades, and one of the same H(0)."""
    root = sp.diags_array(10.0 ** (np.random.default_rng(seed).uniform(0, decades, n) / 2))
    A = insulated(n) - grounded * sp.diags_array(np.eye(n)[-1])
    return lr.System(root @ A @ root, root @ np.eye(n, 1), np.eye(1, n) @ root), lr.System(
        A, np.eye(n, 1), np.eye(1, n)
    )


@pytest.mark.parametrize("n", [60, 300, 600])
@pytest.mark.parametrize("decades", [6, 12, 16])
def test_a_stiff_ladder_keeps_its_static_gain(n, decades):
    system, unscaled = ladder(n, decades)
    result = lr.reduce(system, order=7)
    assert largest_error(unscaled, result.model, [0]) <= result.error_bound * (1 + 1e-6) < 0.1 * result.hsv[0]
    assert lr.lyapunov(system.A, system.B).residual < 1e-9


@pytest.mark.parametrize("seed", range(4))
def test_a_stiff_floating_ladder_is_refused(seed):
    with pytest.raises(lr.UnstableError):
        lr.reduce(ladder(60, 12, grounded=False, seed=seed)[0], order=5)


def test_the_dense_solver_warns_if_rounding_spoils_it():
    with pytest.warns(lr.LrsolveWarning, match="very stiff"):
        lr.reduce(ladder(60, 9)[0], order=3, solver="dense")


def test_huge_states_that_no_output_sees():
    n = 110
    system = lr.System(10 * np.eye(n, k=-1) - np.eye(n), np.eye(n, 1), np.eye(n)[5])
    assert lr.reduce(system, order=6).model.response([0])[0, 0, 0] == pytest.approx(1e5)


@pytest.mark.parametrize(("damping", "weight"), [(1e-4, 1e-2), (1e-5, 1e-2), (1e-6, 1e-3), (1e-6, 1e-4)])
def test_the_estimate_covers_a_sharp_resonance(damping, weight):
    line = lr.System(
        sp.diags_array([1.3, -2.5, 0.7], offsets=[-1, 0, 1], shape=(600, 600)), np.eye(600, 1), np.eye(1, 600)
    )
    system = with_block(line, [[-damping, 50], [-50, -damping]], weight)
    result = lr.reduce(system, order=8)
    assert largest_error(system, result.model, [50]) <= result.error_bound


def test_a_rigid_body_is_kept():
    K, I = -insulated(220), sp.eye_array(220)
    system = lr.System(sp.block_array([[None, I], [-K, -0.5 * K]]), np.eye(440)[220], np.eye(440)[30])
    result = lr.reduce(system, order=30, keep_unstable=True)
    assert (result.details["unstable_order"], result.stable) == (2, False)
    assert largest_error(system, result.model, [0.01, 0.1, 1]) <= result.error_bound


@pytest.mark.parametrize("block", [[[1e8]], [[1e5, 1e6], [-1e6, 1e5]]])
def test_a_weak_unstable_mode_far_faster_than_all_others(block):
    with pytest.raises(lr.UnstableError):
        lr.reduce(with_block(models.convection(22), block, 1e-4), order=5)


BLOCKS = {"real": [[0.3]], "integrator": [[0]], "pair": [[2, 90], [-90, 2]], "undamped": [[0, 90], [-90, 0]]}


@pytest.mark.parametrize("bulk", [models.heat, models.convection])
@pytest.mark.parametrize("k", [8, 50])
@pytest.mark.parametrize("block", BLOCKS)
@pytest.mark.parametrize("coupling", [1, 1e-9, 0])
def test_one_unstable_mode_among_many_is_named(bulk, k, block, coupling):
    with pytest.raises(lr.UnstableError, match="stability-shift") as caught:
        lr.reduce(with_block(bulk(k), BLOCKS[block], coupling), order=5)
    assert np.abs(np.linalg.eigvals(BLOCKS[block]) - caught.value.poles[0]).min() < 1e-6


def insulated(k):
    """Heat conduction without losses: its pole at 0 is hidden by rounding."""
    conductances = np.random.default_rng(k).uniform(1, 2, k - 1)
    difference = sp.eye_array(k - 1, k) - sp.eye_array(k - 1, k, k=1)
    return -difference.T @ sp.diags_array(conductances) @ difference


@pytest.mark.parametrize("k", [9, 10, 11, 500, 501, 502, 3000])
def test_an_integrator_behind_rounding(k):
    with pytest.raises(lr.UnstableError) as caught:
        lr.reduce(lr.System(insulated(k), np.eye(k, 1), np.eye(1, k)), order=3)
    assert abs(caught.value.poles[0]) < 1e-12


@pytest.mark.parametrize("n", [20, 600])
@pytest.mark.parametrize("pole", [1.0, -1.0, 1.02])
def test_discrete_instability(n, pole):
    system = lr.System(sp.diags_array(np.r_[np.linspace(-0.9, 0.9, n), pole]), np.ones(n + 1), np.ones(n + 1), dt=1)
    with pytest.raises(lr.UnstableError, match="unit circle") as caught:
        lr.reduce(system, order=3)
    assert caught.value.poles[0] == pytest.approx(pole)


@pytest.mark.parametrize("k", [8, 24])
@pytest.mark.parametrize("block", [*BLOCKS.values(), [[0, 1], [0, 0]], np.diag([0, 1, 2, 5.0])])
@pytest.mark.parametrize("bulk", [models.heat, models.convection])
def test_unstable_modes_are_kept_exactly(k, block, bulk):
    stable = bulk(k)
    system = with_block(stable, block, 1)
    mixing = sp.eye_array(system.n) + 0.3 * sp.eye_array(system.n, k=-1) + 0.2 * sp.eye_array(system.n, k=2)
    E = sp.eye_array(system.n) if system.E is None else system.E
    system = lr.System(mixing.T @ system.A @ mixing, mixing.T @ system.B, system.C @ mixing, E=mixing.T @ E @ mixing)
    result = lr.reduce(system, order=10 + len(block), keep_unstable=True)
    assert (result.order, result.details["unstable_order"]) == (10 + len(block), len(block))
    assert_values(result.hsv, lr.reduce(stable, order=10).hsv, 1e-7)
    assert largest_error(system, result.model, [0.1, 10, 300]) <= result.error_bound
    assert result.truncate(order=len(block)).order == len(block)


@pytest.mark.parametrize("n", [20, 600])
def test_unstable_discrete_modes_are_kept(n):
    poles = np.r_[np.linspace(-0.9, 0.9, n), 1, -1.3]
    system = lr.System(sp.diags_array(poles), np.ones(n + 2), np.ones(n + 2), dt=1)
    result = lr.reduce(system, tol=1e-6, keep_unstable=True)
    assert result.details["unstable_order"] == 2
    assert largest_error(system, result.model, [0.1, 1, 3]) <= result.error_bound <= 1e-6


def test_stability_shift():
    system = lr.System(insulated(500), np.eye(500, 1), np.eye(1, 500))
    result = lr.reduce(system, order=10, stability_shift=0.1)
    shifted = lr.System(system.A - 0.1 * sp.eye_array(500), system.B, system.C)
    assert largest_error(shifted, result.model, [0, 1]) <= result.error_bound * 1.001 + 1e-12
    assert "A − 0.1·E" in repr(result.truncate(order=5))
    np.testing.assert_allclose(result.unshifted().A, result.model.A + 0.1 * np.eye(10))


def test_running_out_of_steps_raises_with_a_partial_result_that_claims_nothing():
    with pytest.raises(lr.ConvergenceError, match="did not converge") as caught:
        lr.reduce(models.heat(22), order=5, max_steps=4)
    assert (caught.value.partial.order, caught.value.partial.error_bound) == (5, None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 0}, "at least 1"),
        ({"order": 2.5}, "whole number"),
        ({"order": 2, "tol": 1e-3}, "exactly one"),
        ({"tol": -1}, "above 0"),
        ({"order": 2, "solver": "qr"}, "solver"),
        ({"order": 2, "method": lr.BT}, "instance"),
        ({"order": 2, "stabilty_shift": 1}, "Did you mean 'stability_shift'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(lr.InputError, match=message):
        lr.reduce(models.random_stable(), **options)


def test_the_answer_is_the_same_on_every_run_and_any_number_of_threads():
    system = models.convection(50)
    before = system.A.copy(), system.B.copy()
    first = lr.reduce(system, order=10)
    with lr.limits(threads=1):
        second = lr.reduce(system, order=10)
    np.testing.assert_array_equal(first.model.A, second.model.A)
    assert (before[0] != system.A).nnz == 0
    np.testing.assert_array_equal(system.B, before[1])


def test_a_small_memory_budget_changes_the_work_but_not_the_values():
    system = models.heat(110, m=1, p=1)
    free = lr.reduce(system, order=10)
    with lr.limits(memory="25MB"):
        assert_values(lr.reduce(system, order=10).hsv, free.hsv, 1e-9)


def test_multigrid_on_a_cube():
    T = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(12, 12))
    system = lr.System(sp.kronsum(sp.kronsum(T, T), T), np.arange(12**3) < 144, np.arange(12**3) % 12 == 3)
    assert_values(lr.reduce(system, order=5, backend="amg").hsv, lr.reduce(system, order=5).hsv, 1e-9)


@pytest.mark.parametrize("name", ["beam", "build", "CDplayer", "heat-cont", "iss", "pde", "heat-disc"])
def test_slicot_models(data, name):
    system = models.benchmark(data, f"slicot/{name}", dt=1 if name == "heat-disc" else None)
    stored = scipy.io.loadmat(data / f"slicot/{name}.mat")["hsv"].ravel()
    assert_values(lr.reduce(system, order=4).hsv[:40], stored[:40], 1e-9)


def test_rail(data):
    system = models.benchmark(data, "rail/rail_79841")
    result = lr.reduce(system, order=50)
    np.testing.assert_allclose(result.hsv[:50], models.reference_values(data, "rail_79841", "bt")[:50], rtol=1e-6)
    assert result.error_bound == pytest.approx(1.5407e-4, rel=0.01)
    assert result.stable
    for omega in 0, 1e-3, 0.1, 10:
        exact = system.C @ splu(sp.csc_matrix(1j * omega * system.E - system.A)).solve(system.B + 0j)
        assert sl.norm(exact - models.response(result.model, [omega])[0], 2) < result.error_bound


def test_bips(data):
    system = models.benchmark(data, "power/bips07_3078")
    expected = models.reference_values(data, "bips07_3078", "bt shift 0.08")
    assert_values(lr.reduce(system, order=100, stability_shift=0.08).hsv[:30], expected, 1e-7)
    with pytest.raises(lr.UnstableError, match=r"at 0.*stability-shift.*keep-unstable"):
        lr.reduce(system, order=100)


def test_adi_on_a_graded_matrix_over_sixteen_decades():
    rates, L = np.logspace(-3, 13, 30), sp.eye_array(30) + 0.3 * sp.eye_array(30, k=1)
    system = lr.System(-L.T @ sp.diags_array(rates) @ L, rates**0.5, rates**0.5)
    assert lr.reduce(system, order=4, solver="adi").hsv[0] == pytest.approx(1.7935947, rel=1e-7)  # by quadrature
