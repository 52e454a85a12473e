"""Static analysis that finds a program that can never end, so that a static run refuses it before it begins."""

import ast
import inspect
import textwrap

_DEEPEST_CALL = 8


def never_ends(function: object, depth: int = 0) -> bool:
    """Return whether a function is certain to enter a loop that has no way out. In doubt, the answer is no."""
    if not inspect.isfunction(function) or depth > _DEEPEST_CALL:
        return False
    try:
        (definition,) = ast.parse(textwrap.dedent(inspect.getsource(function))).body
    except (OSError, SyntaxError, ValueError):
        return False
    for statement in definition.body if isinstance(definition, ast.FunctionDef) else ():
        if _can_leave(statement):
            return False
        if _is_endless_loop(statement) or never_ends(function.__globals__.get(_callee(statement)), depth + 1):
            return True
    return False


def _can_leave(statement: ast.stmt) -> bool:
    return any(isinstance(node, ast.Return) for node in ast.walk(statement))


def _is_endless_loop(statement: ast.stmt) -> bool:
    if any(isinstance(node, ast.Break) for node in ast.walk(statement)):
        return False
    match statement:
        case ast.While(test=ast.Constant(value)):
            return bool(value)
        case ast.For(iter=ast.Call(function)):
            return ast.unparse(function) in ("itertools.count", "count")
    return False


def _callee(statement: ast.stmt) -> str:
    """Return the name of the function that a statement `yield from function(...)` hands over to."""
    match statement:
        case ast.Expr(ast.YieldFrom(ast.Call(ast.Name(name)))):
            return name
    return ""
