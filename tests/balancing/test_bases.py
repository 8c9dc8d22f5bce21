"""V and W, held against the given matrices on every route."""

import pickle

import numpy as np
import pytest
import scipy.linalg as sl
import scipy.sparse as sp

import lrsolve as lr
from support import models


def assert_projection(system, result, shift=0.0):
    V, W, model = result.V, result.W, result.model
    r = V.shape[1]  # an improper model has further states for its polynomial
    assert V.shape == W.shape == (system.n, r)
    EV = V if system.E is None else system.E @ V
    E = np.eye(r) if model.E is None else models.dense(model.E)[:r, :r]
    pairs = [
        (W.T @ EV, E),
        (W.T @ (system.A @ V - shift * EV), models.dense(model.A)[:r, :r]),
        (W.T @ system.B, model.B[:r]),
        (system.C @ V, model.C[:, :r]),
    ]
    for found, wanted in pairs:
        assert np.abs(found - wanted).max() <= 1e-8 * np.abs(wanted).max()


def convection(n, dt=None, growth=0.0, seed=0):
    """Unsymmetric, with a mass matrix and badly scaled states."""
    rng = np.random.default_rng(seed)
    A = sp.diags_array([1.2, -2.0, 0.8], offsets=[-1, 0, 1], shape=(n, n)) - 0.05 * sp.eye_array(n)
    E = sp.diags_array([0.1, 1.0, 0.2], offsets=[-1, 0, 1], shape=(n, n))
    if growth:
        A = A + sp.csr_array(([growth], ([0], [0])), shape=(n, n))
    if dt:
        A = E + 0.2 * A
    scale = sp.diags_array(10.0 ** rng.uniform(-2, 2, n))
    B, C = np.zeros((n, 2)), np.zeros((3, n))
    B[:12], C[:, :12] = rng.normal(size=(12, 2)), rng.normal(size=(3, 12))
    return lr.System(A @ scale, 40 * B, C @ scale, E=E @ scale, dt=dt)


def constrained(n, dt=None):
    """Index 1: the last states are algebraic, and the input and the output both touch them."""
    plain = convection(n, dt)
    rng = np.random.default_rng(1)
    coupling = sp.csr_array(0.01 * sp.eye_array(n, 4) @ sp.diags_array(rng.normal(size=4)))
    A = sp.block_array([[plain.A, coupling], [coupling.T @ plain.E, -sp.eye_array(4)]])
    E = sp.block_diag([plain.E, sp.csr_array((4, 4))])
    B, C = np.vstack([plain.B, rng.normal(size=(4, 2))]), np.hstack([plain.C, rng.normal(size=(3, 4))])
    return lr.System(A, B, C, E=E, dt=dt)


def flow(n):
    """Index 2."""
    plain = convection(n)
    G = sp.csr_array(sp.eye_array(n, 3, k=-2) + sp.eye_array(n, 3, k=-7))
    A = sp.block_array([[plain.A, G], [G.T @ plain.E, None]])
    E = sp.block_diag([plain.E, sp.csr_array((3, 3))])
    return lr.System(A, np.pad(plain.B, ((0, 3), (0, 0))), np.pad(plain.C, ((0, 0), (0, 3))), E=E)


def chain(k, is_free=False, skew=0.0, **damping):
    K = sp.diags_array([-1.0 + skew, 2.0, -1.0], offsets=[-1, 0, 1], shape=(k, k)).tolil()
    if is_free:
        K[0, 0] = K[-1, -1] = 1
    M = sp.diags_array(np.linspace(1, 3, k))
    return lr.SecondOrderSystem(M, None, 50 * K, np.eye(k, 1, -3), np.eye(2, k, 5), **damping)


