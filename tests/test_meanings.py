"""Files mean what their formats say, and a message's advice leads to the right answer."""

import copy
import http.server
import json
import os
import pickle
import shutil
import threading
import tomllib
from pathlib import Path

import numpy as np
import pytest
import rasterio
from helpers import DATA, problems, run, write_json
from mends import mended, mends, said

import qnetfw
from qnetfw.preflight import prepare
from qnetfw.reports.studies.availability import availability

RING = [[8.0009, 49.9999], [8.0011, 49.9999], [8.0011, 50.0001], [8.0009, 50.0001], [8.0009, 49.9999]]
WKT = f"POLYGON (({', '.join(f'{x} {y}' for x, y in RING)}))"
PODIUM = [[8.0005, 49.9995], [8.0015, 49.9995], [8.0015, 50.0005], [8.0005, 50.0005]]
RAIN, VISIBILITY = "channel.rain_mm_per_h", "channel.visibility_km"


def folder(name, spec="spec"):
    """A copy of its files in the working folder, and its spec."""
    shutil.copytree(DATA / "meanings" / name, ".", dirs_exist_ok=True)
    return tomllib.loads(Path(f"{spec}.toml").read_text("utf-8"))


def solved(spec, overrides=None):
    return qnetfw.solve(spec, overrides, workers=1)


def answer(result):
    """The share of the time served, or else the links' lengths."""
    if "snapshot" in result.dims:
        return round(availability(result)["all_served_share"].item(), 3)
    return result["distance"].values.round(1).tolist()


def following(spec, table, about):
    """The spec, with the first advice of the message that has these words given to its table."""
    message = next(line for line in said(spec).splitlines() if about in line)
    first = next(iter(mends(message)[0]))
    changed = parent = copy.deepcopy(spec)
    *path, last = table.split(".")
    for part in path:
        parent = parent[part]
    parent[last] = mended(parent[last], message, first, *["gaps"] * (first == "missing"))
    return changed


@pytest.mark.parametrize(
    ("name", "spec", "right", "variables"),
    [
        ("above-ground", "spec", [143.4], {"station_height_m": 35, "user_height_m": 35, "clearance": 5}),
        ("kml-sea-floor", "spec", [114.2], {}),
        ("ballpark-datum", "twd97", [], {}),
        ("gpkg-wal", "spec", [], {}),
        ("osm-building-part", "spec", [], {"station_height_m": 13}),
        ("roof-levels", "spec", [], {}),
        ("underground", "spec", [143.4], {}),
        ("raster-unit", "spec", [300.1], {"station_height_m": 18}),
        ("raster-scaled-mark", "spec", [300.1], {}),
        ("footprint-formats", "spec", [143.4], {"clearance": 3.5}),
        ("links-to-filtered", "spec", [200], {}),
        ("unknown-cost", "spec", [np.nan], {"cost": 8}),
        ("rain-period", "spec", 0.95, {}),
        ("rain-period", "right", 0.95, {}),
        ("open-meteo-feet", "right", 0.5, {}),
        ("second-table", "spec", 1, {"duration": [1] * 4}),
        ("xlsx-24h", "clock", 0.958, {"duration": [1] * 48}),
        ("xlsx-24h", "duration", 0.958, {"duration": [1] * 48}),
        ("less-than", "spec", 0.5, {}),
        ("typical-year", "spec", 0.833, {"duration": [1] * 6}),
        ("lcd-marks", "spec", 1, {}),
    ],
)
def test_the_right_answer_at_once_and_no_file_is_touched(name, spec, right, variables):
    spec = folder(name, spec)
    before = {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in Path().iterdir()}
    result = solved(spec)
    assert answer(result) == pytest.approx(right, nan_ok=True)
    for variable, value in variables.items():
        assert result[variable].values == pytest.approx(value, abs=0.01)
    assert {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("asos-floor", "vsby is 0.4023 km in 4 rows, which may be a sensor's floor"),
        ("ballpark-datum", "its datum, Taiwan Datum 1967, has no known shift to WGS84"),
        ("empty-links", "topology.links (pairs.csv): has no rows"),
        ("links-to-filtered", "left out 1 link of the sites that were left out"),
        ("open-meteo-feet", "is in ft, for which scale would be 0.0003048; but it is 0.001. Remove scale."),
        ("rain-period", "so giving both counts it twice"),
        ("second-table", "row 10 starts a second table"),
        ("unknown-cost", "left out 1 of 2 rows, for lack of cost"),
    ],
)
def test_what_is_said(name, words):
    assert words in said(folder(name))


