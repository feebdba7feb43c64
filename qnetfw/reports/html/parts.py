"""The parts of a page, as records that its script lays out. It sets all their strings as text, never as markup."""

import html
import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from qnetfw.errors import printable
from qnetfw.reports.text import label

_DIGITS_KEPT = 10
_LARGEST_EXACT = 2**53

Site = tuple[str, int]
"""A "station" or a "user", and its index."""


@dataclass(frozen=True)
class Column:
    """`form` is text, number, exact (all digits) or share. A missing value is None."""

    heading: str
    form: str
    values: list[Any]


@dataclass(frozen=True)
class Table:
    """A table to sort and filter. If `site` is set, row i is the site `places[i]` of the map, or else site i."""

    name: str
    title: str
    columns: list[Column]
    site: str | None = None
    places: list[int] | None = None


@dataclass(frozen=True)
class Chart:
    """A plotly figure as JSON. A trace whose `meta` names a table shows its row `customdata` on hover."""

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
class Link:
    """One in use, by the indices of its ends."""

    station: int
    user: int
    standby: bool


@dataclass(frozen=True)
class Route:
    """What to say and to draw when a pair is chosen: the `sites` to mark, and a line of them for each route."""

    name: str
    sentences: list[str]
    sites: list[Site]
    working: list[list[Site]]
    standby: list[list[Site]]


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
    points: dict[str, list[list[float] | None]] = field(default_factory=dict)
    """Each station's and each user's place on the map, or None if it is not drawn."""
    ids: dict[str, list[str]] = field(default_factory=dict)
    labels: dict[str, list[str]] = field(default_factory=dict)
    """Their ids, as a figure must have them."""
    links: list[Link] = field(default_factory=list)
    outages: list[Outage] = field(default_factory=list)
    routes: list[Route] = field(default_factory=list)


def column(heading: str, values: Any, form: str = "number") -> Column:
    """Numbers keep their value for sorting; all else becomes text."""
    array = np.asarray(values)
    if array.dtype.kind in "iu" and (abs(array) <= _LARGEST_EXACT).all():
        return Column(printable(heading), form, array.tolist())
    if array.dtype.kind == "f":
        cells = [float(f"{value:.{_DIGITS_KEPT}g}") if np.isfinite(value) else None for value in array.tolist()]
        return Column(printable(heading), form, cells)
    if array.dtype.kind == "b":
        return Column(printable(heading), "text", np.where(array, "yes", "no").tolist())
    return Column(printable(heading), "text", ["" if pd.isna(value) else label(value) for value in array])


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
