"""Reading bytes: compressed or not, within the memory budget, and with errors that name the file."""

from __future__ import annotations

import contextlib
import io
import os
from collections.abc import Callable, Iterator
from typing import IO, Any

from lrsolve.errors import InputError, LrsolveError, MemoryLimitError
from lrsolve.io.atomic import PathLike, as_path
from lrsolve.runtime.resources import memory_budget, require_memory

COMPRESSED = (".gz", ".bz2", ".xz")
_GZIP = b"\x1f\x8b"
_BZIP2 = b"BZh"
_XZ = b"\xfd7zXZ"
_PIECE = 1 << 20  # bytes that are read at a time
_EXPANSION = 8  # from the bytes of a file to the peak while it is parsed


@contextlib.contextmanager
def reading(name: PathLike, kind: str = "file") -> Iterator[None]:
    """Turn whatever a parser raises on a damaged file into an error that names the file."""
    try:
        yield
    except LrsolveError:
        raise
    except FileNotFoundError as error:
        raise InputError(f"There is no file {name}; check the name and the folder.") from error
    except (PermissionError, IsADirectoryError) as error:
        raise InputError(f"Cannot open {name}: {error.strerror}.") from error
    except MemoryError as error:
        raise MemoryLimitError(f"{name} declares more data than memory can hold; it may be damaged.") from error
    except Exception as error:
        raise InputError(
            f"{name} is truncated, damaged or not a valid {kind} ({error or type(error).__name__}). "
            "Download or export it again."
        ) from error


def read_bytes(path: PathLike) -> bytes:
    with reading(path), open(as_path(path), "rb") as file:
        require_memory(2 * os.fstat(file.fileno()).st_size, f"reading {path}")
        return unpacked(file.read(), str(path))


def unpacked(data: bytes, name: str) -> bytes:
    """The data, decompressed if it begins like gzip, bzip2 or xz."""
    if not data.startswith((_GZIP, _BZIP2, _XZ)):
        return data
    with reading(name, "compressed file"):
        return read_limited(decompressing(io.BytesIO(data)), name)


def decompressing(file: IO[bytes]) -> IO[bytes]:
    """The content of a file that begins like gzip, bzip2 or xz, and any other file itself."""
    magic = file.read(len(_XZ))
    file.seek(0)
    if magic.startswith(_GZIP):
        import gzip

        return gzip.open(file)  # type: ignore[return-value]
    if magic.startswith(_BZIP2):
        import bz2

        return io.BufferedReader(_Streams(file, bz2.BZ2Decompressor))
    if magic.startswith(_XZ):
        import lzma

        return io.BufferedReader(_Streams(file, lambda: lzma.LZMADecompressor(memlimit=int(memory_budget()))))
    return file


class _Streams(io.RawIOBase):
    """The content of compressed streams in a row. `bz2.open` and `lzma.open` take a damaged later one for the end."""

    def __init__(self, file: IO[bytes], new_decoder: Callable[[], Any]) -> None:
        self._file = file
        self._new_decoder = new_decoder
        self._decoder = new_decoder()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        piece = b""
        while not piece:
            data = b""
            if self._decoder.eof:
                data = (self._decoder.unused_data + self._file.read(_PIECE)).lstrip(b"\0")  # zeros may pad a stream
                if not data:
                    return 0
                self._decoder = self._new_decoder()
            elif self._decoder.needs_input:
                data = self._file.read(_PIECE)
                if not data:
                    raise EOFError("it ends before its checksum")
            piece = self._decoder.decompress(data, len(buffer))
        buffer[: len(piece)] = piece
        return len(piece)


def read_limited(file: IO[bytes], name: str) -> bytes:
    """All of a stream whose length is unknown, unless it outgrows the memory budget."""
    pieces, size = [], 0
    while piece := file.read(_PIECE):
        size += len(piece)
        require_memory(_EXPANSION * size, f"unpacking and reading {name}")
        pieces.append(piece)
    return b"".join(pieces)


def plain_name(name: str) -> str:
    """A file's name without the suffix of its compression."""
    stem, suffix = os.path.splitext(name)
    return stem if suffix.lower() in COMPRESSED else name