def test_a_typical_year_has_no_unknown_time_and_a_missing_year_has():
    assert said(spec := folder("typical-year")) == ""
    Path("tmy.csv").write_text("date,time,vis_km\n12/31/1997,22:00,9\n12/31/1997,23:00,9\n01/01/1999,00:00,9\n")
    assert "hours are unknown" in said(spec)


@pytest.mark.parametrize(
    ("name", "table", "about", "right"),
    [
        ("known-units", "study.axes.time", "names no unit", 1),
        ("rain-totals", "study.axes.time", "rain of one hour", 1),
        ("zip-member", "study.axes.time", "several files", 0.5),
        ("height-property", "topology.buildings", "neither a height", []),
        ("raster-feet-crs", "topology.surface", "US survey foot", [274.3]),
    ],
)
def test_the_first_advice_gives_the_right_answer(name, table, about, right):
    spec = following(folder(name), table, about)
    assert answer(solved(spec)) == right
    assert about not in said(spec)


def test_advice_on_systems_of_coordinates():
    spec = folder("mercator-obstacles")
    assert "Pseudo-Mercator, whose unit is 0.642 m" in said(spec)
    both = {end: following(spec, f"topology.{end}", "Mercator")["topology"][end] for end in ("stations", "users")}
    assert answer(solved(spec, {f"topology.{end}": table for end, table in both.items()})) == [193.2]
    table = following(spec := folder("projected-geojson"), "topology.stations", "map's system")["topology"]["stations"]
    assert list(table) == ["file", "crs"]
    assert answer(solved(spec, {"topology.stations": table | {"crs": "EPSG:32632"}})) == [111.2]
    shifted = "+proj=tmerc +lon_0=121 +k=0.9999 +x_0=250000 +ellps=aust_SA +towgs84=-752,-358,-179"
    result = solved(folder("ballpark-datum"), {"topology.buildings": {"file": "b.gpkg", "crs": shifted}})
    assert (answer(result), "datum" in result.attrs["notes"]) == ([], False)


def test_a_declared_unit_needs_no_scale():
    spec = folder("open-meteo-feet")
    spec["study"]["axes"]["time"]["columns"][VISIBILITY] = "visibility"
    assert answer(solved(spec)) == 0.5


def test_a_user_out_of_range_is_told_its_nearest_station():
    reason = "has no station in range: the nearest, hub, is 340 m away, and topology.max_distance_m is 300."
    spec, listed = folder("out-of-range"), [{"station": "hub", "user": each} for each in ("far", "near")]
    for overrides in ({}, {"topology.links": listed}):
        assert solved(spec, overrides)["unserved_reason"].values.tolist() == [reason, ""]


def record(text, key=VISIBILITY, **column):
    Path("w.csv").write_text(text, "utf-8")
    spec = folder("less-than")
    spec["study"]["axes"]["time"] |= {"file": "w.csv", "columns": {key: {"column": "v", "scale": 1} | column}}
    return spec


def hourly(*values, step="1h"):
    times = np.datetime64("2020-01-01T00:00") + np.arange(len(values)) * np.timedelta64(int(step[:-1]), step[-1])
    return "time;v\n" + "".join(f"{time};{value}\n" for time, value in zip(times, values, strict=True))


