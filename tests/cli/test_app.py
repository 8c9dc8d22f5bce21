import os
import pty
import re
import signal
import sys
import textwrap

import pytest

import lrsolve as lr
from lrsolve.cli.app import COMMANDS
from support.files import cli, cli_json, start


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help_with_the_shared_options(capsys, command):
    status, out, _ = cli(capsys, command, "--help")
    assert status == 0
    assert all(option in out for option in ("--threads", "--memory", "--debug", "--json"))


def test_help_imports_neither_numpy_nor_scipy():
    script = (
        "import sys; from lrsolve.cli.app import run; run(['--help']); print({'numpy', 'scipy'} & set(sys.modules))"
    )
    out, _ = start("-c", script, command=[sys.executable]).communicate()
    assert out.endswith("set()\n")
    assert all(command in out for command in COMMANDS)


def test_the_version(capsys):
    assert cli(capsys, "--version") == (0, f"lrsolve {lr.__version__}\n", "")


@pytest.mark.parametrize(
    "arguments",
    [[], ["reduse"], ["reduce"], ["info", "gallery:fom", "--threads", "0"], ["info", "x", "--memory", "lots"]],
)
def test_bad_usage_has_the_status_2(capsys, arguments):
    status, _, err = cli(capsys, *arguments)
    assert status == 2
    assert "Traceback" not in err


def test_a_fault_shows_its_traceback_only_on_request(capsys, monkeypatch):
    monkeypatch.setattr("lrsolve.jobs.recipe.open_model", lambda *_: 1 / 0)
    status, _, err = cli(capsys, "info", "gallery:fom")
    assert (status, "Traceback" in err, "ZeroDivisionError" in err) == (1, False, True)
    assert "Traceback" in cli(capsys, "info", "gallery:fom", "--debug")[2]


def test_a_terminal_shows_progress_and_ctrl_c_ends_a_dense_solve(tmp_path):
    (tmp_path / "rom.mat").write_text("old")
    screen, terminal = pty.openpty()
    arguments = "reduce", "gallery:steel:4000", "--solver", "dense", "--order", 5, "-o", tmp_path / "rom.mat"
    with start(*arguments, stderr=terminal, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as process:
        os.close(terminal)
        shown = b""
        while shown.count(b"reducing") < 3:
            shown += os.read(screen, 1000)
        process.send_signal(signal.SIGINT)
    os.close(screen)
    assert process.returncode == -signal.SIGINT
    assert ((tmp_path / "rom.mat").read_text(), os.listdir(tmp_path)) == ("old", ["rom.mat"])


def test_a_terminal_without_unicode_still_gets_the_result(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    process = start("reduce", "gallery:fom:20", "--order", 8)
    assert "order 8, stable" in process.communicate()[0]
    assert process.returncode == 0


def test_the_help_has_each_option_once_under_a_heading(capsys):
    _, *parts = re.split(r"^([A-Z][\w ]+):$", cli(capsys, "reduce", "--help")[1], flags=re.MULTILINE)
    flags = [re.findall(r"^  (?:-\w, )?(--[\w-]+)", text, re.MULTILINE) for text in parts[1::2]]
    homes = {flag: heading for heading, group in zip(parts[::2], flags, strict=True) for flag in group}
    assert len(homes) == sum(map(len, flags)) >= 40
    assert homes["--order"] == homes["--tol"] != homes["--solver"] == homes["--backend"] != homes["--dt"]


def test_the_job_file_in_the_help_runs(capsys, tmp_path):
    example = re.search(r"^ +timeout =.*?\n\n", cli(capsys, "batch", "--help")[1], re.MULTILINE | re.DOTALL)[0]
    (tmp_path / "jobs.toml").write_text(textwrap.dedent(example), encoding="utf-8")
    (tmp_path / "thermal").mkdir()
    lr.save(tmp_path / "thermal" / "a.mat", lr.gallery.fom(10))
    assert len(cli_json(capsys, "batch", tmp_path / "jobs.toml", "-o", tmp_path / "out", "--no-report")["jobs"]) == 9


def test_the_gallery_is_listed(capsys):
    models = cli_json(capsys, "gallery")["models"]
    assert [model["model"] for model in models] == [f"gallery:{name}" for name in lr.gallery.__all__]
    assert "n=400,ports=1" in cli(capsys, "gallery")[1]
