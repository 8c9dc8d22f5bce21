import csv
import json
import os
import random
import resource
import time

import numpy as np
import psutil
import pytest

import lrsolve as lr
from lrsolve.equations.dense.gramians import DenseGramians
from lrsolve.jobs.plan import plan
from lrsolve.jobs.pool import Terms, run_here
from lrsolve.jobs.run import run_jobs
from lrsolve.jobs.store import Store
from lrsolve.jobs.worker import Desk
from support.files import cli, cli_json, start, wait_for, write_model
from support.models import hankel_values, random_stable

SLOW = 'model = "gallery:steel:4000"\nsolver = "dense"'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("models")
    for seed in range(3):
        write_model(f"models/m{seed}.mat", random_stable(seed=seed))


def by_name(summary, key):
    return {job["name"]: job.get(key) for job in summary["jobs"]}


def test_a_folder_gives_models_and_summaries_with_a_row_for_each_refusal(capsys, tmp_path):
    write_model("models/=steps.mat", random_stable(dt=1))
    (tmp_path / "models" / "cut.mat").write_bytes((tmp_path / "models" / "m0.mat").read_bytes()[:300])
    status, out, _ = cli(capsys, "batch", "models", "-o", "out", "--tol", 0.01, "--relative")
    assert status == 1
    assert "5 jobs: 3 reduced, 2 refused" in out
    assert out.rindex("assumed:") < out.index("5 jobs") < out.index("  refused:")
    with open("out/summary.csv", encoding="utf-8") as file:
        rows = {row["name"]: row for row in csv.DictReader(file)}
    assert "needs a sampling time" in rows["steps_bt_tol0.01"]["message"]
    assert "truncated" in rows["cut_bt_tol0.01"]["message"]
    for seed, job in enumerate(json.loads((tmp_path / "out" / "summary.json").read_text())["jobs"][2:]):
        values = hankel_values(random_stable(seed=seed))
        np.testing.assert_allclose(lr.load_reduction(f"out/{job['output']}").hsv[:3], values[:3], rtol=1e-8)
        assert job["sampled_error"] - 1e-12 <= job["error_bound"] <= 0.01 * values[0]
        row = rows[job["name"]]
        size = lr.hinf_norm(lr.load(f"out/{job['output']}"))
        assert float(row["relative_bound"]) == pytest.approx(job["error_bound"] / size, rel=0.05)
        assert float(row["relative_sampled_error"]) == pytest.approx(job["sampled_error"] / size, rel=0.05)
    assert (tmp_path / "out" / "report.html").read_text().count("<figure>") == 9


def test_a_rerun_does_only_what_is_missing_or_changed(capsys, tmp_path):
    def redone(*flags, status=0):
        reused = by_name(cli_json(capsys, "batch", "models", "-o", "out", "-r", 2, *flags, status=status), "reused")
        return [name[:2] for name in reused if not reused[name]]

    assert redone() == ["m0", "m1", "m2"]
    os.utime("models/m0.mat")
    assert redone() == []
    write_model("models/m0.mat", random_stable(seed=7))
    (tmp_path / "out" / "m1_bt_r2.mat").write_text("damaged")
    assert redone() == ["m0", "m1"]
    assert redone("--negate-a", status=1) == ["m0", "m1", "m2"]
    assert not list((tmp_path / "out").glob("*.mat"))


def test_jobs_on_one_model_share_its_gramians(monkeypatch):
    solves, solve = [], DenseGramians.controllability
    monkeypatch.setattr(DenseGramians, "controllability", lambda *args: solves.append(1) or solve(*args))
    desk, request = Desk(), {"model": "models/m0.mat", **vars(Terms(1, 10**9)), "last": False}
    orders = [desk.answer({**request, "options": {"method": "bt", "order": order}})["order"] for order in (2, 3, 4)]
    assert (orders, len(solves)) == ([2, 3, 4], 1)


def test_a_job_that_hangs_is_one_row(capsys, tmp_path):
    (tmp_path / "jobs.toml").write_text(f'order = 2\n[[job]]\n{SLOW}\ntimeout = 0.5\n[[job]]\nmodel = "models/m0.mat"')
    summary = cli_json(capsys, "batch", "jobs.toml", "-o", "out", status=1)
    assert list(by_name(summary, "status").values()) == ["timeout", "reduced"]


def test_a_job_that_is_killed_is_one_row(tmp_path):
    (tmp_path / "jobs.toml").write_text(
        f'order = 2\n[[job]]\nmodel = "models/m0.mat"\n[[job]]\n{SLOW}\n[[job]]\nmodel = "gallery:fom:9"'
    )
    with start("batch", "jobs.toml", "-o", "out", "--workers", 1, "--json") as process:
        wait_for((tmp_path / "out" / "m0_bt_r2.mat").exists)
        (worker,) = psutil.Process(process.pid).children()
        worker.kill()
        summary = json.loads(process.communicate()[0])
    assert list(by_name(summary, "status").values()) == ["reduced", "killed", "reduced"]


def test_a_job_too_large_for_its_share_runs_alone_and_one_too_large_for_all_is_refused(tmp_path):
    (tmp_path / "jobs.toml").write_text('order = 2\nmodels = ["gallery:fom:820", "gallery:fom:3000"]\nsolver = "dense"')
    groups = [[job] for job in plan(tmp_path / "jobs.toml", {}, tmp_path / "out")]
    answers = {job.name: answer for job, answer in run_here(groups, Terms(2, 400 * 10**6, compare=False), None)}
    assert answers["fom-820_bt_r2"]["status"] == "reduced"
    assert "budget is 300 MB" in answers["fom-3000_bt_r2"]["message"]