def settings(spec, key):
    axis = prepare(spec, [], None).axes[0]
    return [dict(axis.settings[each])[key] for each in axis.setting_of]


@pytest.mark.parametrize(
    ("text", "mend", "values"),
    [
        (hourly("10V", "0.1"), "If V is a flag", [10, 0.1]),
        (hourly("10", "M"), "If it means unknown", [10]),
        (hourly("10", "-999"), "If -999 means unknown", [10]),
        ("time;v\n01/02/2020 00:00;1\n01/02/2020 01:00;2\n", "leaves open", [1, 2]),
        (
            "station,time,v\nA,2020-01-01,1\nB,2020-01-01,2\nA,2020-01-02,3\nB,2020-01-02,4\n",
            "several stations",
            [1, 3],
        ),
        ("time,v\n2020-01-01,1\n2020-01-02\n2020-01-03,3\n", "has 1 cell", [1, 3]),
        ("time,v\n2020-01-01,1\n\nv,time\n3,2020-01-03\n", "second table", [3]),
        (hourly("10", "1.234"), "two ways", [10, 1234]),
    ],
)
def test_advice_on_a_record(text, mend, values):
    assert settings(following(record(text), "study.axes.time", mend), VISIBILITY) == values


def test_bounds_are_read_and_fog_is_never_advised_away():
    spec = record(hourly("<0,1", "≤ 50 m", "M0,4", ">10", "10+", "P6"))
    assert settings(spec, VISIBILITY) == [0.1, 0.05, 0.4, 10, 10, 6]
    assert "is 0.05 to 0.4 km in 3 rows, which may be a sensor's floor" in said(
        spec | {"topology": spec["topology"] | {"users": [{"x_m": 20, "y_m": 0}]}}
    )
    for text in ("dense fog", "M1/4SM", "1/16"):
        message = problems(record(hourly("10", text)))
        assert f'replace = {{ "{text}" = "..." }}' in message
        assert "missing = " not in message


def test_a_design_says_that_it_rests_on_a_floor_only_if_it_does():
    spec = folder("asos-floor")
    spec["conditions"] = spec.pop("study")["axes"]["time"]
    assert "sensor's floor" in said(spec)
    assert "sensor's floor" not in solved(spec, {"topology.min_rate": 7e5}).attrs["notes"]


@pytest.mark.parametrize(
    ("summing", "rates"), [("none", [0, 6, 3, 0]), ("after", [0, 2, 1, 0]), ("before", [2, 1, 0, 0])]
)
def test_amounts_of_rain_become_rates(summing, rates):
    assert settings(record(hourly(0, 6, 3, 0, step="3h"), RAIN, sum=summing), RAIN) == rates


def test_a_period_in_the_scale_is_not_counted_twice():
    assert settings(record(hourly(0, 6, 3, 0, step="3h"), RAIN, sum="before", scale=1 / 3), RAIN) == [2, 1, 0, 0]


def test_a_running_sum_starts_anew_after_each_routine_report():
    rows = zip(("00:51", "01:21", "01:51", "02:06", "02:51", "05:51"), (0, 2, 3, 1, 1, 7), strict=True)
    text = "time,v\n" + "".join(f"2020-01-01 {clock},{amount}\n" for clock, amount in rows)
    assert settings(record(text, RAIN, sum="running"), RAIN) == [4, 2, 4, 0, 0, 7]


def over(name, content, **changes):
    """The beam of the folder `underground`, 10 m up, over other footprints."""
    Path(name).write_text(content if isinstance(content, str) else json.dumps(content))
    return solved(folder("underground"), {"topology.buildings": name, "topology.clearance_m": -99} | changes)


def footprint(ring=RING, **tags):
    return {"type": "Feature", "properties": tags, "geometry": {"type": "Polygon", "coordinates": [ring]}}


def osm_way(**more):
    return {"type": "way", "id": 7, **more}


