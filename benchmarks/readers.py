"""How the time and the memory of each format's reader grow with its rows."""

import gzip
import json
import subprocess
import sys
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio.raw
import shapely
from measuring import report

FEW, MANY = 20_000, 200_000
MOST_GROWTH = 15
MATRIX_SITES, LINES, MOST_SECONDS = 1000, 10_000, 10

_METER = """\
import json, sys, time, psutil, threading, qnetfw
warm, spec = map(json.loads, sys.argv[1:])
qnetfw.load_spec(warm)
process = psutil.Process()
held = peak = process.memory_info().rss
def watch():
    global peak
    while True:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.005)
threading.Thread(target=watch, daemon=True).start()
start = time.perf_counter()
qnetfw.load_spec(spec)
print(time.perf_counter() - start, peak - held)
"""
"""A file of ten rows first loads the libraries, so that they count in neither figure."""


def _csv(sites: pd.DataFrame, path: Path) -> None:
    sites.to_csv(path, index=False)


def _angles(sites: pd.DataFrame, path: Path) -> None:
    def spelt(degrees: float) -> str:
        return f"{int(degrees)}°{int(degrees % 1 * 60)}'{int(degrees * 60 % 1 * 60_000) / 1000}"

    _csv(sites.assign(lat=sites["lat"].map(spelt) + "N", lon=sites["lon"].map(spelt) + "E"), path)


def _wkt(sites: pd.DataFrame, path: Path) -> None:
    _csv(sites[["name", "min_rate"]].assign(wkt=shapely.to_wkt(shapely.points(sites[["lon", "lat"]]))), path)


def _geojson(sites: pd.DataFrame, path: Path) -> None:
    features = [
        {"geometry": {"type": "Point", "coordinates": [lon, lat]}, "properties": {"name": name, "min_rate": rate}}
        for name, lon, lat, rate in sites.itertuples(index=False)
    ]
    path.write_text(json.dumps({"features": features}))


def _markup(root: str, template: str, sites: pd.DataFrame, path: Path) -> None:
    text = f"<{root}>{''.join(template.format(*row) for row in sites.itertuples(index=False))}</{root}>"
    if path.suffix != ".kmz":
        path.write_text(text)
        return
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("doc.kml", text)


def _layer(sites: pd.DataFrame, path: Path) -> None:
    points, names = shapely.to_wkb(shapely.points(sites[["lon", "lat"]])), ["name", "min_rate"]
    pyogrio.raw.write(
        path, points, [sites[name].to_numpy() for name in names], names, geometry_type="Point", crs="EPSG:4326"
    )


def _weather(sites: pd.DataFrame, path: Path) -> None:
    times = pd.date_range("2000", periods=len(sites), freq="h").strftime("%Y-%m-%d %H:%M UTC+01:00")
    marks = np.array(["M", "0.25V", "10.00", "4.00"])[sites["min_rate"] % 4]
    path.write_bytes(gzip.compress(pd.DataFrame({"time": times, "vis": marks}).to_csv(index=False).encode()))


_kml = partial(
    _markup, "kml", "<Placemark><name>{0}</name><Point><coordinates>{1},{2}</coordinates></Point></Placemark>"
)
WRITERS: dict[str, Callable[[pd.DataFrame, Path], object]] = {
    "sites.csv": _csv,
    "sites.csv.gz": _csv,
    "angles.csv": _angles,
    "wkt.csv": _wkt,
    "sites.xlsx": lambda sites, path: sites.to_excel(path, index=False),
    "sites.json": lambda sites, path: sites.to_json(path, orient="records"),
    "sites.geojson": _geojson,
    "sites.kml": _kml,
    "sites.kmz": _kml,
    "sites.gpx": partial(_markup, "gpx", '<wpt lon="{1}" lat="{2}"><name>{0}</name></wpt>'),
    "sites.shp": _layer,
    "sites.gpkg": _layer,
    "weather.csv.gz": _weather,
}


def _spec(name: str, rows: int, folder: Path, seed: int) -> str:
    rng, path = np.random.default_rng(seed), folder / f"{rows}-{name}"
    east, north = (rng.uniform(low, low + 0.01, rows).round(7) for low in (8, 50))
    names = np.array([f"site {i}" for i in range(rows)], object)
    WRITERS[name](
        pd.DataFrame({"name": names, "lon": east, "lat": north, "min_rate": rng.integers(1, 9999, rows)}), path
    )
    if not name.startswith("weather"):
        stations = [{"latitude": 50, "longitude": 8}]
        return json.dumps({"topology": {"kind": "explicit", "stations": stations, "users": str(path)}})
    columns = {"channel.visibility_km": {"column": "vis", "strip": "V"}}
    axis = {"file": str(path), "label": "time", "columns": columns, "missing": ["M"], "gaps": "skip"}
    return json.dumps({"study": {"axes": {"time": axis}}})


def _cost(warm: str, spec: str) -> tuple[float, float]:
    meter = subprocess.run([sys.executable, "-c", _METER, warm, spec], stdout=subprocess.PIPE, check=True)
    seconds, memory = map(float, meter.stdout.split())
    return seconds, memory


def readers(folder: Path, seed: int) -> None:
    """`load_spec` on 20,000 and 200,000 rows, each in a fresh process."""
    for name in WRITERS:
        warm, *specs = (_spec(name, rows, folder, seed) for rows in (10, FEW, MANY))
        (few_s, few_bytes), (many_s, many_bytes) = (_cost(warm, spec) for spec in specs)
        slower, larger = many_s / few_s, many_bytes / few_bytes
        figures = f"{many_s:.2f} s ({slower:.1f} times), {many_bytes / 1e6:.0f} MB ({larger:.1f} times)"
        report(f"{name}, {MANY:,} rows against {FEW:,}", figures, max(slower, larger) <= MOST_GROWTH)


def two_ends(folder: Path, seed: int) -> None:
    """`load_spec` on a full matrix of demands, and on a backbone that is drawn as lines."""
    rng, ids = np.random.default_rng(seed), [f"site {i}" for i in range(MATRIX_SITES)]
    places = rng.uniform((8, 50), (8.5, 50.5), (MATRIX_SITES, 2)).round(7)
    sites = pd.DataFrame({"name": ids, "lon": places[:, 0], "lat": places[:, 1]})
    _csv(sites, folder / "sites.csv")
    demands = np.triu(rng.integers(1, 9999, (MATRIX_SITES, MATRIX_SITES)), 1)
    pd.DataFrame(demands + demands.T, ids, ids).to_csv(folder / "matrix.csv")
    ends = rng.permutation(np.transpose(np.triu_indices(MATRIX_SITES, 1)))[:LINES]
    lines = [
        {"geometry": {"type": "LineString", "coordinates": each}, "properties": {}} for each in places[ends].tolist()
    ]
    (folder / "lines.geojson").write_text(json.dumps({"features": lines}))

    def spec(**tables: object) -> str:
        both = dict.fromkeys(("stations", "users"), str(folder / "sites.csv"))
        topology = {"kind": "explicit", "max_distance_m": 1, "pairs": 1, **both, **tables}
        return json.dumps({"topology": topology, "strategy": {"relay": "trusted", "demand_in": "bbm92"}})

    for name, whole in {
        f"a matrix of {MATRIX_SITES:,} sites": spec(pairs={"file": str(folder / "matrix.csv"), "repeats": "max"}),
        f"{LINES:,} drawn lines": spec(backbone=str(folder / "lines.geojson")),
    }.items():
        seconds, memory = _cost(spec(), whole)
        report(name, f"{seconds:.1f} s, {memory / 1e6:.0f} MB", seconds < MOST_SECONDS)
