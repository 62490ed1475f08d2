"""Every public name and method has a docstring in numpydoc's form, with an example that runs."""

import dataclasses
import doctest
import inspect
import re

import pytest
from numpydoc.docscrape import NumpyDocString
from numpydoc.validate import validate

import autotransfer
from tests.searching import without_dashboards

# A summary on the line of the quotes, no extended summary, no See Also, and a summary in the third person.
ALLOWED = {"GL01", "GL02", "ES01", "SA01", "SS05"}
# Users get these back and read their attributes.
RETURNED = {"Model"}
SEARCHES = {"AutoTransferClassifier", "AutoTransferRegressor"}


def members(name):
    """The public methods and properties that a class has from this package."""
    found = {}
    for owner in reversed(getattr(getattr(autotransfer, name), "__mro__", ())):
        for key, value in vars(owner).items():
            code = inspect.unwrap(getattr(value, "fget", None) or getattr(value, "__func__", value))
            if inspect.isfunction(code) and code.__module__.startswith("autotransfer.") and not key.startswith("_"):
                found[key] = value
    return found


def methods(name):
    return [key for key, value in members(name).items() if not isinstance(value, property)]


def faults(path, excused=frozenset()):
    return [f"{path}: {text}" for code, text in validate(path)["errors"] if code not in ALLOWED | excused]


@pytest.mark.parametrize("name", autotransfer.__all__)
def test_form(name):
    public = getattr(autotransfer, name)
    is_record = dataclasses.is_dataclass(public) and not hasattr(public, "get_params")
    described_by_attributes = is_record or name in RETURNED
    found = faults(f"autotransfer.{name}", {"PR01"} if described_by_attributes else set())
    for method in methods(name):
        found += faults(f"autotransfer.{name}.{method}")
    found += [f"{name}.{key} has no docstring" for key, value in members(name).items() if not inspect.getdoc(value)]
    assert not found, "\n".join(found)
    if is_record:
        listed = {word for entry in NumpyDocString(public.__doc__)["Attributes"] for word in entry.name.split(", ")}
        assert listed - set(members(name)) == {field.name for field in dataclasses.fields(public)}


def undocumented(first, second):
    """Say too little.

    Parameters
    ----------
    first : int
        Only this one.
    """
    return first + second


def test_a_missing_parameter_result_or_example_would_be_noticed(monkeypatch):
    monkeypatch.setattr(autotransfer, "undocumented", undocumented, raising=False)
    found = " ".join(faults("autotransfer.undocumented"))
    assert "second" in found and "Returns" in found and "examples" in found


@pytest.mark.parametrize("name", ["AutoTransferClassifier", "CensoredClassifier", "LiveDecoder"])
def test_the_defaults_are_the_signatures(name):
    public = getattr(autotransfer, name)
    parameters = inspect.signature(public).parameters
    for entry in NumpyDocString(public.__doc__)["Parameters"]:
        if stated := re.search(r"default=(.+)", entry.type):
            assert repr(parameters[entry.name].default) == stated[1].replace('"', "'"), entry.name
        elif entry.type.endswith("optional"):
            assert parameters[entry.name].default is None, entry.name


def run(path, public, names):
    """Run a docstring's example among `names`, and return the names that it leaves."""
    example, told = doctest.DocTestParser().get_doctest(inspect.getdoc(public), names, path, None, 0), []
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example, out=told.append, clear_globs=False)
    assert attempted, f"{path} has no example"
    assert not failed, "".join(told)
    return example.globs


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] if name in SEARCHES else []) for name in autotransfer.__all__]
)
def test_examples_run(name, workspace):
    """A class's example starts from nothing, and each method's goes on from it."""
    public = getattr(autotransfer, name)
    with without_dashboards():
        names = run(name, public, {"__name__": "__main__"})
        for method in methods(name):
            run(f"{name}.{method}", getattr(public, method), names)
