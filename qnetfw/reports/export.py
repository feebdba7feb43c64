"""A result for other programs: its tables as CSV, and its network as GeoJSON."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from qnetfw.errors import SpecError
from qnetfw.reports.text import jsonable
from qnetfw.results.plan_dataset import link_ends
from qnetfw.results.writing import replacing

TABLES = ("stations", "users", "links")

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def table(result: xr.Dataset, name: str) -> pd.DataFrame:
    """One of a plan's `TABLES`, or "runs": a row for each run of a study."""
    if name == "runs":
        return result.to_dataframe(dim_order=result["status"].dims).reset_index()
    site = name.removesuffix("s")
    columns = {str(key): values.values for key, values in result.items() if values.dims == (site,)}
    if site == "link":
        return pd.DataFrame({"station": result["link_station"].values, "user": result["link_user"].values, **columns})
    return pd.DataFrame({site: result[site].values, **{k.removeprefix(f"{site}_"): v for k, v in columns.items()}})


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """UTF-8 with a byte-order mark, which spreadsheets need. Text that they would run gets a leading '."""
    safe = {}
    for name, column in frame.items():
        if column.dtype.kind in "OUT":
            codes, texts = pd.factorize(column)
            safe[name] = np.array([*map(_as_text, texts), ""], object)[codes]
    with replacing(path) as draft:
        frame.assign(**safe).to_csv(draft, index=False, encoding="utf-8-sig", lineterminator="\r\n")


def _as_text(cell: str) -> str:
    return f"'{cell}" if cell.lstrip().startswith(_FORMULA_STARTS) or cell.startswith(("\t", "\r", "\n")) else cell


def write_geojson(result: xr.Dataset, path: Path, all_links: bool) -> None:
    """A Point for each site, and a LineString for each link that the plan uses, or for all."""
    if "station_latitude" not in result or "user_latitude" not in result:
        raise SpecError(
            "GeoJSON needs a plan whose sites have latitude and longitude, and this result has none. Export it as CSV.",
            "The command",
        )
    features, points = [], {}
    for site in ("station", "user"):
        frame = table(result, f"{site}s").rename(columns={site: "id"})
        pairs = frame[["longitude", "latitude"]].to_numpy()
        points[site] = [pair.tolist() if np.isfinite(pair).all() else None for pair in pairs]
        rows = frame.drop(columns=["longitude", "latitude"]).to_dict("records")
        features += [_feature(site, "Point", point, row) for point, row in zip(points[site], rows, strict=True)]
    links = slice(None) if all_links else result["associated"].values
    rows = table(result.isel(link=links), "links").to_dict("records")
    for station, user, row in zip(*link_ends(result, links), rows, strict=True):
        ends = [points["station"][station], points["user"][user]]
        features.append(_feature("link", "LineString", ends if all(ends) else None, row))
    document = {"type": "FeatureCollection", "features": features}
    with replacing(path) as draft:
        draft.write_text(json.dumps(document, ensure_ascii=False, allow_nan=False), encoding="utf-8")


def _feature(kind: str, shape: str, coordinates: Any, row: dict[str, Any]) -> dict[str, Any]:
    return {
        "type": "Feature",
        "geometry": coordinates and {"type": shape, "coordinates": coordinates},
        "properties": {"kind": kind, **{name: jsonable(value) for name, value in row.items()}},
    }
