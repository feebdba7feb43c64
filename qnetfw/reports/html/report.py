"""Puts a page, its script and plotly into one HTML file."""

import html
import json
from importlib import resources
from pathlib import Path
from string import Template

from plotly.offline import get_plotlyjs

from qnetfw.errors import printable
from qnetfw.reports.html.parts import Page
from qnetfw.results.writing import replacing

_SCRIPTS = "table.js", "view.js", "names.js", "choosing.js", "map.js", "paper.js", "page.js"


def write_report(page: Page, path: Path, title: str, version: str) -> None:
    """`version` is that of the qnetfw which made the result."""
    data = json.dumps(page, default=vars, allow_nan=False, separators=(",", ":"))
    text = Template(_asset("page.html")).substitute(
        title=html.escape(printable(title)),
        version=html.escape(printable(version)),
        data=data.replace("<", r"\u003c"),  # So no text can end its script element.
        style=_asset("page.css"),
        plotly=get_plotlyjs(),
        script="\n".join(map(_asset, _SCRIPTS)),
    )
    with replacing(path) as candidate:
        candidate.write_text(text, encoding="utf-8")


def _asset(name: str) -> str:
    return (resources.files(__package__) / name).read_text(encoding="utf-8")
