import csv
import json
import os
import pty
import signal

import numpy as np
import pytest
import scipy.io

import lrsolve as lr
from lrsolve.cli.app import run
from support import models
from support.files import start
from support.limited import band_gramian, distance, time_gramian

SYSTEM = models.heat(6)


@pytest.fixture
def model(tmp_path):
    lr.save(tmp_path / "heat.mat", SYSTEM)
    return str(tmp_path / "heat.mat")


@pytest.mark.parametrize(
    ("options", "gramian"),
    [
        ([], models.gramian),
        (["--solver", "rksm"], models.gramian),
        (["--stability-shift", "7"], lambda A, B: models.gramian(A - 7 * np.eye(len(A)), B)),
        (["--time", "0", "0.1"], lambda A, B: time_gramian(A, B, 0, 0.1)),
        (["--band", "1", "9", "--hz"], lambda A, B: band_gramian(A, B, [(2 * np.pi, 18 * np.pi)])),
    ],
)
def test_solve_writes_both_factors(model, tmp_path, capsys, options, gramian):
    assert run(["solve", model, "-o", str(tmp_path / "z.mat"), "--json", *options]) == 0
    stored, (A, B, C) = scipy.io.loadmat(tmp_path / "z.mat"), models.standard(SYSTEM)
    Zc, Zo = stored["Zc"], SYSTEM.E.T @ stored["Zo"]
    assert distance(Zc @ Zc.T, gramian(A, B)) < 1e-8
    assert distance(Zo @ Zo.T, gramian(A.T, C.T)) < 1e-8
    assert json.loads(capsys.readouterr().out)["controllability"]["rank"] == Zc.shape[1]


def test_solve_prints_a_summary_and_spares_its_input(model, capsys):
    assert run(["solve", model]) == 0
    assert "observability" in capsys.readouterr().out
    assert run(["solve", model, "-o", model]) == 2
    assert lr.load(model).n == SYSTEM.n


def test_bench_gives_a_row_to_each_strategy(model, tmp_path, capsys):
    table, plot = tmp_path / "rows.csv", tmp_path / "plot.html"
    assert run(["bench", model, "--solver", "rksm", "--json", "--csv", str(table), "--plot", str(plot)]) == 0
    rows = json.loads(capsys.readouterr().out)["rows"]
    assert [row["shifts"] for row in rows] == ["adaptive", "extended", "cyclic"]
    assert all(
        row["residual"] < 1e-9 and row["steps"] == len(row["history"]) and row["peak_bytes"] > 1e7 for row in rows
    )
    assert [line["status"] for line in csv.DictReader(table.read_text().splitlines())] == ["ok"] * 3
    for part in ("<title>Solvers on heat.mat, 36 states<", "<td>rksm cyclic</td>", "</svg>rksm cyclic"):
        assert part in plot.read_text()


def test_bench_tries_a_route_by_name(model, capsys):
    assert run(["bench", model, "--band", "1", "50", "--solver", "quadrature", "--order", "4"]) == 0
    assert capsys.readouterr().out.splitlines()[1].startswith("quadrature")


@pytest.mark.parametrize(
    ("arguments", "note"),
    [
        (["gallery:fom", "--negate-a", "--solver", "rksm", "--shifts", "extended"], "failed: The system is not stable"),
        (["gallery:jac", "--solver", "smith", "--timeout", "0.05"], "timeout: stopped after 0.05 s"),
    ],
)
def test_a_failure_is_a_row(arguments, note, capsys):
    assert run(["bench", *arguments]) == 1
    assert note in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--solver", "smith"], "those that apply"),
        (["--time", "0", "1", "--band", "1", "2"], "either --time or --band"),
    ],
)
def test_bench_refuses_what_does_not_apply(model, options, message, capsys):
    assert run(["bench", model, *options]) == 2
    assert message in capsys.readouterr().err


def test_ctrl_c_leaves_the_finished_rows_and_no_file(model, tmp_path):
    screen, terminal = pty.openpty()
    with start(
        *("bench", model, "--report", tmp_path / "bench.html"),
        stderr=terminal,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(terminal)
        shown = b""
        while b"[#" not in shown:  # the bar has begun to fill
            shown += os.read(screen, 1000)
        process.send_signal(signal.SIGINT)
        out = process.communicate()[0]
    os.close(screen)
    assert process.returncode == 130
    assert [line.split()[0] for line in out.splitlines()[:2]] == ["strategy", "auto"]
    assert not (tmp_path / "bench.html").exists()
