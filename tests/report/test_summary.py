import numpy as np
import pytest

import lrsolve as lr
from lrsolve.report.summary import facts, summarise
from support.models import chain, heat, random_stable
from support.released import FOLDER
from support.weierstrass import known

pytestmark = pytest.mark.filterwarnings("ignore::lrsolve.LrsolveWarning")
SYSTEM = heat(6)


@pytest.mark.parametrize("system", [SYSTEM, chain(6, damping=1e-3), random_stable(dt=0.1)])
def test_the_size_is_the_largest_gain(system):
    result = lr.reduce(system, order=8)
    summary = summarise(result, system)
    peak = lr.hinf_norm(result)
    assert 0.9 * peak <= summary["response_size"] <= peak * (1 + 1e-6)
    assert summary["relative_bound"] == result.error_bound / summary["response_size"]


def test_a_band_and_a_window_have_their_own_sizes():
    band, window = lr.reduce(SYSTEM, [lr.FLBT(300, 1000), lr.TLBT(0.01)], order=10)
    assert summarise(band)["response_size"] == pytest.approx(lr.hinf_norm(SYSTEM, band=(300, 1000)), rel=1e-2)
    relative = lr.h2_norm(SYSTEM, window, time=0.01) / lr.h2_norm(SYSTEM, time=0.01)
    assert summarise(window)["relative_bound"] == pytest.approx(relative, rel=1e-2)


def test_samples_have_the_size_of_their_own_range():
    data = lr.FrequencyData.sample(random_stable(4, 1, 1), np.geomspace(10, 100, 30))
    result = lr.reduce(data, order=2)
    assert summarise(result, data)["response_size"] == pytest.approx(np.abs(data.H).max())
    assert summarise(result)["response_size"] is None


@pytest.mark.parametrize(
    ("system", "options"),
    [
        (SYSTEM, {"method": lr.LQGBT()}),
        (lr.System(np.diag([0.0, -2, -3, -4]), np.ones(4), np.ones(4)), {"keep_unstable": True}),
        (known(0, 3).system, {}),
    ],
)
def test_no_relative_bound_for_another_metric_or_a_gain_without_limit(system, options):
    summary = summarise(lr.reduce(system, order=3, **options), system)
    assert summary["error_bound"] > 0
    assert summary["relative_bound"] is None


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*bt*.npz")), ids=lambda path: path.stem)
def test_no_key_of_the_details_serves_as_a_label(path):
    result = lr.load_reduction(path)
    labels = {label for label, _ in facts(summarise(result))}
    assert "reduced" in labels
    assert labels.isdisjoint(key.replace("_", " ") for key in result.details)


def test_an_h2_error_is_relative_to_the_h2_norm():
    result = lr.reduce(lr.gallery.fom(50), "irka", order=10)
    assert summarise(result)["relative_bound"] == pytest.approx(result.error_bound / lr.h2_norm(result))
