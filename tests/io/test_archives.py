import bz2
import contextlib
import gzip
import io
import lzma
import shutil
import tarfile

import numpy as np
import pytest
import scipy.io

import lrsolve as lr
from support.files import assert_same_system, matrices, write_market

RNG = np.random.default_rng(0)
SYSTEM = lr.System(*(RNG.standard_normal((3, 3)) for _ in "ABCDE"))


def pack(tmp_path, kind):
    if kind in ("npz", "mat"):
        path = tmp_path / f"m.{kind}"
        if kind == "npz":
            np.savez(path, **matrices(SYSTEM))
        else:
            scipy.io.savemat(path, matrices(SYSTEM), do_compression=True)
        return path
    (tmp_path / "set").mkdir()
    for role, matrix in matrices(SYSTEM).items():
        write_market(tmp_path / "set" / f"{role}.mtx", matrix)
    return tmp_path / shutil.make_archive(tmp_path / "pack", kind, tmp_path / "set")


def assert_right_or_refused(path, data):
    path.write_bytes(data)
    with contextlib.suppress(lr.LrsolveError):
        assert_same_system(lr.load(path), SYSTEM)


@pytest.mark.parametrize("kind", ["gztar", "bztar", "xztar", "zip", "npz", "mat"])
def test_a_flipped_bit_never_gives_another_model(tmp_path, kind):
    path = pack(tmp_path, kind)
    assert_same_system(lr.load(path), SYSTEM)
    whole = path.read_bytes()
    for bit in np.random.default_rng(1).integers(8 * len(whole), size=150):
        damaged = bytearray(whole)
        damaged[bit // 8] ^= 1 << bit % 8
        assert_right_or_refused(path, damaged)


def test_a_damaged_directory_of_a_zip_file_loses_no_member(tmp_path):
    path = pack(tmp_path, "zip")
    whole = path.read_bytes()
    last = whole.rindex(b"PK\x01\x02")
    for position in range(whole.rindex(b"PK\x01\x02", 0, last), len(whole)):
        assert_right_or_refused(path, whole[:position] + bytes([whole[position] ^ 64]) + whole[position + 1 :])


def test_a_tar_file_that_is_cut_or_damaged_at_a_header_is_refused(tmp_path):
    path = pack(tmp_path, "tar")
    whole = path.read_bytes()
    with tarfile.open(path) as tar:
        start = tar.getmember("./E.mtx").offset
    for damaged in (whole[:start], whole[: start + 100], whole[:start] + b"?" + whole[start + 1 :]):
        for data in (damaged, gzip.compress(damaged)):
            path.write_bytes(data)
            with pytest.raises(lr.InputError, match="truncated"):
                lr.load(path)


@pytest.mark.parametrize("codec", [gzip, bz2, lzma])
def test_each_of_several_compressed_streams_is_checked(tmp_path, codec):
    whole = io.BytesIO()
    scipy.io.savemat(whole, matrices(SYSTEM))
    start = whole.getvalue().rindex(b"\x0e\0\0\0")  # of E
    first, second = codec.compress(whole.getvalue()[:start]), codec.compress(whole.getvalue()[start:])
    (tmp_path / "m.mat").write_bytes(first + second)
    assert_same_system(lr.load(tmp_path / "m.mat"), SYSTEM)
    for damaged in (b"?" + second[1:], second[:-3]):
        (tmp_path / "m.mat").write_bytes(first + damaged)
        with pytest.raises(lr.InputError, match="truncated"):
            lr.load(tmp_path / "m.mat")


@pytest.mark.parametrize("last", [0, -5])
def test_pointers_that_decrease_are_refused(tmp_path, last):
    A = {"A_data": [-1.0, -2.0], "A_indices": [0, 1], "A_indptr": [0, 10**8, last], "A_shape": [2, 2]}
    np.savez(tmp_path / "m.npz", **A, A_format="csr", B=np.ones(2))
    with pytest.raises(lr.InputError, match="not a valid sparse matrix"):
        lr.load(tmp_path / "m.npz")
