"""Random studies and command lines mean to us what they mean to `hydra.compose`."""

import random
from dataclasses import asdict

import hydra
import pytest
import yaml
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from raresim_dist.errors import InputError
from raresim_dist.sweep.study.config_files import CELL_KEYS, PACKAGED
from raresim_dist.sweep.study.grid import configs_of
from raresim_dist.sweep.study.settings import Runner
from raresim_dist.sweep.study.study import Study

GLOBAL = "# @package _global_\n"
OPTIONS = {
    "model": ["short", "long", "nested", "everywhere"],
    "estimator": ["crude", "siegmund"],
    "runner": ["local", "inline"],
    "budget": ["tight", "loose"],
}
NUMBERS = ["seed", "vars.a", "vars.b", "vars.deep.c", "model.level", "model.service.scale", "estimator.max_steps",
           "budget.samples", "runner.timeout", "runner.workers"]  # fmt: skip
TEXTS = ["${seed}", "${oc.env:RARESIM_SET}", "${oc.env:RARESIM_UNSET,9}", "${now:%Y}", "x${confidence}",
         "${python_version:micro}", "${oc.select:vars.none,4}", "${runner.kind}"]  # fmt: skip
QUEUE = {"_target_": "raresim_dist.models.Queue", "service": {"dist": "expon", "scale": 0.5}, "level": 1}


