import sys

import pytest
import scipy.linalg  # noqa: F401  (its BLAS has to be loaded before a limit is set)
from threadpoolctl import threadpool_info, threadpool_limits

from lrsolve.runtime.parallel import _controller, blas_for, blas_threads, checkpoint, parallel_map
from lrsolve.runtime.resources import cores
from support.files import start


def test_an_interrupt_stops_the_other_tasks():
    def task(index):
        if index == 0:
            raise KeyboardInterrupt
        while True:
            checkpoint()

    with pytest.raises(KeyboardInterrupt):
        parallel_map(task, range(2))


def blas_counts():
    """Of the libraries in use; the references of other tests load more."""
    used = {library.filepath for library in _controller("sksparse.cholmod" in sys.modules).lib_controllers}
    return {each["num_threads"] for each in threadpool_info() if each["filepath"] in used}


@pytest.mark.parametrize("allowed", [1, 2])
def test_a_large_dense_step_gets_the_threads_that_the_user_allows(allowed):
    with threadpool_limits(allowed):
        before = blas_counts()
        with blas_threads(1):
            with blas_for(1e12):
                assert max(blas_counts()) == min(allowed, cores())
            assert blas_counts() == {1}
        assert blas_counts() == before


@pytest.mark.parametrize("variable", ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"])
def test_the_variables_of_blas_hold(variable, monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    monkeypatch.setenv(variable, "1")
    program = """
from threadpoolctl import threadpool_info
from lrsolve.runtime.parallel import blas_for, blas_threads
with blas_threads(1), blas_for(1e12):
    print(max((each["num_threads"] for each in threadpool_info() if each["internal_api"] == "openblas"), default=1))
"""
    assert start("-c", program, command=[sys.executable]).communicate()[0] == "1\n"
