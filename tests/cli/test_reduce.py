import os
import resource
import shlex

import numpy as np
import pytest

import lrsolve as lr
from support.files import assert_same_system, cli, cli_json, start, write_model
from support.models import hankel_values, heat, random_stable, response

SYSTEM = random_stable(10)
X0 = np.arange(10.0)
WEIGHT = lr.System([[-2.0]], [[2.0]], [[1.0]])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_model("m.mat", SYSTEM, x0=X0)
    write_model("w.mat", WEIGHT)
    np.savetxt("start.csv", X0[::-1])


def test_json_and_the_saved_model(capsys):
    found, values = cli_json(capsys, "reduce", "m.mat", "--order", 4, "-o", "rom.npz"), hankel_values(SYSTEM)
    np.testing.assert_allclose(found["hsv"][:5], values[:5], rtol=1e-8)
    assert (found["order"], found["stable"], found["output"]) == (4, True, "rom.npz")
    assert found["error_bound"] == pytest.approx(2 * values[4:].sum(), rel=1e-6)
    assert found["seconds"] > 0
    assert_same_system(lr.load("rom.npz"), lr.reduce(SYSTEM, order=4).model)


def test_the_summary_assumptions_and_warnings_go_to_their_streams(capsys):
    status, out, err = cli(capsys, "reduce", "m.mat", "--order", 40)
    assert status == 0
    assert "order 10, stable" in out
    assert [line.partition(":")[0] for line in err.splitlines() if line[0] != " "] == ["assumed", "warning"]


@pytest.mark.parametrize(
    ("flags", "method", "options"),
    [
        ("--tol 0.01 --relative", lambda: lr.BT(), {"tol": 0.01, "relative": True}),
        ("-r 3 --time 0.5 2 --modified", lambda: lr.TLBT(2, 0.5, modified=True), {}),
        ("-r 3 --band 0 0.1 --band 1 inf --hz --modified", lambda: lr.FLBT((0, 1), (0.1, np.inf), True, True), {}),
        ("-r 3 --method shiftbt --alpha 2 --beta 3", lambda: lr.ShiftBT(X0, alpha=2, beta=3), {}),
        ("-r 3,2 --initial start.csv --separate", lambda: lr.ShiftBT(X0[::-1], separate=True), {"order": (3, 2)}),
        ("-r 3 --method bt --initial start.csv", lambda: lr.PlainBT(X0[::-1]), {}),
        ("-r 3 --match-dc", lambda: lr.BT(match_dc=True), {}),
        ("-r 4 --method irka", lambda: lr.IRKA(), {"order": 4}),
        ("-r 3 --method hna", lambda: lr.HNA(), {}),
        ("-r 3 --input-weight w.mat", lambda: lr.WeightedBT(input=WEIGHT), {}),
        ("-r 3 --output-weight w.mat --modified", lambda: lr.WeightedBT(output=WEIGHT, modified=True), {}),
        ("-r 3 --gamma 100", lambda: lr.HinfBT(100), {}),
        ("-r 3 --stability-shift 0.5 --solver dense", lambda: lr.BT(), {"stability_shift": 0.5}),
    ],
)
@pytest.mark.filterwarnings("ignore::lrsolve.LrsolveWarning")
def test_flags_mean_what_the_library_call_means_and_the_command_reproduces_it(capsys, flags, method, options):
    expected = lr.reduce(SYSTEM, method(), **{"order": None if "tol" in options else 3, **options})
    found = cli_json(capsys, "reduce", "m.mat", *flags.split())
    again = cli_json(capsys, *shlex.split(found["command"])[1:])
    assert (found["method"], found["order"]) == (expected.method.name, expected.order)
    assert found["hsv"] == again["hsv"] == pytest.approx(expected.hsv, rel=1e-10)


def test_certify_and_keep_unstable_reach_the_library(capsys):
    write_model("heat.mat", heat(6))
    assert cli_json(capsys, "reduce", "heat.mat", "-r", 4, "--certify")["bound_kind"] == "certified"
    write_model("up.mat", lr.System(np.diag([1.0, -2, -3, -4]), np.ones(4), np.ones(4)))
    out = cli(capsys, "reduce", "up.mat", "-r", 2, "--keep-unstable")[1]
    assert ("order 2, UNSTABLE" in out, "σ(2)" in out, "σ(3)" in out) == (True, True, False)


def test_a_remote_unstable_pole_gets_a_band_as_its_remedy(capsys):
    write_model("fast.mat", lr.System(np.diag([-1.0, -2, -3, -4, -5, 1e6]), np.ones(6), np.ones(6)))
    assert "such as --band 0 50" in cli(capsys, "reduce", "fast.mat", "-r", 2)[2]


def test_samples_are_reduced_and_written_back(capsys):
    omega, system = np.geomspace(0.01, 100, 60), random_stable(4, 1, 1)
    H = response(system, omega).ravel()
    np.savetxt("sweep.csv", np.column_stack([omega, H.real, H.imag]), delimiter=",")
    flags = "reduce", "sweep.csv", "-r", 4, "--columns", "ri"
    assert cli(capsys, *flags)[0] == 2
    found = cli_json(capsys, *flags, "--unit", "rad/s", "-o", "fit.csv", "--report", "fit.html")
    assert found["hsv"][:4] == pytest.approx(hankel_values(system), rel=1e-5)
    np.testing.assert_allclose(lr.load("fit.csv").H.ravel(), H, rtol=1e-6)


