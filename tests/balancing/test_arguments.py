"""What `lr.reduce` and its neighbours take, and what they answer to a call that was meant otherwise."""

import re

import numpy as np
import pytest
import scipy.signal

import lrsolve as lr
from support import models

SYSTEM = models.random_stable(8, 1, 1)


def test_the_default_tolerance_is_applied_and_stated():
    system = lr.gallery.fom()
    result = lr.reduce(system)
    assert 2 * result.hsv[result.order :].sum() <= 1e-4 * result.hsv[0] < 2 * result.hsv[result.order - 1 :].sum()
    assert "0.0001·σ(1)" in repr(result)
    assert "default_tol" not in result.truncate(order=12).details


def test_a_method_that_sets_its_order_needs_no_default():
    modal, balanced = lr.reduce(lr.gallery.plate(300), [lr.Modal(0, 1e6), lr.BT()])
    assert "default_tol" not in modal.details
    assert balanced.details["default_tol"] == 1e-4


@pytest.mark.parametrize("library", ["control", "pymor", "scipy", "path", "text", "result"])
def test_a_system_may_be_what_users_have(library, tmp_path):
    lr.save(tmp_path / "model.mat", SYSTEM)
    own = {"path": tmp_path / "model.mat", "text": str(tmp_path / "model.mat"), "result": lr.reduce(SYSTEM, order=8)}
    if library not in own:
        pytest.importorskip(library)
    model = own.get(library) or lr.convert(SYSTEM, library)
    values = pytest.approx(models.hankel_values(SYSTEM)[:3], rel=1e-8)
    assert lr.reduce(model, order=3).hsv[:3] == values
    assert lr.hankel_values(model)[:3] == values
    assert lr.h2_norm(SYSTEM, model) < 1e-10
    assert np.abs((SYSTEM - model).response([1.0])).max() < 1e-10
    assert lr.simulate(model, [0, 1], "step") == pytest.approx(lr.simulate(SYSTEM, [0, 1], "step"))
    assert pytest.approx(SYSTEM.response([1, 2])) == lr.FrequencyData.sample(model, [1, 2]).H
    assert lr.TLBT(1).gramians(model)[0].Z.shape[0] == 8
    assert lr.WeightedBT(input=model).input.n == 8


def test_a_transfer_function_is_reduced():
    assert lr.reduce(scipy.signal.lti([1], [1, 3, 2]), order=2).hsv == pytest.approx(
        [(17**0.5 + 3) / 24, (17**0.5 - 3) / 24]
    )


def test_a_method_by_its_name():
    assert [result.method for result in lr.reduce(SYSTEM, ["BT", "lqgbt"], order=3)] == [lr.BT(), lr.LQGBT()]


@pytest.mark.parametrize(
    ("arguments", "keywords", "advice"),
    [
        ((5,), {}, "lr.reduce(system, order=5)"),
        ((1e-3,), {}, "lr.reduce(system, tol=0.001)"),
        ((), {"oder": 5}, "Did you mean 'order'"),
        ((), {"band": (1, 10)}, "lr.reduce(system, lr.FLBT(low=1, high=10), order=…)"),
        ((), {"band": (1, 10), "hz": True}, "lr.FLBT(low=1, high=10, hz=True)"),
        (("modal",), {"band": (1, 10)}, "lr.Modal(low=1, high=10)"),
        ((), {"time": 3}, "lr.TLBT(end=3)"),
        ((), {"certify": True}, "lr.reduce(system, lr.BT(certify=True), order=…)"),
        ((lr.LQGBT(),), {"match_dc": True}, "lr.LQGBT(match_dc=True)"),
        ((), {"X0": np.ones((8, 3))}, "lr.ShiftBT(X0=…)"),
        (("tlbt",), {}, "lr.TLBT(end=…)"),
        (("irak",), {}, "Did you mean 'irka'"),
        ((lr.BT,), {}, "lr.reduce(system, lr.BT(), order=…)"),
    ],
)
def test_errors_show_the_call_that_was_meant(arguments, keywords, advice):
    with pytest.raises(lr.InputError, match=re.escape(advice)):
        lr.reduce(SYSTEM, *arguments, **keywords)


def test_a_reversed_window_shows_the_call():
    with pytest.raises(lr.InputError, match=re.escape("TLBT(end=1, start=0)")):
        lr.TLBT(0, 1)


def test_matrices_are_no_system():
    with pytest.raises(lr.InputError, match=re.escape("lr.System(A, B, C)")):
        lr.reduce(np.eye(2))


def test_an_order_is_not_taken_for_a_parameter_of_the_method():
    with pytest.raises(lr.InputError, match=r"lr.BT\(\), order=5"):
        lr.BT(5)
    with pytest.raises(TypeError):
        lr.IRKA(10)
