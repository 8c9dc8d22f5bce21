import numpy as np
import pytest
import scipy.integrate
import scipy.linalg as sl
import scipy.signal
import scipy.sparse as sp

import lrsolve as lr
from lrsolve.evaluation import signals, simulation
from lrsolve.systems.system import with_ports
from support import models


def assert_close(y, expected, tol):
    assert y.shape == expected.shape
    assert np.abs(y - expected).max() <= tol * np.abs(expected).max()


def lsim(system, t, u, x0=None, interp=True):
    y = scipy.signal.lsim((*models.standard(system), system.D), u, t, x0, interp=interp)[1]
    return y.reshape(len(t), -1)


def modal(system, t, u, x0):
    """The response of a symmetric system to a constant input."""
    E = np.eye(system.n) if system.E is None else models.dense(system.E)
    poles, V = sl.eigh(models.dense(system.A), E)
    z = np.outer(t, poles)
    return (np.exp(z) * (V.T @ E @ x0) + np.expm1(z) / poles * (V.T @ system.B @ u)) @ (system.C @ V).T


def drawn(system, t, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((len(t), system.m)), rng.standard_normal(system.n)


def consistent_state(system, u, seed=0):
    """A random state that meets the constraints for the input u."""
    A, E = models.dense(system.A), models.dense(system.E)
    rows, columns = ~E.any(axis=1), ~E.any(axis=0)
    x = np.random.default_rng(seed).standard_normal(system.n) * ~columns
    x[columns] = np.linalg.solve(A[rows][:, columns], -A[rows] @ x - system.B[rows] @ u)
    return x


@pytest.fixture
def stepping(monkeypatch):
    """Large models find no surrogate."""
    monkeypatch.setattr(simulation, "_by_surrogate", lambda *arguments: None)


@pytest.mark.parametrize("hold", ["linear", "zero"])
@pytest.mark.parametrize(
    ("system", "end", "tol"),
    [
        (models.random_stable(1, m=1, p=1), 3, 1e-12),
        (models.random_stable(9), 5, 1e-12),
        (models.chain(10), 40, 1e-12),
        (models.heat(21), 0.2, 1e-8),
        (models.convection(21), 0.02, 1e-8),
    ],
)
def test_samples_agree_with_scipy(system, end, tol, hold):
    system = with_ports(system, D=system.D + 1e-3)
    t = np.linspace(0, end, 41)
    u, x0 = drawn(system, t)
    assert_close(lr.simulate(system, t, u, x0, hold=hold), lsim(system, t, u, x0, hold == "linear"), tol)


@pytest.mark.parametrize("k", [6, 22])
def test_step_and_impulse_on_a_logarithmic_grid(k):
    system, t = models.heat(k), np.geomspace(1e-6, 10, 50)
    direction, rest = np.array([2.0, -1.0]), np.zeros(k * k)
    assert_close(lr.simulate(system, t, "step"), modal(system, t, np.ones(2), rest), 1e-8)
    assert_close(lr.simulate(system, t, direction), modal(system, t, direction, rest), 1e-8)
    kicked = models.standard(system)[1] @ direction
    assert_close(lr.simulate(system, t, "impulse", direction=direction), modal(system, t, np.zeros(2), kicked), 1e-8)


def test_defective_matrix_on_an_uneven_grid():
    t = np.array([0, 0.1, 0.25, 0.7, 1.9, 2.0001, 5])
    y = lr.simulate(lr.System(np.eye(2, k=1), [0, 1], [1, 0]), t, t)
    assert_close(y[:, 0], t**3 / 6, 1e-14)


@pytest.mark.parametrize("t", [np.array([0, 6.0]), np.linspace(0, 6, 61), np.array([0.5, 0.7, 2, 6])])
def test_function_with_a_jump_between_the_times(t):
    system = models.random_stable(5)

    def u(time):
        return [np.sin(7 * time), float(time > 1.2345)]

    def slope(time, x):
        return system.A @ x + system.B @ u(time)

    options = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-13, "dense_output": True}
    first = scipy.integrate.solve_ivp(slope, (0, 1.2345), np.ones(5), **options)
    second = scipy.integrate.solve_ivp(slope, (1.2345 + 1e-15, 6), first.y[:, -1], **options)
    expected = np.array([system.C @ (first if time < 1.2345 else second).sol(time) for time in t])
    assert_close(lr.simulate(system, t, u, np.ones(5)), expected, 1e-9)


def test_samples_are_zero_before_the_first_time():
    y = lr.simulate(lr.System([[-1.0]], [1], [1]), [1, 2], [1, 1], x0=[1])
    assert_close(y[:, 0], np.array([np.exp(-1), np.exp(-2) + 1 - np.exp(-1)]), 1e-14)


