import numpy as np
import pytest
import scipy.signal

import lrsolve as lr
from lrsolve.report.chart import Chart, Curve
from lrsolve.report.measure import Original
from lrsolve.report.plots import save_charts
from lrsolve.systems.system import with_names
from support.models import chain, dense, hankel_values, heat, random_stable, response

Figure = pytest.importorskip("matplotlib.figure").Figure


@pytest.fixture
def ax():
    return Figure().add_subplot()


def gain(H):
    return np.linalg.norm(H, 2, axis=(1, 2))


def test_hankel_values_are_split_at_the_order(ax):
    result = lr.reduce(random_stable(), order=3)
    kept, neglected = lr.report.plot_hankel_values(result, ax).lines
    np.testing.assert_array_equal(np.append(kept.get_ydata(), neglected.get_ydata()), result.hsv)
    assert list(kept.get_xdata()) == [1, 2, 3]


@pytest.mark.parametrize("dt", [None, 0.1])
def test_the_curves_are_the_responses_and_their_difference(ax, dt):
    system = random_stable(dt=dt)
    result = lr.reduce(system, order=3)
    for line, model in zip(lr.report.plot_response(result, system, ax=ax).lines, (system, result.model), strict=True):
        np.testing.assert_allclose(line.get_ydata(), gain(response(model, line.get_xdata())), rtol=1e-9)
    error, bound = lr.report.plot_error(result, system, [0.5, 2], Figure().add_subplot()).lines
    np.testing.assert_allclose(error.get_ydata(), gain(response(system, [0.5, 2]) - response(result.model, [0.5, 2])))
    assert bound.get_ydata()[0] == result.error_bound


def test_a_shifted_reduction_is_compared_with_the_shifted_system(ax):
    system = heat(4)
    result = lr.reduce(system, order=3, stability_shift=30)
    shifted = lr.System(system.A - 30 * system.E, system.B, system.C, E=system.E)
    full = lr.report.plot_response(result, system, ax=ax).lines[0]
    np.testing.assert_allclose(full.get_ydata(), gain(response(shifted, full.get_xdata())), rtol=1e-9)


def test_the_sampled_error_finds_sharp_resonances():
    system = chain(6, damping=1e-3)
    result = lr.reduce(system, order=6)
    assert 0.5 * result.lower_bound < Original(system).sweep(result).largest <= result.error_bound


@pytest.mark.filterwarnings("ignore::lrsolve.LrsolveWarning")
def test_band_and_window_are_shaded(ax):
    from scipy.linalg import expm

    system = random_stable()
    (band,) = lr.report.plot_error(lr.reduce(system, lr.FLBT(1, 2), order=4), system, ax=ax).patches
    assert (band.get_x(), band.get_width()) == (1, 1)
    window = lr.report.plot_window(lr.reduce(system, lr.TLBT(2), order=4), system, Figure().add_subplot())
    t, full = window.lines[0].get_xydata()[50]
    assert full == pytest.approx(np.linalg.norm(system.C @ expm(t * dense(system.A)) @ system.B.sum(axis=1)))
    assert window.patches[0].get_width() == 2


def test_convergence_shows_the_history(ax):
    result = lr.reduce(heat(), order=3, solver="adi")
    assert tuple(lr.report.plot_convergence(result, ax).lines[0].get_ydata()) == result.info.history


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("html", b"<!doctype")])
def test_charts_are_saved_whatever_their_labels(tmp_path, suffix, start):
    charts = [
        Chart("$a_{$", "x", "y", [Curve(r"_$\x$", [1, 2], [0, 1])], [("bound", np.inf)]),
        Chart("empty", "x", "y"),
    ]
    save_charts(tmp_path / f"plot.{suffix}", charts)
    assert (tmp_path / f"plot.{suffix}").read_bytes().startswith(start)


def test_a_model_that_does_not_fit_the_result_is_refused(ax):
    with pytest.raises(lr.InputError, match="other inputs or outputs"):
        lr.report.plot_error(lr.reduce(random_stable(), order=2), random_stable(m=1), ax=ax)


def test_a_system_alone_is_drawn(ax):
    system = random_stable()
    (values,) = lr.report.plot_hankel_values(system, ax).lines
    np.testing.assert_allclose(values.get_ydata()[:5], hankel_values(system)[:5], rtol=1e-8)
    for drawn, omega in ((system, None), (system, [1, 2]), (heat(21), None)):
        (line,) = lr.report.plot_response(drawn, omega=omega, ax=Figure().add_subplot()).lines
        np.testing.assert_allclose(line.get_ydata()[::20], gain(response(drawn, line.get_xdata()[::20])), rtol=1e-5)


@pytest.mark.parametrize("name", ["plot_response", "plot_error", "plot_window", "plot_convergence", "write_report"])
def test_a_system_in_place_of_a_result_gets_the_call_that_was_meant(name, tmp_path):
    system = random_stable()
    arguments = {"plot_convergence": [system], "write_report": [tmp_path / "r.html", system]}.get(name, [system] * 2)
    with pytest.raises(lr.InputError, match=rf"lr.report.{name}\(.*lr.reduce\(system"):
        getattr(lr.report, name)(*arguments)


def test_paths_and_foreign_models_stand_for_the_system(tmp_path):
    system = random_stable()
    result = lr.reduce(system, order=3)
    lr.save(tmp_path / "m.mat", system)
    for given in (tmp_path / "m.mat", scipy.signal.StateSpace(dense(system.A), system.B, system.C, system.D)):
        full = lr.report.plot_response(result, given, [1, 2], Figure().add_subplot()).lines[0]
        np.testing.assert_allclose(full.get_ydata(), gain(response(system, [1, 2])))
        lr.report.write_report(tmp_path / "r.html", result, given)
        assert "error seen" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("suffix", ["mat", "npz"])
def test_the_names_of_channels_survive_saving_and_are_drawn(ax, tmp_path, suffix):
    system = with_names(random_stable(m=2, p=1), ("force", "torque"), ("tip",))
    lr.save(tmp_path / f"rom.{suffix}", lr.reduce(system, order=3))
    title = lr.report.plot_response(lr.load_reduction(tmp_path / f"rom.{suffix}"), ax=ax).get_title()
    assert title == "Frequency response\nforce, torque → tip"
