"""Each folder in data/files is a kind of download that was once misread or refused."""

import shutil
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, problems
from mends import mended, mends, said

import qnetfw
from qnetfw.reports.studies.summary import study_lines

FOLDERS = DATA / "files"
LINK_M = 166.84
"""0.0015° of a meridian at 50° N, whose degree is 111,229 m."""


def enter(name):
    shutil.copytree(FOLDERS / name, ".", dirs_exist_ok=True)
    return tomllib.loads(Path("spec.toml").read_text())


def follow(spec, table, *keys, choice=0):
    """Mend a table of the topology, or the axis `time`, as the spec's refusal or notes say."""
    owner = spec["study"]["axes"] if table == "time" else spec["topology"]
    owner[table] = mended(owner[table], said(spec), *keys, choice=choice)
    return spec


def distances(spec):
    return qnetfw.solve(spec)["distance"].values.tolist()


def summary(spec):
    return "\n".join(study_lines(qnetfw.solve(spec), whole=False))


@pytest.mark.parametrize(
    "name", ["polygons", "json-array", "dms", "point-in-one-cell", "kml", "kmz", "binary-file", "crs-etrs89"]
)
def test_forms_of_a_position(name):
    result = qnetfw.solve(enter(name))
    assert result["distance"].item() == pytest.approx(LINK_M, abs=0.01)
    assert result["station"].item() == "roof"


def test_degrees_are_not_metres():
    spec = enter("xy-degrees")
    message = problems(spec)
    for table in ("stations", "users"):
        spec["topology"][table] = mended(spec["topology"][table], message, "crs")
    del spec["topology"]["max_distance_m"]
    assert distances(spec) == pytest.approx([LINK_M, 55_617], rel=1e-4)
    for table in ("stations", "users"):
        spec["topology"][table] = mended(f"{table}.csv", message, "columns")
    assert distances(spec) == pytest.approx([0.0015, 0.5])


def test_web_mercator():
    spec = enter("xy-web-mercator")
    assert "Web Mercator" in said(spec)
    for table in ("stations", "users"):
        spec["topology"][table] = {"file": f"{table}.csv", "crs": "EPSG:3857"}
    assert distances(spec) == pytest.approx([LINK_M], abs=0.02)


def test_a_named_column_keeps_its_unit():
    spec = enter("mend-drops-unit")
    assert distances(spec) == [900]
    assert "scale = 1000" in said(spec)


def test_heights_in_one_table():
    spec = enter("altitude-one-table")
    assert "topology.stations (stations.csv) has heights, up to 1,650 m, but topology.users has none" in said(spec)
    assert distances(follow(spec, "stations", "columns")) == [180]


def test_a_heading_on_two_lines():
    result = qnetfw.solve(enter("wrapped-heading"))
    assert result["user"].values.tolist() == ["Library", "Clinic"]
    assert result["total_rate"].item() == pytest.approx(1_003_143, abs=1)


def test_two_headers():
    spec = enter("rows-above-second-header")
    assert "rows 1 and 5 are both headers" in problems(spec)
    assert qnetfw.solve(follow(spec, "users", "skip_rows"))["user"].values.tolist() == ["B"]


def test_a_formula_without_a_result():
    spec = enter("uncomputed-formula")
    assert 'row 2): min_rate is "=2*2500", a formula that was never computed' in problems(spec)
    with zipfile.ZipFile(FOLDERS / "uncomputed-formula/users.xlsx") as old, zipfile.ZipFile("users.xlsx", "w") as new:
        for name in old.namelist():  # As a spreadsheet program saves it.
            new.writestr(name, old.read(name).replace(b"</f><v>0", b"</f><v>5000").replace(b'fullCalcOnLoad="1"', b""))
    assert qnetfw.solve(spec)["min_rate"].values.tolist() == [5000, 5000]


def test_a_merged_cell():
    assert qnetfw.solve(enter("merged-cell"))["min_rate"].values.tolist() == [5000, 5000]


def test_a_point_between_tabs():
    spec = follow(enter("thousands-point-tsv"), "users", "decimal")
    assert qnetfw.solve(spec)["min_rate"].values.tolist() == [20_000, 5000]


