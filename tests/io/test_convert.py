import numpy as np
import pytest
import scipy.signal

import lrsolve as lr
from support.files import assert_same_system, spring_chain
from support.models import descriptor, heat, random_stable, response

OMEGA = np.array([0.3, 2.0])
SYSTEMS = {
    "mass": heat(3),
    "discrete": random_stable(dt=0.5),
    "descriptor": descriptor(4, 5)[0],
    "second-order": spring_chain(5),
}


def their_response(model, library, system):
    points = 1j * OMEGA if system.dt is None else np.exp(1j * OMEGA * system.dt)
    if library == "scipy":
        return response(lr.System(*(getattr(model, k) for k in "ABCD"), dt=model.dt), OMEGA)
    return [model(s) if library == "control" else model.transfer_function.eval_tf(s) for s in points]


@pytest.mark.parametrize("library", ["scipy", "control", "pymor"])
@pytest.mark.parametrize("name", SYSTEMS)
def test_the_response_survives_the_way_there_and_back(library, name):
    pytest.importorskip(library)
    system = SYSTEMS[name]
    model, expected = lr.convert(system, to=library), response(system, OMEGA)
    np.testing.assert_allclose(their_response(model, library, system), expected, rtol=1e-9)
    back = lr.convert(model)
    assert back.dt == system.dt
    np.testing.assert_allclose(response(back, OMEGA), expected, rtol=1e-9)


def test_transfer_functions_and_unspecified_sampling_times():
    control = pytest.importorskip("control")
    for model in (control.tf([1], [1, -0.5], True), scipy.signal.dlti([], [0.5], 1)):
        system = lr.convert(model)
        assert (system.dt, response(system, [0.0]).item()) == (1, pytest.approx(2))


def test_a_reduction_converts_as_its_model_and_shares_no_memory():
    result = lr.reduce(heat(3), order=2)
    converted = lr.convert(result, to="scipy")
    np.testing.assert_array_equal(converted.A, result.model.A)
    assert not np.shares_memory(converted.A, result.model.A)


@pytest.mark.parametrize(
    ("model", "to", "cause"),
    [
        (np.eye(2), "lrsolve", "Cannot convert"),
        (heat(2), "pymore", "Did you mean"),
        (scipy.signal.lti([1, 0], [1]), "lrsolve", "no state-space"),
    ],
)
def test_what_cannot_be_converted(model, to, cause):
    with pytest.raises(lr.InputError, match=cause):
        lr.convert(model, to)


STATIC_GAINS = {
    "lti": lambda: scipy.signal.lti([2.0], [1.0]),
    "dlti": lambda: scipy.signal.dlti([4.0], [2.0], dt=0.5),
    "zpk": lambda: scipy.signal.ZerosPolesGain([], [], 2.0),
    "ss": lambda: scipy.signal.lti([2.0], [1.0]).to_ss(),
    "two outputs": lambda: scipy.signal.TransferFunction([[2.0], [0.0]], [1.0]),
    "control tf": lambda: pytest.importorskip("control").tf(2, 1),
    "control ss": lambda: pytest.importorskip("control").ss([], [], [], [[2.0]], 0.5),
}


@pytest.mark.filterwarnings("ignore:The numerical rank is 0")
@pytest.mark.parametrize("name", STATIC_GAINS)
def test_a_static_gain_has_no_states(name, tmp_path):
    system = lr.convert(STATIC_GAINS[name]())
    assert system.n == 0
    assert (float(lr.hinf_norm(system)), float(lr.hankel_norm(system))) == pytest.approx((2, 0))
    assert float(lr.h2_norm(system)) == pytest.approx(2 if system.discrete else np.inf)
    np.testing.assert_allclose(system.response(OMEGA)[:, 0, 0], 2)
    np.testing.assert_allclose(lr.simulate(system, [0, 1, 2], "step")[:, 0], 2)
    copies = [lr.reduce(system, tol=1e-3).model, lr.convert(lr.convert(system, to="scipy"))]
    for file in tmp_path / "gain.mat", tmp_path / "gain.npz":
        lr.save(file, system)
        copies.append(lr.load(file))
    for copy in copies:
        assert (copy.n, copy.dt, copy.D.tolist()) == (0, system.dt, system.D.tolist())


def test_an_integrator_keeps_its_state():
    assert lr.convert(scipy.signal.lti([2.0], [1.0, 0.0])).n == 1