def test_killing_at_random_moments_leaves_whole_files_and_the_rerun_the_same_results(capsys, tmp_path):
    (tmp_path / "jobs.toml").write_text(f'model = "models"\ntols = {[0.9**k for k in range(20)]}\nrelative = true')
    cli_json(capsys, "batch", "jobs.toml", "-o", "whole")
    rng, out = random.Random(0), tmp_path / "out"
    for progress in (1, 20):
        with start("batch", "jobs.toml", "-o", "out") as process:
            wait_for(lambda least=progress: len(list(out.glob("*.mat"))) >= least)
            workers = psutil.Process(process.pid).children()
            time.sleep(rng.uniform(0, 0.02))
            process.kill()
            # The workers share these streams, so they close only when no worker is left.
            process.communicate(timeout=60)
        assert not psutil.wait_procs([w for w in workers if w.is_running() and w.status() != "zombie"], timeout=10)[1]
        assert all(path.read_bytes() == (tmp_path / "whole" / path.name).read_bytes() for path in out.glob("*.mat"))
    assert sum(by_name(cli_json(capsys, "batch", "jobs.toml", "-o", "out"), "reused").values()) >= 19
    assert sorted(os.listdir(out)) == sorted(os.listdir("whole"))
    assert all(path.read_bytes() == (tmp_path / "whole" / path.name).read_bytes() for path in out.glob("*.mat"))


def test_writes_that_fail_leave_no_part_and_are_made_up_for(capsys):
    arguments = "batch", "models", "-o", "out", "-r", 6
    process = start(*arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (700, 700)))
    out, err = process.communicate()
    assert (process.returncode, out.count("File too large"), "Traceback" in err) == (1, 3, False)
    assert [name for _, _, names in os.walk("out") for name in names] == ["lock"]
    assert set(by_name(cli_json(capsys, *arguments), "status").values()) == {"reduced"}


def test_a_wrong_checksum_refuses_the_job(capsys, tmp_path):
    (tmp_path / "jobs.toml").write_text(f'order = 2\nmodel = "models/m0.mat"\nsha256 = "{"0" * 64}"')
    assert "checksum" in cli_json(capsys, "batch", "jobs.toml", "-o", "out", status=1)["jobs"][0]["message"]


def test_a_second_batch_in_a_folder_is_refused_until_the_first_is_killed(capsys, tmp_path):
    (tmp_path / "jobs.toml").write_text(f"order = 2\n[[job]]\n{SLOW}")
    second = "batch", "models", "-o", "out", "-r", 2
    with start("batch", "jobs.toml", "-o", "out") as first:
        try:
            wait_for(psutil.Process(first.pid).children)
            status, _, err = cli(capsys, *second)
        finally:
            first.kill()
    assert status == 2
    assert "Another batch is writing to out" in err
    assert os.listdir("out") == [".records"]
    assert cli(capsys, *second)[0] == 0


def test_a_file_that_is_away_for_a_moment_refuses_no_job_for_good(tmp_path):
    def execute(groups):
        return run_here(groups, Terms(1, 10**9, compare=False), 1)

    def execute_without_the_file(groups):
        os.rename("models/m0.mat", "away")
        return execute(groups)

    def statuses(executor):
        records = run_jobs(jobs, Store(tmp_path / "out", ".mat", False), executor)
        return [record["status"] for record in records]

    jobs = plan(tmp_path / "models", {"order": 2}, tmp_path / "out")[:1]
    assert statuses(execute_without_the_file) == ["failed"]
    os.rename("away", "models/m0.mat")
    assert statuses(execute) == ["reduced"]


def test_the_summaries_of_a_batch_with_other_jobs_are_kept(capsys, tmp_path):
    def orders(name):
        return set(by_name(json.loads((tmp_path / "out" / name).read_text()), "order").values())

    told = [cli(capsys, "batch", "models", "-o", "out", "-r", order, "--no-report")[2] for order in (2, 2, 3, 4)]
    assert ["summary.1.csv" in text for text in told] == [False, False, True, False]
    assert [orders(name) for name in ("summary.1.json", "summary.2.json", "summary.json")] == [{2}, {3}, {4}]
    assert "m0_bt_r2" in (tmp_path / "out" / "summary.1.csv").read_text()


@pytest.mark.parametrize("is_broken", [False, True])
def test_the_result_for_another_file_of_the_same_name_is_kept(capsys, tmp_path, is_broken):
    os.mkdir("others")
    write_model("others/m0.mat", random_stable(seed=7, dt=1 if is_broken else None))
    cli(capsys, "batch", "models", "-o", "out", "-r", 2, "--no-report")
    first = (tmp_path / "out" / "m0_bt_r2.mat").read_bytes()
    status, _, err = cli(capsys, "batch", "others", "-o", "out", "-r", 2, "--no-report")
    assert (status, "m0_bt_r2.1.mat, summary.1.csv" in err) == (is_broken, True)
    assert (tmp_path / "out" / "m0_bt_r2.1.mat").read_bytes() == first
    assert (tmp_path / "out" / "m0_bt_r2.mat").exists() != is_broken
