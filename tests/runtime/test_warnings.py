import ast
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg as sl

import lrsolve as lr
from lrsolve.equations.krylov.rksm import _positive_part
from lrsolve.errors import unwarned, warn
from lrsolve.runtime.parallel import parallel_map

ROOT = Path(lr.__file__).parent
FILTERING = {"catch_warnings", "simplefilter", "filterwarnings", "resetwarnings", "showwarning"}
# These run only in processes of our own: the commands and their workers.
OWNERS = ("cli/", "jobs/session.py", "jobs/trial_worker.py")


def touches_the_filters(path):
    nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
    return any(getattr(node, "attr", getattr(node, "name", None)) in FILTERING for node in nodes)


def test_the_library_leaves_the_warning_filters_alone():
    touching = [path.relative_to(ROOT).as_posix() for path in ROOT.rglob("*.py") if touches_the_filters(path)]
    assert [name for name in touching if not name.startswith(OWNERS)] == []


def test_unwarned_silences_its_own_tasks_and_no_other_thread():
    def warn_from_another_thread():
        silenced.wait(60)
        warn("other")

    def scene():
        other = threading.Thread(target=warn_from_another_thread)
        other.start()
        with unwarned():
            parallel_map(warn, ["own", "own too"])
            silenced.set()
            other.join()
        warn("after")

    silenced = threading.Event()
    with pytest.warns(lr.LrsolveWarning) as caught:
        scene()
    assert [str(each.message) for each in caught] == ["other", "after"]


def positive_part(H, b, discrete):
    return _positive_part(SimpleNamespace(b=b, schur=sl.schur(H)), discrete)


@pytest.mark.parametrize("discrete", [False, True])
def test_rksm_takes_the_positive_part_of_an_unstable_projection(discrete):
    rng = np.random.default_rng(0)
    H = rng.standard_normal((12, 12)) / 2
    b = rng.standard_normal((12, 2))
    identity = np.eye(12)
    operator = np.kron(H, H) - np.eye(144) if discrete else np.kron(H, identity) + np.kron(identity, H)
    weights, vectors = np.linalg.eigh(np.linalg.solve(operator, -(b @ b.T).ravel()).reshape(12, 12))
    assert weights[0] < 0 < weights[-1]
    L = positive_part(H, b, discrete)
    np.testing.assert_allclose(L @ L.T, vectors * np.maximum(weights, 0) @ vectors.T, atol=1e-9 * weights[-1])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("poles", "discrete"), [([1.0, -1.0], False), ([2.0, 0.5], True), ([-1.0, 0.5], True)])
def test_a_singular_projection_gives_no_warning(poles, discrete):
    assert np.isfinite(positive_part(np.diag(poles), np.ones((2, 1)), discrete)).all()
