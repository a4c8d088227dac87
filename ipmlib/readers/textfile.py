"""The one place where users' files are opened, decompressed and decoded."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ipmlib import checks

FilePath = str | os.PathLike[str]

ZERO_BYTE = "a zero byte; the file is damaged, or is not text"
_COMPRESSIONS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
# A byte-order mark, or else the zero bytes of the first two characters. The order matters.
_SIGNATURES = {
    rb"\xff\xfe\0\0|[^\0]\0\0\0[^\0]\0\0\0": "utf-32-le",
    rb"\0\0\xfe\xff|\0\0\0[^\0]\0\0\0[^\0]": "utf-32-be",
    rb"\xff\xfe|[^\0]\0[^\0]\0": "utf-16-le",
    rb"\xfe\xff|\0[^\0]\0[^\0]": "utf-16-be",
    rb"\xef\xbb\xbf": "utf-8",
}
# For each byte that is not part of valid UTF-8, so that a file mixing the two reads well too.
_WINDOWS_1252 = dict(enumerate(bytes(range(128, 256)).decode("cp1252", "replace"), 0xDC80))


class MissingFileError(FileNotFoundError, ValueError):
    """Caught both as the usual missing file and as bad input."""


def error_at(name: str, line: int, cause: object) -> ValueError:
    """The error for a fault on one line of a file."""
    return ValueError(f"{name}, line {line}: {cause}")


def quoted(text: str) -> str:
    """A piece of a user's file, short enough for a message."""
    return repr(text if len(text) <= 40 else text[:40] + "…")


def check_size(name: str, decompressed_bytes: float) -> None:
    """Refuse a file whose contents pass the limit."""
    checks.within_limit(f"reading {name}", decompressed_bytes, "IPMLIB_MAX_FILE_GB")


def read(path: FilePath) -> tuple[str, bytes]:
    """A file's name as given, and its contents. Compression is told from the first bytes."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be the name of a file, not of type {type(path).__name__}")
    name, contents = os.fsdecode(path), io.BytesIO()
    try:
        with open(os.path.expanduser(name), "rb") as file:
            check_size(name, os.fstat(file.fileno()).st_size)
            start = file.peek(16)
            openers = [opener for sign, opener in _COMPRESSIONS.items() if re.match(sign, start)]
            with openers[0](file) if openers else file as stream:
                while contents.write(stream.read(1 << 20)):
                    check_size(name, contents.tell())
    except FileNotFoundError:
        raise MissingFileError(f"{name}: there is no such file") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut off ({error})"
        raise ValueError(f"{name} cannot be read: {cause}") from None
    if not contents.tell():
        raise ValueError(f"{name} is empty")
    return name, contents.getvalue()


@dataclass(frozen=True)
class Text:
    """Decoded text, held as UTF-8 because that takes the least memory."""

    name: str
    utf8: bytes
    last_padded: int = 0  # the last line from which zero bytes were removed

    def lines(self) -> io.TextIOWrapper:
        """A new pass over the lines. Every kind of line ending has become a line feed."""
        return io.TextIOWrapper(io.BytesIO(self.utf8), encoding="utf-8")


def decode(name: str, data: bytes, encoding: str | None = None, padded: bool = False) -> Text:
    """Decode as the file's first bytes say, else as ``encoding``, UTF-8 or Windows-1252."""
    marked = [codec for sign, codec in _SIGNATURES.items() if re.match(sign, data)]
    try:
        "".encode("utf-8" if encoding is None else encoding)
    except (LookupError, TypeError):
        raise ValueError(f"encoding must name a text encoding, not {encoding!r}") from None
    if codec := marked[0] if marked else encoding:
        try:
            data = data.decode(codec).encode("utf-8")
        except UnicodeError as error:
            line = data[: getattr(error, "start", 0)].decode(codec, "replace").count("\n") + 1
            raise error_at(name, line, f"the text is not valid {codec}") from None
    elif not data.isascii():
        data = data.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252).encode("utf-8")
    # Joined files have byte-order marks inside, and DOS programs end a file with Ctrl-Z.
    data = data.replace(codecs.BOM_UTF8, b"").removesuffix(b"\x1a")
    last_padded = len(data[: data.rfind(b"\0") + 1].splitlines())
    # Instruments pad their titles with zero bytes, which then stand at the end of a field.
    if last_padded and (zero := re.search(rb'\0(?![\0\s,;"])' if padded else rb"\0", data)):
        raise error_at(name, len(data[: zero.end()].splitlines()), ZERO_BYTE)
    return Text(name, data.replace(b"\0", b""), last_padded)