@pytest.mark.parametrize("k", [5, 21])
def test_descriptor_system(k):
    system, schur = models.descriptor(k, 12)
    t = np.linspace(0, 0.02, 21)
    u = drawn(system, t)[0]
    assert_close(lr.simulate(system, t, u), lsim(schur, t, u), 1e-8)
    assert_close(lr.simulate(system, t, "impulse"), lsim(schur, t, 0 * u, schur.B.sum(axis=1)), 1e-8)
    x0 = consistent_state(system, u[0])
    y = lr.simulate(system, t, u, x0)
    np.testing.assert_allclose(y[0], system.C @ x0, rtol=1e-7)
    with pytest.raises(lr.InputError, match=r"violates \d+ of the 12 constraints"):
        lr.simulate(system, t, u, x0 + 1e-3)


@pytest.mark.parametrize("k", [4, 21])
@pytest.mark.parametrize("radius", [0.9, 1.05])
def test_discrete_system_with_mass(k, radius):
    heat = models.heat(k)
    A = heat.A / np.abs(sl.eigvalsh(models.dense(heat.A), models.dense(heat.E))).max() * radius
    system = lr.System(A, heat.B, heat.C, np.ones((3, 2)), heat.E, dt=0.1)
    t = 0.1 * np.arange(30)
    u, x0 = drawn(system, t)
    standard = (*models.standard(system), system.D, 0.1)
    assert_close(lr.simulate(system, t, u, x0), scipy.signal.dlsim(standard, u, x0=x0)[1], 1e-11)
    assert_close(lr.simulate(system, t, "impulse"), sum(scipy.signal.dimpulse(standard, n=30)[1]), 1e-11)
    assert_close(lr.simulate(system, t[3::5], "step"), sum(scipy.signal.dstep(standard, n=30)[1])[3::5], 1e-11)
    waves = np.column_stack([np.sin(t), t])
    assert_close(lr.simulate(system, t, lambda s: [np.sin(s), s]), scipy.signal.dlsim(standard, waves)[1], 1e-11)


def test_large_discrete_descriptor_system():
    system, schur = models.descriptor(21, 12)
    system = lr.System(system.A, system.B, system.C, E=4000 * system.E, dt=1)
    u = drawn(system, range(20))[0]
    expected = scipy.signal.dlsim((schur.A / 4000, schur.B / 4000, schur.C, schur.D, 1), u)[1]
    assert_close(lr.simulate(system, np.arange(20), u), expected, 1e-11)


@pytest.mark.parametrize("shift", [19.7, 60.0])
def test_large_unstable_system(shift):
    heat = models.heat(22)
    system = lr.System(heat.A + shift * heat.E, heat.B, heat.C, E=heat.E)
    t, x0 = np.linspace(0, 0.5, 11), np.ones(heat.n)
    assert_close(lr.simulate(system, t, "step", x0), modal(system, t, np.ones(2), x0), 1e-8)


def test_units_of_a_large_system_do_not_matter():
    heat, t = models.heat(22), np.linspace(0, 0.3, 7)
    system = lr.System(heat.A, heat.B * [1e12, 1e-12], 1e-20 * heat.C, E=1e-9 * heat.E)
    u, x0 = drawn(heat, t)
    assert_close(1e20 * lr.simulate(system, 1e-9 * t, u * [1e-12, 1e12], x0), lsim(heat, t, u, x0), 1e-8)


@pytest.mark.parametrize(("system", "end"), [(models.heat(21), 0.1), (models.chain(201, damping=0), 60)])
def test_time_stepping(stepping, system, end):
    t = np.linspace(0, end, 4)
    u, x0 = drawn(system, t)
    assert_close(lr.simulate(system, t, u, x0), lsim(system, t, u, x0), 1e-8)


@pytest.mark.parametrize("n", [40, 500])
@pytest.mark.parametrize("t", [np.geomspace(1e-10, 1e5, 6), np.linspace(0, 1e4, 4)])
def test_poles_over_thirteen_decades(n, t):
    poles = -np.geomspace(1e-4, 1e9, n)
    y = lr.simulate(lr.System(sp.diags_array(poles), np.sqrt(-poles), np.sqrt(-poles)), t, "step")
    assert_close(y[:, 0], -np.expm1(np.outer(t, poles)).sum(axis=1), 1e-8)


def test_large_system_without_a_low_rank():
    system, t = models.chain(210, damping=0), np.linspace(0, 2000, 11)
    assert_close(lr.simulate(system, t, "step"), lsim(system, t, np.ones(11)), 1e-8)


def test_index_two_differentiates_its_input():
    # x₂ = u, x₁ = x₂′ and x₃′ = x₁ − x₃
    system = lr.System([[1, 0, 0], [0, -1, 0], [1, 0, -1]], [0, 1, 0], np.eye(3), E=[[0, 1, 0], [0, 0, 0], [0, 0, 1]])
    t = np.linspace(0, 3, 31)
    expected = np.column_stack([np.cos(t), np.sin(t), (np.cos(t) + np.sin(t) - np.exp(-t)) / 2])
    assert_close(lr.simulate(system, t, np.sin, [1, 0, 0]), expected, 1e-6)
    with pytest.raises(lr.InputError, match="violates"):
        lr.simulate(system, t, np.sin, [1, 1, 0])
    with pytest.raises(lr.InputError, match="index 2"):
        lr.simulate(system, t, "impulse")


