"""IRKA, held against the conditions for optimality on the full model and against dense H₂ norms."""

import numpy as np
import pytest
import scipy.linalg as sl
import scipy.sparse as sp

import lrsolve as lr
from support import models


def h2_error(system, model):
    A, B, C = models.standard(system)[:3]
    A, B, C = sl.block_diag(A, model.A), np.vstack([B, model.B]), np.hstack([C, -model.C])
    return np.sqrt(np.trace(C @ models.gramian(A, B, system.discrete) @ C.T))


def tangents(system, point, b, c):
    """H b, cᵀH and cᵀH′b without D."""
    E = sp.csc_array(sp.eye_array(system.n) if system.E is None else system.E)
    factor = sp.linalg.splu(sp.csc_array(complex(point) * E - sp.csc_array(system.A)))
    x = factor.solve(system.B @ b + 0j)
    y = factor.solve(system.C.T @ c + 0j, trans="T")
    return system.C @ x, y @ system.B, -y @ (E @ x)


def interpolation_error(system, model):
    poles, X = np.linalg.eig(model.A)
    worst = 0.0
    for pole, b, c in zip(poles, np.linalg.solve(X, model.B), (model.C @ X).T, strict=True):
        point = 1 / pole if system.discrete else -pole
        for full, small in zip(tangents(system, point, b, c), tangents(model, point, b, c), strict=True):
            worst = max(worst, np.linalg.norm(full - small) / np.linalg.norm(full))
    return worst


SYSTEMS = {
    "dense": lambda: models.random_stable(14, seed=1),
    "discrete": lambda: models.random_stable(14, dt=0.1, seed=1),
    "heat": lambda: models.heat(21),
    "convection": lambda: models.convection(21),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_it_interpolates_and_beats_balanced_truncation(name):
    system = SYSTEMS[name]()
    result, start = lr.reduce(system, [lr.IRKA(step_tol=1e-8), lr.BT()], order=6)
    assert result.details["converged"]
    assert result.stable
    assert interpolation_error(system, result.model) < 1e-7 < interpolation_error(system, start.model)
    assert result.error_bound == pytest.approx(h2_error(system, result.model), rel=1e-4)
    assert result.details["h2_error_of_bt"] == pytest.approx(h2_error(system, start.model), rel=1e-4)
    assert result.error_bound < result.details["h2_error_of_bt"]


def test_the_optimum_of_one_pole_is_that_of_a_search():
    """For r/(s + p), the best r leaves the error ‖H‖² − 2p·H(p)²."""
    rates = np.array([1.0, 3.0, 20.0])
    p = np.linspace(1, 6, 500001)
    best = p[np.argmax(2 * p * (1 / (p[:, None] + rates)).sum(axis=1) ** 2)]
    result = lr.reduce(lr.System(-np.diag(rates), np.ones(3), np.ones(3)), lr.IRKA(step_tol=1e-9), order=1)
    assert -result.model.A.item() == pytest.approx(best, abs=1e-4)


def test_a_cascade_with_no_basis_of_eigenvectors():
    system = lr.System(np.eye(12, k=-1) - np.eye(12), np.eye(12, 1), np.eye(1, 12, 11))
    result = lr.reduce(system, lr.IRKA(step_tol=1e-8), order=4)
    assert interpolation_error(system, result.model) < 1e-7


def test_an_unconverged_iteration_says_so():
    system = models.heat(12)
    with pytest.warns(lr.LrsolveWarning, match="not converged"):
        result = lr.reduce(system, lr.IRKA(max_iterations=2), order=6)
    assert (result.details["converged"], result.details["iterations"], result.stable) == (False, 2, True)
    assert h2_error(system, result.model) <= result.details["h2_error_of_bt"] * (1 + 1e-6)


def test_the_full_order_needs_no_step():
    result = lr.reduce(models.random_stable(3), "irka", order=3)
    assert (result.details["converged"], result.details["iterations"]) == (True, 0)
    assert result.error_bound < 1e-10


def test_it_is_saved_and_truncated(tmp_path):
    result = lr.reduce(models.heat(8), lr.IRKA(step_tol=1e-5), order=5)
    lr.save(tmp_path / "rom.mat", result.truncate(order=4))
    loaded = lr.load_reduction(tmp_path / "rom.mat")
    assert (loaded.method, loaded.order, loaded.details["converged"]) == (result.method, 4, True)


@pytest.mark.parametrize("fields", [{"step_tol": 0}, {"max_iterations": 0.5}])
def test_bad_parameters(fields):
    with pytest.raises(lr.InputError, match=next(iter(fields))):
        lr.IRKA(**fields)


def test_the_rail(data):
    system = models.benchmark(data, "rail/rail_5177")
    result = lr.reduce(system, "irka", order=20)
    assert interpolation_error(system, result.model) < 1e-5
    assert lr.h2_norm(system, result) == pytest.approx(result.error_bound, rel=1e-4)
    assert result.error_bound < 0.5 * result.details["h2_error_of_bt"]


def test_directions_have_to_settle_too(data):
    system = models.benchmark(data, "rail/rail_1357")
    assert interpolation_error(system, lr.reduce(system, "irka", order=2).model) < 1e-3


def test_two_equal_subsystems():
    """Their poles are double, so that only the spaces of their directions can settle."""
    rates = np.tile([1.0, 4.0, 30.0, 100.0], 2)
    twice = lr.System(-np.diag(rates), np.kron(np.eye(2), np.ones((4, 1))), np.kron(np.eye(2), np.ones(4)))
    result, once = lr.reduce(twice, "irka", order=4), lr.reduce(twice[0, 0], "irka", order=2)
    assert result.error_bound == pytest.approx(2**0.5 * once.error_bound, rel=1e-6)