class Case:
    """A folder of configs and a command line. Either the study is Hydra's primary config and lists the groups itself,
    or it overrides the groups of a primary config, as an experiment does."""

    def __init__(self, folder, seed):
        self.folder, self.random = folder, random.Random(seed)
        self.is_primary = self.chance(0.5)
        self.write_groups()
        self.write_studies()
        self.words = [self.word() for _ in range(self.random.randrange(4))]

    def chance(self, probability):
        return self.random.random() < probability

    def shuffled(self, entries):
        entries = [*entries, "_self_"] if self.chance(0.7) else list(entries)
        return self.random.sample(entries, len(entries))

    def write(self, name, content, defaults=(), header=""):
        path = self.folder / f"{name}.yaml"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(header + yaml.safe_dump({"defaults": list(defaults), **content}, sort_keys=False))

    def keys(self, names=NUMBERS):
        config = OmegaConf.create()
        for key in self.random.sample(names, self.random.randrange(1, 5)):
            OmegaConf.update(config, key, self.random.randrange(1, 9))
        if self.chance(0.4):
            OmegaConf.update(config, "vars.text", self.random.choice(TEXTS))
        if self.chance(0.2):
            OmegaConf.update(config, "vars.list", self.random.sample(range(9), self.random.randrange(1, 4)))
        return OmegaConf.to_container(config)

    def write_groups(self):
        self.write("model/short", QUEUE)
        self.write("model/long", {"level": 2, "event": "busy_cycle"}, self.shuffled(["short"]))
        self.write("model/nested", QUEUE, self.shuffled([{"service": "slow"}, {"/law@interarrival": "wide"}]))
        self.write("model/everywhere", {"model": QUEUE, "vars": {"a": 70}}, header=GLOBAL)
        self.write("model/service/slow", {"scale": 0.9})
        self.write("model/service/fast", {"dist": "expon", "scale": 0.1, "loc": 0.2})
        self.write("law/wide", {"dist": "expon", "scale": 30})
        self.write("budget/tight", {"relative_error": 0.001, "samples": 50})
        self.write("budget/loose", {"relative_error": 0.1})
        self.write("tuning/long", {"vars": {"b": 80}}, header=GLOBAL)

    def overrides(self, probability):
        groups = [group for group in ("model", "estimator", "runner") if self.chance(probability)]
        entries = [{f"override /{group}": self.random.choice(OPTIONS[group])} for group in groups]
        return [*entries, {"override /hydra/job_logging": "disabled"}] if self.chance(0.2) else entries

    def write_studies(self):
        """No file is included twice: Hydra would merge what has been written over it since the first time."""
        self.write("loose_vars", {"a": 60, "deep": {"c": 61}})
        self.write("headed", {"b": 62}, header="# @package vars\n")
        for name in ("parts/leaf", "parts/other", "common"):
            self.write(name, self.keys(), header=GLOBAL)
        self.write("parts/branch", self.keys(), self.shuffled(["leaf"]), GLOBAL)
        self.write("base", self.keys(), self.shuffled(["parts/other"] if self.chance(0.5) else []))
        self.write("experiment/trial", self.keys(), self.shuffled(["/common"]) + self.overrides(0.4), GLOBAL)
        extras = ["base", "parts/branch", "headed", "loose_vars@vars", "loose_vars@vars.deep", {"optional absent": "x"},
                  {"budget": self.random.choice([*OPTIONS["budget"], None])}, {"law@vars.law": "wide"}]  # fmt: skip
        entries = [entry for entry in extras if self.chance(0.4)]
        groups = [{group: self.random.choice(OPTIONS[group])} for group in ("model", "estimator", "runner")]
        if self.is_primary:
            entries = self.shuffled([*entries, *groups, {"optional tuning": "${model}"}])
            entries += [{"experiment": self.random.choice([None, "trial"])}, {"override hydra/launcher": "basic"}]
            self.write("study", self.keys(), ["config", *entries])
        else:
            overrides = [{f"override /{group}": name} for entry in groups[:2] for group, name in entry.items()]
            self.write("study", self.keys(), self.shuffled(entries) + overrides)
            slots = [{"runner": "local"}, {"estimator": None}, {"model": None}, {"experiment": None}]
            self.write("primary", {}, ["config", *slots, "study"])

    def word(self):
        key, value = self.random.choice(NUMBERS), self.random.randrange(1, 9)
        group = self.random.choice(list(OPTIONS))
        choice = f"{group}={self.random.choice(OPTIONS[group])}"
        return self.random.choice(
            [choice, choice, choice, f"{key}={value}", f"+{key}={value}", f"++{key}={value}", f"++{key}={value}",
             f"~{key}", f"~{key}={value}", "~seed=0 +seed=5", "~budget.samples=1e8", "experiment=trial",
             "+budget=tight", "model=nested model/service=fast", "++vars.text=${now:%Y}", "++vars={deep:{d:1}}",
             "~model.service +model.service={dist:expon}", "++vars.list=[1] vars.list.0=2"]
        )  # fmt: skip

    def by_hydra(self):
        name = "study" if self.is_primary else "primary"
        with hydra.initialize_config_dir(str(self.folder), version_base="1.3"):
            words = [*" ".join(self.words).split(), f"hydra.searchpath=['file://{PACKAGED}']"]
            config = OmegaConf.to_container(hydra.compose(name, words), resolve=True)
        return {key: config[key] for key in CELL_KEYS}, asdict(Runner(**config["runner"]))

    def by_us(self):
        study = Study.load(self.folder / "study.yaml", [], " ".join(self.words).split())
        ((_, config),) = configs_of(study)
        return config, asdict(study.settings([]).runner)


def refusal_we_share(error):
    """Hydra also refuses a missing or needless plus, and the deletion of a null, which docs/studies.md allows."""
    shared = "The value of", "No match in the defaults list", "Multiple values", "more than once"
    return any(words in str(error) for words in shared)


@pytest.mark.filterwarnings("ignore:.*Defaults list is missing `_self_`")
@pytest.mark.parametrize("seeds", [range(start, start + 20) for start in (0, 20, 40)], ids=str)
def test_a_random_study_composes_as_in_hydra(seeds, tmp_path, monkeypatch):
    monkeypatch.setenv("RARESIM_SET", "yes")
    compared = 0
    for seed in seeds:
        case = Case(tmp_path / str(seed), seed)
        try:
            expected = case.by_hydra()
        except KeyError:  # a key such as `seed` was deleted
            with pytest.raises(InputError, match="cannot be deleted"):
                case.by_us()
        except (HydraException, OmegaConfBaseException) as error:
            if refusal_we_share(error):
                with pytest.raises(InputError):
                    case.by_us()
        else:
            assert case.by_us() == expected, (seed, case.words)
            compared += 1
    assert compared >= len(seeds) / 2
