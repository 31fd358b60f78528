"""One registry serves the config files, `raresim list` and the reference pages."""

import subprocess
import sys

import yaml

from raresim_dist import registry
from raresim_dist.reporting.terminal.catalogue import catalogue
from raresim_dist.sweep.study.config_files import PACKAGED
from tools import reference


def test_the_committed_pages_are_current():
    committed = {file.name: file.read_text(encoding="utf-8") for file in reference.FOLDER.glob("*.md")}
    pages = reference.pages()
    assert not [name for name in committed | pages if committed.get(name) != pages.get(name)], "run `make docs`"


def test_each_packaged_estimator_file_has_its_entry_and_the_reverse():
    targets = {file.stem: yaml.safe_load(file.read_bytes())["_target_"] for file in PACKAGED.glob("estimator/*.yaml")}
    assert targets == {name: f"raresim_dist.estimators.{entry.export}" for name, entry in registry.ESTIMATORS.items()}


def test_the_list_has_the_registry_and_the_users_files_and_loads_no_numba(tmp_path):
    (tmp_path / "estimator").mkdir()
    (tmp_path / "estimator/mine.yaml").write_text("# My own.\n_target_: mine.Mine\n")
    program = "import sys; from raresim_dist.cli import main; main(['list', '-cd', '.']); print('numba' in sys.modules)"
    said = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, check=True)
    lines = [" ".join(line.split()) for line in said.stdout.splitlines()]
    assert "mine My own." in lines and lines[-1] == "False"
    assert {*registry.ESTIMATORS, *(entry.export for entry in registry.MODELS)} <= {line.split()[0] for line in lines}


def test_the_list_describes_a_model_class_by_the_start_of_its_docstring(tmp_path):
    described = dict(line.split(maxsplit=1) for line in catalogue([], tmp_path).splitlines() if line.startswith(" "))
    for entry in registry.MODELS:
        assert " ".join(entry.load().__doc__.split()).startswith(described[entry.export][:-1])


def test_a_docstring_becomes_markdown():
    docstring = "Of a*b<c, `a*b`.\n\n    x = y\n\nParameters\n----------\na, b : int\n    Is |a|\n    small.\n\n"
    docstring += "Examples\n--------\nThus:\n>>> 2 * 3\n6"
    assert reference.markdown(docstring).split("\n\n") == [
        r"Of a\*b\<c, `a*b`.",
        "```text\nx = y\n```",
        "**Parameters**",
        "| name | type | meaning |\n|---|---|---|\n| `a, b` | int | Is \\|a\\| small. |",
        "**Examples**",
        "Thus:",
        "```pycon\n>>> 2 * 3\n6\n```",
    ]
