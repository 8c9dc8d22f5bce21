import numpy as np
import pytest
import scipy.sparse as sp

import lrsolve as lr
from support.calculix import needs_ccx, run_cantilever
from support.files import cli_json, spring_chain
from support.structures import (
    direct_response,
    in_first_order,
    largest_error,
    natural_modes,
    resonances,
    structure,
    units,
)


@pytest.mark.parametrize("damping", ["none", "rayleigh", "ratio", "dampers"])
@pytest.mark.parametrize("edges", [(0, 3), ((0, 9), (2, 9.5))])
@pytest.mark.filterwarnings("ignore:The static response:lrsolve.LrsolveWarning")
def test_all_modes_of_the_bands_are_kept_with_the_static_gain(damping, edges):
    system = structure(damping)
    omega, modes = natural_modes(system)
    bands = np.reshape(edges, (2, -1)).T
    inside = np.any([(low <= omega) & (omega <= high) for low, high in bands], axis=0)
    result = lr.reduce(system, lr.Modal(*edges))
    ratios = np.diag(modes.T @ system.damping @ modes) / (2 * omega) + system.damping_ratio
    np.testing.assert_allclose(result.details["natural_frequencies"], omega[inside], rtol=1e-10)
    np.testing.assert_allclose(result.details["frequencies_hz"], omega[inside] / (2 * np.pi), rtol=1e-10)
    np.testing.assert_allclose(result.details["damping_ratios"], ratios[inside], rtol=1e-4, atol=1e-15)
    np.testing.assert_allclose(result.model.response([0.0]), direct_response(system, [0.0]), rtol=1e-9)
    assert (result.stable, result.error_bound is not None) == (damping != "none",) * 2
    if damping != "none":
        points = np.concatenate([omega[inside], *(np.linspace(*band, 40) for band in bands)])
        assert 0.7 * result.error_bound <= largest_error(system, result.model, points) <= result.error_bound


def test_modes_that_no_port_excites_and_repeated_ones_are_found_in_a_band():
    T = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(21, 21))
    centre = units(441, 220)
    system = lr.SecondOrderSystem(sp.eye_array(441), None, sp.kronsum(T, T), centre, centre.T, damping_ratio=0.01)
    omega = natural_modes(system)[0]
    result = lr.reduce(system, lr.Modal(0, 0.7))
    np.testing.assert_allclose(result.details["natural_frequencies"], omega[omega < 0.7], rtol=1e-10)


@pytest.mark.parametrize("copies", [6, 36])
def test_every_copy_of_a_frequency_is_found(copies):
    T = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(10, 10))
    port = units(10 * copies, 0)
    system = lr.SecondOrderSystem(sp.eye_array(10 * copies), None, sp.block_diag([T] * copies), port, port.T)
    expected = np.repeat(2 * np.sin(np.array([1, 2]) * np.pi / 22), copies)
    np.testing.assert_allclose(lr.reduce(system, lr.Modal(0, 0.7)).details["natural_frequencies"], expected, rtol=1e-10)


def test_a_band_in_the_middle_of_a_dense_spectrum():
    first, second = (sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(k, k)) for k in (50, 41))
    squares = np.add.outer(*(4 * np.sin(np.arange(1, k + 1) * np.pi / (2 * k + 2)) ** 2 for k in (50, 41)))
    omega = np.sort(np.sqrt(squares).ravel())
    port = units(2050, 77)
    system = lr.SecondOrderSystem(sp.eye_array(2050), None, sp.kronsum(first, second), port, port.T)
    result = lr.reduce(system, lr.Modal(omega[599:601].mean(), omega[629:631].mean()))
    np.testing.assert_allclose(result.details["natural_frequencies"], omega[600:630], rtol=1e-10)
    np.testing.assert_allclose(result.model.response([0.0]), system.response([0.0]), rtol=1e-10)


def test_a_high_band_is_corrected_in_its_middle_on_request():
    system = structure("summed")
    with pytest.warns(lr.LrsolveWarning, match="--centred"):
        at_rest = lr.reduce(system, lr.Modal(14, 15))
    centred = lr.reduce(system, lr.Modal(14, 15, centred=True))
    assert (
        largest_error(system, centred.model, np.linspace(14, 15, 50)) <= centred.error_bound < 0.2 * at_rest.error_bound
    )


@pytest.mark.parametrize("velocities", [False, True])
def test_the_dominant_modes_have_the_highest_resonances(velocities):
    system = structure("summed", velocities)
    omega, modes = natural_modes(system)
    seen = np.linalg.norm((system.Cp + system.Cv) @ modes, axis=0) * omega**velocities
    peaks = seen * np.linalg.norm(modes.T @ system.forces, axis=1) / (omega * (0.002 + 1e-3 * omega**2))
    result = lr.reduce(system, lr.Modal(), order=8)
    np.testing.assert_allclose(result.details["natural_frequencies"], np.sort(omega[np.argsort(-peaks)[:8]]), rtol=1e-9)
    np.testing.assert_allclose(2 * result.hsv[:8], -np.sort(-peaks)[:8], rtol=1e-5)
    error = lr.hinf_norm(in_first_order(system), result.model)
    assert error <= result.error_bound <= 1.3 * error
    assert result.truncate(order=3).order == 3


