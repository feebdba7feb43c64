"""The parts of a page, as records that its script lays out. It sets all their strings as text, never as markup."""

import html
import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import xarray as xr

from qnetfw.errors import printable
from qnetfw.model.arrays import Floats
from qnetfw.reports.text import label, money_decimals, percent

_DIGITS_KEPT = 10
_LARGEST_EXACT = 2**53

Subject = tuple[str, int]
"""What the reader can choose: a "station", "user", "link", "fibre" or "pair", and its index."""


@dataclass(frozen=True)
class Column:
    """`form` is text, number, exact (all digits), share or money. A missing value is None."""

    heading: str
    form: str
    values: list[Any]
    texts: dict[int, str] = field(default_factory=dict)
    """By row, what is shown in place of the value."""
    decimals: int = 0
    """Of money."""


@dataclass(frozen=True)
class Table:
    """A table to sort and filter. Choosing a row shows its subject on the map."""

    name: str
    title: str
    columns: list[Column]
    subjects: list[Subject] = field(default_factory=list)
    note: str = ""
    """How to read it."""


@dataclass(frozen=True)
class Chart:
    """A plotly figure as JSON."""

    name: str
    figure: dict[str, Any]
    caption: str = ""


@dataclass(frozen=True)
class Panel:
    """One chart, or several to choose from."""

    name: str
    title: str
    charts: list[Chart]


@dataclass(frozen=True)
class Outage:
    """What to say when a station is chosen."""

    station: int
    name: str
    sentences: list[str]


@dataclass(frozen=True)
class Line:
    """A link in use or a fibre of the backbone, and what to say when it is chosen."""

    ends: tuple[Subject, Subject]
    words: str
    standby: bool = False


@dataclass(frozen=True)
class Route:
    """What to say and to draw when a pair is chosen: the `sites` to mark, and a line of them for each route."""

    name: str
    sentences: list[str]
    sites: list[Subject]
    working: list[list[Subject]]
    standby: list[list[Subject]]


@dataclass(frozen=True, kw_only=True)
class Choices:
    """What the reader can choose on a plan's map."""

    points: dict[str, list[list[float] | None]]
    """Each station's and each user's place, or None if it is not drawn."""
    ids: dict[str, list[str]]
    labels: dict[str, list[str]]
    """Their ids, as a figure must have them."""
    named: list[Subject]
    """The sites whose ids are drawn even if they are not chosen."""
    remarks: dict[str, dict[int, str]]
    """What to say of some sites besides their links."""
    lines: dict[str, dict[int, Line]]
    outages: list[Outage]
    routes: list[Route]


@dataclass(frozen=True, kw_only=True)
class Page:
    """All that a report shows, from top to bottom."""

    headline: str
    figures: list[tuple[str, str]] = field(default_factory=list)
    sentences: list[str] = field(default_factory=list)
    summary: str = ""
    """Lines that need a font of fixed width."""
    panels: list[Panel]
    tables: list[Table]
    notes: list[str] = field(default_factory=list)
    choices: Choices | None = None


def stored_notes(result: xr.Dataset) -> list[str]:
    """A result's notes. They may name its input files."""
    return [printable(note) for note in result.attrs["notes"].split("\n") if note]


def subjects(kind: str, indices: Any) -> list[Subject]:
    """For rows that are all about one kind."""
    return [(kind, int(index)) for index in indices]


def column(heading: str, values: Any, form: str = "number") -> Column:
    """Numbers keep their value for sorting; all else becomes text."""
    array = np.asarray(values)
    if form == "money":
        decimals = money_decimals(amounts := array.astype(float))
        return Column(printable(heading), form, _finite(amounts.round(decimals)), decimals=decimals)
    if form == "share":
        shares = array.astype(float)
        texts = {row: percent(share, digits=2) for row, share in enumerate(shares.tolist()) if np.isfinite(share)}
        return Column(printable(heading), form, _finite(shares), texts)
    if array.dtype.kind in "iu" and (abs(array) <= _LARGEST_EXACT).all():
        return Column(printable(heading), form, array.tolist())
    if array.dtype.kind == "f":
        cells = [float(f"{value:.{_DIGITS_KEPT}g}") if np.isfinite(value) else None for value in array.tolist()]
        return Column(printable(heading), form, cells)
    if array.dtype.kind == "b":
        return Column(printable(heading), "text", np.where(array, "yes", "no").tolist())
    return Column(printable(heading), "text", ["" if pd.isna(value) else label(value) for value in array])


def _finite(values: Floats) -> list[float | None]:
    return [value if np.isfinite(value) else None for value in values.tolist()]


def chart(name: str, figure: go.Figure, caption: str = "") -> Chart:
    """The figure in the page's style."""
    figure.update_layout(
        template="none",
        font={"family": "system-ui, sans-serif"},
        margin={"l": 70, "r": 20, "t": 40, "b": 50},
        modebar={"remove": ["select2d", "lasso2d"]},
    )
    figure.update_xaxes(automargin=True).update_yaxes(automargin=True)
    return Chart(printable(name), json.loads(figure.to_json()), printable(caption))


def plain(text: str) -> str:
    """Users' text for a figure, where plotly would read tags, and templates such as %{x}."""
    return html.escape(printable(text), quote=False).replace("%{", "%&#123;")
