"""Only one scikit-sparse can be installed, so a dense model of the interface of 0.5 stands in for that version."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg as sl
import scipy.sparse as sp

from lrsolve.linalg.family import MatrixFamily


class CholeskyFactor:
    def __init__(self, A, *, lower=True, order="default", sym_kind=None, supernodal_mode=None):
        assert (A.format, order, supernodal_mode) == ("csc", "natural", "supernodal")

    def factorize(self, A, ldl=None, beta=0.0):
        self.factor = sl.cho_factor(A.toarray())

    def solve(self, b, system="A"):
        return sl.cho_solve(self.factor, b)


@pytest.mark.parametrize("version", ["installed", "0.5"])
@pytest.mark.parametrize(("weights", "sign"), [([1.0, 0.0], -1), ([0.0, 1.0], 1), ([1.0, -2.0], -1), ([1.0, 1.1], 0)])
def test_both_interfaces_solve_and_tell_a_definite_matrix(monkeypatch, version, weights, sign):
    if version == "installed":
        pytest.importorskip("sksparse.cholmod", reason="the cholmod extra is not installed")
    else:
        module = SimpleNamespace(CholeskyFactor=CholeskyFactor, CholmodNotPositiveDefiniteError=sl.LinAlgError)
        monkeypatch.setitem(sys.modules, "sksparse.cholmod", module)
    A = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(40, 40))
    family = MatrixFamily([A, sp.eye_array(40)], "cholmod")
    X = np.random.default_rng(0).standard_normal((40, 3))
    factor = family.factor(weights)
    np.testing.assert_allclose(family.matrix(weights) @ factor.solve(X), X, atol=1e-10)
    assert factor.sign == sign
    assert bool(family.work.fallbacks) == (sign == 0)
