"""Inputs, outputs and damping that are chosen on loading, from the file to the saved result."""

import shlex

import numpy as np
import pytest
import scipy.io

import lrsolve as lr
from lrsolve.systems.system import with_names
from support.exports import DAMPING, K, M, write_abaqus, write_ansys, write_calculix
from support.files import assert_same_system, cli, cli_json, spring_chain, write_model
from support.models import heat

I = np.eye(6)


@pytest.fixture
def beam(tmp_path):
    return write_ansys(tmp_path / "beam")


def names(system):
    return system.input_names, system.output_names


@pytest.mark.parametrize("write", [write_ansys, write_abaqus, write_calculix])
@pytest.mark.parametrize("inputs", ["7:UY,12:ROTZ", " 7:uy , 12:6", ["7:U2", "12:ur3"], [3, 6], np.array([3, 6])])
def test_all_spellings_choose_the_same_rows(tmp_path, write, inputs):
    system = lr.load(write(tmp_path), inputs=inputs)
    np.testing.assert_array_equal(system.forces, I[:, [2, 5]])
    np.testing.assert_array_equal(system.Cp, I[[2, 5]])
    assert system.output_names == system.input_names


def test_an_output_may_be_a_velocity(beam):
    system = lr.load(beam, inputs="7:uy", outputs="3:rotz,3:ROTZ:V,2:v")
    assert names(system) == (("7:UY",), ("3:ROTZ", "3:ROTZ:v", "2:v"))
    position = np.linalg.inv(K + 300j * DAMPING - 300**2 * M)[1, 2]
    np.testing.assert_allclose(system.response(300).ravel(), position * np.array([1, 300j, 300j]), rtol=1e-9)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"inputs": "4:UY"}, "unknown node 4.*nodes 3 to 12"),
        ({"inputs": "1", "outputs": "7:UX"}, "--outputs 7:UX.*constrained.*7:UY, 7:ROTZ"),
        ({"inputs": "0"}, "count from 1 to 6"),
        ({"inputs": [7]}, "count from 1 to 6"),
        ({"inputs": "7:UY:v"}, "only an output can be a velocity"),
        ({"outputs": "1"}, "no B"),
        *(({"inputs": inputs}, "NODE:DOF or row numbers") for inputs in ("", [], "7.2", "1 2", "7:", "-1", [True])),
        ({"inputs": "1", "rayleigh": [1]}, "α and β"),
        ({"inputs": "1", "rayleigh": "1,x"}, "α and β"),
        ({"inputs": "1", "damping_ratio": 2}, "give 0.02"),
    ],
)
def test_a_wrong_choice_is_named(beam, options, cause):
    with pytest.raises(lr.InputError, match=cause):
        lr.load(beam, **options)


def test_rows_replace_the_stored_channels_of_any_model(tmp_path):
    stored = heat(3)
    path = write_model(tmp_path / "m.mat", stored, D=np.ones((3, 2)), input_names="a\nb", output_names="x\ny\nz")
    system = lr.load(path, inputs="9")
    assert_same_system(system, lr.System(stored.A, np.eye(9)[8], stored.C, E=stored.E))
    assert names(system) == (("9",), ("x", "y", "z"))
    assert any("feedthrough" in note for note in system.notes)
    system = lr.load(path, outputs=[1, 2])
    assert_same_system(system, lr.System(stored.A, stored.B, np.eye(9)[:2], E=stored.E))
    assert names(system) == (("a", "b"), ("1", "2"))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"inputs": "1:UX"}, "row numbers, from 1 to 9"),
        ({"outputs": "1:v"}, "only a second-order model"),
        ({"rayleigh": (1, 0)}, "first-order.*--rayleigh"),
        ({"damping_ratio": 0.01}, "first-order.*--damping-ratio"),
    ],
)
def test_what_a_first_order_model_and_samples_lack_is_refused(tmp_path, options, cause):
    with pytest.raises(lr.InputError, match=cause):
        lr.load(write_model(tmp_path / "m.mat", heat(3)), **options)
    lr.save(tmp_path / "samples.npz", lr.FrequencyData.sample(heat(3), [1.0, 2.0]))
    with pytest.raises(lr.InputError, match="does not apply"):
        lr.load(tmp_path / "samples.npz", **options)


