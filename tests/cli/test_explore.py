import shlex
import sys

import numpy as np
import pytest
from scipy.linalg import expm

import lrsolve as lr
from lrsolve.errors import warn
from lrsolve.report.measure import Original
from lrsolve.systems.system import with_names
from support import models
from support.files import cli, cli_json
from support.weierstrass import known

pytest.importorskip("plotly")
pytestmark = pytest.mark.filterwarnings("ignore::lrsolve.LrsolveWarning")

HOSTILE = "</script><img src=x onerror=alert(1)>"
SYSTEM = models.random_stable(12, m=2, p=3)
STRAIN = np.diff(np.eye(8), axis=0)
FREE = lr.SecondOrderSystem(np.eye(8), None, STRAIN.T @ STRAIN, np.eye(8)[0], np.eye(8)[7], rayleigh=(0, 0.05))
UNSTABLE = lr.System(np.diag([0.5, 0.2, -1, -2, -3, -4, -5]), np.ones(7), np.ones(7))
# The model, its flags, and the same for `lr.reduce`.
CASES = {
    "plain": (SYSTEM, "", {}),
    "large": (models.heat(46), "", {}),
    "discrete": (models.random_stable(dt=0.1), "", {}),
    "improper": (known(0, 3).system, "", {}),
    "unstable": (UNSTABLE, "--keep-unstable", {"keep_unstable": True}),
    "shifted": (UNSTABLE, "--stability-shift 1", {"stability_shift": 1}),
    "window": (SYSTEM, "--time 0 2", {"method": lr.TLBT(2)}),
    "band": (SYSTEM, "--band 1 3", {"method": lr.FLBT(1, 3)}),
    "free structure": (FREE, "--method secondorderbt", {"method": lr.SecondOrderBT()}),
    "modes": (FREE, "--method modal", {"method": lr.Modal()}),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lr.save("m.mat", SYSTEM)


@pytest.fixture
def explore(browser, capsys, tmp_path):
    """Writes and opens the page. It may load nothing else, and log nothing."""
    page = browser.new_page(offline=True)
    events = []
    for kind in ("request", "console", "pageerror", "dialog"):
        page.on(kind, lambda event: events.append(getattr(event, "url", event)))
    address = (tmp_path / "page.html").as_uri()

    def call(*arguments):
        cli_json(capsys, "explore", *arguments, "-o", "page.html")
        page.goto(address)
        return page

    yield call
    page.close()
    assert events == [address]


def step_right(page):
    order = int(page.inner_text("#order")) + 1
    page.press("#slider", "ArrowRight")
    page.locator("#order", has_text=str(order)).wait_for()


def curve(page, chart, name):
    trace = page.evaluate("([id, name]) => element(id).data.find((trace) => trace.name === name)", [chart, name])
    return np.array(trace["x"], float), np.array(trace["y"], float)


def step_response(model, t):
    """From the last input to the first output."""
    if not isinstance(model, lr.SecondOrderSystem):
        return lr.simulate(model, t, "step", direction=np.eye(model.m)[-1])[:, 0]
    joint = np.block([[model.A.toarray(), model.B], [np.zeros((1, model.n + 1))]])  # its M is I
    return np.array([model.C[0] @ expm(time * joint)[:-1, -1] + model.D[0, 0] for time in t])


@pytest.mark.parametrize("case", CASES)
def test_the_slider_shows_what_reduce_gives(explore, case):
    system, flags, options = CASES[case]
    lr.save("m.mat", system)
    page = explore("m.mat", "--order", 3, "--max-order", 5, *flags.split())
    page.select_option("#input", label=str(system.m))
    page.select_option("#output", label="1")
    step_right(page)
    result = lr.reduce(system, order=4, **options)

    shown = page.inner_text("#facts")
    assert f"order 4, {'stable' if result.stable else 'UNSTABLE'}" in shown
    assert ("none" if result.error_bound is None else f"{result.error_bound:.5g}") in shown
    _, kept = curve(page, "values", "kept")
    np.testing.assert_allclose(kept, result.hsv[: len(kept)], rtol=1e-6)

    omega, magnitude = curve(page, "magnitude", "order 4")
    phase = np.radians(curve(page, "phase", "order 4")[1])
    H = result.model.response(omega)[:, 0, -1]
    np.testing.assert_allclose(magnitude * np.exp(1j * phase), H, rtol=1e-6)
    full = lr.System(system.A - np.eye(system.n), system.B, system.C) if case == "shifted" else system
    omega, error = (part[::20] for part in curve(page, "error", "this channel" if system.D.size > 1 else "error"))
    expected = np.abs(full.response(omega) - result.model.response(omega))[:, 0, -1]
    np.testing.assert_allclose(error, expected, atol=1e-4 * expected.max())

    for name, model in (("order 4", result.model), ("full", full)):
        t, y = curve(page, "step", name)
        expected = step_response(model, t[1::20])
        np.testing.assert_allclose(y[1::20], expected, atol=1e-5 * np.abs(expected).max())


def test_the_command_names_zoom_hover_and_a_narrow_window(explore, capsys):
    lr.save("m.mat", with_names(SYSTEM, ("force", HOSTILE), ("a", "b", "w" * 200)))
    page = explore("m.mat", "--tol", 0.1, "--relative")
    start = lr.reduce(SYSTEM, tol=0.1, relative=True).order
    assert page.inner_text("#order") == str(start)
    assert page.locator("#input option").all_inner_texts() == ["force", HOSTILE]

    area = page.locator("#magnitude .nsewdrag").bounding_box()
    x, y = area["x"], area["y"]
    page.mouse.move(x + 40, y + 20)
    assert f"order {start}" in page.locator("#magnitude .hoverlayer .legend").text_content()
    whole = page.evaluate("element('magnitude').layout.xaxis.range")
    page.mouse.down()
    page.mouse.move(x + 120, y + 100, steps=3)
    page.mouse.up()
    step_right(page)
    assert np.ptp(page.evaluate("element('magnitude').layout.xaxis.range")) < np.ptp(whole) / 2

    assert cli(capsys, *shlex.split(page.inner_text("#command"))[1:])[0] == 0
    assert lr.load("rom.mat").n == start + 1
    page.set_viewport_size({"width": 340, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 340


def test_samples_are_drawn_beside_the_model(explore):
    data = lr.FrequencyData.sample(models.random_stable(6, 1, 1), np.geomspace(0.01, 100, 60))
    lr.save("samples.npz", data)
    page = explore("samples.npz", "-r", 2, "--max-order", 3)
    step_right(page)
    np.testing.assert_allclose(curve(page, "magnitude", "samples")[1], np.abs(data.H).ravel())
    model = lr.reduce(data, order=3).model
    np.testing.assert_allclose(curve(page, "magnitude", "order 3")[1], np.abs(model.response(data.omega)).ravel())


@pytest.mark.parametrize("method", [lr.BT(), lr.Modal()], ids=lambda method: method.name)
def test_the_bounds_of_a_large_structure_are_those_of_single_reductions(capsys, method):
    model = "gallery:plate:alpha=300,beta=1e-9"
    rows = cli_json(capsys, "explore", model, "--method", method.name, "-r", 14, "--max-order", 14, "-o", "p.html")
    for row in rows["orders"][1::6]:
        result = lr.reduce(lr.gallery.plate(alpha=300, beta=1e-9), method, order=row["order"])
        assert row["error_bound"] == pytest.approx(result.error_bound, rel=1e-6)


def test_the_slider_has_only_the_orders_that_exist(capsys):
    lr.save("up.mat", UNSTABLE)
    found = cli_json(capsys, "explore", "up.mat", "--keep-unstable", "-r", 3, "-o", "p.html")
    assert [row["order"] for row in found["orders"]] == [2, 3, 4, 5, 6, 7]


def test_the_double_pole_of_a_rigid_motion_sets_no_frequency(capsys):
    lr.save("free.mat", FREE)
    assert cli(capsys, "explore", "free.mat", "--keep-unstable", "-r", 6, "-o", "p.html")[0] == 0
    result = lr.reduce(FREE, order=6, keep_unstable=True)
    assert Original(FREE).response(result).omega[0] > 0.01


def test_the_orders_share_a_solve_and_its_warnings(capsys, monkeypatch, tmp_path):
    solves = []
    realize = lr.FLBT._realize

    def counted(*arguments):
        solves.append(1)
        warn("A doubt about the solve.")
        return realize(*arguments)

    monkeypatch.setattr(lr.FLBT, "_realize", counted)
    found = cli_json(capsys, "explore", "m.mat", "--band", 1, 3, "-r", 2, "--max-order", 5, "-o", "p.html")
    assert (len(found["orders"]), len(solves)) == (5, 2)
    assert (tmp_path / "p.html").read_text(encoding="utf-8").count("A doubt about the solve.") == 5


def test_a_page_that_would_be_too_large_skips_orders(capsys, monkeypatch):
    monkeypatch.setattr("lrsolve.jobs.ladder._MOST_BYTES", 3000)
    found = cli_json(capsys, "explore", "m.mat", "-r", 5, "--max-order", 10, "-o", "p.html")
    assert [row["order"] for row in found["orders"]] == [1, 3, 5, 7, 9]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-r 3,2 --method btbt -o p.html", "give --order 5"),
        ("-r 8 --max-order 4 -o p.html", "raise --max-order"),
        ("--max-order 0 -o p.html", "at least 1"),
        ("-o p.mat", "end its name with .html"),
    ],
)
def test_bad_input_is_refused(capsys, tmp_path, flags, cause):
    status, _, err = cli(capsys, "explore", "m.mat", *flags.split())
    assert (status, cause in err, list(tmp_path.glob("p.*"))) == (2, True, [])


def test_a_missing_extra_is_named(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly.offline", None)
    assert 'pip install ".[explore]"' in cli(capsys, "explore", "m.mat", "-o", "p.html")[2]
