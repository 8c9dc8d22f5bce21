import gzip
import io
import os
import shutil
import tarfile
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import lrsolve as lr
from lrsolve.io.files import read_model
from lrsolve.io.locate import discover
from support.exports import boeing
from support.files import assert_same_system, matrices, write_market, write_model
from support.models import dense, heat

SYSTEM = heat(3)


def write_set(folder, pattern):
    folder.mkdir(exist_ok=True, parents=True)
    for role, matrix in matrices(SYSTEM).items():
        path = folder / pattern.format(role, lower=role.lower())
        if path.suffix in (".csv", ".txt"):
            np.savetxt(path, dense(matrix), delimiter="," if path.suffix == ".csv" else " ")
        elif path.suffix == ".npy":
            np.save(path, dense(matrix))
        elif path.suffix == ".npz":
            sp.save_npz(path, sp.csr_array(matrix))
        elif path.suffix == ".mat":
            scipy.io.savemat(path, {"anything": matrix})
        else:
            write_market(path, matrix)
        if path.suffix == ".gz":
            path.write_bytes(gzip.compress(path.read_bytes()))
    return folder


@pytest.mark.parametrize(
    ("pattern", "stem"),
    [
        *(
            (pattern, "m.v1")
            for pattern in ("m.v1.{}", "m.v1_{}.mtx", "m.v1.{}.gz", "m.v1-{lower}.MTX", "m.v1.{lower}")
        ),
        *((pattern, "m") for pattern in ("m_{}.csv", "m_{}.txt", "m_{}.npy")),
        *((pattern, "") for pattern in ("{}.mtx", "{}.mtx.gz", "{}.csv", "{}.mat", "{}.npz")),
    ],
)
def test_a_set_is_found_by_its_stem_its_folder_or_a_member(tmp_path, pattern, stem):
    write_set(tmp_path, pattern)
    (tmp_path / "README").write_text("text")
    (found,) = discover(tmp_path)
    for path in (tmp_path / stem, tmp_path, tmp_path / pattern.format("B", lower="b"), found.path):
        assert_same_system(lr.load(path), SYSTEM)


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar", "xztar"])
@pytest.mark.parametrize("pattern", ["m.{}.gz", "{}.mtx"])
def test_archives_are_read_without_unpacking(tmp_path, kind, pattern):
    write_set(tmp_path / "source" / "inner", pattern)
    archive = shutil.make_archive(tmp_path / "pack", kind, tmp_path / "source")
    shutil.rmtree(tmp_path / "source")
    for path in (archive, f"{archive}/inner", discover(tmp_path)[0].path):
        assert_same_system(lr.load(path), SYSTEM)
    assert len(os.listdir(tmp_path)) == 1


def test_paths_and_links_in_an_archive_reach_nothing_outside(tmp_path):
    source, outside = write_set(tmp_path / "source", "{}.mtx"), write_market(tmp_path / "secret", np.ones((3, 2)))
    (tmp_path / "in").mkdir()
    with tarfile.open(tmp_path / "in" / "pack.tar", "w") as tar:
        for role in "ABCE":
            tar.add(source / f"{role}.mtx", f"../{role}.mtx")
        link = tarfile.TarInfo("D.mtx")
        link.type, link.linkname = tarfile.SYMTYPE, str(outside)
        tar.addfile(link)
    with pytest.warns(lr.LrsolveWarning, match=r"D.mtx \(a link\) is named like the D"):
        assert_same_system(lr.load(tmp_path / "in" / "pack.tar"), SYSTEM)
    assert sorted(os.listdir(tmp_path)) == ["in", "secret", "source"]


def test_an_archive_of_several_models_lists_them(tmp_path):
    with zipfile.ZipFile(tmp_path / "pack.zip", "w") as archive:
        for name in ("one.mat", "two.mat", "__MACOSX/._one.mat"):
            archive.writestr(name, write_model(io.BytesIO(), SYSTEM).getvalue())
    with pytest.raises(lr.InputError, match=r"holds 2 models; name one \(.*pack.zip/one.mat"):
        lr.load(tmp_path / "pack.zip")
    assert_same_system(lr.load(tmp_path / "pack.zip" / "two.mat"), SYSTEM)
    (tmp_path / "pack.zip").write_bytes((tmp_path / "pack.zip").read_bytes()[:-30])
    with pytest.raises(lr.InputError, match="truncated"):
        lr.load(tmp_path / "pack.zip")


