"""Opening, unpacking and decoding text input. Files are recognised by content, never by name."""

import bz2
import codecs
import io
import lzma
from collections.abc import Iterator
from pathlib import Path
from typing import cast

import numpy as np
from isal import igzip, isal_zlib

from trfcore.arrays import Ints
from trfcore.errors import InputError

#: A piece and the arrays made from it fit in the processor's cache.
PIECE_BYTES = 1 << 19
_LONGEST_LINE = 1 << 16
#: isal's type stubs declare its error class as an instance.
_FAILURES = (OSError, lzma.LZMAError, cast(type[Exception], isal_zlib.error))
_UNREADABLE = {
    b"\x1f\x9d": "is packed with Unix compress (.Z). Unpack it, or repack it with gzip",
    b"PK\x03\x04": "is a zip archive. Unpack it, or repack it with gzip",
    codecs.BOM_UTF16_LE: "is UTF-16 text. Save it as UTF-8",
    codecs.BOM_UTF16_BE: "is UTF-16 text. Save it as UTF-8",
}


def _unpacked(path: Path, file: io.BufferedReader) -> io.BufferedIOBase:
    magic = file.peek(6)
    if magic.startswith(b"\x1f\x8b"):
        return igzip.IGzipFile(fileobj=file, mode="rb")
    if magic.startswith(b"BZh"):
        return bz2.BZ2File(file)
    if magic.startswith(b"\xfd7zXZ\x00"):
        return lzma.LZMAFile(file)
    for start, cause in _UNREADABLE.items():
        if magic.startswith(start):
            raise InputError(path, cause)
    return file


def _pieces(path: Path, stream: io.BufferedIOBase, size: int) -> Iterator[bytes]:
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


def read_pieces(path: Path, size: int = PIECE_BYTES) -> Iterator[bytes]:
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
