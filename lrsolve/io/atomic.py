"""Writing files so that a reader finds the old content or the new, and never a part."""

from __future__ import annotations

import contextlib
import os
import shutil
import signal
import stat
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

from lrsolve.errors import InputError, LrsolveError

PathLike: TypeAlias = str | os.PathLike[str]

TEMPORARY = ".lrsolve-*.tmp"

_ACCESS_LIST = "system.posix_acl_access"  # the extended attribute in which Linux keeps it


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in os.fspath(path):
        raise InputError(f"Expected the name of a file, not {path!r}.")
    return Path(os.path.expanduser(path))


def check_writable(path: PathLike) -> Path:
    """The file that `path` leads to, if it can be written. Call this before a long computation."""
    target = Path(os.path.realpath(as_path(path)))
    if os.path.isdir(target):
        raise InputError(f"Cannot write {path}: it is a folder; name a file in it.")
    if not os.path.isdir(target.parent):
        raise InputError(f"Cannot write {path}: the folder {target.parent} does not exist; create it first.")
    if os.path.exists(target) and not os.path.isfile(target):
        raise InputError(f"Cannot write {path}: it is a device or a pipe; name an ordinary file.")
    if not os.access(target.parent, os.W_OK) or (os.path.exists(target) and not os.access(target, os.W_OK)):
        raise InputError(f"Cannot write {path}: permission denied; choose another place.")
    return target


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A seekable binary file that replaces `path` if the block ends well, and otherwise vanishes.

    Where the system allows it, the file has no name until it is whole, so even a killed process leaves no part.
    """
    target = check_writable(path)
    temporary = target.with_name(TEMPORARY.replace("*", os.urandom(8).hex()))
    try:
        with _removed_at_end(temporary):
            unnamed = _open_unnamed(target.parent)
            with unnamed or open(temporary, "x+b") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
                if unnamed:
                    _give_name(file, temporary)
            with contextlib.suppress(OSError):
                _copy_access(target, temporary)
            os.replace(temporary, target)
    except OSError as error:
        raise LrsolveError(
            f"Cannot write {path}: {error.strerror or error}. Nothing was changed; make room or choose another place."
        ) from error


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_write(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def _copy_access(old: Path, new: Path) -> None:
    """Give `new` the group, the mode, the access list and the owner of `old`, as far as this user may."""
    status = os.stat(old)
    mode = stat.S_IMODE(status.st_mode)
    with contextlib.suppress(OSError):
        os.chown(new, -1, status.st_gid)
    if os.stat(new).st_gid != status.st_gid:
        mode &= ~stat.S_IRWXG | ((mode & stat.S_IRWXO) << 3)  # another group gets no more than everybody had
    with contextlib.suppress(AttributeError, OSError):
        os.setxattr(new, _ACCESS_LIST, os.getxattr(old, _ACCESS_LIST))
    os.chmod(new, mode)
    os.chown(new, status.st_uid, -1)


def _open_unnamed(folder: Path) -> BinaryIO | None:
    try:
        return open(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "w+b")
    except (AttributeError, OSError):
        return None


def _give_name(file: BinaryIO, path: Path) -> None:
    try:
        # The source is absolute; a directory descriptor only makes Python call linkat, which can follow the link.
        os.link(f"/proc/self/fd/{file.fileno()}", path, src_dir_fd=file.fileno(), follow_symlinks=True)
    except OSError:
        file.seek(0)
        with open(path, "xb") as copy:
            shutil.copyfileobj(file, copy)


@contextlib.contextmanager
def _removed_at_end(path: Path) -> Iterator[None]:
    """Remove `path` after the block, and also before a signal that would end the process on the spot."""

    def remove_and_die(number: int, _frame: Any) -> None:
        path.unlink(missing_ok=True)
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    fatal = []
    if threading.current_thread() is threading.main_thread():
        fatal = [number for number in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(number) == signal.SIG_DFL]
    try:
        for number in fatal:
            signal.signal(number, remove_and_die)
        yield
    finally:
        path.unlink(missing_ok=True)
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