def test_sets_with_a_common_prefix_stay_apart(tmp_path):
    write_set(tmp_path, "m.{}")
    write_market(tmp_path / "m2.A", -np.eye(2))
    write_model(tmp_path / "m_a.mat", heat(2))
    (tmp_path / "plot.m").write_text("plot(1)")
    assert [found.name for found in discover(tmp_path)] == ["m", "m2", "m_a.mat"]
    assert_same_system(lr.load(tmp_path / "m"), SYSTEM)


def test_two_files_for_one_matrix_are_ambiguous_unless_equal(tmp_path):
    write_set(tmp_path, "m.{}")
    write_market(tmp_path / "m_B.mtx", SYSTEM.B)
    assert_same_system(lr.load(tmp_path / "m"), SYSTEM)
    write_market(tmp_path / "m_B.mtx", 2 * SYSTEM.B)
    with pytest.raises(lr.InputError, match=r"ambiguous.*--var B=B"):
        lr.load(tmp_path / "m")
    assert_same_system(lr.load(tmp_path / "m", variables={"B": "B"}), SYSTEM)


def test_members_with_other_names_and_port_names(tmp_path):
    write_set(tmp_path, "m.{}")
    (tmp_path / "m.E").rename(tmp_path / "m_mass.mtx")
    (tmp_path / "m.C.names").write_bytes("top\r\nmid\r\nföot\r\n".encode("utf-16"))
    (tmp_path / "m.B.names").write_text("only one\n")
    loaded = read_model(tmp_path / "m", variables={"E": "mass"})
    assert_same_system(loaded.system, SYSTEM)
    assert (loaded.inputs, loaded.outputs) == ((), ("top", "mid", "föot"))
    assert "B.names has 1 names instead of 2, and is ignored" in loaded.notes
    assert any("not used: m_mass.mtx" in note for note in lr.load(tmp_path / "m").notes)


def test_a_suitesparse_download_says_which_matrix_is_the_main_one(tmp_path):
    note = "Primary matrix in this model reduction problem is the Oberwolfach K matrix"
    write_market(tmp_path / "beam.mtx", 4 * np.eye(2), comment=note)
    for role, matrix in {"M": np.eye(2), "E": 0.1 * np.eye(2), "B": np.ones((2, 1))}.items():
        write_market(tmp_path / f"beam_{role}.mtx", matrix)
    assert dense(lr.load(tmp_path / "beam").K).tolist() == [[4, 0], [0, 4]]


def test_the_column_numbers_of_pandas_are_not_a_row(tmp_path):
    write_set(tmp_path, "{}.csv")
    path = tmp_path / "C.csv"
    path.write_text(",".join(map(str, range(9))) + "\n" + path.read_text())
    assert_same_system(lr.load(tmp_path), SYSTEM)


def test_a_single_column_follows_the_dialect_of_its_set(tmp_path):
    (tmp_path / "B.csv").write_text("1,5\n2,5\n")
    (tmp_path / "A.csv").write_text("-1;0\n0;-2,5\n", encoding="utf-16")
    assert lr.load(tmp_path).B.tolist() == [[1.5], [2.5]]
    (tmp_path / "A.csv").write_text("-1,0\n0,-2.5\n")
    assert "not decimal commas" in lr.load(tmp_path).notes[0]


def test_a_missing_file_gets_a_suggestion(tmp_path):
    write_model(tmp_path / "plant.mat", SYSTEM)
    with pytest.raises(lr.InputError, match=r"There is no file .*Did you mean .*plant.mat"):
        lr.load(tmp_path / "plant")
    with pytest.raises(lr.InputError, match="name of a file"):
        lr.load(None)


def test_a_set_that_declares_a_huge_model_is_refused(tmp_path):
    for role, sizes in (("A", "2000000000 2000000000"), ("B", "2000000000 1")):
        (tmp_path / f"m.{role}").write_text(f"%%MatrixMarket matrix coordinate real general\n{sizes} 1\n1 1 -1\n")
    with pytest.raises(lr.MemoryLimitError, match=r"2000000000 states, needs about 1.0\d TB"):
        lr.load(tmp_path / "m")


