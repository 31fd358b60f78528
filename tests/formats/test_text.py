import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from raresim_dist import InputError
from raresim_dist.formats.text import numbered_lines, read_text

TEXT = "Köln – Zürich\n1 €\n"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(tmp_path, encoding, end):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", end).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("Köln\n".encode() + "Köln\n".encode("cp1252"), "line 2: is not text"),
        (codecs.BOM_UTF8 + b"a\nb\n\xff", "line 3: is not text"),
        (b"PK\x03\x04\x14\x00\x08abcdefghijk", "not a text file"),
        (b"x" * 101, "the limit is"),
    ],
)
def test_what_is_not_text_is_refused(tmp_path, data, words):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match=words):
        read_text(tmp_path / "a", largest=100)


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "a")
    with pytest.raises(InputError, match="is not a file"):
        read_text(tmp_path)


@given(st.lists(st.sampled_from(["", " ", "a", "b c" * 9000]), max_size=20))
def test_lines_keep_their_numbers_across_pieces(lines):
    expected = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    assert list(numbered_lines("\n".join(lines))) == expected
