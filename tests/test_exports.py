import csv
import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import PAPER, ROOT, measured, write_json
from pyproj import Geod

import qnetfw

CAMPUS = ROOT / "specs" / "campus.toml"


def rows(name):
    with Path(name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_csv_keeps_formulas_as_text_and_numbers_as_numbers(cli):
    ids = ["=1+1", "+a", "-a", "@a", "007", 'Süd, "alt"']
    spec = measured({"=s": 60}, dict.fromkeys(ids, 10), {("=s", user): 1 for user in ids})
    spec["topology"]["stations"][0] |= {"x_m": -5, "y_m": 0}
    cli("solve", write_json("a.json", spec))
    cli("export", "a.nc", "-o", "a.csv")
    expected = ["'=1+1", "'+a", "'-a", "'@a", "007", 'Süd, "alt"']
    assert [row["user"] for row in rows("a-users.csv")] == [row["user"] for row in rows("a-links.csv")] == expected
    assert [(row["station"], row["x_m"]) for row in rows("a-stations.csv")] == [("'=s", "-5.0")]
    assert [float(row["delivered_rate"]) for row in rows("a-links.csv")] == pytest.approx([10] * 6)


def test_csv_of_a_study_has_a_row_for_each_run(cli):
    cli("solve", PAPER, "--set", "study.snapshots=3")
    cli("export", "paper.nc", "-o", "runs.csv")
    assert [row["snapshot"] for row in rows("runs.csv")] == ["0", "1", "2"]


def test_geojson_has_the_sites_and_the_links_in_use(cli):
    cli("solve", CAMPUS)
    cli("export", "campus.nc", "-o", "campus.geojson")
    result, features = qnetfw.load_result("campus.nc"), json.loads(Path("campus.geojson").read_bytes())["features"]
    points = {f["properties"]["id"]: f["geometry"]["coordinates"] for f in features if "id" in f["properties"]}
    lines = [feature for feature in features if feature["geometry"]["type"] == "LineString"]
    assert points[result["user"].values[0]] == [result["user_longitude"][0], result["user_latitude"][0]]
    assert sum(line["properties"]["delivered_rate"] for line in lines) == pytest.approx(result["total_rate"].item())
    for line in lines:
        assert line["geometry"]["coordinates"] == [points[line["properties"][end]] for end in ("station", "user")]


def test_geojson_needs_latitude_and_longitude(cli):
    cli("solve", PAPER)
    assert "latitude and longitude" in cli("export", "paper.nc", "-o", "paper.geojson", status=2).err


def solved(cli, station, users):
    """Sites as (id, longitude, latitude, height), with a link to each user."""
    spec = measured({station[0]: 100}, {user[0]: 1 for user in users}, {(station[0], user[0]): 1 for user in users})
    for row, site in zip([*spec["topology"]["stations"], *spec["topology"]["users"]], [station, *users], strict=True):
        row |= dict(zip(("longitude", "latitude", "height_m"), site[1:], strict=True))
    cli("solve", write_json("a.json", spec))


@pytest.mark.parametrize("side", [1, -1])
def test_a_link_is_cut_at_the_antimeridian(cli, side):
    solved(cli, ("s", side * 179.999, 10, 0), [("far", side * -179.997, 10.004, 0), ("edge", side * -180, 10, 0)])
    cli("export", "a.nc", "-o", "a.geojson")
    far, edge = [each["geometry"] for each in json.loads(Path("a.geojson").read_bytes())["features"][3:]]
    pieces = [[[179.999, 10], [180, 10.001]], [[-180, 10.001], [-179.997, 10.004]]]
    assert np.array(far["coordinates"]) == pytest.approx(np.array(pieces) * (side, 1))
    assert edge == {"type": "LineString", "coordinates": [[side * 179.999, 10], [side * 180, 10]]}


@pytest.mark.parametrize("seed", range(4))
def test_telescopes_point_along_the_geodesic(cli, seed):
    rng = np.random.default_rng(seed)
    east, north = rng.uniform((-180, -80), (180, 80)).tolist()
    azimuth, length, rise = rng.uniform((0, 100, -50), (360, 5000, 50), (6, 3)).T
    *ends, back = Geod(ellps="WGS84").fwd(np.full(6, east), np.full(6, north), azimuth, length)
    solved(cli, ("s", east, north, 60), list(zip("abcdef", *np.array([*ends, 60 + rise]).tolist(), strict=True)))
    cli("export", "a.nc", "-o", "a.csv", "--table", "links")
    read = {name: np.array([float(row[name]) for row in rows("a.csv")]) for name in rows("a.csv")[0] if "_deg" in name}
    slope, dip = np.degrees(np.arctan2(rise, length)), np.degrees(length / 6.371e6 / 2)
    assert read["station_azimuth_deg"] == pytest.approx(azimuth, abs=1e-3)
    assert read["user_azimuth_deg"] == pytest.approx(back % 360, abs=1e-3)
    assert read["station_elevation_deg"] == pytest.approx(slope - dip, abs=1e-3)
    assert read["user_elevation_deg"] == pytest.approx(-slope - dip, abs=1e-3)


def test_telescopes_on_a_plane(cli):
    users = [{"x_m": -200, "y_m": 0, "height_m": 200}, {"x_m": 0, "y_m": 0, "height_m": 200}]
    topology = {"kind": "explicit", "stations": [{"x_m": 0, "y_m": 0, "height_m": 0}], "users": users}
    cli("solve", write_json("a.json", {"topology": topology, "strategy": {"shortfall": "drop-users"}}))
    cli("export", "a.nc", "-o", "a.csv", "--table", "links")
    angles = [[cell for name, cell in row.items() if "_deg" in name] for row in rows("a.csv")]
    assert angles == [["270.0", "45.0", "90.0", "-45.0"], ["", "90.0", "", "-90.0"]]


def test_kml_has_heights_and_a_view_along_each_beam(cli):
    solved(cli, ("<b>&]]>\x07", 8, 50, 30), [("east", 8.002, 50, 12.5)])
    assert "--heights sea" in cli("export", "a.nc", "-o", "a.kml").err
    station, user, link = ElementTree.parse("a.kml").iterfind(".//{*}Placemark")
    assert station.findtext("{*}name").startswith("<b>&]]>")
    assert user.findtext("{*}Point/{*}coordinates") == "8.002,50,12.5"
    assert link.findtext("{*}LineString/{*}coordinates") == "8,50,30 8.002,50,12.5"
    view = [float(link.findtext(f"{{*}}Camera/{{*}}{name}")) for name in ("altitude", "heading", "tilt")]
    assert view == pytest.approx([30, 90, 90 - np.degrees(np.arctan2(17.5, 143.39))], abs=0.01)
    assert link.findtext("{*}LineString/{*}altitudeMode") == "relativeToGround"
    cli("export", "a.nc", "-o", "a.kml", "--heights", "sea")
    assert {mode.text for mode in ElementTree.parse("a.kml").iterfind(".//{*}altitudeMode")} == {"absolute"}