@pytest.mark.parametrize("rayleigh", [(2, 1e-5), "2, 1e-5"])
def test_damping_is_added_to_that_of_the_file(beam, tmp_path, rayleigh):
    system = lr.load(beam, inputs="1", rayleigh=rayleigh, damping_ratio=0.02)
    np.testing.assert_allclose(system.damping.toarray(), DAMPING + 2 * M + 1e-5 * K, rtol=1e-14)
    assert (system.damping_ratio, system.input_names) == (0.02, ("1",))
    assert any("damping of its own" in note for note in system.notes)
    undamped = lr.load(write_calculix(tmp_path / "other"), inputs="1", rayleigh=rayleigh)
    assert not any("damping of its own" in note for note in undamped.notes)


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
def test_a_damping_ratio_is_saved_and_loaded_without_the_first_order_form(beam, tmp_path, suffix):
    system = lr.load(beam, inputs="7:UY", outputs="1:v", damping_ratio=0.02)
    lr.save(tmp_path / f"m{suffix}", system)
    again = lr.load(tmp_path / f"m{suffix}")
    assert not {"A", "E"} & {*vars(system), *vars(again)}
    assert (again.damping_ratio, names(again)) == (0.02, names(system))
    assert_same_system(again, system)
    assert lr.load(tmp_path / f"m{suffix}", damping_ratio=0.01).damping_ratio == pytest.approx(0.03)


@pytest.mark.parametrize("library", ["scipy", "control", "pymor"])
def test_a_conversion_keeps_a_damping_ratio(library):
    pytest.importorskip(library)
    spring = lr.SecondOrderSystem([[2.0]], None, [[8.0]], [1.0], [1.0], damping_ratio=0.1)
    at_resonance = lr.convert(lr.convert(spring, to=library)).response(2.0).item()
    assert at_resonance == pytest.approx(1 / (8 * 0.2j))


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
@pytest.mark.parametrize(("size", "m", "p"), [(0, 1, 2), (1, 1, 1), (1, 2, 3), (3, 3, 3), (4, 1, 2)])
def test_a_second_order_reduction_is_restored_whole(tmp_path, suffix, size, m, p):
    rng = np.random.default_rng(0)
    shapes = [(size, size)] * 3 + [(size, m), (p, size), (p, size), (p, m)]
    model = lr.SecondOrderSystem(*(rng.standard_normal(shape) for shape in shapes))
    model = with_names(model, tuple("abc"[:m]), tuple("xyö"[:p]))
    path = tmp_path / f"rom{suffix}"
    lr.save(path, lr.Reduction(model=model, hsv=np.ones(2), method=lr.BT(), info=lr.SolverInfo("dense")))
    for found in (lr.load(path), lr.load_reduction(path).model):
        assert (type(found), names(found)) == (lr.SecondOrderSystem, names(model))
        assert_same_system(found, model)


