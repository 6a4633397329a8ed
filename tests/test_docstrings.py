"""Every public name has numpydoc that matches its signature, real types, and examples that run."""

import doctest
import inspect
import re

import drcox
import pytest
from drcox.result import Diagnostics
from numpydoc.docscrape import NumpyDocString
from released.surface import MODULES, public_members

CLASSES_AND_FUNCTIONS = {
    f"{module.__name__}.{name}": value
    for module in MODULES
    for name in module.__all__
    if callable(value := getattr(module, name))
} | {"Diagnostics": Diagnostics}
MEMBERS = {
    f"{name}.{member}": getattr(kind, member)
    for name, kind in CLASSES_AND_FUNCTIONS.items()
    if inspect.isclass(kind) and not issubclass(kind, BaseException | Diagnostics)
    for member in public_members(kind)
    if not hasattr(tuple, member)
}
PUBLIC = CLASSES_AND_FUNCTIONS | MEMBERS
EXAMPLES = {name: text for name, value in PUBLIC.items() if ">>>" in (text := inspect.getdoc(value) or "")}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_describes_each_parameter_and_what_is_returned(name):
    value = PUBLIC[name]
    text = inspect.getdoc(value)
    assert text
    sections = NumpyDocString(text)
    is_bare = inspect.isclass(value) and (issubclass(value, BaseException) or getattr(value, "_is_protocol", False))
    if isinstance(value, property) or is_bare or sections["Attributes"]:
        return
    signature = inspect.signature(value)
    parameters = [own for own in signature.parameters.values() if own.name != "self"]
    assert [own.name.lstrip("*") for own in sections["Parameters"]] == [own.name for own in parameters]
    assert all(own.type and own.desc for own in sections["Parameters"])
    assert [own.name for own in parameters if re.fullmatch(r"(typing\.)?Any", str(own.annotation))] in (
        [],
        ["settings"],
    )
    if not inspect.isclass(value):
        assert bool(sections["Returns"]) == (str(signature.return_annotation) != "None")


def test_the_diagnostics_are_all_described():
    described = [own.name for own in NumpyDocString(inspect.getdoc(Diagnostics))["Attributes"]]
    assert set(", ".join(described).split(", ")) == set(Diagnostics(None))


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(EXAMPLES[name], {}, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0


def test_the_main_names_have_an_example():
    main = [drcox.SurvivalData, drcox.AIPCW, drcox.Result, drcox.Cohort, drcox.RPSFTM, drcox.screen, drcox.fit_many]
    assert all(f"drcox.{each.__name__}" in EXAMPLES for each in main)
