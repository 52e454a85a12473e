import ast
import functools
import graphlib
import re
import sys

import pytest

import coordee
from coordee import toolkit
from coordee.schemes.registry import BUILT_IN
from tests.support import ROOT, finish, start

LAYERS = (
    *("common", "compiling", "settings", "model", "environment", "backhaul", "simulator", "proof", "runtime"),
    *("communicator", "toolkit", "ranks", "schemes", "inputs", "results", "study", "reproduction", "report", "sweeps"),
)
HEIGHT = {name: height for height, name in enumerate(LAYERS)} | dict.fromkeys(["api", "cli"], len(LAYERS))
PACKAGE = ROOT / "coordee"


@functools.cache
def imports(with_type_checking=False):
    return list(each_import(with_type_checking))


def each_import(with_type_checking):
    """Imports under TYPE_CHECKING never run, and are left out unless asked for."""
    for path in (ROOT / "coordee").rglob("*.py"):
        body = ast.parse(path.read_text(encoding="utf-8")).body
        that_run = [each for each in body if getattr(getattr(each, "test", None), "id", "") != "TYPE_CHECKING"]
        for node in (node for statement in (body if with_type_checking else that_run) for node in ast.walk(statement)):
            if isinstance(node, ast.Import | ast.ImportFrom):
                for alias in node.names:
                    module = f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name
                    yield path.relative_to(ROOT / "coordee").with_suffix("").parts, module.split(".")


def test_imports_point_one_way():
    """What a scheme imports from `coordee` itself comes from the toolkit."""
    inner = [(own, used) for own, used in imports() if own[0] in HEIGHT and used[0] == "coordee" and used[1:]]
    inner = [(own, used) for own, used in inner if not hasattr(toolkit, used[1])]
    assert inner and not [(own, used) for own, used in inner if HEIGHT[used[1]] > HEIGHT[own[0]]]


def test_one_module_imports_mpi4py():
    assert {own for own, used in imports() if used[0] == "mpi4py"} == {("ranks", "mpi")}


def test_no_modules_import_one_another_in_a_circle():
    modules = {path.relative_to(PACKAGE).with_suffix("").parts for path in PACKAGE.rglob("*.py")}
    graph = {module: set() for module in modules}
    for own, used in imports(with_type_checking=True):
        if used[0] == "coordee":
            graph[own] |= {tuple(used[1:]), tuple(used[1:-1])} & modules
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(modules)


def test_every_folder_of_the_package_has_its_folder_of_tests():
    folders = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    tested = {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
    assert folders == tested - {"on_ranks"}


def test_a_study_names_no_scheme():
    for path in (PACKAGE / "study").glob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        assert {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}.isdisjoint(BUILT_IN), path


def test_a_schemes_own_file_holds_nothing_of_the_engine():
    students = {("schemes", name) for name in ("paper", "fast", "track", "central", "admm")}
    assert not [used for own, used in imports() if own in students and {"simulator", "compiled"} & {*used}]


@pytest.mark.parametrize("name", ["track", "admm"])
def test_what_we_offer_to_copy_imports_only_what_coordee_exports(name):
    text = (PACKAGE / f"schemes/{name}.py").read_text(encoding="utf-8")
    imported = {used[1] for own, used in imports() if own == ("schemes", name) and used[0] == "coordee" and used[1:]}
    assert imported and {*imported, *re.findall(r"coordee\.(\w+)", text)} <= set(coordee.__all__)
    assert all(hasattr(coordee, export) for export in coordee.__all__)


def test_the_papers_scheme_loads_neither_the_engine_nor_another_scheme():
    script = "import sys, coordee.cli.main as cli; cli.main(['solve']); print(*sys.modules)"
    loaded = set(finish(start([sys.executable, "-c", script])).out.split())
    assert "coordee.schemes.paper" in loaded
    assert loaded.isdisjoint(
        ["coordee.simulator", "numba", "scipy", "networkx", "coordee.schemes.fast", "coordee.schemes.track"]
    )
