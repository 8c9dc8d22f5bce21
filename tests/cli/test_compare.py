import json
import re

import numpy as np
import pytest
import scipy.io

import lrsolve as lr
from lrsolve.cli.app import run
from support import models

SYSTEM = models.heat(6)


@pytest.fixture
def compare(tmp_path, monkeypatch, capsys):
    """Saves the full and the reduced models, runs the command, and returns its status and what it printed."""
    monkeypatch.chdir(tmp_path)

    def call(full, *reduced, options=()):
        names = [f"rom{index}.mat" for index in range(len(reduced))]
        for name, value in zip(["full.mat", *names], [full, *reduced], strict=True):
            if value is not None:
                lr.save(name, value)
        status = run(["compare", "full.mat", *names, *options])
        return status, capsys.readouterr()

    return call


@pytest.fixture
def rows(compare):
    def call(full, *reduced, options=()):
        status, printed = compare(full, *reduced, options=["--json", *options])
        assert status == 0, printed.err
        return json.loads(printed.out)["reduced"]

    return call


def largest_error(full, model, omega):
    return np.linalg.norm(models.response(full, omega) - models.response(model, omega), 2, axis=(1, 2)).max()


def test_each_model_is_measured_where_it_aims(rows):
    results = lr.reduce(SYSTEM, [lr.BT(), lr.TLBT(end=0.05), lr.FLBT(1, 300)], order=6)
    whole, window, band = rows(SYSTEM, *results)
    assert (whole["method"], whole["order"], whole["stable"], whole["notes"]) == ("bt", 6, True, [])
    omega = np.r_[0, np.geomspace(1, 1e4, 400)]
    assert whole["hinf_error"] == pytest.approx(largest_error(SYSTEM, results[0].model, omega), rel=1e-3)
    assert whole["hankel_error"] <= whole["hinf_error"] <= whole["error_bound"] == results[0].error_bound
    assert (window["time"], window["hinf_error"]) == ([0, 0.05], None)
    assert window["h2_error"] == pytest.approx(results[1].error_bound, rel=1e-6)
    assert band["band"] == [[1, 300]]
    omega = np.geomspace(1, 300, 200)
    assert band["hinf_error"] == pytest.approx(largest_error(SYSTEM, results[2].model, omega), rel=1e-3)


def test_one_window_or_band_for_all(rows):
    result = lr.reduce(SYSTEM, order=4)
    (window,), (band,) = (rows(SYSTEM, result, options=words.split()) for words in ("--time 0.01 0.1", "--band 5 50"))
    assert window["h2_error"] == pytest.approx(lr.h2_norm(SYSTEM, result, time=(0.01, 0.1)))
    assert band["h2_error"] == pytest.approx(lr.h2_norm(SYSTEM, result, band=(5, 50)))
    assert window["method"] == band["method"] == "bt"


def test_initial_states(rows):
    X0, t = np.ones(SYSTEM.n), np.r_[0, np.geomspace(1e-6, 2, 2000)]
    result = lr.reduce(SYSTEM, lr.ShiftBT(X0), order=4)
    (row,) = rows(SYSTEM, result)
    squares = np.sum((lr.simulate(SYSTEM, t, x0=X0) - result.simulate(t, z0=[1])) ** 2, axis=1)
    assert row["initial_error"] == pytest.approx(np.sqrt(np.trapezoid(squares, t)), rel=1e-3)
    assert row["initial_error"] <= row["c_x0"]


def test_stability_shift(rows):
    unstable = lr.System(SYSTEM.A + 30 * SYSTEM.E, SYSTEM.B, SYSTEM.C, E=SYSTEM.E)
    (row,) = rows(unstable, lr.reduce(unstable, order=4, stability_shift=30))
    assert row["hinf_error"] == pytest.approx(lr.hinf_norm(SYSTEM, lr.reduce(SYSTEM, order=4)))


