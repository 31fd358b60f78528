"""Workbooks, Parquet and packed files."""

import bz2
import datetime
import gzip
import io
import lzma
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from raresim_dist import InputError
from raresim_dist.formats.chains.reader import read_chain
from raresim_dist.formats.tables import frames, grid, workbook
from raresim_dist.formats.tables.observations import read_observations
from raresim_dist.formats.text import read_text
from raresim_dist.models import MeanTime, Network, Reach, Satisfiable
from raresim_dist.sweep.study.identity import digest

PACKERS = {".gz": gzip.compress, ".xz": lzma.compress, ".bz2": bz2.compress}
LINKS = pd.DataFrame({"source": ["x", "y"], "target": ["y", "z"], "q": [1e-9, 0.125]})
MOVES = pd.DataFrame({"from": [1, 2, 2], "to": [2, 1, 5], "rate": [2, 10, 1.5]})
MATRIX = pd.DataFrame([[0.25, 0.75], [1, 0]], index=["ok", "bad"], columns=["bad", "ok"])


def xlsx(sheets, formats=None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell, number_format in (formats or {}).items():
            sheet[cell].number_format = number_format
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def patched(data, old, new):
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(stream := io.BytesIO(), "w") as target:
        assert any(old in source.read(name) for name in source.namelist())
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return stream.getvalue()


@pytest.mark.parametrize("suffix", PACKERS)
def test_every_kind_of_file_may_be_packed(write, suffix):
    def packed(content, name):
        return write(PACKERS[suffix](content if isinstance(content, bytes) else content.encode()), name + suffix)

    assert read_observations({"file": packed("loss\n1.5\n4\n", "a.csv")}).tolist() == [1.5, 4]
    assert read_observations({"file": packed(xlsx({"a": [[1.5], [4]]}), "a.xlsx")}).tolist() == [1.5, 4]
    assert Satisfiable(packed("p cnf 2 1\n1 2 0\n", "a.cnf")).exact() == 0.75
    gml = "graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 ] ]"
    assert Network(packed(gml, "a.gml"), "all", 0.25).exact() == pytest.approx(0.25)
    np.save(stream := io.BytesIO(), np.array([[0.5, 0.5], [0, 1]]))
    assert read_chain(packed(stream.getvalue(), "b.npy")).matrix[0, 1] == 0.5
    packed('0="init" 1="bad"\n0: 0\n1: 1\n', "c.lab")
    write("(n)\n0:(0)\n1:(1)\n2:(2)\n", "c.sta")
    chain = packed("3 2\n0 1 0.25\n0 2 0.75\n", "c.tra")
    assert Reach(chain=chain, target="bad", avoid="n == 2").exact() == pytest.approx(0.25)


@pytest.mark.parametrize("pack", PACKERS.values())
def test_unpacking_stops_at_the_limit_and_notices_a_cut(write, pack):
    path = write(pack(b"1\n" * 2**15) * 1000)  # 64 MB
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="unpacks to more than 1 MB"):
            read_text(path, 2**20)
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()
    with pytest.raises(InputError, match="may be cut short"):
        read_text(write(pack(b"1\n2\n3\n")[:-6]))


@pytest.mark.parametrize("suffix", [".xlsx", ".parquet"])
def test_a_binary_table_gives_what_its_csv_gives(tmp_path, suffix):
    def both(frame, index=False):
        frame.to_csv(tmp_path / "a.csv", index=index)
        (frame.to_excel if suffix == ".xlsx" else frame.to_parquet)(tmp_path / f"a{suffix}", index=index)
        return tmp_path / "a.csv", tmp_path / f"a{suffix}"

    assert len({digest(Network(path, "all", "q")) for path in both(LINKS)}) == 1
    assert len({digest(MeanTime(chain=path, start=1, target=5)) for path in both(MOVES)}) == 1
    assert len({digest(MeanTime(chain=path, start="ok", target="bad")) for path in both(MATRIX, True)}) == 1
    assert read_observations({"file": both(LINKS)[1]}).tolist() == [1e-9, 0.125]
    with pytest.raises(InputError, match=r"row \d: column 'q' holds ''"):
        read_observations({"file": both(LINKS.assign(q=[0.5, None]))[1]})


