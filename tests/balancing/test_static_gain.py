"""Singular perturbation: the static gain by a direct solve, and the bound by sampling."""

import math

import numpy as np
import pytest
import scipy.sparse as sp

import lrsolve as lr
from support import models

LOW_PASS = lr.System([[-2.0]], [[2.0]], [[1.0]])


def static_gain(system):
    E = sp.eye_array(system.n) if system.E is None else system.E
    rates = sp.csc_array(system.A) - (sp.csc_array(E) if system.discrete else 0 * sp.csc_array(E))
    return system.D - system.C @ sp.linalg.splu(rates).solve(system.B)


def assert_same_static_gain(system, model):
    wanted = static_gain(system)
    assert np.abs(static_gain(model) - wanted).max() <= 1e-9 * np.abs(wanted).max()


def largest_error(system, model, count=60):
    omega = np.linspace(0, math.pi / system.dt, count) if system.discrete else np.geomspace(1e-6, 1e7, count)
    return np.linalg.norm(system.response(omega) - model.response(omega), 2, axis=(1, 2)).max()


SYSTEMS = {
    "dense": lambda: models.random_stable(12),
    "discrete": lambda: models.random_stable(12, dt=0.1),
    "heat": lambda: models.heat(50),
    "convection": lambda: models.convection(25),
    "descriptor": lambda: models.descriptor()[0],
    "structure": lambda: lr.gallery.plate(300),
}


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("order", [4, 6])
def test_the_static_gain_is_kept_within_the_bound(name, order):
    system = SYSTEMS[name]()
    result = lr.reduce(system, lr.BT(match_dc=True), order=order)
    assert result.stable
    assert_same_static_gain(system, result.model)
    assert largest_error(system, result.model, 20) <= result.error_bound
    assert result.error_bound == pytest.approx(lr.reduce(system, order=order).error_bound, rel=1e-3)
    assert_same_static_gain(system, result.truncate(order=order + 2).model)


@pytest.mark.parametrize("seed", range(4))
def test_it_agrees_with_python_control(seed):
    control = pytest.importorskip("control")
    pytest.importorskip("slycot")
    system = models.random_stable(10, seed=seed)
    theirs = control.balred(lr.convert(system, "control"), 4, method="matchdc")
    ours = lr.reduce(system, lr.BT(match_dc=True), order=4)
    assert largest_error(lr.convert(theirs), ours.model) <= 1e-9 * ours.hsv[0]


@pytest.mark.parametrize("dt", [None, 0.5])
def test_it_is_the_schur_complement_of_the_balanced_system(dt):
    system = models.random_stable(7, dt=dt)
    whole = lr.reduce(system, order=7).model
    M = np.block([[whole.A - (dt is not None) * np.eye(7), whole.B], [whole.C, whole.D]])
    fast = np.arange(3, 7)
    rows, columns = (np.setdiff1d(np.arange(size), fast) for size in M.shape)
    S = M[np.ix_(rows, columns)] - M[np.ix_(rows, fast)] @ np.linalg.solve(
        M[np.ix_(fast, fast)], M[np.ix_(fast, columns)]
    )
    expected = lr.System(S[:3, :3] + (dt is not None) * np.eye(3), S[:3, 3:], S[3:, :3], S[3:, 3:], dt=dt)
    result = lr.reduce(system, lr.BT(match_dc=True), order=3)
    assert largest_error(expected, result.model) <= 1e-11 * result.hsv[0]


METHODS = [
    lr.LQGBT(match_dc=True),
    lr.HinfBT(3, match_dc=True),
    lr.PRBT(match_dc=True),
    lr.BRBT(match_dc=True),
    lr.BST(match_dc=True),
    lr.SWBT(match_dc=True),
    lr.FLBT(0, 1, match_dc=True),
    lr.FLBT(1, 2, modified=True, match_dc=True),
    lr.TLBT(3, modified=True, match_dc=True),
]