@pytest.mark.parametrize(
    ("flags", "status", "cause"),
    [
        ("m.mat -r 0", 2, "at least 1"),
        ("m.mat -r 2.5", 2, "whole number"),
        ("m.mat -r 2 --tol 1", 2, "exactly one of"),
        ("m.mat -r 2 --relative", 2, "does not apply to --order"),
        ("m.mat -r 2 --method tbt", 2, "Did you mean 'tlbt'"),
        ("m.mat -r 2 --method tlbt", 2, "needs --time START END"),
        ("m.mat -r 2 --method bt --band 1 2", 2, "it belongs to flbt"),
        ("m.mat --band 1 -r 2", 2, ""),
        ("m.mat -r 2 --solver ado", 2, "Did you mean 'adi'"),
        ("m.mat -r 2 --var A", 2, "like A=Ared"),
        ("m.mat -r 2 --method augbt --var X0=", 2, "--initial FILE"),
        ("m.mat -r 2 --report r.pdf", 2, ".html"),
        ("m.mat -r 2 -o nowhere/rom.mat", 2, "does not exist"),
        ("m.mat -r 2 -o m.mat", 2, "its own input"),
        ("m.mat -r 2 -o rom.s2p", 2, "has no frequencies"),
        ("n.mat -r 2", 2, "no file n.mat"),
        ("m.mat -r 2 --negate-a", 1, "add --negate-a"),
        ("gallery:steel:1e7 -r 2 --memory 1GB", 1, "budget is 1 GB"),
    ],
)
def test_an_error_names_its_cause_and_leaves_the_output_alone(capsys, tmp_path, flags, status, cause):
    (tmp_path / "rom.mat").write_text("old")
    found, out, err = cli(capsys, "reduce", "-o", "rom.mat", *flags.split())
    assert (found, out, (tmp_path / "rom.mat").read_text()) == (status, "", "old")
    assert cause in err
    assert "Traceback" not in err


def test_a_write_beyond_the_file_size_limit_leaves_the_old_file(tmp_path):
    (tmp_path / "rom.mat").write_text("old")
    before = sorted(os.listdir())
    process = start(
        *("reduce", "m.mat", "-r", 8, "-o", "rom.mat"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500)),
    )
    assert "Cannot write rom.mat: File too large" in process.communicate()[1]
    assert (process.returncode, (tmp_path / "rom.mat").read_text(), sorted(os.listdir())) == (1, "old", before)


def test_the_default_order_is_explained(capsys):
    assert "≤ 0.0001·σ(1), which is the default tolerance" in cli(capsys, "reduce", "m.mat")[1]
    assert "order chosen" not in cli(capsys, "reduce", "m.mat", "-r", 4)[1]


def test_other_orders_have_their_bounds_and_give_no_warnings(capsys):
    found = cli_json(capsys, "reduce", "m.mat", "-r", 6)
    assert [row["order"] for row in found["bounds_by_order"]] == [2, 3, 6, 9]  # 12 exceeds the states
    for row in found["bounds_by_order"]:
        assert row["error_bound"] == pytest.approx(2 * hankel_values(SYSTEM)[row["order"] :].sum(), rel=1e-4)
    _, out, err = cli(capsys, "reduce", "m.mat", "-r", 6)
    assert ("order 9: " in out, "warning" in err) == (True, False)
    assert cli_json(capsys, "reduce", "m.mat", "-r", 6, "--band", 1, 2)["bounds_by_order"] == []


def test_the_bases_are_saved_by_a_command_and_by_a_batch(capsys, tmp_path):
    (tmp_path / "jobs.toml").write_text('[[job]]\nmodel = "m.mat"\norder = 4\nbases = true\n')
    assert "V and W" in cli(capsys, "reduce", "m.mat", "-r", 4, "--bases", "-o", "rom.mat")[1]
    assert cli(capsys, "batch", "jobs.toml", "-o", "out")[0] == 0
    for file in ("rom.mat", "out/m_bt_r4.mat"):
        result = lr.load_reduction(file)
        np.testing.assert_allclose(result.W.T @ SYSTEM.A @ result.V, result.model.A, atol=1e-9)
        np.testing.assert_allclose(SYSTEM.C @ result.V, result.model.C, atol=1e-9)


def test_a_job_is_repeated_when_its_weight_changes(capsys, tmp_path):
    (tmp_path / "jobs.toml").write_text('[[job]]\nmodel = "m.mat"\norder = 4\ninput_weight = "w.mat"\n')

    def is_reused():
        (job,) = cli_json(capsys, "batch", "jobs.toml", "-o", "out")["jobs"]
        assert job["parameters"] == {"input": "a system of order 1"}
        return job["reused"]

    assert [is_reused(), is_reused()] == [False, True]
    write_model("w.mat", lr.System([[-5.0]], [[5.0]], [[1.0]]))
    assert not is_reused()
