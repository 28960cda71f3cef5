import ast
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ["cli", "reports", "scheduler", "worker", "db", "migrations", "survey", "models"]
SOURCES = sorted(path.relative_to(ROOT) for layer in LAYERS for path in (ROOT / layer).rglob("*.py"))


def test_the_list_of_packages_is_complete():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {"apobin", *(".".join(["apobin", *path.parent.parts]) for path in SOURCES)}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    for path in (path for path in SOURCES if path.parts[0] == layer):
        for node in ast.walk(ast.parse((ROOT / path).read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(path.parts):
                imported = (node.module or node.names[0].name).partition(".")[0]
                assert LAYERS.index(imported) >= LAYERS.index(layer), path
