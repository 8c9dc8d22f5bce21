import shutil
import subprocess

import numpy as np
import pytest
import scipy.sparse as sp

import lrsolve as lr
from lrsolve.io.containers import read_container
from support.exports import OCTAVE_TEXT
from support.files import assert_same_system
from support.models import dense

FORMS = {"text": "", "zip": "-zip", "hdf5": "-hdf5", "v6": "-v6", "v7": "-v7"}
# An object like those of the control package: its sampling time lies in the object from which it inherits.
CLASSES = {
    "lti": "function o = lti(t = 0) o = class(struct('tsam', t), 'lti'); end",
    "plant": "function o = plant(a = [], b = [], t = 0) o = class(struct('a', a, 'b', b), 'plant', lti(t)); end",
}
SCRIPT = r"""
A = [-1 0.5 0; 0 -2 1/3; 0 0 -3]; B = sparse(logical([1 0; 0 1; 1 1])); C = 1:3; E = 2 * eye(3); dt = 0.1;
P = eye(3)(:, [2 3 1]); Q = P'; z = [1+2i 3]; zs = sparse([0 1i]); small = int8([1 2; 3 4]); low = single([0.1 2]);
cube = reshape(1:12, 2, 3, 2); none = []; words = "a\n# name: A\nb"; s.in.x = [1 2]; s.flag = sparse([true false]);
terms = {[1 2], [3; 4]}; found = find([0 1 1]); steps = 0:0.1:0.3; many(2).x = 7; yes = true;
names = who(); ts = 5; f = @(x) x + ts; g = @sin; sys = plant([0.5 0; 1 0.25], [1; 2], 0.25);
save -text handles.mat f g A B; save -hdf5 handles5.mat f A B; save -binary binary.mat A; save -ascii all.mat A B C;
mkdir set; B2 = full(double(B)); save -ascii -double set/A.mat A; save -ascii set/B.txt B2; save set/C.txt C;
"""
A = np.array([[-1, 0.5, 0], [0, -2, 1 / 3], [0, 0, -3]])
B = np.array([[1, 0], [0, 1], [1, 1]])
EXPECTED = {
    "P": np.eye(3)[:, [1, 2, 0]],
    "Q": np.eye(3)[[1, 2, 0]],
    "z": [[1 + 2j, 3]],
    "zs": [[0, 1j]],
    "small": [[1, 2], [3, 4]],
    "low": np.float32([[0.1, 2]]),
    "cube": np.arange(1, 13).reshape((2, 3, 2), order="F"),
    "s.in.x": [[1, 2]],
    "s.flag": [[1, 0]],
    "terms2": [[3], [4]],
    "found": [[2, 3]],
    "steps": [[0, 0.1, 0.2, 0.3]],
    "many(2).x": [[7]],
    "yes": [[1]],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    if not shutil.which("octave"):
        pytest.skip("Octave is not installed")
    folder = tmp_path_factory.mktemp("octave")
    for name, source in CLASSES.items():
        (folder / f"@{name}").mkdir()
        (folder / f"@{name}" / f"{name}.m").write_text(source)
    saves = [
        f"eval(['save {flag} {form}.mat ' strjoin(names)]); save {flag} sys_{form}.mat sys;"
        for form, flag in FORMS.items()
    ]
    command = ["octave", "--no-gui", "--norc", "--quiet", "--eval", SCRIPT + "\n".join(saves)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert (folder / "sys_v7.mat").exists(), done.stderr
    return folder


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_model(folder, form):
    assert_same_system(lr.load(folder / f"{form}.mat"), lr.System(A, B, [1, 2, 3], E=2 * np.eye(3), dt=0.1))


@pytest.mark.parametrize("form", ["text", "hdf5", "v7"])
def test_an_object_keeps_its_sampling_time(folder, form):
    discrete = lr.System([[0.5, 0], [1, 0.25]], [1, 2], [1, 2], dt=0.25)
    assert_same_system(lr.load(folder / f"sys_{form}.mat"), discrete)


@pytest.mark.parametrize("form", ["text", "hdf5", "v7"])
def test_every_type_is_read(folder, form):
    variables = read_container((folder / f"{form}.mat").read_bytes(), "m.mat")
    for key, expected in EXPECTED.items():
        found = variables[key].toarray() if sp.issparse(variables[key]) else variables[key]
        assert found.shape == np.shape(expected), key
        np.testing.assert_allclose(found, expected, rtol=1e-15, err_msg=key)
    assert variables["words"] == "a\n# name: A\nb"
    assert variables["none"].size == 0


@pytest.mark.parametrize("name", ["handles.mat", "handles5.mat"])
def test_what_a_function_has_captured_is_no_variable(folder, name):
    assert_same_system(lr.load(folder / name), lr.System(A, B, B.T))


def test_bare_numbers_are_one_matrix_a_file(folder):
    assert_same_system(lr.load(folder / "set"), lr.System(A, B, [1, 2, 3]))
    with pytest.raises(lr.InputError, match="neither the names nor the sizes"):
        lr.load(folder / "all.mat")
    with pytest.raises(lr.InputError, match="save -v7"):
        lr.load(folder / "binary.mat")


def test_a_text_that_is_cut_within_a_variable_is_refused(tmp_path):
    path = tmp_path / "model.txt"
    path.write_text(OCTAVE_TEXT, encoding="utf-16", newline="\r\n")
    system = lr.load(path)
    assert (dense(system.A).tolist(), dense(system.E).tolist()) == ([[-1, 0.5], [0, -2]], [[2, 0], [0, 3.25]])
    for length in range(OCTAVE_TEXT.index("# name: E") + 1, len(OCTAVE_TEXT.rstrip()) + 1):
        path.write_text(OCTAVE_TEXT[:length])
        with pytest.raises(lr.InputError, match="truncated"):
            lr.load(path)


def test_many_blank_lines_after_a_function_are_passed_over(tmp_path):
    path = tmp_path / "model.mat"
    path.write_text("# name: f\n# type: function handle\n" + "\n" * 300_000 + OCTAVE_TEXT)
    assert dense(lr.load(path).A).tolist() == [[-1, 0.5], [0, -2]]
