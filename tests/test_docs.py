"""Runs the manual. docs/architecture.md says what each kind of block does."""

import dataclasses
import os
import re
import shlex
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
import typer
from helpers import PAPER, ROOT, python, script

import qnetfw
from qnetfw import plugin, registry, testing
from qnetfw.cli.app import app
from qnetfw.results.layout import VARIABLES

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```', re.S | re.M)


def is_shown(line, output):
    """A line that ends in ... need only start one."""
    return line in ("", *output) or (line.endswith("...") and any(each.startswith(line[:-3]) for each in output))


def run_line(line, cli, site):
    program, *arguments = shlex.split(line.partition(" > ")[0], comments=True)
    if program == "qnetfw":
        return cli(*arguments, status=3 if "exits with 3" in line else 0).out
    if program == "pip":
        python("-m", "pip", *arguments, "--no-deps", "--no-index", "--no-build-isolation", "--target", site)
        registry._installed.cache_clear()
    else:
        assert program == "make"
        subprocess.run(["make", "--dry-run", *arguments], cwd=ROOT, check=True, env={"PATH": os.environ["PATH"]})
    return ""


@pytest.mark.parametrize("page", [page for page in PAGES if "```" in page.read_text("utf-8")], ids=lambda p: p.name)
def test_commands_code_and_output(page, cli, site):
    shutil.copytree(ROOT / "specs", "specs")
    shutil.copytree(ROOT / "specs", ".", dirs_exist_ok=True)
    output = ""
    for language, title, text in BLOCK.findall(page.read_text("utf-8")):
        if title:
            Path(title).parent.mkdir(exist_ok=True)
            Path(title).write_text(text)
        elif language == "toml":
            qnetfw.load_spec(tomllib.loads(text))
        elif language == "csv":
            assert any(path.read_text().startswith(text) for path in Path("specs").glob("*.csv"))
        elif language == "python":
            Path("script.py").write_text(text)
            output = script("script.py")
        elif language == "sh":
            output = "".join(run_line(line, cli, site) for line in text.splitlines())
        elif language == "text":
            assert [line for line in text.splitlines() if not is_shown(line, output.splitlines())] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / (target or page.name)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_references_name_the_whole_public_interface():
    commands = typer.main.get_command(app).commands
    options = [name for command in commands.values() for p in command.params for name in p.opts if name[0] == "-"]
    for page, names in {
        "python.md": qnetfw.__all__,
        "plugins.md": testing.__all__,
        "plugin-reference.md": plugin.__all__,
        "results.md": [name for name in VARIABLES if not name.startswith("user_") or name == "user_rate"],
        "cli.md": [*(f"qnetfw {name}" for name in commands), *options],
    }.items():
        text = (ROOT / "docs" / page).read_text("utf-8")
        assert [name for name in names if not re.search(rf"`{name}\b", text)] == []


def test_the_plugin_reference_has_every_field():
    text = (ROOT / "docs" / "plugin-reference.md").read_text("utf-8")
    for name in [name for name in plugin.__all__ if dataclasses.is_dataclass(getattr(plugin, name))]:
        section = text.partition(f"### `{name}`")[2].partition("\n#")[0]
        assert [
            each.name for each in dataclasses.fields(getattr(plugin, name)) if f"`{each.name}`" not in section
        ] == []


def test_the_examples(cli):
    examples = ROOT / "examples"
    assert re.fullmatch(r"(\d+ users: DC gains [\d.]+% on \d+ networks\n){2}", script(examples / "dc_gain.py"))
    medians = dict(re.findall(r"(\S+) +([\d.]+)\n", script(examples / "rate_cdf.py")))
    assert float(medians["total-rate"]) < float(medians["proportional-fair"])
    assert Path("rate_cdf.pdf").read_bytes().startswith(b"%PDF")
    cli("solve", PAPER)
    best = qnetfw.load_result("paper.nc")["delivered_rate"].max().item()
    assert f"{best:.3f}" in script(examples / "busiest_links.py", "paper.nc")
    cli("solve", ROOT / "specs" / "campus-fog.toml")
    assert "06:00  someone is unserved on 100% of days" in script(examples / "outages_by_hour.py", "campus-fog.nc")


@pytest.mark.thorough
def test_the_papers_figures_at_two_snapshots(cli):
    cli("solve", ROOT / "specs" / "figure2.toml")
    for name in ("figure3", "figure4", "figure5", "readings", "dc-gain"):
        cli("solve", ROOT / "specs" / f"{name}.toml", "--set", "study.snapshots=2", "--workers", 1)
    gain = qnetfw.compare(qnetfw.load_result("dc-gain.nc"), "scheme", "sc")["gain"].sel(users=2).item()
    assert re.search(
        rf"dc-gain: DC over SC \(%\)\nusers\n2 +{100 * gain:.1f}\n", script(ROOT / "examples" / "paper_claims.py", ".")
    )