POINTS = [{"lon": x, "lat": y} for x, y in RING]
NODES = [{"type": "node", "id": number, **point} for number, point in enumerate(POINTS[:4])]
TAGS = {"building": "yes", "height": "6.5"}
HALVES = [{"type": "way", "ref": 1, "role": "outer", "geometry": half} for half in (POINTS[:3], POINTS[2:])]
ESRI = {
    "spatialReference": {"wkid": 4326},
    "features": [{"attributes": {"HEIGHT": 6.5}, "geometry": {"rings": [RING[::-1]]}}],
}


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("b.geojsons", "\x1e" + json.dumps(footprint(height=6.5)) + "\n\x1e" + json.dumps(footprint(height=1)) + "\n"),
        ("b.geojsonl", json.dumps(footprint(height=6.5)) + "\r\n"),
        ("b.csv", f'name,WKT,height\nmill,"{WKT}",6.5\n'),
        ("b.csv", f'height;geometry\n650 cm;"SRID=4326;{WKT}"\n'),
        ("b.json", ESRI),
        ("b.json", {"elements": [osm_way(tags=TAGS, geometry=POINTS)]}),
        ("b.json", {"elements": [osm_way(tags=TAGS, nodes=[0, 1, 2, 3, 0]), *NODES]}),
        (
            "b.json",
            {"elements": [{"type": "relation", "id": 3, "tags": TAGS | {"type": "multipolygon"}, "members": HALVES}]},
        ),
        ("b.json", footprint(**{"building:levels": 1, "roof:height": "3.5", "roof:levels": 4})),
        ("b.json", footprint(**{"height": 6.5, "roof:levels": 4, "layer": "-1"})),
        ("b.json", [footprint(height=6.5), footprint(height=50, location="underground")]),
        ("b.json", [footprint(), footprint(height=6.5, building_id="7")]),
        ("b.json", [footprint(height=6.5, underground="N"), footprint(building="no")]),
        ("b.json", footprint(height=6.5, building="apartments", parking="underground")),
        ("b.json", [footprint(height=6.5), footprint(PODIUM, height=2, building_id="another")]),
        ("b.csv", f'WKT,height\n,ft\n"{WKT}",21.325\n'),
        ("b.json", [footprint(height=6.5), footprint(**{"building:part": "yes"})]),
        (
            "b.json",
            [
                footprint(height=6.5),
                footprint([[8.00095, 49.9999], *RING[1:3], [8.00095, 50.0001]], height=2, **{"building:part": "yes"}),
            ],
        ),
    ],
)
def test_footprints_as_they_are_published(name, content):
    assert over(name, content)["clearance"].item() == pytest.approx(3.5, abs=0.01)


def test_overpass_without_positions_says_what_to_ask_for():
    with pytest.raises(qnetfw.SpecError, match="out geom"):
        over("b.json", {"elements": [osm_way(tags=TAGS, nodes=[0, 1, 2, 3, 0])]})


@pytest.mark.parametrize(("height", "stands_at"), [(6.5, 9.5), (20, 20)])
def test_a_footprint_used_as_a_station_gets_its_mast_unless_it_is_above_its_roof(height, stands_at):
    Path("s.csv").write_text(f'WKT,height\n"{WKT}",{height}\n')
    for stations in ("s.csv", write_json("s.json", footprint(height=height))):
        result = over("b.json", footprint(height=6.5), **{"topology.stations": stations, "topology.mast_m": 3})
        assert result["station_height_m"].item() == stands_at


