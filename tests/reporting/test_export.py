import csv
import io
import json

import pandas as pd
from hypothesis import example, given
from hypothesis import strategies as st

from raresim_dist.reporting.export import exported
from tests.reporting.invented import row

CONTROLS = '\0\t\n\v\f\r\x1b\x1c\x85\u2028\ufeff ,;"'


@given(st.text(f"{CONTROLS}=+-@1", min_size=1, max_size=6))
@example("oops\r=1+1")
@example("\n =1+1")
def test_a_text_stays_one_cell_and_is_no_formula(text):
    table = exported([row(-0.1, 0.01, params={text: 1}, reason=text)], "csv").decode()
    header, line = csv.reader(io.StringIO(table, newline=""))
    cells = dict(zip(header, line, strict=True))
    for cell in (cells["reason"], header[-1]):
        assert cell in (text, f"'{text}") and not cell.lstrip(CONTROLS.rstrip(',;"')).startswith(tuple("=+-@"))
    assert cells["estimate"] == "-0.1"


def test_every_format_has_solved_and_takes_a_file_name_that_is_not_utf8():
    odd = row(0.1, 0.01, reason="no file \udcff")
    rows = [odd, row(0.2, 0.01) | {"solved": True}]
    assert [one["solved"] for one in json.loads(exported(rows, "json"))] == [False, True]
    for kind, read in (("csv", pd.read_csv), ("parquet", pd.read_parquet)):
        frame = read(io.BytesIO(exported(rows, kind)))
        assert frame["solved"].tolist() == [False, True] and frame["reason"][0] == "no file \\udcff"
