"""Opens any input file in one way: gzipped or not, in the encoding that it marks, line by line."""

import codecs
import gzip
import io
import os
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Self

from matchgate.protocol.errors import InputError

MAX_LINE_CHARS = 1 << 20  # So that a file without line ends cannot fill the memory.
_HEAD_BYTES = 1 << 16  # Enough to recognise a format by, even below a long title.
_GZIP_MAGIC = b"\x1f\x8b"

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or an Excel workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"PAR1": "a Parquet file; save it as CSV",
    b"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
    b"BZh91AY": "compressed with bzip2; unpack it, or use gzip",
}


class _Inflated(io.RawIOBase):
    """A gzip stream that ends quietly where it was cut off."""

    def __init__(self, file: Any, source: "Source") -> None:
        self._gzip = gzip.GzipFile(fileobj=file)
        self._source = source

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        source = self._source
        try:
            data = b"" if source.cut_off else self._gzip.read1(len(buffer))
        except EOFError:
            source.cut_off, data = True, b""
            source.warn(f"{source.name}: the gzip stream is cut off; using what comes before the cut")
        except (OSError, zlib.error) as error:
            raise InputError(f"{source.name}: the gzip stream is damaged ({error})") from None
        buffer[: len(data)] = data
        return len(data)


class _Rejoined(io.RawIOBase):
    """Bytes already read, then the rest, so that a pipe can be looked into too."""

    def __init__(self, head: bytes, rest: Any) -> None:
        self._head = io.BytesIO(head)
        self._rest = rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._head.readinto(buffer) or int(self._rest.readinto(buffer))


class Source:
    """An open input file, unzipped if need be. It can be read once, as bytes from `stream` or as text from `lines`.

    `head` is a copy of its first bytes, to recognise the format by. `cut_off` is set on reaching the cut in a gzip.
    """

    def __init__(self, path: Path, warn: Callable[[str], None], encoding: str | None = None) -> None:
        self.path = path
        self.name = str(path)
        self.warn = warn
        self.cut_off = False
        try:
            self._file = path.open("rb")
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        try:
            self.size = os.fstat(self._file.fileno()).st_size
            zipped = self._file.peek(2)[:2] == _GZIP_MAGIC
            content = io.BufferedReader(_Inflated(self._file, self)) if zipped else self._file
            self.head = content.read(_HEAD_BYTES)
            self.stream = io.BufferedReader(_Rejoined(self.head, content), _HEAD_BYTES)
            self.encoding = self._encoding(encoding)
        except BaseException:
            self._file.close()
            raise

    def _encoding(self, given: str | None) -> str:
        """A byte-order mark decides, then the user's word, then the look of the first bytes."""
        for magic, what in _OTHER_FORMATS.items():
            if self.head.startswith(magic):
                raise InputError(f"{self.name} is {what}")
        if marked := next((name for mark, name in _BYTE_ORDER_MARKS if self.head.startswith(mark)), None):
            return marked
        if given:
            try:
                io.TextIOWrapper(io.BytesIO(b"text"), given, errors="replace").read()
            except (LookupError, UnicodeError):
                raise InputError(f"there is no encoding named {given!r}") from None
            return given
        start = self.head[:8]  # In UTF-16 without a mark, every other byte of plain letters is zero.
        for zeros, letters, name in (
            (start[1::2], start[::2], "utf-16-le"),
            (start[::2], start[1::2], "utf-16-be"),
        ):
            if zeros == bytes(4) and all(letters):
                return name
        return "utf-8"

    def head_text(self) -> str:
        return self.head.decode(self.encoding, errors="replace")

    def progress(self) -> float:
        """The share of the file that has been read, or 0 for a pipe."""
        return self._file.tell() / self.size if self.size and self._file.seekable() else 0.0

    def error(self, line: int, problem: object) -> InputError:
        return InputError(f"{self.name}, line {line}: {problem}")

    def lines(self) -> Iterator[str]:
        """Every line, with any kind of line end as a newline. The half line at a cut is left out."""
        narrow = not self.encoding.startswith(("utf-16", "utf-32"))
        text = io.TextIOWrapper(self.stream, self.encoding, errors="surrogateescape" if narrow else "replace")
        for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_CHARS), ""), 1):
            if not line.endswith("\n"):
                if len(line) >= MAX_LINE_CHARS:
                    raise self.error(number, f"a line may have at most {MAX_LINE_CHARS:,} characters")
                if self.cut_off:
                    return
                line = line.rstrip("\x1a\0")  # DOS ends a file with Ctrl-Z, and some programs pad it with zeros.
            if not line.isascii():
                line = line.lstrip("\ufeff")  # Files joined end to end keep their byte-order marks.
                # Bytes that could not be decoded have been escaped into this range.
                if any("\udc80" <= character <= "\udcff" for character in line):
                    problem = f"this is not {self.encoding}; save as UTF-8, or give --encoding (such as cp1252)"
                    raise self.error(number, problem)
            yield line

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()
