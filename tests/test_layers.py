"""Imports run one way, and the command line starts without the heavy libraries."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import relapse_sym as rs

PACKAGE = Path(rs.__file__).parent
MAY_IMPORT = {
    "model": set(),
    "symbolic": {"model"},
    "spectrum": {"model", "symbolic"},
    "simulation": {"model"},
    "claims": {"model", "symbolic", "spectrum", "simulation"},
    "report": {"model", "symbolic", "spectrum", "simulation", "claims"},
}
FOLDERS = {*MAY_IMPORT, "cli", "_commands"}


def imports(source, package):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def forbidden(source, package):
    layer = package.split(".")[1]
    names = [name.split(".") for name in imports(source, package) if name.split(".")[0] == "relapse_sym"]
    upward = FOLDERS - MAY_IMPORT[layer] - {layer}
    return [
        ".".join(parts)
        for parts in names
        if len(parts) == 1 or parts[1] in upward or parts[1] in set(rs.__all__) - FOLDERS
    ]


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    for path in (PACKAGE / layer).rglob("*.py"):
        package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
        assert forbidden(path.read_text(encoding="utf-8"), package) == [], path


def test_an_upward_import_is_seen():
    assert forbidden("def f():\n    from ..symbolic.tidy import tidy", "relapse_sym.simulation")
    assert forbidden("import relapse_sym as rs", "relapse_sym.model")


def test_no_text_is_run_as_code():
    for path in PACKAGE.rglob("*.py"):
        calls = (
            node.func
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            if isinstance(node, ast.Call)
        )
        names = {
            getattr(call, "id", None) or (call.attr if getattr(call, "attr", "eval") != "eval" else None)
            for call in calls
        }
        assert not names & {"eval", "exec", "sympify", "parse_expr"}, path


def test_every_public_name_loads_and_is_documented():
    reference = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    for name in rs.__all__:
        assert getattr(rs, name).__doc__
        assert f"rs.{name}" in reference


def test_the_command_line_starts_light():
    check = "import sys, relapse_sym.cli; sys.exit(bool({'sympy', 'numpy', 'numba'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