def test_only_what_version_1_would_misread_has_version_2(beam, tmp_path):
    def version(value):
        lr.save(tmp_path / "m.mat", value)
        return scipy.io.loadmat(tmp_path / "m.mat")["format_version"].item()

    rayleigh = lr.load(beam, inputs="1", rayleigh=(1, 1e-4))
    ratio = lr.load(beam, inputs="1", damping_ratio=0.02)
    second_order = lr.Reduction(model=spring_chain(3), hsv=np.ones(2), method=lr.BT(), info=lr.SolverInfo("dense"))
    assert [version(value) for value in (rayleigh, lr.reduce(ratio, order=2), ratio, second_order)] == [1, 1, 2, 2]


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (lr.BT(), {}),
        (lr.BT(), {"stability_shift": 1.0}),
        (lr.BT(), {"keep_unstable": True}),
        (lr.TLBT(end=1), {}),
        (lr.ShiftBT(np.ones((9, 1))), {}),
    ],
)
def test_names_reach_the_reduced_model_and_its_file(tmp_path, method, options):
    system = lr.load(write_model(tmp_path / "m.mat", heat(3)), inputs="1,2", outputs="5")
    result = lr.reduce(system, method, order=3, **options)
    lr.save(tmp_path / "rom.mat", result)
    saved = [lr.load(tmp_path / "rom.mat"), lr.load_reduction(tmp_path / "rom.mat").model]
    for model in (result.model, result.truncate(order=2).model, *saved):
        assert names(model) == (("1", "2"), ("5",))


def test_the_command_line_and_a_job_file_agree(capsys, beam, tmp_path):
    options = ["--inputs", "7:uy,1", "--outputs", "12:2:v", "--rayleigh", 1, 1e-5, "--damping-ratio", 0.02]
    summary = cli_json(capsys, "reduce", beam, *options, "-r", 4, "-o", tmp_path / "rom.mat")
    assert (summary["input_names"], summary["output_names"]) == (["7:UY", "1"], ["12:2:v"])
    assert cli_json(capsys, *shlex.split(summary["command"])[1:])["hsv"] == pytest.approx(summary["hsv"])
    assert cli(capsys, "compare", beam, tmp_path / "rom.mat", *options)[0] == 0
    assert cli(capsys, "solve", beam, *options)[0] == 0
    (tmp_path / "jobs.toml").write_text(
        'model = "."\norder = 4\ninputs = ["7:UY", 1]\noutputs = "12:2:v"\nrayleigh = [1, 1e-5]\ndamping_ratio = 0.02\n'
    )
    (tmp_path / "rom.mat").unlink()
    (job,) = cli_json(capsys, "batch", tmp_path / "jobs.toml", "-o", tmp_path / "out", "--no-report")["jobs"]
    assert job["hsv"] == pytest.approx(summary["hsv"])
    assert names(lr.load(tmp_path / "out" / "beam_bt_r4.mat")) == (("7:UY", "1"), ("12:2:v",))


def test_info_describes_an_export_without_inputs(capsys, beam, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = cli_json(capsys, "info", beam, "--rayleigh", 1, 1e-4)
    assert "--inputs 12:UY" in found["command"]
    assert any("12:UY is only an example" in note for note in found["assumptions"])
    assert cli(capsys, *shlex.split(found["command"])[1:])[0] == 0


def test_the_options_apply_to_the_gallery(capsys, monkeypatch):
    monkeypatch.setattr(lr.gallery, "jac", lambda: lr.SecondOrderSystem(M, None, K, I[0], I[0]))
    found = cli_json(capsys, "reduce", "gallery:jac", "-r", 2, "--rayleigh", 1, 1e-4, "--outputs", "2,3:v")
    expected = lr.SecondOrderSystem(M, M + 1e-4 * K, K, I[0], [I[1], 0 * I[1]], [0 * I[1], I[2]])
    assert found["hsv"][:2] == pytest.approx(lr.reduce(expected, order=2).hsv[:2])
    for model, option in (("gallery:jac", ["--dt", 1]), ("gallery:fom", ["--damping-ratio", 0.1])):
        status, _, err = cli(capsys, "info", model, *option)
        assert (status, f"{option[0]}" in err) == (2, True)


def test_a_label_with_very_many_spaces_is_refused(tmp_path):
    np.savez(tmp_path / "m.npz", A=-np.eye(2))
    with pytest.raises(lr.InputError, match="cannot read"):
        lr.load(tmp_path / "m.npz", inputs="1" + " " * 300_000 + "2")