@pytest.mark.parametrize(
    ("name", "variable", "values"),
    [
        ("geojson-null-id", "user", ["A", "B"]),
        ("geojson-height-clash", "user_height_m", [30]),
        ("cp1252-refused", "user", ["Café – Süd", "Café\xa0– Nord"]),
    ],
)
def test_what_is_read(name, variable, values):
    assert qnetfw.solve(enter(name))[variable].values.tolist() == values


def test_a_row_without_a_position():
    spec = follow(enter("row-without-position"), "stations", "gaps")
    assert "left out 1 of 2 rows" in said(spec)
    assert distances(spec) == pytest.approx([LINK_M], abs=0.01)


def test_repeated_names():
    spec = follow(enter("duplicate-names"), "stations", "columns")
    assert qnetfw.solve(spec)["station"].values.tolist() == ["1", "2"]


def test_inputs_without_effect():
    spec = enter("measured-columns-unused")
    spec |= mends(said(spec))[0]
    assert qnetfw.solve(spec)["success_probability"].item() == 0.01
    assert "effect" not in said(spec)
    spec = enter("axis-without-effect")
    assert "study.axes.cap: topology.capacity has no effect" in said(spec)
    del spec["topology"]["stations"][0]["capacity"]
    assert "effect" not in said(spec)


def test_no_header():
    spec = enter("headerless-number")
    assert "looks like data" in problems(spec)
    rates = qnetfw.solve(follow(spec, "time", "header"))["total_rate"].values.ravel()
    alone = qnetfw.solve({"topology": spec["topology"], "channel": {"responsivity": 0.6}})["total_rate"].item()
    assert rates.tolist() == [alone] * 5


def test_an_offset_from_utc():
    assert qnetfw.solve(enter("gmt-offset-sign"))["time"].values[0] == np.datetime64("2026-01-08T00:00")


@pytest.mark.parametrize(("choice", "day"), [(0, "2026-11-02"), (1, "2002-11-26")])
def test_a_year_of_two_digits(choice, day):
    spec = follow(enter("two-digit-year"), "time", "time_format", choice=choice)
    assert qnetfw.solve(spec)["time"].values[0] == np.datetime64(day)


def test_date_serials():
    spec = enter("date-serial")
    assert "date serials" in said(spec)
    Path("w.csv").write_text("time,vis\n2026-11-02 00:00,10\n2026-11-02 01:00,8\n")
    assert "2 of 2 hours" in summary(spec)


def test_nines_are_no_clear_air():
    spec = enter("missing-as-999")
    assert "not likely weather" in said(spec)
    assert "1 of 2 hours" in summary(follow(spec, "time", "missing", "gaps"))


def test_visibility_in_metres():
    spec = enter("visibility-in-metres")
    assert "1 of 2 hours" in summary(spec)
    Path("weather.csv").write_text(Path("weather.csv").read_text().replace(" (m)", ""))
    spec["study"]["axes"]["time"]["columns"] = {"channel.visibility_km": "visibility"}
    assert "1 of 2 hours" in summary(follow(spec, "time", "columns"))


def test_availability_is_a_share_of_time():
    spec = enter("special-reports")
    assert qnetfw.solve(spec)["duration"].values * 60 == pytest.approx([60, 10, 15, 15, 20, 60, 60])
    assert "3 of 4 hours: 75.0%" in summary(spec)


def test_two_stations_in_one_file():
    spec = enter("stacked-stations")
    assert "repeated times" in said(spec)
    assert "2 of 2 hours" in summary(follow(spec, "time", "where"))
    spec["study"]["axes"]["time"]["where"] = {"station": "BBB"}
    assert "1 of 2 hours" in summary(spec)


def test_marks_traces_and_flags():
    spec = enter("weather-marks")
    for keys in (["columns"], ["columns"], ["missing", "gaps"]):
        follow(spec, "time", *keys)
    assert "2 of 3 hours" in summary(spec)
    assert "left out 2 of 5 rows" in said(spec)


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("negative-marks", ["missing", "gaps"], "1 of 1 hours"),
        ("units-row", ["missing", "gaps"], "1 of 2 rows"),
    ],
)
def test_raw_weather(name, keys, words):
    assert words in summary(follow(enter(name), "time", *keys))


def test_a_file_for_building_simulation():
    spec = enter("epw")
    assert "visibility in km is 25" in problems(spec)
    follow(spec, "time", "header", "skip_rows")
    spec["study"]["axes"]["time"]["columns"]["channel.visibility_km"]["column"] = 25
    assert "1 of 2 rows" in summary(spec)
