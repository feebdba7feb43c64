import ast
import re

from helpers import ROOT


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def ours(path):
    return {name.split(".")[1] for name in imported_modules(path) if name.startswith("qnetfw.")}


def test_imports_follow_the_documented_layers():
    table = (ROOT / "docs" / "architecture.md").read_text("utf-8").partition("## Layers")[2].split("## ")[0]
    rows = [re.findall(r"`(\w+)`", row.split("|")[1]) for row in table.splitlines() if row.startswith("| `")]
    rank = {name: number for number, row in enumerate(rows) for name in row}
    for path in (ROOT / "qnetfw").rglob("*.py"):
        layer = path.relative_to(ROOT / "qnetfw").parts[0].removesuffix(".py")
        if not layer.startswith("__"):
            assert [name for name in ours(path) - {layer} if rank[name] >= rank[layer]] == [], path


def test_the_plugin_packages_use_only_the_public_module():
    modules = list((ROOT / "plugins").glob("*/*.py"))
    assert len(modules) >= 4
    assert all(ours(path) == {"plugin"} for path in modules)


def test_built_in_schemes_objectives_and_rules_use_only_what_a_plugin_can():
    for folder in ("schemes", "objectives", "rules"):
        for path in (ROOT / "qnetfw" / folder).glob("*.py"):
            assert ours(path) <= {"plugin", folder}, path
