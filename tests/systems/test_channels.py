"""`system - model` and `system[outputs, inputs]`."""

import numpy as np
import pytest

import lrsolve as lr
from lrsolve.systems.system import with_names
from support import models

OMEGA = [0.0, 0.7, 30.0]


@pytest.mark.parametrize(
    "system", [models.heat(6), models.descriptor()[0], models.chain(6), models.random_stable(dt=0.1)]
)
def test_the_difference_is_the_system_of_the_error(system):
    result = lr.reduce(system, order=4)
    error = system - result
    expected = models.response(system, OMEGA) - models.response(result.model, OMEGA)
    assert error.n == system.n + 4
    assert error.response(OMEGA) == pytest.approx(expected, abs=1e-10)
    assert models.response(error, OMEGA) == pytest.approx(expected, abs=1e-10)  # from its matrices
    assert (result - system).response(OMEGA) == pytest.approx(-expected, abs=1e-10)
    assert error[1, 0].response(OMEGA) == pytest.approx(expected[:, 1:2, :1], abs=1e-10)
    assert lr.hinf_norm(error) == pytest.approx(lr.hinf_norm(system, result))
    assert lr.hankel_values(error)[0] == pytest.approx(lr.hankel_norm(system, result), rel=1e-6)
    t = np.array([0, 0.2, 0.5])
    assert lr.simulate(error, t, "step") == pytest.approx(
        lr.simulate(system, t, "step") - lr.simulate(result, t, "step"), abs=1e-7
    )


def test_systems_that_do_not_match_are_not_subtracted():
    with pytest.raises(lr.InputError, match="2 inputs and 3 outputs"):
        models.random_stable() - models.random_stable(m=1)
    with pytest.raises(lr.InputError, match="sampling times"):
        models.random_stable() - models.random_stable(dt=1)


def test_channels_by_index_slice_list_and_name():
    system = models.random_stable(5, 3, 4)
    system.input_names, system.output_names = ("a", "b", "c"), ("w", "x", "y", "z")
    H = system.response(OMEGA)
    assert system[-1, :].response(OMEGA) == pytest.approx(H[:, 3:])
    assert system[1:3, np.array([2, 0])].response(OMEGA) == pytest.approx(H[:, 1:3][:, :, [2, 0]])
    part = system[["z", 0], "b"]
    assert part.response(OMEGA) == pytest.approx(H[:, [3, 0], 1:2])
    assert (part.output_names, part.input_names) == (("z", "w"), ("b",))


def test_a_structure_stays_one():
    plate = lr.gallery.plate(300)
    part = plate[0, 0]
    assert isinstance(part, lr.SecondOrderSystem)
    assert part.response([1e4]) == pytest.approx(plate.response([1e4])[:, :1, :1])


@pytest.mark.parametrize(
    ("key", "cause"),
    [(0, "outputs, inputs"), ((3, 0), "no output 3"), ((0, "u"), "no input 'u'"), ((0, slice(0)), "no input")],
)
def test_bad_channels(key, cause):
    with pytest.raises(lr.InputError, match=cause):
        models.random_stable()[key]


def test_a_difference_refuses_channels_in_another_order():
    system = with_names(lr.System(-np.eye(2), np.eye(2), np.diag([1.0, 5.0])), ("a", "b"), ("x", "y"))
    swapped = system[:, ["b", "a"]]
    with pytest.raises(lr.InputError, match="different orders"):
        system - swapped
    assert not (system - swapped[system.output_names, system.input_names]).response([1.0]).any()
    with pytest.raises(lr.InputError, match="as a list"):
        system["x":"y", 0]
