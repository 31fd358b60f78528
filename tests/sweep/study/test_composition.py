"""Where a study goes beyond Hydra, and the sweep functions."""

import time
from datetime import datetime
from fractions import Fraction

import pytest

from raresim_dist.cli import main
from raresim_dist.errors import InputError
from raresim_dist.sweep.storage.enrol import resumed
from raresim_dist.sweep.storage.ledger import Ledger
from raresim_dist.sweep.study.grid import cells_of
from raresim_dist.sweep.study.groups import Groups
from raresim_dist.sweep.study.overrides import parse_override
from raresim_dist.sweep.study.settings import Runner
from raresim_dist.sweep.study.study import Study
from tests.support import QUICK
from tests.sweep.study.test_study import values, written

CLUSTER = "runner=cluster runner.address=auto"


@pytest.fixture
def load(tmp_path):
    def load(text, words="", **others):
        for name, content in others.items():
            written(tmp_path / f"{name.replace('__', '/')}.yaml", content)
        return Study.load(written(tmp_path / "study.yaml", text), [], words.split())

    return load


def swept(text, groups=None):
    return [value for point in parse_override(text, groups or Groups()).points for value in point.values()]


@pytest.mark.parametrize(
    ("text", "words", "runner"),
    [
        ("runner: {workers: 1, timeout: 60}", CLUSTER, Runner("cluster", 1, "auto", 60)),
        ("runner: {workers: 1}", "runner.timeout=5 runner=inline", Runner("inline", 1, timeout=5)),
        ("runner: {kind: local, workers: 1}", CLUSTER, Runner("cluster", 1, "auto")),
        ("runner: {address: 'head:1'}", "runner=cluster", Runner("cluster", address="head:1")),
        ("runner: {kind: cluster, address: 'head:1', timeout: 9}", "runner=local", Runner(timeout=9)),
        ("runner: cluster\nrunner.address: auto\nrunner.workers: 3", "runner=local", Runner(workers=3)),
        ("defaults: [base]\nrunner: inline", "", Runner("inline", 2)),
        ("defaults: [base, override runner: inline]", "", Runner("inline", 2)),
        ("defaults: [runner: inline]", "~runner=inline", Runner()),
        ("runner: {workers: 1}", "~runner.workers=1 ~runner.address", Runner()),
    ],
)
def test_choosing_a_runner_keeps_what_the_study_set(load, text, words, runner):
    study = load(text, words, base="runner: {kind: cluster, address: auto, workers: 2}")
    assert study.settings([]).runner == runner


