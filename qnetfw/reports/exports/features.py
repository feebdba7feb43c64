"""A plan's sites and links as features of a map, for GeoJSON and KML alike."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from qnetfw.errors import SpecError
from qnetfw.reports.exports.tables import table
from qnetfw.reports.plans.design import built_fibres
from qnetfw.reports.text import jsonable
from qnetfw.results.layout import is_study
from qnetfw.results.plan_dataset import link_ends


class Place(NamedTuple):
    """Degrees and metres. A site without a height has 0, as in its links' lengths."""

    longitude: float
    latitude: float
    height_m: float


@dataclass(frozen=True)
class Feature:
    """A station, a user, a link or a fibre. `places` has its point or its two ends, and is empty if one is unknown."""

    kind: str
    places: tuple[Place, ...]
    properties: dict[str, Any]


def map_features(result: xr.Dataset, all_links: bool, form: str) -> list[Feature]:
    """Every site, and the links and fibres that the plan uses, or all."""
    if is_study(result) or "station_latitude" not in result or "user_latitude" not in result:
        raise SpecError(
            f"{form} needs a plan whose sites have latitude and longitude, and this result has none. Export it as CSV.",
            "The command",
        )
    stations, users = _sites(result, "station"), _sites(result, "user")
    chosen = result if all_links else result.isel(link=result["associated"].values)
    links = []
    for station, user, row in zip(*link_ends(chosen), table(chosen, "links").to_dict("records"), strict=True):
        ends = (*stations[station].places, *users[user].places) if min(station, user) >= 0 else ()
        links.append(Feature("link", ends if len(ends) == 2 else (), _plain(row)))
    if "fibre" in result.dims and not all_links:
        chosen = chosen.isel(fibre=built_fibres(result))
    return [*stations, *users, *links, *_fibres(chosen, stations)]


def _fibres(result: xr.Dataset, stations: list[Feature]) -> Iterator[Feature]:
    places = {each.properties["id"]: each.places for each in stations}
    for row in table(result, "fibres").to_dict("records") if "fibre" in result.dims else ():
        ends = (*places.get(row["a"], ()), *places.get(row["b"], ()))
        yield Feature("fibre", ends if len(ends) == 2 else (), _plain(row))


def _sites(result: xr.Dataset, site: str) -> list[Feature]:
    frame = table(result, f"{site}s").rename(columns={site: "id"})
    points = frame.reindex(columns=Place._fields).fillna({"height_m": 0.0}).to_numpy(float)
    rows = frame.drop(columns=["longitude", "latitude"]).to_dict("records")
    return [
        Feature(site, (Place(*point.tolist()),) if np.isfinite(point).all() else (), _plain(row))
        for point, row in zip(points, rows, strict=True)
    ]


def _plain(row: dict[str, Any]) -> dict[str, Any]:
    return {name: jsonable(value) for name, value in row.items()}
