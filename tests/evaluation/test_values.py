"""`lr.hankel_values`."""

import numpy as np
import pytest
import scipy.sparse as sp

import lrsolve as lr
from support import models


@pytest.mark.parametrize("system", [models.random_stable(), models.random_stable(dt=1), models.convection(21)])
def test_the_values_are_those_of_dense_gramians(system):
    found, wanted = lr.hankel_values(system), models.hankel_values(system)
    count = np.count_nonzero(wanted > 1e-4 * wanted[0])
    assert found[:count] == pytest.approx(wanted[:count], rel=1e-6)


def test_only_resolved_values_are_given():
    system = models.convection(21)
    rough, fine = (lr.hankel_values(system, accuracy=accuracy) for accuracy in (1e-3, 1e-12))
    assert len(rough) < len(fine)
    assert np.abs(rough - fine[: len(rough)]).max() <= 2e-3 * fine[0]


def test_unstable_and_improper_systems():
    unstable = lr.System(np.diag([1.0, -2]), [1, 1], [1, 1])
    with pytest.raises(lr.UnstableError, match="keep_unstable"):
        lr.hankel_values(unstable)
    assert lr.hankel_values(unstable, keep_unstable=True) == pytest.approx([0.25])
    assert lr.hankel_values(unstable[0, 0], stability_shift=2).sum() == pytest.approx(0.5 + 0.125)
    improper = lr.System(np.diag([-2.0, 1, 1]), [1, 0, 1], [1, 1, 0], E=[[1, 0, 0], [0, 0, 1], [0, 0, 0]])
    assert lr.hankel_values(improper) == pytest.approx([0.25])


def test_values_that_are_left_out_above_the_accuracy_get_a_warning():
    rates = np.logspace(-3, 5, 700)
    B = np.random.default_rng(0).standard_normal((700, 2)) * rates[:, None] ** 0.4
    with pytest.warns(lr.LrsolveWarning, match="left out"):
        lr.hankel_values(lr.System(sp.diags_array(-rates), B, B.T), solver="rksm", accuracy=1e-4)