def test_one_of_several_sheets_must_be_named(write, said):
    path = write(
        xlsx({"Notes": [["Read me"]], "Old": [["loss"], [1]], "New": [[], [None, "Losses"], [None, "loss"], [None, 2]]})
    )
    with pytest.raises(InputError, match=r"sheet: is missing.*Old, New"):
        read_observations({"file": path})
    with pytest.raises(InputError, match=r"sheet: .*did you mean New"):
        read_observations({"file": path, "sheet": "Neww"})
    assert [read_observations({"file": path, "sheet": sheet}).tolist() for sheet in ("old", 3)] == [[1], [2]]
    assert "sheet 'New': 1 row of column 'loss'; took row 3 for the header; skipped the other sheets" in said()
    assert read_observations({"file": write(xlsx({"Notes": [["Read me"]], "Data": [[7]]}))}).tolist() == [7]
    with pytest.raises(InputError, match=r"sheet: .*is no \.xlsx workbook"):
        read_observations({"file": write("1\n2\n"), "sheet": 1})


def test_a_header_may_name_columns_that_hold_nothing(write):
    path = write(xlsx({"a": [["Losses"], ["site", "loss", "paid", "remark"], ["x", 1.5], ["y", 4]]}))
    assert read_observations({"file": path, "column": "loss"}).tolist() == [1.5, 4]


def test_graphs_and_chains_take_a_sheet(write):
    path = write(xlsx({"links": [["from", "to"], ["x", "y"]], "moves": [["from", "to", "rate"], [0, 1, 4]]}))
    assert Network({"file": path, "sheet": "links"}, "all", 0.5).exact() == pytest.approx(0.5)
    assert MeanTime(chain={"file": path, "sheet": "moves"}, start=0, target=1).exact() == pytest.approx(0.25)


@pytest.mark.parametrize("row", [2, 3])
@pytest.mark.parametrize(
    ("cell", "words"),
    [("=1+2", "a formula with no saved value"), ("#DIV/0!", "'#DIV/0!'"), (datetime.date(2025, 3, 4), "'2025-03-04")],
)
def test_a_cell_that_is_no_number_is_refused(write, cell, words, row):
    rows = [["loss"], [1.5], [4]]
    rows.insert(row - 1, [cell])
    with pytest.raises(InputError, match=f"row {row}: .*{words}"):
        read_observations({"file": write(xlsx({"a": rows}))})


def test_a_formula_counts_only_if_a_spreadsheet_has_computed_it(write):
    data = xlsx({"a": [["loss"], [1.5], ["=A2*2"]]})
    assert read_observations({"file": write(patched(data, b"<v />", b"<v>3</v>"))}).tolist() == [1.5, 3]
    with pytest.raises(InputError, match="a formula with no saved value"):
        read_observations({"file": write(patched(data, b"<v />", b"<v>0</v>"))})


def test_a_percent_format_and_a_percent_header_count_once(write):
    rows = [["source", "target", "q (%)"], ["x", "y", 0.02], ["y", "z", 2], ["z", "w", 2]]
    path = write(xlsx({"a": rows}, {"C2": "0.0%", "C4": '0"%"'}))
    assert Network(path, "all", "q").failure.tolist() == pytest.approx([0.02] * 3)


def test_a_sheet_that_claims_fewer_rows_is_read_whole(write):
    data = patched(xlsx({"a": [[1.5], [4], [9]]}), b'ref="A1:A3"', b'ref="A1:A1"')
    assert read_observations({"file": write(data)}).tolist() == [1.5, 4, 9]


def test_limits_apply_to_what_a_binary_table_unpacks_to(write, monkeypatch):
    parquet, book = pd.DataFrame({"loss": np.arange(2000.0)}).to_parquet(), xlsx({"a": [[1]] * 2000})
    for module in (frames, workbook):
        monkeypatch.setattr(module, "LARGEST_TABLE", 15_000)
    for data in (parquet, book):
        with pytest.raises(InputError, match="unpacks to more than"):
            read_observations({"file": write(data)})
    monkeypatch.undo()
    monkeypatch.setattr(grid, "MOST_ROWS", 100)
    for data in (parquet, book):
        with pytest.raises(InputError, match="more than 100 rows"):
            read_observations({"file": write(data)})


def test_a_damaged_binary_table_is_bad_input(write):
    book = xlsx({"a": [[1.5]]})
    for data in (
        LINKS.to_parquet()[:-20],
        book[:-30],
        patched(book, b"<sheetData>", b"<sheetData"),
        b"\xd0\xcf\x11\xe0",
    ):
        with pytest.raises(InputError, match=r"that can be read|\.xls workbook"):
            read_observations({"file": write(data)})
