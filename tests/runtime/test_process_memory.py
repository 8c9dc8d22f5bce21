"""The memory of a whole process: `--memory`, and the limits that `ulimit` sets."""

import json
import sys

import pytest

import lrsolve as lr
from lrsolve.runtime.advice import advice_of_function
from support.files import COMMAND, cli, start

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the figures are those of Linux")

# A small process in between, because a child's peak starts from its parent's.
MEASURE = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
print(status, 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
# Its estimates pass, but the model and the factors together take over 250 MB.
LARGE = "gallery:steel:80000"


def measured(*arguments):
    """The exit status, the peak of the largest process in MB, and all that was printed."""
    out, err = start(*arguments, command=[sys.executable, "-c", MEASURE, *COMMAND]).communicate(timeout=300)
    status, peak = out.split()[-2:]
    return int(status), int(peak) / 1e6, out + err


def under_ulimit(flag, megabytes, *command):
    shell = ["bash", "-c", f'ulimit {flag} {1000 * megabytes} && exec "$@"', "bash"]
    with start(*command, command=shell) as process:
        try:
            out, err = process.communicate(timeout=120)
        finally:
            process.kill()
    return process.returncode, out + err


def test_a_model_that_fits_is_reduced_within_the_budget():
    status, peak, text = measured("reduce", "gallery:steel:20000", "-r", 20, "--memory", "200MB", "--threads", 2)
    assert status == 0, text
    assert peak <= 200


def test_a_command_stops_at_its_budget_and_writes_nothing(tmp_path):
    status, peak, text = measured("reduce", LARGE, "-r", 50, "--memory", "200MB", "-o", tmp_path / "rom.mat")
    assert status == 1
    assert "200 MB" in text
    assert peak <= 220  # on a busy machine the watch can be late
    assert not list(tmp_path.iterdir())


def test_a_worker_stops_at_its_share_and_the_batch_goes_on(tmp_path):
    (tmp_path / "jobs.toml").write_text(f'order = 20\nmodels = ["{LARGE}", "gallery:fom:50"]')
    _, peak, text = measured("batch", tmp_path / "jobs.toml", "-o", tmp_path / "out", "--memory", "300MB")
    jobs = json.loads((tmp_path / "out" / "summary.json").read_text())["jobs"]
    assert [job["status"] for job in jobs] == ["memory", "reduced"], text
    assert peak <= 220


def test_the_watch_imports_nothing_on_its_own_thread():
    program = """
import sys, threading
from lrsolve.runtime.watch import watched
importers = set()
sys.addaudithook(lambda event, _: event in ("import", "ctypes.dlopen") and importers.add(threading.get_ident()))
stopped = threading.Event()
with watched(1, lambda message: stopped.set()):
    assert stopped.wait(60)
print(importers <= {threading.get_ident()})
"""
    assert start("-c", program, command=[sys.executable]).communicate(timeout=120)[0] == "True\n"


def test_a_refusal_says_how_much_is_needed(capsys, tmp_path):
    assert "at least 130 MB" in cli(capsys, "info", "gallery:fom", "--memory", "50MB")[2]
    dense = cli(capsys, "reduce", "gallery:steel:5000", "--solver", "dense", "--memory", "1GB")[2]
    assert "1 GB for the whole process, which needs at least 2" in dense
    (tmp_path / "jobs.toml").write_text('order = 2\nmodel = "gallery:fom:50"')
    batch = cli(capsys, "batch", tmp_path / "jobs.toml", "-o", tmp_path / "out", "--memory", "200MB")[2]
    assert "at least 230 MB" in batch


def test_in_a_program_the_budget_is_for_arrays_alone():
    with lr.limits(memory="20MB"):
        assert lr.reduce(lr.gallery.steel(1000), order=5).order == 5


@pytest.mark.parametrize("flag", ["-v", "-d"])
def test_under_ulimit_a_command_gives_a_result_or_a_reason(flag):
    command = *COMMAND, "reduce", "gallery:steel:5000", "-r", 10
    assert under_ulimit(flag, 600, *command)[0] == 0
    for megabytes, solver in (200, "auto"), (600, "dense"):
        status, text = under_ulimit(flag, megabytes, *command, "--solver", solver)
        assert status == 1
        assert "ulimit" in text


CROWDED = """
import resource
import numpy as np, psutil, scipy.linalg
import lrsolve as lr
from lrsolve.runtime.resources import memory_budget

resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 250 * 10**6, resource.RLIM_INFINITY))
assert 0 < memory_budget() < 250 * 10**6
A = np.ones((300, 300))
ballast = []
try:
    while True:
        ballast.append(np.empty(10**6))
except MemoryError:
    ballast.pop()
print((A @ A)[0, 0], scipy.linalg.blas.dgemm(1, A, A)[0, 0])
"""


def test_blas_has_its_buffers_although_arrays_fill_the_address_space():
    assert under_ulimit("-c", 0, sys.executable, "-c", CROWDED) == (0, "300.0 300.0\n")


def test_memory_that_the_system_refuses_is_an_error_of_ours():
    with pytest.raises(lr.MemoryLimitError, match="ulimit"), advice_of_function(lr.reduce):
        bytearray(2**62)
