import ast

from tests.support import ROOT


def compiled_functions():
    for path in (ROOT / "coordee").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.FunctionDef) and any("compil" in ast.unparse(d) for d in node.decorator_list):
                yield node


def test_a_comprehension_is_only_ever_returned():
    """Beside one, Numba takes `record.array[i] = value` for dead code, and drops it without a word."""
    functions = list(compiled_functions())
    mixing = [
        function.name
        for function in functions
        if any(isinstance(node, ast.ListComp) for node in ast.walk(function))
        and not all(isinstance(line, ast.Return | ast.Expr) for line in function.body)
    ]
    assert len(functions) > 50 and mixing == []
