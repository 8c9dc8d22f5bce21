import os
import signal
import struct
import sys

import pytest

import lrsolve as lr
from lrsolve.io import atomic
from support.files import start

WRITER = """
import signal, sys, time
from lrsolve.io import atomic
signal.signal(signal.SIGINT, signal.SIG_DFL)
if sys.argv[2] == "named":
    atomic._open_unnamed = lambda folder: None
with atomic.atomic_write(sys.argv[1]) as file:
    file.write(b"half")
    print("writing", flush=True)
    time.sleep(100)
"""


@pytest.fixture(params=["unnamed", "named"])
def target(request, tmp_path, monkeypatch):
    if request.param == "named":
        monkeypatch.setattr(atomic, "_open_unnamed", lambda folder: None)
    (tmp_path / "out").write_text("old")
    return tmp_path / "out"


def test_the_file_is_replaced_and_keeps_its_permissions(target):
    target.chmod(0o640)
    atomic.write_text(target, "σ")
    assert (target.read_text(), target.stat().st_mode & 0o777, os.listdir(target.parent)) == ("σ", 0o640, ["out"])


def give_another_group(path):
    groups = {4321} if os.geteuid() == 0 else set(os.getgroups()) - {path.stat().st_gid}
    if not groups:
        pytest.skip("this user is in one group only")
    os.chown(path, 1234 if os.geteuid() == 0 else -1, min(groups))


def test_the_file_keeps_its_group_and_its_owner(target):
    give_another_group(target)
    target.chmod(0o660)
    old = target.stat()
    atomic.write_text(target, "new")
    new = target.stat()
    assert (new.st_uid, new.st_gid, new.st_mode) == (old.st_uid, old.st_gid, old.st_mode)


def test_a_group_that_cannot_be_kept_passes_no_rights_to_another(target, monkeypatch):
    def refuse(*_):
        raise PermissionError

    give_another_group(target)
    target.chmod(0o664)
    monkeypatch.setattr(os, "chown", refuse)
    atomic.write_text(target, "new")
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o644)


def test_the_file_keeps_its_access_list(target):
    nobody = 2**32 - 1
    entries = [(1, 6, nobody), (2, 4, 1234), (4, 0, nobody), (16, 4, nobody), (32, 0, nobody)]  # user 1234 may read
    access = struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *entry) for entry in entries)
    try:
        os.setxattr(target, "system.posix_acl_access", access)
    except (AttributeError, OSError):
        pytest.skip("this file system has no access lists")
    atomic.write_text(target, "new")
    assert os.getxattr(target, "system.posix_acl_access") == access


def test_a_failure_changes_nothing(target):
    def fail():
        with atomic.atomic_write(target) as file:
            file.write(b"half")
            raise OSError(28, "No space left on device")

    with pytest.raises(lr.LrsolveError, match="No space left"):
        fail()
    assert (target.read_text(), os.listdir(target.parent)) == ("old", ["out"])


def test_a_link_is_written_through(target):
    link = target.with_name("link")
    link.symlink_to(target)
    atomic.write_text(link, "new")
    assert link.is_symlink()
    assert target.read_text() == "new"


@pytest.mark.parametrize(
    ("kind", "number"), [("named", signal.SIGINT), ("named", signal.SIGTERM), ("unnamed", signal.SIGKILL)]
)
def test_a_signal_in_mid_write_leaves_the_old_file_alone(tmp_path, kind, number):
    if kind == "unnamed":
        (atomic._open_unnamed(tmp_path) or pytest.skip("this file system has no unnamed files")).close()
    (tmp_path / "out").write_text("old")
    with start("-c", WRITER, tmp_path / "out", kind, command=[sys.executable]) as process:
        assert process.stdout.readline() == "writing\n"
        process.send_signal(number)
    assert (process.returncode, (tmp_path / "out").read_text(), os.listdir(tmp_path)) == (-number, "old", ["out"])


@pytest.mark.parametrize(("name", "cause"), [("missing/out", "does not exist"), (".", "is a folder")])
def test_an_impossible_place_is_bad_input(tmp_path, name, cause):
    with pytest.raises(lr.InputError, match=cause):
        atomic.check_writable(tmp_path / name)
