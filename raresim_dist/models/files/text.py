"""The one place where a user's file becomes text, however it was saved."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from raresim_dist.errors import InputError

LARGEST_FILE = 2**30  # bytes
_PIECE = 2**16  # characters that are split into lines at once
_UTF8_LETTER = re.compile(rb"[\xc2\xc3][\x80-\xbf]")  # Ã© and the like, which nobody writes in Windows-1252
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def file_error(path: Path | str, line: int | None, problem: str) -> InputError:
    """An error that names the file, the line (counted from 1) and the cause."""
    return InputError("", f"{path}{'' if line is None else f', line {line}'}: {problem}")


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


def read_text(path: Path | str, largest: int = LARGEST_FILE) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with "\\n" for every kind of line end."""
    try:
        data = checked_path(path, largest).read_bytes()
        text = _decoded(data)
    except OSError as error:
        raise file_error(path, None, f"cannot be read: {error.strerror}") from None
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
        end = text.find("\n", start + _PIECE) + 1 or len(text)
        lines = text[start:end].split("\n")
        yield from ((number, line) for number, line in enumerate(lines, first) if line and not line.isspace())
        start, first = end, first + len(lines) - 1


def _decoded(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    head = data[:4096]
    for zeros, others, encoding in ((head[1::2], head[::2], "utf-16-le"), (head[::2], head[1::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 > 4 * others.count(0):  # UTF-16 with no mark
            return data.decode(encoding)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        if data.startswith(codecs.BOM_UTF8) or _UTF8_LETTER.search(data):  # one name could be read as two
            raise
        return data.decode("cp1252")
