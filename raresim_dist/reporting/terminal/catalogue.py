"""What `raresim list` prints. Docstrings are read from the source, since importing a model would load Numba."""

import ast
import re
from collections.abc import Sequence
from pathlib import Path

from raresim_dist import registry
from raresim_dist.display.text import cut
from raresim_dist.reporting.terminal.listing import sweep_line
from raresim_dist.sweep.storage.ledger import names_in
from raresim_dist.sweep.study.config_files import PACKAGED, ConfigFiles


def catalogue(config_dirs: Sequence[Path], results_dir: Path) -> str:
    """The options of each config group, the classes that a model file can name, and the stored sweeps."""
    files = ConfigFiles([*(folder.resolve() for folder in config_dirs), PACKAGED])

    def options(group: str) -> dict[str, str]:
        return {name: _first_comment(path) for name, path in files.options(group).items()}

    sections = {
        "model=": options("model"),
        "model._target_=raresim_dist.models.": {entry.export: _first_sentence(entry) for entry in registry.MODELS},
        "estimator=": dict.fromkeys(registry.ESTIMATORS, "") | options("estimator"),  # ours in order, then the user's
        "runner=": options("runner"),
        "experiment=": options("experiment"),
    }
    lines = []
    for heading, described in sections.items():
        lines += [heading, *(f"  {name:25} {text}".rstrip() for name, text in described.items())]
    if names := names_in(results_dir):
        lines += [f"sweeps in {results_dir}:", *(f"  {sweep_line(results_dir / name)}" for name in names)]
    return "\n".join(lines)


def _first_comment(file: Path) -> str:
    top = next((line for line in file.read_text(errors="replace").splitlines() if "@package" not in line), "")
    return cut(top.lstrip("# "), 200) if top.startswith("#") else ""


def _first_sentence(entry: registry.Entry) -> str:
    module = entry.home.partition(":")[0]
    file = Path(registry.__file__).parent.joinpath(entry.package, *module.split(".")).with_suffix(".py")
    for node in ast.parse(file.read_bytes()).body:
        if isinstance(node, ast.ClassDef | ast.FunctionDef) and node.name == entry.export:
            paragraph = (ast.get_docstring(node) or "").partition("\n\n")[0]
            sentence = re.split(r"(?<=\.) (?=[A-Z`])", " ".join(paragraph.split()))[0]
            return f"{sentence.rstrip('.,:')}."  # it may have led on to a formula
    return ""
