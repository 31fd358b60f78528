import numpy as np
import pytest

from raresim_dist import InputError
from raresim_dist.formats.tables.observations import read_observations

LOSSES = [3.5, 41.25, 8.0]


@pytest.mark.parametrize(
    ("text", "column", "note"),
    [
        ("day,loss\n1,3.5\n2,41.25\n3,8\n", "loss", "3 rows of column 'loss'; took line 1 for the header."),
        ("3.5\n41.25\n8\n", None, "took line 1, '3.5', for an observation"),
        ("2018,2019\n1.5,3.5\n2,41.25\n7,8\n", 2, "3 rows of column '2019'; took line 1 for the header"),
        ("2018,2019\n1.5,3.5\n2,41.25\n7,8\n", 2019, "column '2019'"),
        ("2018,2019\n1.5,3.5\n2,41.25\n7,8\n", "2019", "column '2019'"),
        ("site,2019\na,3.5\nb,41.25\nc,8\n", 2019, "column '2019'"),
        ("0\n3.5\n41.25\n8\n", 0, "3 rows of column '0'"),
        (",0\n0,3.5\n1,41.25\n2,8\n", None, "3 rows of column '0'"),
        (",loss\n0,3.5\n1,41.25\n2,8\n", None, "column 'loss'"),
        ("0,1,2\n.1,.2,3.5\n.1,.2,41.25\n.1,.2,8\n", 3, "column '2'"),
        ('"loss" "age"\n"1" 3.5 60\n"2" 41.25 61\n"3" 8 62\n', "loss", "took the first column for row names"),
        ('"x"\n"1" 3.5\n"2" 41.25\n"3" 8\n', None, "column 'x'"),
        ("7,,3.5,1\n8,,41.25,2\n9,,8,3\n", 3, "skipped 1 empty column (2)"),
        (",3.5,1\n,41.25,2\n,8,3\n", 2, "3 rows of column 2"),
        ("# day loss\n1 3.5\n2 41.25\n3 8\n", "loss", "took the comment on line 1 for the header"),
        ("# made by hand\n# day,loss\n1 3.5\n2 41.25\n3 8\n", "loss", "skipped 1 comment (line 1)"),
        ('remark,loss\n"a\n\n# b, c",3.5\n5" pipe,41.25\nd,8\n', "loss", "over several lines from line 2"),
        ("Losses, 2025\nday,site,loss\n1,a,3.5\n2,b,41.25\n3,c,8\n", "loss", "skipped 1 title (line 1: 'Losses 2025')"),
        ("Year,2025\nUnit,EUR\n\nsite,loss\na,3.5\nb,41.25\nc,8\n", None, "skipped 2 titles (lines 1, 2"),
        (
            "Losses\nloss\n3.5\n\n# 9\n41.25\nloss\n8\n",
            None,
            "1 empty row (line 4); skipped 1 title (line 1: 'Losses')",
        ),
        ("loss\n3.5\n41.25\nloss\n8\n", None, "skipped 1 repeated header (line 4)"),
        ("loss (%)\n3.5\n41.25\n8\n", None, "kept the numbers as they are written"),
        ("loss,remark\n3.5,a\n41.25\n8,b\n", "loss", "where a row ends early (line 3)"),
        ("kind,loss\ntotal loss,3.5\nMax,41.25\ntotal loss,8\n", "loss", "3 rows"),
    ],
)
def test_a_column_is_read_and_the_reading_is_said(write, said, text, column, note):
    assert read_observations({"file": write(text), "column": column}).tolist() == LOSSES
    assert note in said()


def test_a_lone_zero_above_a_column_is_said_to_be_an_observation(write, said):
    assert read_observations({"file": write("0\n3.5\n8\n")}).tolist() == [0, 3.5, 8]
    assert "took line 1, '0', for an observation and not for a header" in said()


@pytest.mark.parametrize("value", [">250", "< 0.1", "#N/A", "#DIV/0!", "NA", "n.d.", "$12", "250+", "12 kg", "missing"])
@pytest.mark.parametrize("text", ["{}\n3.5\n8\n", "loss\n{}\n3.5\n8\n", "loss\n3.5\n{}\n8\n", "a;{}\nb;3.5\nc;8\n"])
def test_what_stands_for_a_number_is_never_dropped(write, text, value):
    with pytest.raises(InputError, match=r"line \d: .*where a number is needed"):
        read_observations({"file": write(text.format(value)), "column": 1 + text.startswith("a;")})


@pytest.mark.parametrize(
    ("rows", "line"),
    [
        ("1991,4 1992,9 1993,2 Total,15 Average,5", 5),
        ("Total,15 1991,4 1992,9 1993,2", 2),
        ("a,4 b,9 c,2 Mean,5", 5),
        ("a,4 b,9 North_total,13 c,2 d,5 South_total,7", 4),
        ("North_total,13 a,4 b,9 South_total,7 c,2 d,5", 2),
        ("a,4 b,9 c,2 ,15", 5),
        ("1991,4 1992,9 1993,2 Yhteensä,15", 5),
        ("a,4.5 b,9 c,2 d,1 e,7 f,23.5 g,4.7", 7),
        ("z,23.5 a,4.5 b,9 c,2 d,1 e,7", 2),
        ("Jan,14 Feb,19 Q1,33 Apr,12 May,25 Q2,37", 4),
    ],
)
def test_a_row_that_sums_up_others_is_refused(write, rows, line):
    with pytest.raises(InputError, match=f"line {line}: .*looks like the total"):
        read_observations({"file": write("\n".join(["label,loss", *rows.split()])), "column": "loss"})


def test_ordinary_data_are_not_taken_for_totals(write):
    rng = np.random.default_rng(0)
    for trial in range(200):
        values = rng.lognormal(5, 1, 40).round(2) if trial % 2 else rng.poisson(2, 40)
        kinds = rng.choice(["total loss", "partial", "theft", "Total", ""], 40)
        text = "kind,loss\n" + "".join(f"{kind},{value}\n" for kind, value in zip(kinds, values, strict=True))
        assert read_observations({"file": write(text), "column": "loss"}).tolist() == values.tolist()


@pytest.mark.parametrize(
    ("text", "column", "words"),
    [
        ("day,loss\n1,3,5\n2,41,25\n", "loss", "line 2: has 3 fields, but line 1 has 2"),
        ("loss age\n1 3.5 60\n2 8 61\n", "loss", "line 2: has 3 fields, but line 1 has 2"),
        ("day loss age\n1 3.5 60\n2 61\n3 8 62\n", "loss", "line 3: .*spaces do not show which is missing"),
        ("2019\n3.5\n8\n", None, "line 1: 2019 may be a year or an observation"),
        ("loss\nsay 12\n3.5\n8\n", None, "line 2: column 'loss' holds 'say 12'"),
        ("a,1.5\nb,2.5\n\nsite,loss\nc,3.5\nd,8\n", 2, "line 4: column 2 holds 'loss'"),
        ("1,open\n2,3.5\n3,8\n", 2, "may be a header or an observation"),
        ("7,,3.5\n8,,4.5\n", 2, "column: is 2, and that column .* is empty"),
        ("0,1,2\n.1,.2,3.5\n.1,.2,8\n", 2, "the name of one column .* and the number of another"),
        ("year,loss\n2018,$3\n2019,$8\n", None, "column: is missing"),
        ('a,loss\n"x,3.5\n"y,8\nz,9\n', "loss", "line 2: a quotation mark is not closed"),
    ],
)
def test_what_could_be_misread_is_refused(write, text, column, words):
    with pytest.raises(InputError, match=words):
        read_observations({"file": write(text), "column": column})
