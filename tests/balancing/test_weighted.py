"""WeightedBT against Enns's and Lin and Chiu's formulas on the dense system."""

import math

import numpy as np
import pytest
import scipy.linalg as sl
import scipy.signal

import lrsolve as lr
from support import models


def weighted_gramian(A, B, weight, modified):
    n, k = len(A), weight.n
    both = np.block([[A, B @ weight.C], [np.zeros((k, n)), weight.A]])
    P = models.gramian(both, np.vstack([B @ weight.D, weight.B]), weight.discrete)
    return P[:n, :n] - modified * P[:n, n:] @ np.linalg.solve(P[n:, n:], P[n:, :n])


def reference(system, Wi, Wo, order, modified):
    A, B, C = models.standard(system)[:3]
    P = weighted_gramian(A, B, Wi, modified)
    Q = weighted_gramian(A.T, C.T, lr.System(Wo.A.T, Wo.C.T, Wo.B.T, Wo.D.T, dt=Wo.dt), modified)
    R, L = (vectors * np.sqrt(np.maximum(values, 0)) for values, vectors in map(sl.eigh, (P, Q)))
    U, hsv, Vt = sl.svd(L.T @ R)
    V, W = R @ Vt[:order].T / np.sqrt(hsv[:order]), L @ U[:, :order] / np.sqrt(hsv[:order])
    return hsv, lr.System(W.T @ A @ V, W.T @ B, C @ V, system.D, dt=system.dt)


def weight(m, p, dt, seed):
    plain = models.random_stable(3, m, p, dt, seed)
    return lr.System(plain.A, plain.B, plain.C, np.eye(p, m), dt=dt)


SYSTEMS = {
    "dense": lambda: models.random_stable(12),
    "discrete": lambda: models.random_stable(12, dt=0.1),
    "convection": lambda: models.convection(21),
}


@pytest.mark.filterwarnings("ignore:The reduced model of order .* is unstable")
@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("modified", [False, True])
def test_it_matches_the_dense_formulas(name, modified):
    system = SYSTEMS[name]()
    Wi, Wo = weight(1, 2, system.dt, 1), weight(3, 4, system.dt, 2)
    hsv, model = reference(system, Wi, Wo, 4, modified)
    result = lr.reduce(system, lr.WeightedBT(input=Wi, output=Wo, modified=modified), order=4)
    assert result.hsv[:5] == pytest.approx(hsv[:5], rel=1e-6)
    omega = np.linspace(0, math.pi / system.dt, 400) if system.discrete else np.geomspace(1e-3, 1e4, 400)
    assert np.abs((model - result).response(omega)).max() <= 1e-6 * np.abs(model.response(omega)).max()
    if result.stable:
        errors = Wo.response(omega) @ (system - result).response(omega) @ Wi.response(omega)
        assert 0.98 * result.error_bound <= np.linalg.norm(errors, 2, axis=(1, 2)).max() <= result.error_bound


@pytest.mark.parametrize("seed", [10, 13, 24])
def test_the_modified_variant_is_stable_where_the_plain_one_is_not(seed):
    system = models.random_stable(5, 1, 1, seed=seed)
    weights = [models.random_stable(2, 1, 1, seed=seed + shift) for shift in (100, 200)]
    with pytest.warns(lr.LrsolveWarning, match="modified=True"):
        plain = lr.reduce(system, lr.WeightedBT(*weights), order=1)
    assert (plain.stable, plain.error_bound) == (False, None)
    assert lr.reduce(system, lr.WeightedBT(*weights, modified=True), order=1).stable


def test_a_scalar_weight_acts_on_every_channel_and_helps_in_its_band():
    system = models.heat(21)
    scalar = lr.System([[-1.0]], [[1.0]], [[1.0]])
    each = lr.System(-np.eye(3), np.eye(3), np.eye(3))
    first, second, plain = lr.reduce(system, [lr.WeightedBT(output=scalar), lr.WeightedBT(output=each), "bt"], order=4)
    assert first.hsv[:8] == pytest.approx(second.hsv[:8], rel=1e-8)
    assert np.abs((system - first).response([0.1])).max() < np.abs((system - plain).response([0.1])).max()


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
def test_the_weights_are_saved(tmp_path, suffix):
    Wi = weight(2, 2, None, 1)
    result = lr.reduce(models.random_stable(), lr.WeightedBT(input=Wi), order=3)
    lr.save(tmp_path / f"rom{suffix}", result)
    method = lr.load_reduction(tmp_path / f"rom{suffix}").method
    assert method.output is None
    assert np.array_equal(method.input.response([1.0]), Wi.response([1.0]))


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        ({}, "needs a weight"),
        ({"input": 2.0}, "Expected a system"),
        ({"input": lr.System([[0.0]], [1], [1])}, "must be stable"),
        ({"output": lr.System(np.eye(2), [0, 1], [1, 0], E=np.eye(2, k=1))}, "improper"),
        ({"input": weight(2, 3, None, 0)}, "3 channels, but the system has 2 inputs"),
        ({"output": weight(2, 3, None, 0)}, "2 channels, but the system has 3 outputs"),
        ({"input": lr.System([[0.5]], [1], [1], dt=1)}, "sampling times differ"),
    ],
)
def test_bad_weights(weights, cause):
    with pytest.raises(lr.InputError, match=cause):
        lr.reduce(models.random_stable(), lr.WeightedBT(**weights), order=3)


def resonances(gain):
    """Ten modes over three decades, and their transfer function."""
    rng = np.random.default_rng(0)
    omega = np.geomspace(1, 1000, 10)
    b, c = gain * rng.standard_normal(10), rng.standard_normal(10)
    A = sl.block_diag(*([[0, w], [-w, -0.04 * w]] for w in omega))
    system = lr.System(A, np.kron(b, [0, 1]), np.kron(c / omega, [1, 0]))
    return system, lambda s: (b * c / (s[:, None] ** 2 + 0.04 * omega * s[:, None] + omega**2)).sum(axis=1)


@pytest.mark.filterwarnings("ignore:The reduced model of order .* is unstable")
@pytest.mark.parametrize("gain", [1, 1e12])
@pytest.mark.parametrize(
    ("design", "sides"),
    [((8, 30, "low"), ("input", "output")), ((6, 100, "high"), ("input",)), ((4, [100, 200], "band"), ("output",))],
)
def test_the_error_is_right_for_a_filter_given_by_polynomials(design, sides, gain):
    system, H = resonances(gain)
    numerator, denominator = scipy.signal.butter(*design, analog=True)
    weights = dict.fromkeys(sides, scipy.signal.lti(gain * numerator, denominator))
    result = lr.reduce(system, lr.WeightedBT(**weights, modified=len(sides) == 2), order=6)
    omega = np.geomspace(0.01, 1e4, 20_000)
    weight = gain * scipy.signal.freqs(numerator, denominator, omega)[1]
    error = np.abs((H(1j * omega) - result.model.response(omega).ravel()) * weight ** len(sides)).max()
    assert error <= result.error_bound <= 1.01 * error


def test_a_static_weight_suits_a_discrete_system():
    system = SYSTEMS["discrete"]()
    twice = lr.System(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), [[2.0]])
    result = lr.reduce(system, lr.WeightedBT(input=twice), order=4)
    assert result.hsv[:4] == pytest.approx(2 * models.hankel_values(system)[:4], rel=1e-8)
