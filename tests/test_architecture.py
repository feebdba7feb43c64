import ast
import re
from graphlib import TopologicalSorter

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


def test_the_solving_code_has_no_circle_of_imports():
    """Those inside functions and under `TYPE_CHECKING` count too. The layers rule out circles between folders."""
    paths = [
        path
        for folder in ("model", "engines", "checks", "solving")
        for path in (ROOT / "qnetfw" / folder).rglob("*.py")
    ]
    modules = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in paths}
    needs = {
        module: {each for name in imported_modules(path) for each in (name, name.rpartition(".")[0])} & modules.keys()
        for module, path in modules.items()
    }
    assert "qnetfw.model.model" in needs["qnetfw.solving.ledger"]
    assert len(list(TopologicalSorter(needs).static_order())) == len(modules)


def test_the_solving_code_never_asks_for_pairs_or_shares_out_the_time():
    for path in (ROOT / "qnetfw" / "solving").rglob("*.py"):
        assert not re.findall(r"wiring|\.pairs\b|deadline\.part", path.read_text("utf-8")), path


def test_every_step_is_documented_and_has_a_workload_that_needs_it():
    schedule = (ROOT / "qnetfw" / "solving" / "schedule.py").read_text("utf-8")
    steps = set(re.findall(r"search\.(?:take\(|once\(|whenever\(.*?\), )(\w+)", schedule))
    table = (ROOT / "docs" / "solvers.md").read_text("utf-8").partition("## The steps")[2].split("\n### ")[0]
    ablation = (ROOT / "benchmarks" / "ablation.py").read_text("utf-8")
    assert steps == set(re.findall(r"^\| `(\w+)`", table, re.MULTILINE))
    assert steps == set(re.findall(r'^    "(\w+)": "', ablation, re.MULTILINE))
    assert len(steps) <= 20
