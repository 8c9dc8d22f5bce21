"""Zip and tar archives, read in memory and checked to their end, so that a damaged one loses no member in silence."""

from __future__ import annotations

import contextlib
import os
import re
import tarfile
import zipfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO

from lrsolve.io.streams import decompressing, read_limited, reading
from lrsolve.runtime.resources import require_memory

ARCHIVE = re.compile(r"\.(zip|tar|tgz|tbz2|txz|tar\.(gz|bz2|xz))$", re.IGNORECASE)
LINK = " (a link)"  # after the name of a member that is listed, but never followed

_DIRECTORY_ENTRY = b"PK\x01\x02"  # begins each entry in the directory of a zip file
_ENCRYPTED = 1  # among the flags of such an entry


def is_archive(path: Path) -> bool:
    return ARCHIVE.search(path.name) is not None and os.path.isfile(path)


def read_archive(path: Path, wanted: Collection[str] = ()) -> Iterator[tuple[str, bytes]]:
    """Each file by name, with its content if it is wanted. The archive is checked after the last one."""
    read = _read_zip if path.suffix.lower() == ".zip" else _read_tar
    with reading(path, "archive"), open(path, "rb") as file:
        yield from read(file, path, wanted)


def open_zip(file: IO[bytes]) -> zipfile.ZipFile:
    """The archive, if its directory, which has no checksum, agrees with the headers of its members."""
    archive = zipfile.ZipFile(file)
    for item in archive.infolist():
        if _DIRECTORY_ENTRY in item.comment or _DIRECTORY_ENTRY in item.extra:
            raise ValueError("an entry of its directory runs into the next")
        if not item.flag_bits & _ENCRYPTED:
            with contextlib.suppress(NotImplementedError):  # an unknown compression matters only if it is wanted
                archive.open(item).close()
    return archive


def _read_zip(file: IO[bytes], path: Path, wanted: Collection[str]) -> Iterator[tuple[str, bytes]]:
    with open_zip(file) as archive:
        for item in archive.infolist():
            name = _inside(item.filename)
            require_memory(item.file_size, f"{name} in {path}")
            if name in wanted:
                with archive.open(item) as member:
                    yield name, read_limited(member, name)
            elif not item.is_dir():
                yield name, b""


def _read_tar(file: IO[bytes], path: Path, wanted: Collection[str]) -> Iterator[tuple[str, bytes]]:
    stream = decompressing(file)
    with tarfile.open(fileobj=stream, mode="r:" if stream is file else "r|") as tar:
        for entry in tar:
            name = _inside(entry.name)
            if entry.size < 0:
                raise ValueError(f"{name} has a negative size")
            require_memory(entry.size, f"{name} in {path}")
            if entry.issym() or entry.islnk():
                yield name + LINK, b""
            elif entry.isfile():
                member = tar.extractfile(entry) if name in wanted else None
                yield name, b"" if member is None else read_limited(member, name)
        _check_end(tar, path)


def _check_end(tar: tarfile.TarFile, path: Path) -> None:
    """`tarfile` takes any block that is no header for the end, and stops before the checksum of a compression."""
    stream: IO[bytes] = tar.fileobj  # type: ignore[assignment]
    if stream.tell() != tar.offset + tarfile.BLOCKSIZE:
        raise ValueError("it lacks the mark of its end")
    if read_limited(stream, str(path)).strip(b"\0"):
        raise ValueError("one of its headers cannot be read")


def _inside(stored_name: str) -> str:
    """The name without the parts that would lead out of the archive."""
    return "/".join(part for part in stored_name.replace("\\", "/").split("/") if part not in ("", ".", ".."))
