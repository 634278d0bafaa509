"""A path or a file object, as a plain file on disk: unpacked, if it was compressed."""

import bz2
import contextlib
import gzip
import lzma
import os
import tempfile
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import IO, Any

import charset_normalizer

from choicezoo.support import limits
from choicezoo.support.messages import brief, quoted, unknown

_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"\xfd7z": lzma, b"BZh": bz2}
_CODES = ["utf_8", "utf_16", "utf_16_le", "cp1252"]
ZIP = b"PK\x03\x04"
_GROWTH = 8  # bytes of memory that reading takes, for each in the file


@dataclass(frozen=True)
class Plain:
    """Messages call it by its ``name``, as its ``path`` may be a temporary one."""

    path: Path
    name: str
    is_text: bool = False  # whether it came as text, which we then wrote in UTF-8

    def __str__(self) -> str:
        return self.name

    def start(self, size: int = 16) -> bytes:
        with self.path.open("rb") as file:
            return file.read(size)

    def encoding(self, given: str | None) -> str:
        if self.is_text or given:
            return "utf-8" if self.is_text else str(given)
        content = self.path.read_bytes()
        with contextlib.suppress(UnicodeError):  # the library takes some UTF-8 for cp1252
            if "\0" not in content.decode():
                return "utf-8"
        if (best := charset_normalizer.from_bytes(content, cp_isolation=_CODES).best()) is None:
            raise ValueError(
                f"{self} is not clearly text in UTF-8, UTF-16 or cp1252. Name its encoding, as in "
                "encoding='cp1251'. If it is a binary file, save it as CSV or xlsx."
            )
        return best.encoding

    @contextlib.contextmanager
    def read_as(self, kind: str) -> Iterator[None]:
        """Around a library's work, as each has errors of its own."""
        try:
            yield
        except ImportError as error:
            raise ImportError(f"To read {self}, run: pip install 'choicezoo[files]'") from error
        except Exception as error:
            if isinstance(error, limits.TooLarge) or getattr(error, "errno", None):
                raise  # the file is not at fault
            reason = brief(error) or type(error).__name__
            message = f"{self} cannot be read as {kind} ({reason}). Export it again."
            raise ValueError(message) from error


def is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike | Plain) or hasattr(source, "read")


@contextlib.contextmanager
def plain(source: Any, member: str | None = None) -> Iterator[Plain]:
    """``member`` picks one file of a zip that has several."""
    with contextlib.ExitStack() as stack:

        def copy(stream: IO, name: str) -> Plain:
            folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            return _copy(stream, Path(folder) / "table", name)

        if isinstance(source, str | os.PathLike):
            file = Plain(Path(source).expanduser(), str(source))
        elif not isinstance(file := source, Plain):
            name = getattr(source, "name", None)
            file = copy(source, name if isinstance(name, str) and name else "The file")
        for _ in range(2):  # R's files are compressed already, and may then be zipped
            if kind := next((x for k, x in _PACKED.items() if file.start().startswith(k)), None):
                with file.read_as("a compressed file"), kind.open(file.path) as stream:
                    file = copy(stream, file.name)
            elif file.start().startswith(ZIP):
                with file.read_as("an xlsx workbook or a compressed file"):
                    archive = stack.enter_context(zipfile.ZipFile(file.path))
                if {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist()):
                    name = _pick(archive.namelist(), member, file)
                    with file.read_as("a compressed file"), archive.open(name) as stream:
                        file = copy(stream, file.name)
                else:  # a workbook is a zip too, and stays one
                    _check_size(sum(each.file_size for each in archive.infolist()) // 4, file.name)
        yield file


def _pick(names: list[str], member: str | None, file: Plain) -> str:
    names = [x for x in names if not (x.endswith("/") or PurePath(x).name.startswith("."))]
    if member in names or len(names) == 1:
        return member if member in names else names[0]
    if member is not None:
        raise unknown(f"file in {file},", member, names)
    raise ValueError(f"{file} holds {quoted(names) or 'no file'}. Name one with `sheet=`.")


def _copy(stream: IO, path: Path, name: str) -> Plain:
    """A little at a time, as the size that a compressed file states cannot be trusted."""
    size, is_text = 0, False
    with path.open("wb") as file:
        while chunk := stream.read(2**20):
            is_text = isinstance(chunk, str)
            size += file.write(chunk.encode() if is_text else chunk)
            _check_size(size, name)
    return Plain(path, name, is_text)


def _check_size(size: int, name: str) -> None:
    what = f"{name} unpacks to {size / 1e6:,.0f} MB or more. Reading that"
    limits.check_memory(_GROWTH * size, what, "Keep fewer households or columns in it.")
