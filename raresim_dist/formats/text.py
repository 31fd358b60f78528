"""The one place where a user's file is opened, unpacked and made text, however it was saved."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from raresim_dist.errors import InputError
from raresim_dist.formats.notes import say_read

LARGEST_FILE = 2**30  # bytes, unpacked; a judgement, since a file is held in memory whole
PACKED_SUFFIXES = (".gz", ".xz", ".bz2")
_UNPACKERS: dict[bytes, Callable[[io.BytesIO], Any]] = {  # by how the file starts
    rb"\x1f\x8b": gzip.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "is an .xls workbook, or has a password; save it as .xlsx without one, or as CSV",
    b"\x28\xb5\x2f\xfd": "is packed with Zstandard; unpack it, or pack it with gzip, xz or bzip2",
    b"PK\x03\x04": "is not a text file but a ZIP archive; unpack it, or save it as CSV or plain text",
}
_UNPACKED_AT_ONCE = 2**20  # bytes, by which unpacking may pass the limit
_SPLIT_AT_ONCE = 2**16  # characters; it bounds the lines that are held
HEAD = 4096  # characters or bytes; a judgement of how far into a file its encoding and its format show
_UTF8_LETTER = re.compile(rb"[\xc2\xc3][\x80-\xbf]")  # Ã© and the like, which nobody writes in Windows-1252
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class SheetName(str):
    """The name of a table that is no text, and so has rows where a text has lines."""


def file_error(path: Path | str, line: int | None, problem: str) -> InputError:
    """An error that names the file, the line (counted from 1) and the cause."""
    return InputError("", f"{path}{'' if line is None else f', {line_word(path)} {line}'}: {problem}")


def line_word(path: Path | str) -> str:
    return "row" if isinstance(path, SheetName) else "line"


def unpacked_name(path: Path | str) -> Path:
    """chain.tra for chain.tra.gz."""
    file = Path(path).expanduser()
    return file.with_suffix("") if file.suffix.lower() in PACKED_SUFFIXES else file


def checked_path(path: Path | str, largest: int = LARGEST_FILE) -> Path:
    """`path`, if it is an ordinary file of at most `largest` bytes."""
    file = Path(path).expanduser()
    try:
        if not file.is_file():
            raise file_error(path, None, "is not a file" if file.exists() else "there is no such file")
        size = file.stat().st_size
    except OSError as error:
        raise file_error(path, None, f"cannot be read: {error.strerror}") from None
    if size > largest:
        raise file_error(path, None, f"has {size / 2**20:,.0f} MB, and the limit is {largest / 2**20:,.0f} MB")
    return file


def read_bytes(path: Path | str, largest: int = LARGEST_FILE) -> bytes:
    """What a file holds, unpacked if it is packed with gzip, xz or bzip2. Unpacking stops at `largest` bytes."""
    try:
        data = checked_path(path, largest).read_bytes()
    except OSError as error:
        raise file_error(path, None, f"cannot be read: {error.strerror}") from None
    unpacker = next((unpacker for start, unpacker in _UNPACKERS.items() if re.match(start, data)), None)
    if unpacker is None:
        return data
    unpacked = io.BytesIO()
    try:
        with unpacker(io.BytesIO(data)) as stream:
            while piece := stream.read(_UNPACKED_AT_ONCE):
                unpacked.write(piece)
                check_unpacked(path, unpacked.tell(), largest)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise file_error(path, None, f"cannot be unpacked, and may be cut short: {error}") from None
    return unpacked.getvalue()


def check_unpacked(path: Path | str, size: int, largest: int) -> None:
    if size > largest:
        raise file_error(path, None, f"unpacks to more than {largest / 2**20:,.0f} MB, which is the limit")


def read_text(path: Path | str, largest: int = LARGEST_FILE) -> str:
    return text_of(path, read_bytes(path, largest))


def text_of(path: Path | str, data: bytes) -> str:
    """Text in UTF-8, UTF-16, UTF-32 or Windows-1252, with "\\n" for every kind of line end."""
    for start, problem in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise file_error(path, None, problem)
    try:
        text = _decoded(path, data)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise file_error(path, line, "is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8") from None
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text:
        raise file_error(path, None, "is not a text file; unpack it, or save it as CSV or plain text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, each with its number. They are never all held at once."""
    start, first = 0, 1
    while start < len(text):
        end = text.find("\n", start + _SPLIT_AT_ONCE) + 1 or len(text)
        lines = text[start:end].split("\n")
        yield from ((number, line) for number, line in enumerate(lines, first) if line and not line.isspace())
        start, first = end, first + len(lines) - 1


def _decoded(path: Path | str, data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    head = data[:HEAD]
    for zeros, others, encoding in ((head[1::2], head[::2], "utf-16-le"), (head[::2], head[1::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 > 4 * others.count(0):  # UTF-16 with no mark
            return data.decode(encoding)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        if data.startswith(codecs.BOM_UTF8) or _UTF8_LETTER.search(data):  # one name could be read as two
            raise
        text = data.decode("cp1252")
    say_read(path, ["took it for Windows-1252, since it is not UTF-8; if names look garbled, save it as UTF-8"])
    return text
