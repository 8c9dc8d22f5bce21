import signal
import sys
import time

import psutil
import pytest

from support.files import start

# It orders a cube, on another thread if asked, and says when METIS is about to begin.
PROGRAM = """
import resource, signal, sys, threading
import numpy as np, psutil, scipy.sparse as sp
from lrsolve import _kernels
from lrsolve.linalg.dissection import dissection_order
from lrsolve.linalg.structure import compiled

resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
line = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(40, 40))
cube = sp.csr_array(sp.kronsum(sp.kronsum(line, line), line))
graph = _kernels.Graph([compiled(cube)])

def order():
    print("ordering", flush=True)
    assert np.array_equal(np.sort(dissection_order(graph)), np.arange(40**3))
    print("ordered", flush=True)

def order_on_a_thread():
    thread = threading.Thread(target=order)
    thread.start()
    thread.join()
"""


def let_work(process, seconds):
    """By its processor time, which on a busy machine too gets it past the first moment of METIS."""
    goal = process.cpu_times().user + seconds
    deadline = time.monotonic() + 15 * seconds  # a fast machine may have finished by then
    while process.cpu_times().user < goal and time.monotonic() < deadline:
        time.sleep(0.005)


def signalled(scene, number):
    with start("-c", PROGRAM + scene, command=[sys.executable]) as process:
        assert process.stdout.readline() == "ordering\n"
        let_work(psutil.Process(process.pid), 0.2)
        process.send_signal(number)
        process.wait(timeout=120)
        return process.returncode, process.stdout.read().split()


@pytest.mark.parametrize("call", ["order", "order_on_a_thread"])
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGABRT])
def test_a_signal_during_metis_ends_the_process_as_it_should(call, number):
    status, _ = signalled(f"{call}()\nsignal.pause()", number)
    assert status == -number


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGABRT, signal.SIGINT])
def test_the_programs_own_handler_gets_the_signal_and_the_order_is_whole(number):
    scene = f"""
arrived = threading.Event()
signal.signal({number:d}, lambda *_: arrived.set())
order_on_a_thread()
assert arrived.wait(60)
"""
    assert signalled(scene, number) == (0, ["ordered"])


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the limit")
def test_metis_without_memory_raises_an_error():
    scene = """
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**23 + 2**20, resource.RLIM_INFINITY))
try:
    order()
except MemoryError:
    print("refused")
"""
    # Without a fixed threshold, the heap would keep enough free memory from the making of the graph.
    command = ["env", "MALLOC_MMAP_THRESHOLD_=65536", sys.executable]
    out, err = start("-c", PROGRAM + scene, command=command).communicate(timeout=120)
    assert out.split() == ["ordering", "refused"], err