@pytest.mark.parametrize("names", ["a.mat b.mat", "m.mat x0.mat", "a.npz b.npz g.npz", "k.mat m.mat c.mat"])
def test_a_whole_model_that_is_named_like_a_matrix_stays_whole(tmp_path, names):
    systems = {name: heat(size) for size, name in enumerate(names.split(), 2) if name != "x0.mat"}
    for name, system in systems.items():
        lr.save(tmp_path / name, system)
    if "x0" in names:
        scipy.io.savemat(tmp_path / "x0.mat", {"x0": np.ones(4)})
    for name, system in systems.items():
        assert_same_system(lr.load(tmp_path / name), system)
    assert set(systems) <= {found.name for found in discover(tmp_path)}


@pytest.mark.parametrize("pattern", ["{}.csv", "run_{}.csv", "{}.mat"])
def test_samples_that_are_named_like_matrices_stay_apart(tmp_path, pattern):
    for gain, letter in enumerate("ab", 1):
        lr.save(tmp_path / pattern.format(letter), lr.FrequencyData([1, 2], [gain, 1j]))
    assert [lr.load(tmp_path / pattern.format(letter)).H[0].item() for letter in "ab"] == [1, 2]


def test_a_matrix_beside_a_whole_model_is_named(tmp_path):
    scipy.io.savemat(tmp_path / "A.mat", {"A": SYSTEM.A, "B": SYSTEM.B})
    scipy.io.savemat(tmp_path / "C.mat", {"C": SYSTEM.C})
    assert "A.mat is a whole model, so these are not used: C.mat" in lr.load(tmp_path / "A.mat").notes


@pytest.mark.parametrize("pattern", ["m.{}", "m_{}.mtx"])
def test_a_member_in_rutherford_boeing_form_joins_any_set(tmp_path, pattern):
    write_set(tmp_path, pattern)
    (tmp_path / pattern.format("E")).unlink()
    (tmp_path / "m_E.rb").write_text(boeing(SYSTEM.E, "RUA", rutherford=True))
    for path in (tmp_path, tmp_path / "m", tmp_path / pattern.format("A")):
        assert_same_system(lr.load(path), SYSTEM)


@pytest.mark.parametrize(
    ("pattern", "stray"),
    [
        *(("m_{}.mtx", stray) for stray in ("m_E.mat", "m_E.xls", "M_E.mtx", "mE.mtx", "m E.csv", "E.mtx", "E_m.mtx")),
        *(("{}.mtx", stray) for stray in ("E.ods", "e.h5")),
        ("{}_301.mtx", "E_301.csv"),
    ],
)
def test_a_file_that_is_named_like_a_missing_matrix_is_not_passed_over_in_silence(tmp_path, pattern, stray):
    write_set(tmp_path, pattern)
    (tmp_path / pattern.format("E")).rename(tmp_path / stray)
    with pytest.warns(lr.LrsolveWarning, match=f"{stray} is named like the E"):
        lr.load(tmp_path / pattern.format("A"))
    notes = lr.load(tmp_path / pattern.format("A"), variables={"E": None}).notes
    assert any(f"not used: {stray}" in note for note in notes)


def test_a_member_that_is_a_link_to_nowhere_is_an_error(tmp_path):
    write_set(tmp_path, "m.{}")
    (tmp_path / "m.E").unlink()
    (tmp_path / "m.E").symlink_to(tmp_path / "gone")
    with pytest.raises(lr.InputError, match=r"no file .*m\.E"):
        lr.load(tmp_path / "m")


def test_a_set_that_declares_a_huge_feedthrough_or_format_is_refused(tmp_path):
    write_market(tmp_path / "m.A", -np.eye(2))
    write_market(tmp_path / "m.B", sp.coo_array((2, 10**5)))
    (tmp_path / "A.rua").write_text(
        boeing(np.ones((4, 4)), "RUA", "", (8, 8, 3), (2, 1, 25)).replace("(8I1", "(99999999I1")
    )
    for name in ("m", "A.rua"):
        with lr.limits(memory="100MB"), pytest.raises(lr.MemoryLimitError, match="needs about"):
            lr.load(tmp_path / name)
