"""Opening, unpacking and decoding text input. Files are recognised by content, never by name."""

import bz2
import codecs
import io
import lzma
import os
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any, cast

import numpy as np
from isal import igzip, isal_zlib

from trfcore.arrays import Ints
from trfcore.errors import InputError

#: A piece and the arrays made from it fit in the processor's cache.
PIECE_BYTES = 1 << 19
_LONGEST_LINE = 1 << 16
#: The most that a file may hold apart from SINEX matrices, since all of it is kept in memory.
MOST_BYTES, MOST_LINES = 1 << 28, 5_000_000
#: isal's type stubs declare its error class as an instance.
_FAILURES = (OSError, lzma.LZMAError, cast(type[Exception], isal_zlib.error))
_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


class _Recoded(io.RawIOBase):
    """Text in one encoding and with any line ends, read in another and with newlines."""

    def __init__(self, stream: io.BufferedReader, source: str, target: str) -> None:
        self._text = io.TextIOWrapper(stream, source, errors="replace")
        self._target, self._waiting = target, b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._waiting or self._text.read(len(buffer)).encode(self._target)
        data, self._waiting = data[: len(buffer)], data[len(buffer) :]
        buffer[: len(data)] = data
        return len(data)


@contextmanager
def _uncompressed(file: io.BufferedReader) -> Iterator[io.BufferedReader]:
    """Unix compress. Its library pushes its output, so a thread feeds a pipe."""
    import ncompress

    reading, writing = os.pipe()

    def feed() -> None:
        with suppress(BrokenPipeError), os.fdopen(writing, "wb") as pipe:
            ncompress.decompress(file, pipe)

    with ThreadPoolExecutor(1) as pool, os.fdopen(reading, "rb") as stream:
        feeding = pool.submit(feed)
        yield stream
    if (error := feeding.exception()) is not None:
        raise OSError(str(error))


def _unpacked(path: Path, file: io.BufferedReader) -> AbstractContextManager[Any]:
    magic = file.peek(6)
    if magic.startswith(b"\x1f\x8b"):
        return igzip.IGzipFile(fileobj=file, mode="rb")
    if magic.startswith(b"BZh"):
        return bz2.BZ2File(file)
    if magic.startswith(b"\xfd7zXZ\x00"):
        return lzma.LZMAFile(file)
    if magic.startswith(b"\x1f\x9d"):
        return _uncompressed(file)
    if magic.startswith(b"PK\x03\x04"):
        raise InputError(path, "is a zip archive or a spreadsheet. Unpack it, or save it as CSV")
    return file


def _pieces(path: Path, stream: io.BufferedReader, size: int) -> Iterator[bytes]:
    opening = stream.peek(512)
    if opening.startswith(_UTF16_MARKS):
        stream = io.BufferedReader(_Recoded(stream, "utf-16", "utf-8"))
    elif b"\r" in opening[:-1] and b"\n" not in opening:
        stream = io.BufferedReader(_Recoded(stream, "latin-1", "latin-1"))
    piece = stream.read(size).removeprefix(codecs.BOM_UTF8)
    if not piece:
        raise InputError(path, "is empty")
    while piece:
        rest = stream.readline(_LONGEST_LINE)
        if len(rest) == _LONGEST_LINE:
            raise InputError(path, f"is not text: it has a line of over {_LONGEST_LINE} bytes")
        piece += rest
        yield piece if piece.endswith(b"\n") else piece + b"\n"
        piece = stream.read(size)


def read_pieces(path: Path, size: int = PIECE_BYTES) -> Generator[bytes, None, None]:
    """The unpacked content in pieces of about `size` bytes, each made of whole lines.

    An archive's checksum is tested when the last piece has been taken.
    """
    try:
        with path.open("rb") as file, _unpacked(path, file) as stream:
            yield from _pieces(path, stream, size)
    except FileNotFoundError:
        raise InputError(path, "does not exist") from None
    except IsADirectoryError:
        raise InputError(path, "is a directory, not a file") from None
    except EOFError:
        raise InputError(path, "is a truncated archive. Fetch it again") from None
    except _FAILURES as error:
        # The decompressors raise OSError too, but without the system's error number.
        if isinstance(error, OSError) and error.errno:
            raise InputError(path, f"cannot be read: {error.strerror}") from None
        raise InputError(path, f"is a damaged archive ({error}). Fetch it again") from None


def line_ends(data: bytes) -> Ints:
    """Where the newlines are."""
    return np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))


def count_lines(data: bytes) -> int:
    """How many newlines there are; several times quicker than `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))


def check_size(path: Path, size: int, lines: int) -> None:
    """Refuse text beyond the limits, as soon as that much of it has been unpacked."""
    if size > MOST_BYTES or lines > MOST_LINES:
        cause = f"unpacks to over {MOST_BYTES >> 20} MB or {MOST_LINES:,} lines, matrices aside"
        raise InputError(path, f"{cause}, which is the limit")


def read_lines(path: Path) -> list[str]:
    """All lines of a table or a list, without their ends."""
    lines, size = list[str](), 0
    for piece in read_pieces(path):
        size += len(piece)
        lines += decode(piece).replace("\r\n", "\n").replace("\r", "\n").split("\n")[:-1]
        check_size(path, size, len(lines))
    return lines


def _decode_line(line: bytes) -> str:
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.decode("latin-1")


def decode(data: bytes) -> str:
    """Text from UTF-8 or Latin-1, which a file that many have edited may mix line by line."""
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return "\n".join(map(_decode_line, data.split(b"\n")))
