import ast
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

import apobin
from apobin.cli import api

ROOT = Path(__file__).parents[1]
# From the top down. What lies directly in `workflows` or `survey` serves the folders in it.
LAYERS = [
    *("cli", "api", "workflows.simulating", "workflows.training", "workflows.population", "workflows.auditing"),
    "workflows.planning",
    *("workflows.reviewing", "workflows.publishing", "workflows.running", "workflows.fitting", "workflows.finding"),
    *("workflows.setup", "workflows", "embedded", "reports", "scheduler", "worker", "db", "migrations"),
    *("survey.spectra", "survey.tables", "survey.archive", "survey"),
    *(
        "models.adaptation",
        "models.audit",
        "models.population",
        "models.simulation",
        "models.training",
        "models.measurement",
    ),
    *(
        "models.classification",
        "models.astrometry",
        "models.orbits",
        "models.fitting",
        "models.kernels",
        "models.spectra",
    ),
    *("models.records", "models.layout", "models.base", "models"),
]
SOURCES = sorted({path.relative_to(ROOT) for layer in LAYERS for path in (ROOT / layer.split(".")[0]).rglob("*.py")})


def depth(parts):
    return next(n for n, layer in enumerate(LAYERS) if list(parts[: layer.count(".") + 1]) == layer.split("."))


def imported_by(path):
    for node in ast.walk(ast.parse((ROOT / path).read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = [*path.parts[: -node.level], *(node.module.split(".") if node.module else ())]
            yield from ([*module, alias.name] for alias in node.names)


def test_the_list_of_packages_is_complete():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {"apobin", *(".".join(["apobin", *path.parent.parts]) for path in SOURCES)}


def test_every_folder_has_its_place_in_the_order():
    folders = {".".join(path.parent.relative_to(ROOT).parts) for path in ROOT.glob("[!.]*/**/__init__.py")}
    assert {name for name in folders if not name.startswith(("build", "benchmarks"))} - {"migrations.versions"} <= set(
        LAYERS
    )


def test_imports_point_down():
    upward = [
        (str(path), ".".join(module))
        for path in SOURCES
        for module in imported_by(path)
        if depth(module) < depth(path.with_suffix("").parts)
    ]
    assert upward == []


def test_the_import_alone_loads_nothing_heavy():
    heavy = ("torch", "numba", "numpy", "typer")
    code = f"import sys, apobin; apobin.__version__; print([m for m in {heavy} if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-P", "-c", code], text=True).strip() == "[]"


def test_every_public_name_loads_and_is_typed():
    tree = ast.parse((ROOT / "__init__.py").read_text())
    typed = {alias.name for node in ast.walk(tree) if getattr(node, "level", 0) for alias in node.names}
    assert typed == set(apobin.__all__) == set(dir(apobin)) - {"__version__"}
    assert [getattr(apobin, name).__name__ for name in apobin.__all__] == apobin.__all__


def test_the_version_is_the_projects():
    assert apobin.__version__ == tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]


def test_cli_api_holds_the_whole_interface_and_its_own_two_names():
    assert set(api.__all__) == {*apobin.__all__, "Model", "UsageError"}
    assert [name for name in apobin.__all__ if getattr(api, name) is not getattr(apobin, name)] == []
    assert (api.Model.__name__, issubclass(api.UsageError, apobin.ApobinError)) == ("Engine", True)


def test_make_refuses_a_python_outside_the_stated_range_before_it_installs_anything(tmp_path):
    stated = SpecifierSet(tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["requires-python"])
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    for minor in (10, 11, 14, 15):
        # It passes for that version, and can make no environment.
        script = f'[ "$1" = -c ] && exec "{sys.executable}" -c "import sys; sys.version_info = (3, {minor}, 0); $2"'
        (tmp_path / "python").write_text(f"#!/bin/sh\n{script}\necho Python 3.{minor}; exit 1\n")
        (tmp_path / "python").chmod(0o755)
        done = subprocess.run(["make", "install", "PYTHON=./python"], cwd=tmp_path, capture_output=True, check=False)
        assert (f"is Python 3.{minor}".encode() in done.stderr) == (f"3.{minor}" not in stated) == (minor in (10, 15))


def test_the_pinned_and_the_lowest_versions_are_within_the_stated_ranges():
    stated = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    lists = subprocess.check_output([sys.executable, ROOT / ".ci/lowest_versions.py"], text=True)
    lists += (ROOT / "constraints.txt").read_text().lower()
    for each in stated:
        versions = re.findall(rf"(?m)^{each.name}==(.*)", lists)
        assert len(versions) == 2 and all(version in each.specifier for version in versions), each
