"""Agreement between the packages is evidence only while they share no code."""

import ast
from pathlib import Path

import pytest

FORBIDDEN = {"analytic": {"fim_model", "validation", "gillespy2"}, "fim_model": {"analytic", "validation"}}


@pytest.mark.parametrize("package", FORBIDDEN)
def test_package_imports_nothing_from_the_other_side(package):
    imported = set()
    for path in (Path(__file__).parents[1] / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                imported.add(node.module.split(".")[0])
    assert "numpy" in imported
    assert not imported & FORBIDDEN[package]
