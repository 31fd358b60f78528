"""Write docs/reference/ from the docstrings of all that the registry and the package export. `make docs` runs it."""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import raresim_dist
from raresim_dist import registry, testing

FOLDER = Path(__file__).resolve().parent.parent / "docs" / "reference"

Public = tuple[str, Callable[..., object]]  # a dotted name, and the class or function

_NOTICE = "<!-- `make docs` writes this page from the docstrings. Edit those. -->"
_HEADING = re.compile(r"(?m)^(\S.*)\n-{3,}\n")
_CODE = re.compile(r"(`[^`]*`)")


def pages() -> dict[str, str]:
    """The text of each page, by its file's name."""
    models = "A model file names one of these as its `_target_`. Its other keys are the parameters."
    estimators = "`estimator=NAME` chooses one, and `estimator.KEY=VALUE` sets a parameter."
    python = "The package's functions, and the classes from which models and estimators of one's own are made."
    exported = [
        (f"{package.__name__}.{name}", getattr(package, name))
        for package in (raresim_dist, testing)
        for name in package.__all__
        if not inspect.ismodule(getattr(package, name))
    ]
    exported += map(_public, (*registry.PROTOCOLS, *registry.TOOLS))
    return {
        "models.md": _page("Models", models, _by_name(map(_public, registry.MODELS))),
        "estimators.md": _page("Estimators", estimators, {key: _public(x) for key, x in registry.ESTIMATORS.items()}),
        "python.md": _page("Python", python, _by_name(exported), with_methods=True),
    }


def markdown(docstring: str) -> str:
    """Of a docstring in numpydoc's form."""
    idea, *sections = _HEADING.split(docstring)
    parts = [_prose(idea)]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        parts += [f"**{title}**", _parameters(body) if title == "Parameters" else _prose(body)]
    return "\n\n".join(filter(None, parts))


def signature(name: str, thing: Callable[..., object]) -> str:
    """Without annotations, whose text depends on the version of Python; the table of parameters has the types."""
    if isinstance(thing, type) and not (dataclasses.is_dataclass(thing) or inspect.isfunction(thing.__init__)):
        return f"class {name}"
    given = inspect.signature(thing).parameters.values()
    shown = [one.replace(annotation=one.empty) for one in given if one.name != "self" and not one.name.startswith("_")]
    text = re.sub(r"<function (\S+) at \w+>", r"\1", f"{name}{inspect.Signature(shown)}")
    return textwrap.fill(text, 100, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False)


def _public(entry: registry.Entry) -> Public:
    return f"raresim_dist.{entry.package}.{entry.export}", entry.load()


def _by_name(things: Iterable[Public]) -> dict[str, Public]:
    return {path.rpartition(".")[2]: (path, thing) for path, thing in things}


def _page(title: str, introduction: str, things: dict[str, Public], with_methods: bool = False) -> str:
    contents = " · ".join(f"[{name}](#{name.lower()})" for name in things)
    parts = [_NOTICE, f"# {title}", introduction, contents]
    for name, (path, thing) in things.items():
        parts += [f"## {name}", f"```text\n{signature(path, thing)}\n```", markdown(inspect.getdoc(thing) or "")]
        if with_methods and isinstance(thing, type):
            parts += _methods(thing)
    return "\n\n".join(parts) + "\n"


def _methods(owner: type) -> Iterator[str]:
    """Those that the class itself defines and documents, and its properties."""
    for name in vars(owner):
        member = getattr(owner, name, None)
        is_method = inspect.isfunction(member) or inspect.ismethod(member)
        if not name.startswith("_") and (is_method or isinstance(member, property)) and member.__doc__:
            heading = " ".join(signature(name, member).split()) if is_method else name
            yield f"### `{owner.__name__}.{heading}`\n\n{markdown(inspect.cleandoc(member.__doc__))}"


def _parameters(body: str) -> str:
    lines = ["| name | type | meaning |", "|---|---|---|"]
    for item in re.split(r"\n(?=\S)", body.strip()):
        head, _, meaning = item.partition("\n")
        names, _, kind = head.partition(" : ")
        cells = f"`{names}`", _escaped(kind), _escaped(" ".join(meaning.split()))
        lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return "\n".join(lines)


def _prose(text: str) -> str:
    """Examples and indented formulas become blocks of code."""
    blocks = []
    for paragraph in re.split(r"\n{2,}", text.strip("\n")):
        words, prompt, example = paragraph.partition(">>> ")
        if words.strip():
            is_formula = words.startswith(" ")
            blocks.append(f"```text\n{textwrap.dedent(words)}\n```" if is_formula else _escaped(words.rstrip()))
        if prompt:
            blocks.append(f"```pycon\n{prompt}{example}\n```")
    return "\n\n".join(blocks)


def _escaped(text: str) -> str:
    """Outside backticks, the signs in a formula must not be read as emphasis, a tag or a link."""
    pieces = _CODE.split(text)
    pieces[::2] = [re.sub(r"[\\*<$~]|(?<!\w)_|_(?!\w)|(?<=\])\(", r"\\\g<0>", piece) for piece in pieces[::2]]
    return "".join(pieces)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for file, page in pages().items():
        (FOLDER / file).write_text(page, encoding="utf-8")
