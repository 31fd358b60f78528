import numpy as np
import pytest
from scipy import stats

from raresim_dist.errors import InputError
from raresim_dist.models import LimitState, Queue, RandomWalk, Sum
from raresim_dist.models.laws import as_law
from raresim_dist.sweep.study.identity import digest

VALUES = {"dist": "empirical", "values": [1.5, -9, 0.25, 1.5]}
CLEAN = "day,amount\n1,1.5\n2,-9\n3,0.25\n4,1.5\n"


@pytest.fixture
def observed(tmp_path):
    def write(text, encoding="utf-8", **others):
        (tmp_path / "claims.csv").write_text(text, encoding, newline="")
        return {"dist": "empirical", "file": str(tmp_path / "claims.csv"), **others}

    return write


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (CLEAN, {"column": "amount"}),
        (CLEAN, {"column": 2}),
        (
            "Claims\r\n\r\nDay; Amount \r\n1;1,5\r\n2;-9\r\n;\r\n3;0,25\r\n4;1,5\r\n",
            {"column": "amount", "encoding": "utf-16"},
        ),
        ("1.5\n1.5\n-9\n0.25\n", {}),
        ("amount\n1,5\n1,5\n-9\n0,25\n", {}),
        ("name\tamount\na\t1.5\nb\t-9\nc\t0.25\nd\t1.5\n", {}),
    ],
)
def test_a_table_as_people_save_it_gives_its_values(observed, text, options):
    assert digest(as_law("terms", observed(text, **options))) == digest(as_law("terms", VALUES))


@pytest.mark.parametrize("truth", [True, np.True_, np.array(False)])
def test_a_truth_value_is_a_constant_input(truth):
    model = LimitState({"on": truth, "z": {"dist": "norm"}}, "z + on", 1)
    assert model.scores(np.zeros((1, model.dimension))).tolist() == [float(truth)]


def test_every_model_takes_a_file_and_is_known_by_its_content(observed):
    law = observed(CLEAN, column="amount")
    for make in (
        lambda x: Sum(x, 3, 2),
        lambda x: RandomWalk(x, 2),
        lambda x: LimitState({"x": {**x, "size": 2}}, "x[0]", 1),
    ):
        assert digest(make(law)) == digest(make(VALUES))
    assert Queue(stats.expon(scale=9), {**law, "column": "day"}, 1).service.mean == 2.5
    assert digest(Sum(observed(CLEAN + "5,7\n", column="amount"), 3, 2)) != digest(Sum(VALUES, 3, 2))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CLEAN, {}, "terms.column: is missing.* day, amount"),
        (CLEAN, {"column": "amont"}, "terms.column: .* did you mean amount"),
        (CLEAN, {"column": 3}, "terms.column: must be at most 2"),
        (CLEAN, {"colum": 1}, "terms.colum: .* did you mean column"),
        (CLEAN + "5,n/a\n", {"column": "amount"}, "terms.file: .*line 6.*'n/a'"),
        (CLEAN + "5,\n", {"column": "amount"}, "terms.file: .*line 6"),
        (CLEAN + "Total,-5.75\n", {"column": "amount"}, "terms.file: .*line 6.*looks like the total"),
        ("1\n2\n3\n4\n5\n15\n", {}, "terms.file: .*line 6.*looks like the total"),
        (CLEAN, {"file": None}, "terms.file: must name a table"),
        (CLEAN, {"file": "absent.csv"}, "terms.file: .* no such file"),
    ],
)
def test_what_cannot_be_read_is_named(observed, text, options, message):
    with pytest.raises(InputError, match=message):
        as_law("terms", observed(text, **options))