LOW_PASS = lr.System([[-0.5]], [[0.5]], [[1.0]])
CASES = {
    "dense": (lambda: convection(60), None, {}),
    "adi": (lambda: convection(500), None, {}),
    "projected adi": (lambda: convection(30000), None, {}),
    "joint adi": (lambda: lr.gallery.steel(2500), None, {}),
    "joint adi, plain": (lambda: lr.gallery.steel(2500), None, {"accuracy": 1e-13}),
    "rksm": (lambda: convection(500), None, {"solver": "rksm"}),
    "shift": (lambda: convection(500, growth=1.5), None, {"stability_shift": 2.0}),
    "discrete, dense": (lambda: convection(60, 1), None, {}),
    "discrete, adi": (lambda: convection(500, 1), None, {}),
    "index 1, dense": (lambda: constrained(60), None, {}),
    "index 1, adi": (lambda: constrained(900), None, {}),
    "index 1, discrete": (lambda: constrained(900, 1), None, {}),
    "index 2, dense": (lambda: flow(60), None, {}),
    "index 2, adi": (lambda: flow(900), None, {}),
    "unstable, dense": (lambda: convection(60, growth=2.5), None, {"keep_unstable": True}),
    "unstable, deflated": (lambda: convection(500, growth=2.5), None, {"keep_unstable": True}),
    "tlbt, dense": (lambda: convection(60, growth=2.5), lr.TLBT(3), {}),
    "tlbt, damped adi": (lambda: convection(500), lr.TLBT(3), {}),
    "tlbt, discrete adi": (lambda: convection(500, 1), lr.TLBT(30), {"solver": "adi"}),
    "tlbt, markov": (lambda: convection(500, 1), lr.TLBT(30, start=2), {}),
    "tlbt, rksm": (lambda: convection(500), lr.TLBT(3), {"solver": "rksm"}),
    "tlbt, rksm on the dual": (lambda: convection(500)[0, :], lr.TLBT(30), {"solver": "rksm"}),
    "tlbt, modified": (lambda: convection(500), lr.TLBT(3, modified=True), {}),
    "flbt, quadrature": (lambda: convection(500), lr.FLBT(0, 2), {"solver": "quadrature"}),
    "lqgbt": (lambda: convection(500), lr.LQGBT(), {}),
    "lqgbt, radi": (lambda: convection(500, growth=2.5), lr.LQGBT(), {"solver": "radi"}),
    "irka": (lambda: convection(500), lr.IRKA(), {}),
    "weighted": (lambda: convection(500), lr.WeightedBT(input=LOW_PASS), {}),
    "lanczos": (lambda: chain(300, rayleigh=(0.2, 0.05)), None, {}),
    "lanczos, ratio": (lambda: chain(210, damping_ratio=0.2), None, {}),
    "lanczos, free": (lambda: chain(300, True, rayleigh=(0.2, 0.05)), None, {"keep_unstable": True}),
    "lanczos, window": (lambda: chain(300, True, rayleigh=(0, 0.05)), lr.TLBT(2), {}),
    "second order": (lambda: chain(300, rayleigh=(0.2, 0.05)), lr.SecondOrderBT(), {}),
    "second order, unsymmetric": (lambda: chain(30, skew=0.01, rayleigh=(1, 0.05)), lr.SecondOrderBT(), {}),
    "modal": (lambda: chain(40, True, rayleigh=(0, 0.05)), lr.Modal(), {}),
}


@pytest.mark.filterwarnings("ignore:The reduced model of order .* is unstable")
@pytest.mark.parametrize("name", CASES)
def test_the_model_is_the_projection(name):
    build, method, options = CASES[name]
    system = build()
    result = lr.reduce(system, method, order=5, bases=True, **options)
    assert_projection(system, result, options.get("stability_shift", 0.0))
    if not isinstance(method, lr.SecondOrderBT):  # which then leaves out its fitted candidates
        plain = lr.reduce(system, method, order=5, **options)
        assert plain.V is None
        assert np.abs(result.model.B - plain.model.B).max() <= 1e-6 * np.abs(plain.model.B).max()


def test_the_bases_are_those_of_dense_balancing():
    system = convection(60)
    E = models.dense(system.E)
    A, B = np.linalg.solve(E, models.dense(system.A)), np.linalg.solve(E, system.B)
    P = sl.solve_continuous_lyapunov(A, -B @ B.T)
    result = lr.reduce(system, order=4, solver="adi", bases=True)
    expected = P @ E.T @ result.W / result.hsv[:4]
    assert np.abs(result.V - expected).max() <= 1e-6 * np.abs(expected).max()


