"""The Hankel norm of HNA's error, by dense Gramians."""

import math

import numpy as np
import pytest

import lrsolve as lr
from support import models


def largest_error(system, model):
    omega = np.linspace(0, math.pi / system.dt, 200) if system.discrete else np.geomspace(1e-4, 1e6, 200)
    return np.linalg.norm(system.response(omega) - model.response(omega), 2, axis=(1, 2)).max()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("dt", [None, 0.1])
@pytest.mark.parametrize(("m", "p"), [(1, 1), (2, 3), (3, 1)])
def test_the_error_is_the_first_neglected_value(seed, dt, m, p):
    system = models.random_stable(9, m, p, dt, seed)
    values = models.hankel_values(system)
    result = lr.reduce(system, lr.HNA(), order=3)
    assert (result.order, result.stable) == (3, True)
    assert models.hankel_values(system - result)[0] == pytest.approx(values[3], rel=1e-6)
    assert result.details["hankel_error"] == pytest.approx(values[3], rel=1e-6)
    assert largest_error(system, result.model) <= result.error_bound < 2 * values[3:].sum()


@pytest.mark.parametrize("system", [models.heat(50), models.convection(25), models.descriptor()[0], lr.gallery.fom()])
def test_through_a_surrogate(system):
    result = lr.reduce(system, "hna", order=8)
    assert lr.hankel_norm(system, result) == pytest.approx(result.hsv[8], rel=1e-6)
    assert lr.hinf_norm(system, result) <= result.error_bound


def test_one_state_less_leaves_an_all_pass_error():
    system = models.random_stable(5, 1, 1)
    result = lr.reduce(system, "hna", order=4)
    errors = np.abs((system - result).response(np.geomspace(1e-2, 1e2, 9)))
    assert errors.ravel() == pytest.approx(np.full(9, result.hsv[4]), rel=1e-7)


def test_equal_values_go_together():
    rates = np.array([1.0, 5.0, 30.0])
    twice = lr.System(-np.diag(np.tile(rates, 2)), np.kron(np.eye(2), np.ones((3, 1))), np.kron(np.eye(2), np.ones(3)))
    with pytest.warns(lr.LrsolveWarning, match="equal Hankel values"):
        result = lr.reduce(twice, "hna", order=3)
    assert result.order == 2
    assert models.hankel_values(twice - result)[0] == pytest.approx(result.hsv[2], rel=1e-7)


def test_the_full_order_and_kept_modes():
    system = models.random_stable(4)
    assert largest_error(system, lr.reduce(system, "hna", order=4).model) < 1e-11
    unstable = lr.System(np.diag([1.0, -1, -2, -5, -9]), np.ones(5), np.ones(5))
    result = lr.reduce(unstable, "hna", order=3, keep_unstable=True)
    assert result.details["hankel_error"] == result.hsv[2]
    assert largest_error(unstable, result.model) <= result.error_bound


@pytest.mark.parametrize(("name", "order"), [("rail/rail_5177", 40), ("slicot/iss", 20), ("slicot/CDplayer", 12)])
def test_public_models(data, name, order):
    system = models.benchmark(data, name)
    result = lr.reduce(system, "hna", order=order)
    assert lr.hankel_norm(system, result) == pytest.approx(result.hsv[order], rel=1e-5)


def test_the_stable_part_may_get_no_states():
    system = lr.System(np.diag([1.0, -1, -2, -3]), np.ones(4), np.ones(4))
    result = lr.reduce(system, "hna", order=1, keep_unstable=True)
    assert result.model.A.item() == pytest.approx(1)
    omega = np.geomspace(1e-3, 1e3, 200)
    assert np.abs(system.response(omega) - result.model.response(omega)).max() <= result.error_bound
