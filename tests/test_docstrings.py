"""The public API is documented in the NumPy style, and its examples run."""

import doctest
import inspect
import re
import sys
from enum import Enum
from functools import cached_property

import pytest

import coordee
from coordee.report.sweep_view import Sweep
from coordee.runtime.node import Node

# Constants and type aliases cannot carry a docstring.
EXPORTS = {
    name: getattr(coordee, name) for name in coordee.__all__ if name not in ("CONTROLLER", "LINK_EFFECTS", "Program")
}
CLASSES = (coordee.Cell, coordee.Station, coordee.Controller, Node, coordee.Result, coordee.Comparison, Sweep)
CREATED_BY_COORDEE = (*CLASSES, coordee.Network, coordee.Message)  # users never call these constructors
ENTRY_POINTS = ("load_problem", "solve", "compare", "evaluate", "sweep")


def public_members():
    """Yield the methods and properties of the classes, with those that they inherit from classes of coordee."""
    for owner in dict.fromkeys(base for cls in CLASSES for base in cls.__mro__):
        for name, member in vars(owner).items():
            is_member = inspect.isroutine(member) or isinstance(member, property | cached_property)
            if is_member and owner.__module__.startswith("coordee.") and not name.startswith("_"):
                yield f"{owner.__name__}.{name}", getattr(owner, name)


def section(docstring, title):
    found = re.search(rf"(?ms)^{title}\n-+\n(.*?)(?=^[\w ]+\n-{{3,}}$|\Z)", docstring)
    return found[1] if found else ""


def names_in(text):
    """Return the names that head a section's entries, as in `x, y : float`."""
    headings = [line.partition(":")[0] for line in text.splitlines() if not line.startswith(" ")]
    return {name for heading in headings for name in re.findall(r"\w+", heading)}


def faults_of(item):
    is_class = inspect.isclass(item)
    docstring = inspect.cleandoc(item.__doc__ or "") if is_class else inspect.getdoc(item)
    if not docstring or (is_class and docstring.startswith(f"{item.__name__}(")):  # a generated signature
        return ["no docstring"]
    if not callable(item) or (is_class and (item in CREATED_BY_COORDEE or issubclass(item, Exception | Enum))):
        return []
    signature = inspect.signature(item)
    described = names_in(section(docstring, "Parameters") + (section(docstring, "Attributes") if is_class else ""))
    missing = [name for name in signature.parameters if name not in {*described, "self"} and name[0] != "_"]
    faults = [f"Parameters lacks {', '.join(missing)}"] if missing else []
    returns = not is_class and signature.return_annotation not in (None, "None")
    if returns and not (section(docstring, "Returns") or section(docstring, "Yields")):
        faults.append("no Returns section")
    return faults


@pytest.mark.parametrize("item", [pytest.param(item, id=name) for name, item in (*EXPORTS.items(), *public_members())])
def test_a_public_name_documents_its_parameters_and_its_result(item):
    assert faults_of(item) == []


def test_an_incomplete_docstring_is_detected():
    def scale(x, factor) -> float:
        """Scale a number.

        Parameters
        ----------
        x : float
            It is multiplied by factor.
        """

    assert faults_of(scale) == ["Parameters lacks factor", "no Returns section"]
    assert faults_of(lambda: None) == ["no docstring"]


def test_the_examples_run(tmp_path, monkeypatch, without_plots):
    monkeypatch.chdir(tmp_path)
    owners = [*EXPORTS.values(), *(base for cls in CLASSES for base in cls.__mro__)]
    modules = {"coordee", *(each.__module__ for each in owners if each.__module__.startswith("coordee."))}
    runner, ran = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS), set()
    for module in sorted(modules):
        for example in doctest.DocTestFinder().find(sys.modules[module]):
            if runner.run(example).attempted:
                ran.add(example.name)
    assert runner.failures == 0
    assert ran >= {getattr(coordee, name).__module__ + "." + name for name in ENTRY_POINTS}