def test_each_height_has_its_own_zero_over_a_surface():
    spec, mark = folder("above-ground"), "<Placemark><{0}><altitudeMode>{1}</altitudeMode>{2}</{0}></Placemark>"
    modes = "absolute", "relativeToGround", "clampToGround"
    marks = [mark.format("Point", mode, "<coordinates>8.00005,50.00005,40</coordinates>") for mode in modes]
    Path("roof.kml").write_text(f"<kml>{''.join(marks)}</kml>")
    assert solved(spec, {"topology.mast_m": 2})["station_height_m"].values.tolist() == [40, 55, 17]
    for heading in ("Height AGL (m)", "height\n,,m AGL", "Height (m a.g.l.)", "height.agl", "Height (m AGL)"):
        Path("s.csv").write_text(f"lon,lat,{heading}\n8.00005,50.00005,20\n")
        table = {"file": "s.csv", "columns": {"height_m": 3}}
        assert solved(spec, {"topology.stations": table})["station_height_m"].item() == 35
    Path("feet.csv").write_text("lon,lat,Height (ft a.g.l.)\n8.00005,50.00005,100\n")
    assert solved(spec, {"topology.stations": "feet.csv"})["station_height_m"].item() == pytest.approx(45.48)
    corners = " ".join(f"{x},{y},33" for x, y in RING)
    ring = f"<outerBoundaryIs><LinearRing><coordinates>{corners}</coordinates></LinearRing></outerBoundaryIs>"
    Path("b.kml").write_text(f"<kml>{mark.format('Polygon', 'absolute', ring)}</kml>")
    result = solved(spec, {"topology.stations": "s.csv", "topology.buildings": "b.kml"})
    assert result["clearance"].item() == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize(
    ("unit", "crs", "metres"), [("mm", None, 1e-3), ("decimetre", None, 0.1), (None, "EPSG:25832+6360", 0.3048006)]
)
def test_a_rasters_own_unit(unit, crs, metres):
    spec = folder("raster-unit")
    with rasterio.open("cm.tif") as given:
        profile, shape = given.profile | ({"crs": crs} if crs else {}), given.shape
    with rasterio.open("other.tif", "w", **profile) as raster:
        raster.write(np.full(shape, 15 / metres, "float32"), 1)
        if unit:
            raster.units = [unit]
    assert solved(spec, {"topology.surface": "other.tif"})["station_height_m"].item() == pytest.approx(18, abs=1e-3)


@pytest.mark.parametrize(("unit", "factor"), [("mHz", 1e-3), ("MHz", 1e6), ("mhz", 1e6), ("kBps", 8e3), ("kbps", 1e3)])
def test_case_can_tell_units_apart(unit, factor):
    Path("u.csv").write_text(f"x_m,y_m,min_rate ({unit})\n200,0,2\n")
    spec = folder("empty-links")
    spec["topology"] |= {"users": {"file": "u.csv", "columns": {"min_rate": 3}}, "links": None}
    assert solved(spec)["min_rate"].item() == pytest.approx(2 * factor)


def test_no_grid_is_asked_for_whatever_the_environment_says():
    asked = []

    class Grids(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

    Path("s.csv").write_text("x,y\n530000,180000\n")
    sites = {"file": "s.csv", "crs": "EPSG:27700"}
    write_json("a.json", {"topology": {"kind": "explicit", "stations": sites, "users": sites}})
    with http.server.HTTPServer(("127.0.0.1", 0), Grids) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        online = {"PROJ_NETWORK": "ON", "PROJ_NETWORK_ENDPOINT": f"http://127.0.0.1:{server.server_port}"}
        ended = run("check", "a.json", env=os.environ | online | {"PROJ_USER_WRITABLE_DIRECTORY": str(Path.cwd())})
        server.shutdown()
    assert (ended.returncode, asked) == (0, [])


def test_a_problem_has_its_key_and_cause_as_fields():
    with pytest.raises(qnetfw.SpecError) as caught:
        qnetfw.load_spec(folder("empty-links"), {"channel.cn2": -1})
    problems = pickle.loads(pickle.dumps(caught.value)).problems
    assert [(each.key, each.where) for each in problems] == [("channel.cn2", ""), ("topology.links", "pairs.csv")]
    assert problems[1].cause == "has no rows; it needs at least one."


def test_links_under_other_headings_are_asked_for_by_name():
    assert 'found tx, rx. Name them with { file = "pairs.csv", columns = { station = "...", user' in said(
        folder("links-advice")
    )
