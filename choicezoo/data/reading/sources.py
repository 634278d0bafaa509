"""A path or a file object, as a plain file on disk: unpacked, if it was compressed."""

import bz2
import contextlib
import gzip
import lzma
import os
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import IO, Any

from choicezoo.support import limits
from choicezoo.support.messages import quoted, unknown

_PACKED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
ZIP = b"PK\x03\x04"
_DAMAGE = (lzma.LZMAError, zipfile.BadZipFile, zlib.error)
_BROKEN = "cannot be read as an xlsx workbook or a compressed file"
_GROWTH = 8  # bytes of memory that reading takes, for each in the file
_MOST_LAYERS = 3
_CHUNK = 2**20


@dataclass(frozen=True)
class Plain:
    """Messages call it by its ``name``, as its ``path`` may be a temporary one."""

    path: Path
    name: str
    encoding: str | None = None  # if that is known

    def __str__(self) -> str:
        return self.name

    def start(self, size: int = 16) -> bytes:
        with self.path.open("rb") as file:
            return file.read(size)


def is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) or hasattr(source, "read")


@contextlib.contextmanager
def plain(source: Any, member: str | None = None) -> Iterator[Plain]:
    """``member`` picks one file of a zip that has several."""
    with contextlib.ExitStack() as stack:

        def copy(stream: IO, name: str) -> Plain:
            folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            return _copy(stream, Plain(Path(folder) / "table", name))

        if isinstance(source, str | os.PathLike):
            file = Plain(Path(source).expanduser(), str(Path(source).expanduser()))
        else:
            name = getattr(source, "name", None)
            file = copy(source, name if isinstance(name, str) and name else "The file")
        for _ in range(_MOST_LAYERS):
            try:
                with _unpacked(file, member) as stream:
                    if stream is None:
                        break
                    file = copy(stream, file.name)
            except (EOFError, OSError, RuntimeError, *_DAMAGE) as error:
                if isinstance(error, OSError) and error.errno:  # the disk's fault
                    raise
                raise ValueError(f"{file} {_BROKEN} ({error}). Export it again.") from None
        yield file


@contextlib.contextmanager
def _unpacked(file: Plain, member: str | None) -> Iterator[IO | None]:
    """None if it is not compressed. A workbook is a zip too, and stays one."""
    start = file.start()
    if opener := next((x for mark, x in _PACKED.items() if start.startswith(mark)), None):
        with opener(file.path) as stream:
            yield stream
    elif start.startswith(ZIP):
        with zipfile.ZipFile(file.path) as archive:
            if {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist()):
                with archive.open(_pick(archive.namelist(), member, file)) as stream:
                    yield stream
            else:
                _check_size(sum(each.file_size for each in archive.infolist()) // 4, file)
                yield None
    else:
        yield None


def _pick(names: list[str], member: str | None, file: Plain) -> str:
    names = [x for x in names if not (x.endswith("/") or PurePath(x).name.startswith("."))]
    if member in names or len(names) == 1:
        return member if member in names else names[0]
    if member is not None:
        raise unknown(f"file in {file},", member, names)
    raise ValueError(f"{file} holds {quoted(names) or 'no file'}. Name one with `sheet=`.")


def _copy(stream: IO, target: Plain) -> Plain:
    """A little at a time, as the size that a compressed file states cannot be trusted."""
    size, is_text = 0, False
    with target.path.open("wb") as file:
        while chunk := stream.read(_CHUNK):
            is_text = isinstance(chunk, str)
            size += file.write(chunk.encode() if is_text else chunk)
            _check_size(size, target)
    return Plain(target.path, target.name, "utf-8" if is_text else None)


def _check_size(size: int, file: Plain) -> None:
    what = f"{file} unpacks to {size / 1e6:,.0f} MB or more. Reading that"
    limits.check_memory(_GROWTH * size, what, "Keep fewer households or columns in it.")
