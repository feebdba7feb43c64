"""Puts a page, its script and plotly into one HTML file."""

import html
import json
from importlib import resources
from pathlib import Path
from string import Template

import xarray as xr
from plotly.offline import get_plotlyjs

from qnetfw.errors import printable
from qnetfw.reports.html.plan_page import plan_page
from qnetfw.reports.html.study_page import study_page
from qnetfw.results.layout import is_study
from qnetfw.results.writing import replacing


def write_report(result: xr.Dataset, path: Path, title: str, along: str | None, variable: str | None) -> None:
    """`along` and `variable` choose a study's first chart."""
    page = study_page(result, along, variable) if is_study(result) else plan_page(result)
    notes = [printable(note) for note in result.attrs["notes"].split("\n") if note]
    data = json.dumps(vars(page) | {"notes": notes}, default=vars, allow_nan=False, separators=(",", ":"))
    text = Template(_asset("page.html")).substitute(
        title=html.escape(printable(title)),
        version=html.escape(printable(result.attrs.get("qnetfw_version", ""))),
        data=data.replace("<", r"\u003c"),  # So no text can end its script element.
        style=_asset("page.css"),
        plotly=get_plotlyjs(),
        script="\n".join(map(_asset, ("table.js", "map.js", "page.js"))),
    )
    with replacing(path) as candidate:
        candidate.write_text(text, encoding="utf-8")


def _asset(name: str) -> str:
    return (resources.files(__package__) / name).read_text(encoding="utf-8")
