import re

import numpy as np
import pytest

import lrsolve as lr
from lrsolve.report.chart import Chart, Curve
from lrsolve.report.svg import figure
from support.files import cli, matrices, write_market
from support.models import heat, random_stable

HOSTILE = "<img src=x onerror=alert(1)>"


def test_points_land_where_the_ticks_say():
    markup = figure(Chart("t", "x", "y", [Curve("c", [1, 10, 1000], [0, 0.5, 1])], log_y=False))
    x_ticks = {int(power): float(x) for x, power in re.findall(r'<text x="([\d.]+)"[^>]*>10<tspan[^>]*>(\d)', markup)}
    y_ticks = {
        float(label): float(y) - 4 for y, label in re.findall(r'y="([\d.]+)" text-anchor="end">([\d.]+)<', markup)
    }
    points = np.array(re.findall(r"[ML]([\d.]+) ([\d.]+)", re.search(r'<path d="([^"]+)"', markup)[1]), dtype=float)
    np.testing.assert_allclose(points[:, 0], [x_ticks[0], x_ticks[1], x_ticks[3]])
    np.testing.assert_allclose(points[:, 1], [y_ticks[0], (y_ticks[0] + y_ticks[1]) / 2, y_ticks[1]])


@pytest.mark.parametrize("y", [[0, 0], [1e-300, 1e300], [3, 3], [np.nan, 1], [-1, np.inf]])
@pytest.mark.parametrize("log", [False, True])
def test_any_values_give_finite_coordinates(y, log):
    markup = figure(Chart("t", "x", "y", [Curve("c", [1, 2], y)], spans=[(0, np.inf)], log_y=log))
    assert not re.search(r"nan|inf", markup)


def test_the_library_report_has_the_figures_and_charts(tmp_path):
    system = heat()
    result = lr.reduce(system, order=5, solver="adi")
    lr.report.write_report(tmp_path / "r.html", result, system, title=HOSTILE)
    text = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert re.findall("<figcaption>(.*?)<", text) == ["Hankel values", "Frequency response", "Error", "Convergence"]
    assert f"{result.error_bound:.5g}" in text
    assert "<img" not in text


def test_a_browser_finds_no_error_no_request_and_nothing_too_wide(capsys, tmp_path, browser):
    (tmp_path / "models").mkdir()
    stem = tmp_path / "models" / HOSTILE
    for role, matrix in matrices(random_stable(p=1)).items():
        write_market(f"{stem}.{role}", matrix)
    stem.with_name(f"{HOSTILE}.C.names").write_text(f"<script>alert(1)</script>{'w' * 200}")
    stem.with_name(f"{HOSTILE}.mat").write_text("damaged")
    assert cli(capsys, "reduce", stem, "-r", 3, "--band", 1, 2, "--report", tmp_path / "one.html")[0] == 0
    assert cli(capsys, "batch", stem.parent, "-r", 3, "-o", tmp_path / "out")[0] == 1
    page, events = browser.new_page(offline=True), []
    for kind in ("request", "console", "pageerror", "dialog"):
        page.on(kind, lambda event: events.append(getattr(event, "url", event)))
    for path in (tmp_path / "one.html", tmp_path / "out" / "report.html"):
        events.clear()
        page.goto(path.as_uri())
        for width in (1400, 340):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert events == [path.as_uri()]
        assert (page.locator("figure > svg").count(), page.locator("img, script").count()) == (3, 0)
        assert "<script>alert(1)</script>" in page.inner_text("body")


def test_a_result_draws_itself_without_scripts_or_styles_for_the_notebook():
    result = lr.reduce(heat(), order=5)
    markup = result._repr_html_()
    assert re.findall("<figcaption>(.*?)<", markup) == ["Hankel values", "Frequency response"]
    assert f"{result.error_bound:.5g}" in markup
    assert "<script" not in markup
    rules = re.findall(r"([^{}]+){", re.search("<style>(.*)</style>", markup, re.DOTALL)[1])
    assert {selector.split()[0] for rule in rules for selector in rule.split(",")} == {".lrsolve"}


def test_a_chart_of_an_earlier_batch_is_drawn():
    plain = Chart("t", "x", "y", [Curve("c", [1, 2], [3, 4])], [["bound", 5]]).to_plain()
    earlier = {key: value for key, value in plain.items() if key != "subtitle"} | {"curves": [plain["curves"][0][:3]]}
    assert figure(Chart.from_plain(earlier)) == figure(Chart.from_plain(plain))