@pytest.mark.parametrize("system", [models.random_stable(), models.heat(21)])
def test_trivial_cases(system):
    x0 = np.ones(system.n)
    assert not lr.simulate(system, [0, 1]).any()
    assert not lr.simulate(with_ports(system, B=0 * system.B), [0, 1], "step").any()
    assert_close(lr.simulate(system, 0, "step", x0), (system.C @ x0)[None], 1e-12)


def test_reduction_is_simulated_as_its_model():
    result, t = lr.reduce(models.heat(6), order=4), np.linspace(0, 1, 5)
    np.testing.assert_array_equal(lr.simulate(result, t, "step"), lr.simulate(result.model, t, "step"))


def test_arguments_stay_unchanged():
    system, t = models.random_stable(dt=1), np.arange(5.0)
    u, x0 = drawn(system, t)
    lr.simulate(system, t, u, x0)
    for given, fresh in zip((u, x0), drawn(system, t), strict=True):
        np.testing.assert_array_equal(given, fresh)


@pytest.mark.parametrize("n", [1, 500])
@pytest.mark.parametrize("dt", [None, 1.0])
def test_overflow(n, dt):
    system = lr.System(sp.eye_array(n) * 3, np.ones(n), np.ones(n), dt=dt)
    with pytest.raises(lr.UnstableError, match="overflows"):
        lr.simulate(system, [0, 1000], "step", tol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"t": []}, "increasing times"),
        ({"t": [0, 2, 1]}, "increasing times"),
        ({"t": [-1, 0]}, "increasing times"),
        ({"u": "ramp"}, "Unknown input"),
        ({"u": np.ones((2, 3))}, "transpose it"),
        ({"u": np.ones(3)}, "one row for each time"),
        ({"u": [[np.nan, 0]] * 3}, "NaN"),
        ({"u": lambda t: t}, "each of the 2 inputs"),
        ({"u": lambda t: [1j, 0]}, "complex"),
        ({"x0": np.ones(3)}, "needs 8"),
        ({"u": "step", "direction": [1]}, "needs 2"),
        ({"direction": [1, 0]}, "direction applies"),
        ({"hold": "cubic"}, "Unknown hold"),
        ({"tol": 0}, "tol"),
        ({"system": np.eye(2)}, "lr.System"),
        ({"system": models.random_stable(dt=0.3)}, "multiples of dt"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(lr.InputError, match=message):
        lr.simulate(**{"system": models.random_stable(), "t": [0, 1, 2], **arguments})


def test_noise_is_no_function(monkeypatch):
    monkeypatch.setattr(signals, "_MOST_PIECES", 1000)
    rng = np.random.default_rng(0)
    with pytest.raises(lr.ConvergenceError, match="pass samples"):
        lr.simulate(models.random_stable(m=1), [0, 1], lambda t: rng.random())


def test_step_response_of_the_rail(data):
    rail, t = models.benchmark(data, "rail/rail_1357"), np.linspace(0, 4500, 1000)
    assert_close(lr.simulate(rail, t, "step"), modal(rail, t, np.ones(7), np.zeros(rail.n)), 1e-8)


@pytest.mark.parametrize("pole", [0.0, -1.0])
def test_a_jordan_block_that_a_scaling_hides_is_simulated_at_uneven_times(pole):
    coupling = 1e-17
    system = lr.System([[pole, coupling], [0, pole]], [[0.0], [1.0]], [[1 / coupling, 0.0]])
    t = np.geomspace(0.1, 20, 30)
    expected = t**2 / 2 if pole == 0 else 1 - (1 + t) * np.exp(-t)
    np.testing.assert_allclose(lr.simulate(system, t, "step").ravel(), expected, rtol=1e-8)


def test_the_rigid_mode_of_a_reduced_structure_is_simulated_at_uneven_times():
    strain = np.diff(np.eye(8), axis=0)
    free = lr.SecondOrderSystem(np.eye(8), None, strain.T @ strain, np.eye(8)[0], np.eye(8)[7], rayleigh=(0, 0.05))
    model = lr.reduce(free, lr.Modal(), order=4).model
    joined = np.block([[model.A.toarray(), model.B], [np.zeros((1, 9))]])
    t = np.geomspace(0.1, 250, 30)
    expected = [(model.C @ sl.expm(joined * time)[:8, 8] + model.D).item() for time in t]
    np.testing.assert_allclose(lr.simulate(model, t, "step").ravel(), expected, atol=1e-8 * max(expected))
