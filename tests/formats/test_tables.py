import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from raresim_dist import InputError
from raresim_dist.formats.tables import grid
from raresim_dist.formats.tables.table import parse_table


def read(text, **options):
    return parse_table("table.csv", text.encode(), lambda fields: False, **options)


@given(
    values=st.lists(st.floats(1e-300, 0.999), min_size=2, max_size=8),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|.", " ."]),
    title=st.sampled_from(["", "Measurements\n\n", "# a comment, with a comma\n"]),
    gap=st.sampled_from(["\n", "\n\n", "\n  \n"]),
    quote=st.sampled_from(["", '"']),
)
def test_a_table_reads_the_same_however_it_is_saved(values, marks, title, gap, quote):
    rows = [("Site", "Mean_Time"), *((f"s{i}", repr(value).replace(".", marks[1])) for i, value in enumerate(values))]
    table = read(title + gap.join(marks[0].join(quote + field + quote for field in row) for row in rows))
    assert table.numbers(table.column("mean time")).tolist() == values


@given(st.text('ab01,;.\t "\n#-e/%', max_size=40), st.booleans())
def test_any_text_is_a_rectangle_or_bad_input(text, one_column):
    with contextlib.suppress(InputError):
        table = read(text, one_column=one_column)
        assert {len(row) for row in table.rows} == {table.width}
        assert len(table.numbers(0)) == len(table.lines)


def test_fractions_percentages_and_one_column():
    assert read("a;b\nx;1/4\ny;25%\nz;2,5E-1\n").numbers(1).tolist() == [0.25] * 3
    assert read("wait\n1,5\n2\n", one_column=True).numbers(0).tolist() == [1.5, 2]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a;b\nx;1.234\ny;2\n", "line 2: '1.234' may hold a decimal mark or a thousands separator"),
        ("a;b\nx;0,5\n\ny;0.5\n", "line 4: .* mixes commas and points"),
        ("a,b\nx,1\ny,2\nz,0,5\n", "line 4: has 3 fields"),
        ("a,b\nx,1\ny,\n", "line 3: column 'b' holds ''"),
        ("a,b\nx,1\ny,1e999\n", "line 3: column 'b' holds '1e999'"),
        ('a,b\n"x,1\n', "line 2: a quotation mark"),
        ("\n,,\n", "holds no data"),
    ],
)
def test_what_is_ambiguous_or_broken_names_its_line(text, words):
    with pytest.raises(InputError, match=words):
        read(text).numbers(1)


def test_one_wide_row_cannot_blow_up_many_short_ones():
    with pytest.raises(InputError, match=f"the limit is {grid.MOST_FIELDS:,}"):
        read("a," * 10_000 + "\n" + "1," * 10_000 + "\n" * 2 + ("1," * 10_000 + "\n") * 150 + "1,2\n" * 4000)
