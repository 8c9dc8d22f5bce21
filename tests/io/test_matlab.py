import shutil
import subprocess
import warnings

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import lrsolve as lr
from support.files import assert_same_system, matrices, write_model, write_v73
from support.models import heat

WRITERS = {
    "v4": lambda path, variables: scipy.io.savemat(path, variables, format="4"),
    "v6": scipy.io.savemat,
    "v7": lambda path, variables: scipy.io.savemat(path, variables, do_compression=True),
    "v7.3": write_v73,
}


@pytest.mark.parametrize("version", WRITERS)
def test_every_version_is_read_and_a_truncated_file_is_not(tmp_path, version):
    system, path = heat(3), tmp_path / "m.mat"
    WRITERS[version](path, {"title": "heat", **matrices(system)})
    assert_same_system(lr.load(path), system)
    whole = path.read_bytes()
    for length in (0, 3, 100, 140, len(whole) // 2, len(whole) - 9):
        path.write_bytes(whole[:length])
        with pytest.raises(lr.InputError, match=r"truncated|empty|not a usable model"):
            lr.load(path)


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_structs_with_empty_members(tmp_path, version):
    system = heat(3, mass=False)
    inner = {"a": system.A, "b": system.B, "c": system.C, "d": sp.csr_array((3, 2)), "e": np.zeros((0, 0)), "Ts": 0.0}
    WRITERS[version](tmp_path / "m.mat", {"data": {"plant": inner, "name": "x"}})
    assert_same_system(lr.load(tmp_path / "m.mat"), system)


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
def test_what_octave_writes(tmp_path):
    script = (
        "A = sparse([-2 1; 0 -3]); B = logical([1; 0]); C = int8([1 -1]); f = @sin; note = {1, 'x'};"
        "save -v4 v4.mat A; save -v6 v6.mat A B C note; save -v7 v7.mat A B C note; save text.mat A B C f;"
    )
    subprocess.run(["octave", "--no-gui", "--norc", "--quiet", "--eval", script], cwd=tmp_path, capture_output=True)
    for name in ("v6.mat", "v7.mat", "text.mat"):
        assert_same_system(lr.load(tmp_path / name), lr.System([[-2, 1], [0, -3]], [1, 0], [1, -1]))
    with pytest.raises(lr.InputError, match=r"no B. It holds A \(2×2\)"):
        lr.load(tmp_path / "v4.mat")


def test_a_small_file_that_declares_a_huge_matrix_is_refused(tmp_path):
    path = write_v73(tmp_path / "v73.mat", {"B": np.ones(2)})
    with h5py.File(path, "r+") as file:
        file.create_dataset("A", (10**7, 10**7), float, chunks=(8, 8)).attrs["MATLAB_class"] = np.bytes_("double")
    with pytest.raises(lr.MemoryLimitError, match="TB"):
        lr.load(path)
    scipy.io.savemat(tmp_path / "v7.mat", {"A": np.zeros((1000, 1000))}, do_compression=True)
    with lr.limits(memory="5MB"), pytest.raises(lr.MemoryLimitError, match="16 MB"):
        lr.load(tmp_path / "v7.mat")


def test_links_to_other_files_are_not_followed(tmp_path):
    other = write_v73(tmp_path / "other.mat", {"B": 1.0})
    path = write_v73(tmp_path / "m.mat", {"A": -1.0})
    with h5py.File(path, "r+") as file:
        file["B"] = h5py.ExternalLink(str(other), "B")
    with pytest.raises(lr.InputError, match="it has no B"):
        lr.load(path)


def test_plain_hdf5_is_not_taken_for_matlab(tmp_path):
    with h5py.File(tmp_path / "m.mat", "w") as file:
        file["A"], file["B"] = -np.tri(2), np.ones((2, 1))
    with pytest.raises(lr.InputError, match="MATLAB did not write"):
        lr.load(tmp_path / "m.mat")


def test_a_sparse_index_out_of_range_is_refused(tmp_path):
    A = sp.csc_array(([-1.0, -1.0], [0, 77], [0, 1, 2]), shape=(2, 2))
    with pytest.raises(lr.InputError, match="not a valid sparse matrix"):
        lr.load(write_v73(tmp_path / "m.mat", {"A": A, "B": np.ones(2)}))


@pytest.mark.parametrize("code", [0, 14, 200])
def test_a_damaged_type_code_does_not_reach_scipy(tmp_path, code):
    path = write_model(tmp_path / "m.mat", lr.System([[-1.5]], [[1]], [[1]]))
    whole = bytearray(path.read_bytes())
    whole[whole.index(np.float64(-1.5).tobytes()) - 8] = code
    path.write_bytes(whole)
    with pytest.raises(lr.InputError, match="damaged"):
        lr.load(path)


def test_the_content_decides_and_not_the_suffix(tmp_path):
    path = write_model(tmp_path / "m.mat", heat(3)).rename(tmp_path / "download")
    assert_same_system(lr.load(path), heat(3))


@pytest.mark.parametrize("version", WRITERS)
def test_loading_leaves_the_warning_filters_alone(tmp_path, monkeypatch, version):
    """All threads share them, so that even a change that is undone at once may last."""
    system, path = heat(3), tmp_path / "m.mat"
    WRITERS[version](path, matrices(system))
    if version == "v6":
        path.write_bytes(path.read_bytes() + path.read_bytes()[128:])  # each variable twice, of which SciPy warns
    lr.load(path)
    with warnings.catch_warnings(action="error"), monkeypatch.context() as patch:
        for name in ("catch_warnings", "simplefilter", "filterwarnings"):
            patch.delattr(warnings, name)
        found = lr.load(path)
    assert_same_system(found, system)


def test_the_sampling_time_of_an_octave_object_is_found(tmp_path):
    plant = {"a": 0.5, "b": 1.0, "c": 2.0, "d": 0.0, "lti": {"tsam": 0.25}}
    scipy.io.savemat(tmp_path / "m.mat", {"sys": plant})
    assert lr.load(tmp_path / "m.mat").dt == 0.25
    scipy.io.savemat(tmp_path / "m.mat", {"sys": {"H": [1j, 2j], "w": [1.0, 2.0], "lti": {"tsam": 0.25}}})
    with pytest.raises(lr.InputError, match="discrete model"):
        lr.load(tmp_path / "m.mat")


def test_a_sampling_time_in_another_struct_and_a_delay_are_named(tmp_path):
    write_model(tmp_path / "m.mat", heat(2), settings={"Ts": 0.1}, InputDelay=[0.0, 0.0])
    assert any("not used: settings.Ts" in note for note in lr.load(tmp_path / "m.mat").notes)
    write_model(tmp_path / "m.mat", heat(2), InputDelay=[0.0, 0.5])
    with pytest.warns(lr.LrsolveWarning, match="without the delay"):
        lr.load(tmp_path / "m.mat")


def test_further_variables_of_a_saved_file_get_no_note(tmp_path):
    lr.save(tmp_path / "plain.mat", lr.reduce(heat(3), order=2))
    stored = {key: value for key, value in scipy.io.loadmat(tmp_path / "plain.mat").items() if key[0] != "_"}
    further = {"V": np.ones((9, 2)), "W": np.eye(2), "method_input_A": np.eye(2), "method_output_C": np.ones((1, 2))}
    scipy.io.savemat(tmp_path / "more.mat", stored | further)
    assert lr.load(tmp_path / "more.mat").notes == lr.load(tmp_path / "plain.mat").notes


@pytest.mark.parametrize("flags", [b"\x06\x08", b"\x05\x00"])
def test_a_matrix_that_lacks_a_declared_part_is_refused(tmp_path, flags):
    path = tmp_path / "m.mat"
    scipy.io.savemat(path, {"sys": {"A": -1.0, "B": 1.0}})
    real = b"\x06\0\0\0\x08\0\0\0\x06\0"
    path.write_bytes(path.read_bytes().replace(real, real[:-2] + flags, 1))
    with pytest.raises(lr.InputError, match="lacks a part"):
        lr.load(path)
