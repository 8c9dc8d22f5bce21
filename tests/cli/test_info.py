import shlex

import numpy as np
import pytest

import lrsolve as lr
from support.files import cli, cli_json, write_market, write_model
from support.models import heat, random_stable
from support.weierstrass import known

HEAT, STEPS = heat(4), random_stable(dt=1)


@pytest.mark.parametrize(
    ("system", "given", "flag"),
    [
        (HEAT, [], "--relative -o"),
        (HEAT, ["--negate-a"], "--relative -o"),
        (lr.System(-HEAT.A, HEAT.B, HEAT.C, E=HEAT.E), [], "--negate-a"),
        (STEPS, [], "--dt 1"),
        (lr.System(np.diag([0.0, -2, -3]), np.ones(3), np.ones(3)), [], "--keep-unstable"),
        (lr.System(np.diag([-1.0, 1, 1]), [1, 0, 1], [1, 1, 0], E=[[1, 0, 0], [0, 0, 1], [0, 0, 0]]), [], "--tol"),
        (known(0, 3, fastest=1e6).system, [], "--band"),
    ],
)
def test_the_printed_command_works(capsys, tmp_path, monkeypatch, system, given, flag):
    monkeypatch.chdir(tmp_path)
    command = cli_json(capsys, "info", write_model("my model.mat", system), *given)["command"]
    assert flag in command
    assert cli(capsys, *shlex.split(command)[1:])[0] == 0
    assert lr.load("rom.mat").m == system.m


def test_the_text_names_the_facts_and_keeps_escape_codes_out(capsys, tmp_path):
    for role, matrix in (("A", -np.eye(2)), ("B", np.ones((2, 1)))):
        write_market(tmp_path / f"m.{role}", matrix)
    (tmp_path / "m.B.names").write_text("\x1b[2J[bold]flow\n")
    status, out, _ = cli(capsys, "info", tmp_path / "m")
    assert status == 0
    assert "\x1b" not in out
    for fact in ("2 states, 1 input, 1 output", "\\x1b[2J[bold]flow", "no C, so C = Bᵀ", "first-order, continuous"):
        assert fact in out


def test_an_improper_model_goes_through_all_commands(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lr.save("model.mat", known(0, 3).system)
    assert "3, with a polynomial part of degree 2" in cli(capsys, "info", "model.mat")[1]
    assert cli(capsys, "reduce", "model.mat", "--order", "8", "-o", "rom.mat", "--report", "rom.html")[0] == 0
    result = lr.load_reduction("rom.mat")
    lr.save("plain.mat", result.model)
    for row in cli_json(capsys, "compare", "model.mat", "rom.mat", "plain.mat")["reduced"]:
        assert (row["order"], row["stable"], row["notes"]) == (8, True, [])
        assert result.lower_bound <= row["hinf_error"] <= result.error_bound
    assert cli_json(capsys, "solve", "model.mat")["controllability"]["residual"] < 1e-8


@pytest.mark.parametrize("is_reduction", [True, False])
def test_the_command_for_a_file_named_rom_works(capsys, tmp_path, monkeypatch, is_reduction):
    monkeypatch.chdir(tmp_path)
    result = lr.reduce(HEAT, order=5)
    lr.save("rom.mat", result if is_reduction else result.model)
    out = cli(capsys, "info", "rom.mat")[1]
    assert (f"{result.error_bound:.5g} on the H∞ error" in out) == is_reduction
    assert cli(capsys, *shlex.split(out.rpartition(" lrsolve ")[2]))[0] == 0
