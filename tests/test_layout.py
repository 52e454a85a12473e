import ast

from tests.support import ROOT

LAYERS = [
    "errors",
    "notes",
    "locks",
    "compiling",
    "model",
    "backhaul",
    "engine",
    "runtime",
    "ranks",
    "schemes",
    "inputs",
    "results",
    "study",
    "report",
]
HEIGHT = {name: height for height, name in enumerate(LAYERS)} | dict.fromkeys(["api", "cli"], len(LAYERS))


def imports():
    for path in (ROOT / "coordee").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                for alias in node.names:
                    module = f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name
                    yield path.relative_to(ROOT / "coordee").with_suffix("").parts, module.split(".")


def test_imports_point_one_way():
    inner = [(own, used) for own, used in imports() if own[0] in HEIGHT and used[0] == "coordee" and used[1:]]
    assert inner and not [(own, used) for own, used in inner if HEIGHT[used[1]] > HEIGHT[own[0]]]


def test_one_module_imports_mpi4py():
    assert {own for own, used in imports() if used[0] == "mpi4py"} == {("ranks", "mpi")}
