"""Starting a module's `main` in a process of its own, which does not outlive its parent."""

from __future__ import annotations

import contextlib
import importlib
import os
import signal
import subprocess
import sys

from lrsolve.runtime.address_space import fit_blas_threads

OUT_OF_MEMORY = 75  # the exit status of a child that has stopped itself at its budget; Python uses no such status

_PR_SET_PDEATHSIG = 1


def spawn(module: str) -> subprocess.Popen[bytes]:
    """The process, with pipes to its standard input and output. On Linux it ends with the calling thread."""
    # -P keeps the current folder, which may be a download, off the path; the path is this process's own.
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    command = [sys.executable, "-P", "-m", __name__, module]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)


def _become(module: str) -> None:
    # Both ends are left to the system, because a long LAPACK call keeps all Python code from running.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    if sys.platform == "linux":
        with contextlib.suppress(ImportError, OSError, AttributeError):
            import ctypes

            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    fit_blas_threads()
    importlib.import_module(module).main()


if __name__ == "__main__":
    _become(sys.argv[1])