def test_the_field_is_rebuilt():
    system = lr.gallery.steel(2500)
    result = lr.reduce(system, order=60, bases=True)
    field = sp.linalg.spsolve(sp.csc_array(system.A), system.B.sum(axis=1))
    rebuilt = result.V @ np.linalg.solve(result.model.A, result.model.B.sum(axis=1))
    assert np.linalg.norm(rebuilt - field) <= 1e-2 * np.linalg.norm(field)


@pytest.mark.parametrize("n", [60, 2500])
def test_initial_states_are_projected_by_w(n):
    system = convection(n) if n < 100 else lr.gallery.steel(n)
    X0 = np.sin(np.arange(system.n) / system.n)[:, None]
    result = lr.reduce(system, lr.AugBT(X0), order=8, bases=True)
    assert_projection(system, result)
    assert np.abs(result.W.T @ (system.E @ X0) - result.X0r).max() <= 1e-7 * np.abs(result.X0r).max()


def test_modal_gives_the_mode_shapes():
    system = chain(40, rayleigh=(0, 0.05))
    result = lr.reduce(system, lr.Modal(0, 2), bases=True)
    shapes = result.V[:40, : result.order]
    squares = result.details["natural_frequencies"] ** 2
    assert np.abs(system.K @ shapes - system.M @ shapes * squares).max() < 1e-6
    assert np.abs(shapes.T @ (system.M @ shapes) - np.eye(result.order)).max() < 1e-10


def test_an_improper_model_has_the_bases_of_its_finite_modes():
    plain = convection(40)
    E = sp.block_diag([plain.E, sp.eye_array(2, k=1)])
    A = sp.block_diag([plain.A, sp.eye_array(2)])
    system = lr.System(A, np.vstack([plain.B, np.ones((2, 2))]), np.hstack([plain.C, np.ones((3, 2))]), E=E)
    result = lr.reduce(system, order=5, bases=True)
    assert result.V.shape[1] == result.order < result.model.n
    assert_projection(system, result)


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
def test_bases_are_saved_pickled_and_truncated(tmp_path, suffix):
    system = convection(500)
    result = lr.reduce(system, order=6, bases=True)
    lr.save(tmp_path / f"rom{suffix}", result)
    for copy in (lr.load_reduction(tmp_path / f"rom{suffix}"), pickle.loads(pickle.dumps(result))):
        assert np.array_equal(copy.V, result.V)
        assert np.array_equal(copy.W, result.W)
    assert lr.load(tmp_path / f"rom{suffix}").n == 6
    assert_projection(system, result.truncate(order=4))


def test_a_deep_cut_keeps_its_bound():
    system = lr.gallery.steel(2500)
    result = lr.reduce(system, tol=1e-7, relative=True, bases=True)
    assert_projection(system, result)
    omega = np.geomspace(1e-6, 1e3, 12)
    assert np.linalg.norm((system - result).response(omega), 2, axis=(1, 2)).max() <= result.error_bound


@pytest.mark.parametrize(
    ("system", "method"),
    [
        (convection(30), lr.HNA()),
        (convection(30), lr.BT(match_dc=True)),
        (convection(30), lr.BTBT(np.ones(30))),
        (models.random_stable(dt=1), lr.LQGBT()),
    ],
)
@pytest.mark.filterwarnings("ignore:The reduced model of order .* is unstable")
def test_other_models_are_refused(system, method):
    with pytest.raises(lr.InputError, match="no projection"):
        lr.reduce(system, method, order=4, bases=True)


def test_samples_are_refused():
    with pytest.raises(lr.InputError, match="bases applies to a system given by matrices"):
        lr.reduce(lr.FrequencyData([1, 2, 3], [1, 0.5, 0.2]), order=1, bases=True)


@pytest.mark.parametrize(("name", "shift"), [("rail/rail_79841.mat", 0.0), ("power/bips07_3078.mat", 0.08)])
def test_public_models(data, name, shift):
    system = lr.load(data / name)
    assert_projection(system, lr.reduce(system, order=50, stability_shift=shift, bases=True), shift)
