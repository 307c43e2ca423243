"""Names that say nothing about what they hold stay out of the source."""

import ast
from pathlib import Path

ROOT = Path(__file__).parent.parent
VAGUE = {"own"}


def bound_name(node):
    if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
        return node.id
    return node.arg if isinstance(node, ast.arg) else None


def test_no_variable_or_argument_has_a_vague_name():
    sources = [
        path
        for folder in ("asrtk", "benchmarks", "recipes", "tests")
        for path in (ROOT / folder).rglob("*.py")
    ]
    found = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path in sources
        for node in ast.walk(ast.parse(path.read_bytes()))
        if bound_name(node) in VAGUE
    ]
    assert sources and not found
