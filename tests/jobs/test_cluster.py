import contextlib
import json
import socket
import sys
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import lrsolve as lr
from lrsolve.jobs import cluster
from lrsolve.jobs.plan import plan
from lrsolve.jobs.pool import Terms
from support.files import cli, start, wait_for, write_market, write_model
from support.models import hankel_values, random_stable

distributed = pytest.importorskip("distributed")


@contextlib.contextmanager
def dask(program, *arguments):
    """`dask scheduler` or `dask worker`, on loopback only."""
    options = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    command = [sys.executable, "-m", "dask", program]
    with start(*arguments, *options, command=command, stdout=None, stderr=None) as process:
        try:
            yield process
        finally:
            process.kill()


def test_all_results_arrive_although_a_worker_is_killed(tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_TEMPORARY_DIRECTORY", str(tmp_path))
    (tmp_path / "models").mkdir()
    for seed in range(12):
        write_model(tmp_path / "models" / f"m{seed:02}.mat", random_stable(seed=seed))
    with contextlib.ExitStack() as stack:
        contact = tmp_path / "scheduler.json"
        stack.enter_context(dask("scheduler", "--port", 0, "--scheduler-file", contact))
        address = json.loads(
            wait_for(lambda: contact.exists() and contact.read_text().endswith("}") and contact.read_text())
        )["address"]
        workers = [stack.enter_context(dask("worker", address, "--nthreads", 1, "--no-nanny")) for _ in range(2)]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        batch = start("batch", tmp_path / "models", "-o", tmp_path / "out", "-r", 3, "--scheduler", address, "--json")
        stack.callback(batch.kill)
        wait_for(psutil.Process(workers[0].pid).children)
        workers[0].kill()
        out, err = batch.communicate(timeout=180)
    assert batch.returncode == 0, err
    jobs = json.loads(out)["jobs"]
    assert len(jobs) == 12
    for seed, job in enumerate(jobs):
        found = lr.load_reduction(tmp_path / "out" / job["output"]).hsv
        np.testing.assert_allclose(found[:3], hankel_values(random_stable(seed=seed))[:3], rtol=1e-8)


def test_a_scheduler_that_is_not_there_is_bad_input(capsys, tmp_path):
    write_model(tmp_path / "m.mat", random_stable())
    with (
        socket.socket() as silent,
        pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "0.2s"}),
    ):
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        status, _, err = cli(capsys, "batch", tmp_path, "-o", tmp_path / "out", "-r", 2, "--scheduler", address)
    assert status == 2
    assert "Cannot reach a Dask scheduler" in err


@pytest.mark.parametrize("missing", ["A", "E"])
def test_a_worker_waits_for_a_file_and_else_fails_the_job_for_this_run(tmp_path, monkeypatch, missing):
    (tmp_path / "models").mkdir()
    for name, matrix in {"A": -np.diag([1.0, 2.0]), "B": np.eye(2), "C": np.eye(2), "E": 2 * np.eye(2)}.items():
        write_market(tmp_path / "models" / f"m.{name}", matrix)
    parcel = cluster._Parcel(plan(tmp_path / "models", {"order": 1}, tmp_path / "out"), Terms(1, 10**9, compare=False))
    host = SimpleNamespace(state=SimpleNamespace(nthreads=1), memory_manager=SimpleNamespace(memory_limit=None))
    monkeypatch.setattr(distributed, "get_worker", lambda: host)
    file = tmp_path / "models" / f"m.{missing}"
    away = file.rename(tmp_path / "away")

    monkeypatch.setattr(cluster, "time", SimpleNamespace(sleep=lambda _: None))
    (answer,) = cluster._run_group(parcel)
    assert answer["status"] == "failed"
    assert file.name in answer["message"]

    monkeypatch.setattr(cluster, "time", SimpleNamespace(sleep=lambda _: away.rename(file)))
    with contextlib.closing(cluster._own.worker):
        (answer,) = cluster._run_group(parcel)
    assert answer["status"] == "reduced"