def passive(discrete):
    """Also contractive and minimum-phase."""
    rates = np.geomspace(0.1, 30, 14)
    B = np.sqrt(rates)[:, None] * np.random.default_rng(0).normal(size=(14, 2)) / 9
    if not discrete:
        return lr.System(-np.diag(rates), B, B.T, 0.2 * np.eye(2))
    B = math.sqrt(2) * B / (1 + rates[:, None])
    D = 0.2 * np.eye(2) + B.T @ (B * (1 + rates[:, None])) / 2
    return lr.System(np.diag((1 - rates) / (1 + rates)), B, B.T, D, dt=1.0)


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
@pytest.mark.parametrize("discrete", [False, True])
def test_other_methods(method, discrete):
    system = passive(discrete)
    result = lr.reduce(system, method, order=4)
    assert_same_static_gain(system, result.model)
    assert largest_error(system, result.model) < 0.1
    if result.bound_metric == "H∞ error":
        assert largest_error(system, result.model) <= result.error_bound


def test_the_riccati_family_keeps_its_properties():
    system = passive(False)
    omega = np.geomspace(1e-3, 1e5, 200)
    H = lr.reduce(system, lr.PRBT(match_dc=True), order=3).model.response(omega)
    assert np.linalg.eigvalsh(H + H.conj().transpose(0, 2, 1)).min() > 0
    result = lr.reduce(system, lr.BST(match_dc=True), order=4)
    relative = np.linalg.solve(system.response(omega), (system - result).response(omega))
    assert np.linalg.norm(relative, 2, axis=(1, 2)).max() <= result.error_bound


def test_with_weights_a_certificate_kept_modes_and_samples():
    system = models.heat(25, mass=False)
    assert_same_static_gain(system, lr.reduce(system, lr.WeightedBT(LOW_PASS, match_dc=True), order=5).model)
    certified = lr.reduce(system, lr.BT(certify=True, match_dc=True), order=5)
    assert_same_static_gain(system, certified.model)
    assert largest_error(system, certified.model, 20) <= certified.error_bound
    unstable = lr.System(np.diag([1.0, -1, -2, -5, -9]), np.ones(5), np.ones(5))
    assert_same_static_gain(unstable, lr.reduce(unstable, lr.BT(match_dc=True), 3, keep_unstable=True).model)
    small = models.random_stable(6)
    data = lr.FrequencyData.sample(small, np.geomspace(1e-2, 1e2, 60))
    assert static_gain(lr.reduce(data, lr.BT(match_dc=True), order=3).model) == pytest.approx(static_gain(small), 1e-6)
    with pytest.raises(lr.InputError, match="scheme 'fit'"):
        lr.reduce(data, lr.BT(match_dc=True), order=3, scheme="uniform")


def test_a_stiff_system_keeps_its_slow_poles():
    rates = np.geomspace(1e-6, 1e6, 25)
    system = lr.System(-np.diag(rates), np.sqrt(rates), np.sqrt(rates))
    result = lr.reduce(system, lr.BT(match_dc=True), order=16)
    assert result.model.response([0.0])[0, 0, 0] == pytest.approx(25, rel=1e-9)
    assert largest_error(system, result.model) <= result.error_bound


def test_a_discrete_plant_with_a_pole_at_the_nyquist_frequency():
    system = lr.System(np.diag([-1.0, 0.9, 0.5, 0.2, -0.3]), np.ones(5), np.ones(5), dt=1)
    result = lr.reduce(system, lr.LQGBT(match_dc=True), order=3)
    assert_same_static_gain(system, result.model)


def test_where_it_is_not_defined():
    with pytest.raises(lr.InputError, match="beyond any time window"):
        lr.TLBT(1, match_dc=True)
    with pytest.raises(lr.InputError, match="outside the band"):
        lr.FLBT(1, 2, match_dc=True)
    with pytest.raises(lr.InputError, match="pole at rest"):
        lr.reduce(lr.System(np.diag([0.0, -1, -2]), np.ones(3), np.ones(3)), lr.LQGBT(match_dc=True), order=2)


@pytest.mark.parametrize(("name", "dt", "order"), [("rail/rail_79841", None, 30), ("slicot/heat-disc", 1, 4)])
def test_public_models(data, name, dt, order):
    system = models.benchmark(data, name, dt)
    result = lr.reduce(system, lr.BT(match_dc=True), order=order)
    assert_same_static_gain(system, result.model)
    assert largest_error(system, result.model, 8) <= result.error_bound