def test_a_tolerance_limits_the_error():
    system = structure()
    result = lr.reduce(system, lr.Modal(), tol=1e-2, relative=True)
    assert largest_error(system, result.model, resonances(system)) <= result.error_bound <= 1e-2 * result.hsv[0]


def test_modes_that_have_not_converged_are_not_handed_out():
    result = lr.reduce(lr.gallery.plate(), lr.Modal(), order=2)
    with pytest.raises(lr.InputError, match="reduce the original model again"):
        result.truncate(order=25)


@pytest.mark.parametrize("damping", ["none", "rayleigh", "dampers"])
def test_rigid_body_modes_come_first(damping):
    system = structure(damping, free=True)
    omega = natural_modes(system)[0]
    result = lr.reduce(system, lr.Modal(0, 3))
    np.testing.assert_allclose(result.details["natural_frequencies"], omega[omega < 3], rtol=1e-10)
    assert (result.stable, result.details["rigid_modes"]) == (False, 1)
    allowed = result.error_bound or 1e-3 * np.abs(direct_response(system, [0.1])).max()
    assert largest_error(system, result.model, [0.01, 0.1]) <= allowed


@pytest.mark.parametrize(
    ("system", "method", "cut", "cause"),
    [
        (spring_chain(), lr.Modal(), {"order": 2}, "symmetric"),
        (structure(), lr.Modal(0, 0.01), {}, "no mode in the band"),
        (structure("none"), lr.Modal(), {"tol": 1e-3}, "give an order or a band"),
    ],
)
def test_what_it_cannot_do_is_told(system, method, cut, cause):
    with pytest.raises(lr.InputError, match=cause):
        lr.reduce(system, method, **cut)


@pytest.mark.parametrize("fields", [{"low": 5}, {"centred": True}, {"low": 3, "high": 2}])
def test_bad_bands(fields):
    with pytest.raises(lr.InputError, match="band"):
        lr.Modal(**fields)


@needs_ccx
def test_one_command_reduces_an_export_to_what_calculix_computes(capsys, tmp_path):
    beam = run_cantilever(tmp_path)
    ports = "--inputs", f"{beam.tip}:UZ", "--outputs", ",".join(f"{beam.tip}:{dof}" for dof in (1, 2, 3))
    band = "--band", 0, 1.0001 * beam.frequencies[-1], "--hz"
    cli_json(
        capsys,
        "reduce",
        beam.export,
        *ports,
        "--damping-ratio",
        0.02,
        "--method",
        "modal",
        *band,
        "-o",
        tmp_path / "rom.mat",
    )
    model = lr.load(tmp_path / "rom.mat")
    np.testing.assert_allclose(natural_modes(model)[0] / (2 * np.pi), beam.frequencies, rtol=1e-6)
    np.testing.assert_allclose(model.response([0.0])[0, :, 0], beam.deflection, rtol=2e-6)
    assert model.output_names[2] == f"{beam.tip}:3"


@pytest.mark.parametrize(
    "arguments",
    [
        ("exports/ansys", "--inputs", "51:UY", "--order", 10),
        ("exports/abaqus_beam", "--inputs", "2:3", "--damping-ratio", 0.02, "--method", "modal", "--order", 7),
        ("exports/abaqus_solid", "--inputs", 2835, "--rayleigh", 0, 1e-6, "--keep-unstable", "--order", 12),
        ("exports/calculix", "--inputs", "261:3", "--rayleigh", 0, 1e-5, "--method", "secondorderbt", "--order", 12),
        ("mechanical/shaft.mat", "--inputs", 20, "--rayleigh", 0, 1e-6, "--order", 12),
    ],
    ids=lambda arguments: arguments[0],
)
def test_the_public_samples_are_reduced_with_one_command(data, capsys, tmp_path, arguments):
    name, *options = arguments
    found = cli_json(capsys, "reduce", data / name, *options, "-o", tmp_path / "rom.mat")
    rayleigh = options[3:5] if "--rayleigh" in options else None
    ratio = 0.02 if "--damping-ratio" in options else None
    system = lr.load(data / name, inputs=[options[1]], rayleigh=rayleigh, damping_ratio=ratio)
    model = lr.load(tmp_path / "rom.mat")
    poles = np.linalg.eigvals(sp.csr_array(model.A).toarray())
    omega = poles.imag[poles.imag > 1e-3 * np.abs(poles.imag).max()]
    assert np.abs(system.response(omega) - model.response(omega)).max() <= found["error_bound"]


def test_the_shaft_has_a_mode_that_its_damper_does_not_reach(data):
    shaft = lr.load(data / "mechanical/shaft.mat", inputs=[399])
    with pytest.raises(lr.UnstableError, match="no damping reaches") as caught:
        lr.reduce(shaft, order=10)
    # The Rayleigh quotients of that mode, found by inverse iteration, give its damping ratio.
    omega = abs(caught.value.poles[0])
    mode = np.ones(400)
    for _ in range(3):
        mode = np.linalg.solve((shaft.K - (1 + 1e-7) * omega**2 * shaft.M).toarray(), shaft.M @ mode)
        mode /= np.sqrt(mode @ shaft.M @ mode)
    assert np.sqrt(mode @ shaft.K @ mode) == pytest.approx(omega, rel=1e-9)
    assert mode @ shaft.damping @ mode / (2 * omega) < 1e-13