@pytest.mark.parametrize("kind", ["LinearDelayModel", "LinearStochasticModel", "BilinearModel"])
def test_a_pymor_model_with_further_terms_is_refused(kind):
    models = pytest.importorskip("pymor.models.iosys")
    linear = lr.convert(random_stable(3, m=1, p=1), to="pymor")
    delays = [(1.0,)] if kind == "LinearDelayModel" else []
    model = getattr(models, kind)(linear.A, (linear.A,), *delays, linear.B, linear.C, linear.D)
    with pytest.raises(lr.InputError, match=f"{kind}.*cannot hold"):
        lr.convert(model)


def test_nonlinear_models_and_samples_of_python_control_are_refused():
    control = pytest.importorskip("control")
    cubic = control.nlsys(lambda t, x, u, params: u - x**3, inputs=1, outputs=1, states=1)
    for model in (cubic, control.frd([1, 2j], [1, 2])):
        with pytest.raises(lr.InputError, match="no state-space matrices"):
            lr.convert(model)


@pytest.mark.parametrize(
    ("roots", "dt", "band"),
    [
        (scipy.signal.butter(10, 0.02, output="zpk"), 1.0, 0.06),
        (scipy.signal.ellip(9, 1, 60, 0.05, output="zpk"), 1.0, 0.15),
        (scipy.signal.cheby1(7, 1, [1e9, 2e9], "bandpass", analog=True, output="zpk"), None, 1.5e9),
        (([0.5], [0.1, 0.2 + 0.3j, 0.2 - 0.3j, 0.0], -3.0), 0.5, 1.0),
        (([-1 + 2j, -1 - 2j], [-1.0, -2.0, -3.0], 2.0), None, 1.0),
        (([], [], 2.0), None, 1.0),
    ],
)
def test_zeros_and_poles_keep_their_accuracy(roots, dt, band):
    zeros, poles, gain = roots
    omega = band * np.linspace(0.5, 1.5, 7)
    points = (1j * omega if dt is None else np.exp(1j * omega * dt))[:, None]
    expected = gain * np.prod(points - zeros, axis=1) / np.prod(points - poles, axis=1)
    system = lr.convert(scipy.signal.ZerosPolesGain(*roots, **({} if dt is None else {"dt": dt})))
    assert (system.n, system.dt) == (len(poles), dt)
    np.testing.assert_allclose(response(system, omega).ravel(), expected, rtol=1e-8)


def test_small_coefficients_of_a_transfer_function_are_kept():
    control = pytest.importorskip("control")
    system = lr.convert(control.tf([1e-15, 3e-15], [1, 2, 1]))
    assert response(system, [1.0]).item() / 1e-15 == pytest.approx((1j + 3) / 2j)


def test_the_names_of_channels_pass_from_and_to_python_control():
    control = pytest.importorskip("control")
    system = lr.convert(control.ss(-1, [[1, 2]], 1, [[0, 0]], inputs=["heat", "51:UY"]))
    assert (system.input_names, system.output_names) == (("heat", "51:UY"), ())
    back = lr.convert(system, to="control")
    assert (back.input_labels, back.output_labels) == (["heat", "51:UY"], ["y[0]"])
    system.input_names = ("same", "same")
    system.output_names = ("T.top",)
    back = lr.convert(system, to="control")
    assert (back.input_labels, back.output_labels) == (["u[0]", "u[1]"], ["T_top"])


@pytest.mark.parametrize("library", ["scipy", "control", "pymor"])
def test_a_foreign_model_is_saved_and_a_path_is_converted(tmp_path, library):
    pytest.importorskip(library)
    system = SYSTEMS["discrete"]
    lr.save(tmp_path / "m.mat", lr.convert(system, to=library))
    assert_same_system(lr.convert(tmp_path / "m.mat"), system)
    np.testing.assert_array_equal(lr.convert(str(tmp_path / "m.mat"), to="scipy").A, system.A)


def test_a_transfer_matrix_needs_no_slycot(monkeypatch):
    control = pytest.importorskip("control")
    monkeypatch.setattr(control, "slycot_check", lambda: False)
    system = lr.convert(
        control.tf([[[1], [2, 1], [0]], [[3], [1], [1]]], [[[1, 1], [1, 2], [1]], [[1], [1, 1, 4], [1, 1]]])
    )
    s = 2j
    expected = [[1 / (s + 1), (2 * s + 1) / (s + 2), 0], [3, 1 / (s**2 + s + 4), 1 / (s + 1)]]
    np.testing.assert_allclose(response(system, [2.0])[0], expected, atol=1e-14)
