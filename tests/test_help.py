"""`help()` teaches every public class and function, and the packages show what they export."""

import dataclasses
import inspect
import re

import pytest

import raresim_dist
from raresim_dist import estimators, models, registry, testing

PUBLIC = {
    name: getattr(package, name)
    for package in (raresim_dist, models, estimators, testing)
    for name in package.__all__
    if not inspect.ismodule(getattr(package, name))
}
METHODS = {entry.export for entry in (*registry.ESTIMATORS.values(), *registry.MODELS)}


def parameters_of(thing):
    if isinstance(thing, type) and not (dataclasses.is_dataclass(thing) or inspect.isfunction(thing.__init__)):
        return {}
    return {name: part for name, part in inspect.signature(thing).parameters.items() if not name.startswith("_")}


def section(text, title):
    found = re.search(rf"(?ms)^{title}\n-+\n(.*?)(?=^\S[^\n]*\n-{{3,}}$|\Z)", text)
    return found[1] if found else ""


@pytest.mark.parametrize("name", PUBLIC)
def test_help_teaches(name):
    thing = PUBLIC[name]
    text = inspect.cleandoc(thing.__doc__ or "")
    idea = re.split(r"(?m)^\S[^\n]*\n-{3,}$", text)[0]
    assert len(idea.split()) >= (30 if name in METHODS else 8), "explain the idea, before any section"
    if name in METHODS:
        assert section(text, "When it fails").strip(), "add the section 'When it fails'"
    described = re.findall(r"(?m)^\**(\w+(?:, \w+)*) : .+\n    \S", section(text, "Parameters"))
    assert {word for names in described for word in names.split(", ")} == set(parameters_of(thing))
    assert ">>> " in section(text, "Examples"), "add an example; pytest runs it"


@pytest.mark.parametrize("name", PUBLIC)
def test_arguments_have_real_types(name):
    for key, parameter in parameters_of(PUBLIC[name]).items():
        if parameter.kind is not parameter.VAR_KEYWORD:
            assert str(parameter.annotation) not in ("typing.Any", "Any", str(parameter.empty)), key


def test_packages_show_and_give_their_exports():
    assert "estimate" in dir(raresim_dist) and "Reach" in dir(models) and "Siegmund" in dir(estimators)
    names = {}
    exec("from raresim_dist import *", names)
    assert names["testing"].check_estimator is raresim_dist.testing.check_estimator


def test_the_old_homes_of_public_names_still_serve():
    from raresim_dist.models.code.hints import black_box
    from raresim_dist.sweep.quiet_ray import start_hook
    from raresim_dist.sweep.result import Result

    from raresim_dist.statistics.intervals import Reading
    from raresim_dist.streams import Distribution, as_distribution

    assert (black_box, Reading, Result) == (raresim_dist.black_box, estimators.Reading, raresim_dist.Result)
    assert isinstance(as_distribution("x", {"dist": "norm"}), Distribution) and callable(start_hook)