def test_unstable_model_from_elsewhere_is_sampled(rows):
    model = lr.reduce(SYSTEM, order=3).model
    (row,) = rows(SYSTEM, lr.System(-model.A, model.B, model.C))
    assert (row["method"], row["stable"], row["error_bound"], row["h2_error"]) == (None, False, None, None)
    assert row["hinf_kind"] == "sampled"
    assert "not stable" in row["notes"][0]


def test_plain_file_takes_the_sampling_time(rows):
    system = models.random_stable(dt=0.1)
    model = lr.reduce(system, order=3).model
    scipy.io.savemat("rom0.mat", {"A": model.A, "B": model.B, "C": model.C})
    assert rows(system, None)[0]["h2_error"] == pytest.approx(lr.h2_norm(system, model))


def test_samples(rows):
    omega, result = np.geomspace(1, 1e3, 20), lr.reduce(SYSTEM, order=4)
    (row,) = rows(lr.FrequencyData(omega, SYSTEM.response(omega)), result)
    assert row["hinf_error"] == pytest.approx(largest_error(SYSTEM, result.model, omega))


def test_table_and_plot(compare, tmp_path):
    results = lr.reduce(SYSTEM, [lr.BT(), lr.TLBT(end=0.05), lr.FLBT(1, 300)], order=6)
    stranger = lr.reduce(models.heat(6, seed=1), order=6)
    status, printed = compare(SYSTEM, *results, stranger, options=["--plot", "errors.html"])
    claimed, measured, (note,) = (part.splitlines() for part in printed.out.split("\n\n"))
    assert (status, claimed[0].split()[:4]) == (0, ["model", "method", "order", "stable"])
    assert len(claimed) == len(measured) == 5
    assert max(map(len, claimed + measured)) <= 100
    assert "t 0..0.05" in measured[2]
    assert note.startswith("rom3.mat: The H∞ error exceeds the claimed bound")
    page = (tmp_path / "errors.html").read_text(encoding="utf-8")
    for part in ("<title>Reduced models of full.mat<", "error, rom1.mat", "<td>t 0..0.05</td>", note):
        assert part in page


def test_a_model_has_one_colour_in_all_charts(compare, tmp_path):
    results = lr.reduce(SYSTEM, [lr.BT(), lr.TLBT(end=0.05)], order=6)
    assert compare(SYSTEM, *results, options=["--report", "errors.html"])[0] == 0
    page = (tmp_path / "errors.html").read_text(encoding="utf-8")
    keys = re.findall(r'<li>.*?stroke="(#\w+)".*?</svg>[^<]*?(full|rom\d)', page)
    assert len(keys) == 8
    assert len(set(keys)) == len({colour for colour, _ in keys}) == 3


def test_swapped_arguments_are_noticed_before_any_work(compare, monkeypatch):
    result = lr.reduce(SYSTEM, order=4)
    status, printed = compare(result, SYSTEM)
    assert (status, "warning: rom0.mat has 36 states and full.mat only 4" in printed.err) == (0, True)
    monkeypatch.setattr("lrsolve.report.comparison.Comparison", None)
    status, printed = compare(result, models.heat(30))
    assert (status, printed.err.endswith("lrsolve compare rom0.mat full.mat\n")) == (2, True)


@pytest.mark.parametrize(
    ("reduced", "options", "message"),
    [
        (models.heat(2, m=1), "", "Cannot compare rom0.mat"),
        (models.random_stable(dt=1), "", "sampling times differ"),
        (None, "", "rom0.mat"),
        (models.heat(2), "--time 0 1 --band 1 2", "not both"),
        (models.heat(2), "--plot errors.txt", "end its name"),
        (models.heat(2), "--report errors.png", "end its name with .html"),
    ],
)
def test_bad_input(compare, reduced, options, message):
    status, printed = compare(SYSTEM, reduced, options=options.split())
    assert (status, printed.out) == (2, "")
    assert message in printed.err


def test_a_band_may_be_in_hertz(compare):
    printed = compare(SYSTEM, lr.reduce(SYSTEM, order=4), options=["--band", "0", "10", "--hz"])[1]
    assert "ω 0..62.8319" in printed.out
