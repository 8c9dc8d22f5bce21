import queue
import sys
import threading

import pytest

from lrsolve.runtime.keeper import Kept
from support.files import start


def test_an_object_is_freed_where_it_was_made():
    threads = queue.SimpleQueue()

    class Witness:
        def __init__(self):
            threads.put(threading.current_thread())

        def __del__(self):
            threads.put(threading.current_thread())

    kept = Kept(Witness)
    maker = threads.get()
    assert isinstance(kept.value, Witness)
    assert threads.empty()
    del kept
    assert threads.get(timeout=60) is maker


def test_an_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        Kept(lambda: 1 / 0)


LEAK = """
import threading, time
import psutil, scipy.sparse as sp
from lrsolve.linalg.family import MatrixFamily

line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(120, 120))
family = MatrixFamily([sp.kronsum(line, line)], "superlu")
sizes = []
for _ in range(12):
    factors = []
    thread = threading.Thread(target=lambda: factors.append(family.factor([1j])))
    thread.start()
    thread.join()
    one = factors.pop().nbytes
    while threading.active_count() > 1:
        time.sleep(0.001)
    sizes.append(psutil.Process().memory_info().rss)
print((sizes[-1] - sizes[1]) / one)
"""


def test_superlu_factors_that_another_thread_drops_leave_neither_memory_nor_threads():
    with start("-c", LEAK, command=[sys.executable]) as process:
        try:
            out, err = process.communicate(timeout=120)
        finally:
            process.kill()
    assert process.returncode == 0, err
    assert float(out) < 3  # ten would be a leak of each


def test_a_program_that_ends_with_a_live_factor_ends_well():
    program = """
import scipy.sparse as sp
from lrsolve.linalg.family import MatrixFamily
factor = MatrixFamily([sp.eye_array(50)], "superlu").factor([1.0])
"""
    process = start("-c", program, command=[sys.executable])
    assert process.communicate(timeout=120) == ("", "")
    assert process.returncode == 0