def test_resume_keeps_the_runners_settings_and_the_time_of_the_first_command(load, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    load("name: at_${now:%H%M%S%f}\nrunner: {workers: 1, timeout: 60}\nvars: {at: '${now:%H%M%S%f}'}")
    assert main(["run", "study.yaml", "model=mm1_wait", "estimator=siegmund", "budget.samples=100", *QUICK]) == 0
    (folder,) = tmp_path.glob("results/at_*")
    with Ledger.reading(folder) as ledger:
        (cell,), settings = resumed(ledger, [*CLUSTER.split(), "budget.samples=200"])
        with pytest.raises(InputError, match=r"runner\.workers: is 1 and not 2"):
            resumed(ledger, ["~runner.workers=2"])
    assert settings.runner == Runner("cluster", 1, "auto", 60)
    assert settings.name == f"at_{cell.vars['at']}" == folder.name


def test_now_is_one_moment_in_every_file_cell_and_pattern(load):
    before = datetime.fromtimestamp(time.time())
    model = "defaults: [mm1_wait]\nlevel: ${oc.decode:1${now:%f}}"
    text = "model: mine\nvars: {day: '${now:%F}', at: '${now:%T.%f}'}\ngrid: {seed: [1, 2]}"
    found = cells_of(load(text, "+vars.again=${now:%T.%f}", model__mine=model))
    ((day, at, again, level),) = set(values(found, "vars.day", "vars.at", "vars.again", "model.level"))
    assert (again, level) == (at, int(f"1{at[-6:]}"))
    assert before <= datetime.fromisoformat(f"{day} {at}") <= datetime.fromtimestamp(time.time())


def test_a_name_may_tell_of_the_model(load):
    study = load("model: mm1_wait\nname: ${hydra:runtime.choices.model}_${model.level}", "model.level=4")
    assert study.settings([]).name == "mm1_wait_4"


@pytest.mark.parametrize(
    ("text", "words", "expected"),
    [
        ("defaults: [base, model: mm1_cycle]", "", [("mm1_cycle", "crude", 8)]),
        ("defaults: [base]\nmodel: mm1_cycle", "", [("mm1_cycle", "crude", 5)]),
        ("defaults: [_self_, base]\nmodel: mm1_cycle", "", [("mm1_wait", "crude", 5)]),
        ("defaults: [override model: mm1_cycle, base]", "", [("mm1_cycle", "crude", 5)]),
        ("defaults: [base, model: null]", "model=mm1_cycle", [("mm1_cycle", "crude", 8)]),
        ("defaults: [base, override estimator: null]", "", [("mm1_wait", "auto", 5)]),
        ("defaults: [base]\nestimator: null", "", [("mm1_wait", "auto", 5)]),
        ("defaults: [base, optional estimator: absent]", "", [("mm1_wait", "crude", 5)]),
        ("defaults: [base]", "~estimator", [("mm1_wait", "auto", 5)]),
        ("defaults: [base]", "model=mm1_cycle estimator=filtered", [("mm1_cycle", "filtered", 5)]),
        ("defaults: [sub/inner]", "hydra/launcher=basic hydra.run.dir=.", [("mm1_wait", "crude", 5)]),
        ("defaults: [experiment: first, experiment: second]", "", [("mm1_wait", "crude", 6)]),
        ("defaults: [experiment: first]", "experiment=second model=mm1_cycle", [("mm1_cycle", "auto", 6)]),
        ("defaults: [model: [mm1_wait, mm1_cycle]]", "", [("mm1_wait", "auto", 13), ("mm1_cycle", "auto", 8)]),
        ("grid: {model: mm1_wait, estimator: crude}", "model={level:3}", [("mm1_wait", "crude", 3)]),
        ("model: whole", "", [("whole", "auto", 41)]),
        ("defaults: [base, budget: {samples: 9}, config]", "", [("mm1_wait", "crude", 5)]),
        ("model: preset", "", [("preset", "auto", 40)]),
        ("grid: {model: [paired, mm1_wait]}", "", [("paired", "siegmund", 13), ("mm1_wait", "auto", 13)]),
    ],
)
def test_the_last_choice_of_a_group_counts(load, text, words, expected):
    study = load(
        text,
        words,
        base="defaults: [model: mm1_wait, estimator: crude]\nmodel: {level: 5}",
        sub__inner="defaults: [../base]",
        experiment__first="defaults: [model: mm1_wait]\nestimator: crude",
        experiment__second="model: {level: 6}",
        model__preset="defaults: [mm1_wait, presets/high]",
        model__whole="defaults: [presets/full]",
        model__presets__full="defaults: [mm1_wait]\nlevel: 41",
        model__presets__high="level: 40",
        model__paired="# @package _global_\ndefaults: [mm1_wait@model, override /estimator: siegmund]",
        model__mm1_cycle="defaults: [mm1_wait]\nevent: busy_cycle\nlevel: 8",
    )
    assert [(cell.model.name, cell.estimator.name, cell.params["model.level"]) for cell in cells_of(study)] == expected


@pytest.mark.parametrize(
    ("model", "level"),
    [("level: 5", 5), ("level: 5, interarrival: {dist: expon, scale: 9}, service: {dist: expon}", 13)],
)
def test_choosing_a_file_keeps_settings_that_repeat_its_target(load, model, level):
    estimator = "_target_: raresim_dist.estimators.Siegmund, max_steps: 7"
    text = f"model: {{_target_: raresim_dist.models.Queue, {model}}}\nestimator: {{{estimator}}}"
    found = cells_of(load(text, "model=mm1_wait estimator=crude,siegmund"))
    assert values(found, "model.level", "estimator.max_steps") == [(level, 1e8), (level, 7)]


def test_a_group_of_ones_own_can_be_swept(load):
    text = "defaults: [model: mm1_wait, _self_]\ngrid: {+model/service: glob(*)}"
    study = load(text, model__service__fast="scale: 0.1", model__service__slow="scale: 0.9")
    assert values(cells_of(study), "model.service.scale") == [(0.1,), (0.9,)]
    study = load("model: mm1_wait", "+model/service=fast model/service=slow")
    assert values(cells_of(study), "model.service.scale") == [(0.9,)]


def test_sweeper_params_add_up_and_are_read_as_overrides(load):
    base = "hydra: {sweeper: {params: {model.level: '1,2', seed: '5,6'}}}"
    text = """defaults: [base, model: mm1_wait]\nhydra: {sweeper: {params: {seed: '7', +vars.list: '[1,2]'}}}"""
    found = cells_of(load(text, base=base))
    assert values(found, "model.level", "seed", "vars.list") == [(1, 7, [1, 2]), (2, 7, [1, 2])]


def test_sweeper_params_may_sweep_through_an_interpolation(load):
    text = "model: mm1_wait\nhydra: {sweeper: {params: {seed: 'range(${vars.count})', model.level: '${seed}'}}}"
    assert values(cells_of(load(text, "vars.count=2")), "seed", "model.level") == [(0, 0), (1, 1)]


def test_a_searchpath_adds_config_folders(load, tmp_path):
    text = f"model: far\nhydra: {{searchpath: ['file://{tmp_path}/away']}}"
    assert values(cells_of(load(text, away__model__far="defaults: [mm1_wait]\nlevel: 3")), "model.level") == [(3,)]


def test_merging_follows_a_reference_and_skips_a_missing_value(load):
    base = "model: {level: 4, interarrival: '${vars.law}'}\nvars: {law: {dist: gamma, a: 2, scale: 3}}"
    text = "defaults: [model: mm1_wait, base]\nmodel: {level: '???', interarrival: {a: 5}}"
    (cell,) = cells_of(load(text, base=base))
    assert (cell.model.config["level"], cell.model.config["interarrival"]) == (4, {"dist": "gamma", "a": 5, "scale": 3})


@pytest.mark.parametrize(
    "words",
    [
        "~model.service.scale model.service.dist=gamma +model.service.a=0.4",
        "~model.service model.service.a=0.4 model.service.dist=gamma",
        "model.service={dist:lomax,c:3} model.service.dist=gamma model.service.a=0.4",
    ],
)
def test_overrides_apply_in_their_order(load, words):
    (cell,) = cells_of(load("model: mm1_wait", words))
    assert cell.model.config["service"] == {"dist": "gamma", "a": 0.4}


@pytest.mark.parametrize(
    ("text", "words", "message"),
    [
        ("model: mm1_wait", "~model.level=12", "model.level: is 13 and not 12"),
        ("model: mm1_wait\nvars: {a: '${seed}'}", "~vars.a=1", "vars.a: is 0 and not 1"),
        ("defaults: [model: mm1_wait, estimator: crude]", "~estimator=auto", "Could not delete 'estimator=auto'"),
        ("defaults: [study]", "", "study.yaml includes itself"),
        ("defaults: [absent]", "", "In 'study.yaml': Could not load 'absent'"),
        ("defaults: [model: mm1_wiat]", "", "did you mean mm1_wait"),
        ("defaults: [model: '???']", "", "You must specify 'model'"),
        ("defaults: [_self_, _self_]", "", "Duplicate _self_"),
        ("defaults: [override hydra/sweeper: optuna]", "", "raresim runs whole grids"),
        ("grid: {model: named}", "", "name: holds for the whole sweep"),
    ],
)
def test_what_cannot_be_composed_is_bad_input(load, text, words, message):
    named = "# @package _global_\ndefaults: [mm1_wait@model]\nname: mine"
    with pytest.raises(InputError, match=message):
        cells_of(load(text, words, model__named=named))


@pytest.mark.parametrize("step", [-4, -3, -1, 1, 3, 4])
@pytest.mark.parametrize("scale", [1, 10])
def test_a_range_keeps_its_values_when_sorted_or_shuffled(step, scale):
    for start, stop in [(7, 0), (9, -3), (2, 1)] if step < 0 else [(0, 7), (-3, 9), (1, 2)]:
        expected = [float(Fraction(number, scale)) for number in range(start, stop, step)]
        text = f"range({start / scale:g},{stop / scale:g},{step / scale:g})"
        assert swept(f"seed={text}") == expected
        assert swept(f"seed=sort({text})") == sorted(expected)
        assert swept(f"seed=sort(sweep={text},reverse=true)") == sorted(expected, reverse=True)
        assert sorted(swept(f"seed=shuffle({text})")) == sorted(expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sort(range(7,0,-3))", [1, 4, 7]),
        ("float(sort(range(7,0,-3)))", [1.0, 4.0, 7.0]),
        ("sort(3,1e-1,2,reverse=true)", [3, 2, 0.1]),
        ("sort([3,1,2])", [[1, 2, 3]]),
        ("range(3)", [0, 1, 2]),
        ("range(0.1,0.4,0.1)", [0.1, 0.2, 0.3]),
        ("float(range(1,3))", [1.0, 2.0]),
        ("int(range(1e3,3e3,1e3))", [1000, 2000]),
        ("int(1e3,2.9,'4')", [1000, 2, 4]),
        ("str(1,true)", ["1", "true"]),
        ("bool(0,'true')", [False, True]),
        ("tag(log,choice('a b',[1]))", ["a b", [1]]),
    ],
)
def test_sweep_functions(text, expected):
    assert repr(swept(f"vars.x={text}")) == repr(expected)


@pytest.mark.parametrize("sweep", ["range(9)", "0,1,2,3,4,5,6,7,8"])
def test_a_shuffle_is_the_same_each_time(sweep):
    assert swept(f"seed=shuffle({sweep})") == swept(f"seed=shuffle({sweep})") != list(range(9))


def test_glob_enters_a_subfolder_only_when_asked(tmp_path):
    for name in ("zz_a", "zz_b", "zz_sub/c"):
        written(tmp_path / f"model/{name}.yaml", "level: 1")
    groups = Groups([tmp_path])
    assert swept("model=glob(zz*)", groups) == ["zz_a", "zz_b"]
    assert swept("model=glob([zz*,zz_sub/*],exclude=*b)", groups) == ["zz_a", "zz_sub/c"]
