import pytest

import lrsolve as lr
from lrsolve.cli import terminal
from lrsolve.cli.meter import Meter
from lrsolve.runtime.progress import listening
from support import models


@pytest.mark.parametrize("name", ["a", "n" * 130])
def test_a_table_fits_100_columns_and_loses_nothing(capsys, name):
    figures = [1000000 + k for k in range(20)]
    terminal.say_table(["job", *(f"h{k}" for k in range(20)), "note"], [[name, *figures, "word " * 50]])
    out = capsys.readouterr().out
    assert max(map(len, out.splitlines())) <= 100
    assert [int(word) for word in out.split() if word.isdigit()] == figures
    assert out.count("word") == 50


def test_the_time_left_follows_the_pace_and_is_called_an_estimate():
    meter = Meter(start=100, first_share=0.25)
    assert meter.text(105) == "[------------]"
    meter.advance(0.5, 110)
    meter.advance(0.4, 111)
    assert meter.text(112) == "[######------] an estimated 18 s left"
    assert meter.text(140) == "[######------]"


@pytest.mark.parametrize(
    "solve",
    [
        lambda: lr.reduce(lr.gallery.steel(5000), order=10),
        lambda: lr.reduce(models.convection(30), order=10, solver="adi"),
        lambda: lr.lyapunov(models.heat(20).A, models.heat(20).B, solver="adi"),
        lambda: lr.lyapunov(models.heat(20).A, models.heat(20).B, solver="rksm"),
    ],
)
def test_an_iteration_tells_how_far_it_has_come(solve):
    shares = []
    with listening(lambda stage, step, error, share: shares.append(share)):
        solve()
    assert 0 <= min(shares) < 0.7
    assert 0.9 < shares[-1] <= 1
