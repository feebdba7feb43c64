"""Specs and tables as people save them give the same result as the clean file, or a message."""

import json
from pathlib import Path

import openpyxl
import pytest
import xarray as xr
from helpers import PAPER, assert_same_results, problems

import qnetfw

HEADER = ["id", "latitude", "longitude", "min_rate"]
ROWS = [["007", 48.1501, 11.5812, 2500.5], ["NA", 48.1512, 11.5801, 3000], ["Süd", 48.1492, 11.5795, 1200]]
CLEAN = "".join(",".join(map(str, row)) + "\n" for row in (HEADER, *ROWS))


def spec(users):
    stations = [{"id": "roof", "latitude": 48.15, "longitude": 11.58, "capacity": 1e6}]
    return {"topology": {"kind": "explicit", "stations": stations, "users": users, "min_fidelity": 0.9}}


def assert_reads_as_clean(users):
    result = qnetfw.solve(spec(users))
    assert result["user"].values.tolist() == ["007", "NA", "Süd"]
    assert_same_results(result, qnetfw.solve(spec([dict(zip(HEADER, row, strict=True)) for row in ROWS])))


VARIANTS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "thousands": CLEAN.replace(",", ";").replace(".", ",").replace("2500", "2.500").replace("3000", "3.000").encode(),
    "padding": CLEAN.replace(",", " , ").encode(),
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n").encode(),
    "title": f"Our sites, as of May\n\n{CLEAN}".encode(),
    "separator line": f"sep=;\n{CLEAN.replace(',', ';')}".encode(),
    "other names": CLEAN.replace("id,latitude,longitude,min_rate", "SITE_ID,Lat,LNG,Min Rate").encode(),
    "extra columns": CLEAN.replace("\n", ',"a, b"\n').encode(),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_text_tables(name):
    Path("users.csv").write_bytes(VARIANTS[name])
    assert_reads_as_clean("users.csv")


def test_workbook():
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Sites")
    for row in (["Our sites"], [], HEADER, [7, *ROWS[0][1:]], *ROWS[1:]):
        sheet.append(row)
    sheet["A4"].number_format = "000"
    book.save("users.xlsx")
    assert_reads_as_clean("users.xlsx")
    sheet["D5"] = "=D4+1"
    book.save("users.xlsx")
    assert 'row 5): min_rate is "=D4+1"' in problems(spec("users.xlsx"))


def test_a_workbooks_decimal_mark_applies_only_to_numbers_typed_as_text():
    book = openpyxl.Workbook()
    for row in (["lat", "lon", "min_rate"], [48.151, 11.58, "2.500"], [48.149, 11.58, 1.234]):
        book.active.append(row)
    book.save("users.xlsx")
    assert "1 problem:\n  topology.users (users.xlsx, row 2): min_rate is 2.500, which" in problems(spec("users.xlsx"))
    for decimal, typed in ((",", 2500), (".", 2.5)):
        assert qnetfw.solve(spec({"file": "users.xlsx", "decimal": decimal}))["min_rate"].values.tolist() == [
            typed,
            1.234,
        ]


def test_another_code_page_needs_its_name():
    Path("users.csv").write_bytes(CLEAN.replace("Süd", "Библиотека").encode("cp1251"))
    assert "line 4 is not valid UTF-8" in problems(spec("users.csv"))
    assert qnetfw.solve(spec({"file": "users.csv", "encoding": "cp1251"}))["user"][2] == "Библиотека"


def test_a_link_finds_its_site_however_the_accent_is_stored():
    Path("users.csv").write_text(CLEAN, encoding="utf-8")
    result = qnetfw.solve(spec("users.csv"), {"topology.links": [{"station": "roof", "user": "Su\u0308d"}]})
    assert result["link_user"].values.tolist() == ["Süd"]


def test_a_faulty_default_is_not_blamed_on_the_rows():
    Path("users.csv").write_text(CLEAN.replace("3000", ""), encoding="utf-8")
    assert "has 1 problem:" in problems(spec("users.csv"), {"topology.min_rate": "5"})


def test_geojson():
    features = [
        {"geometry": {"type": "Point", "coordinates": [lon, lat]}, "properties": {"Name": name, "min_rate": rate}}
        for name, lat, lon, rate in ROWS
    ]
    Path("users.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    assert_reads_as_clean("users.geojson")
    features[1]["geometry"]["type"] = "Polygon"
    Path("users.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    assert "feature 2: has no geometry that can be read" in problems(spec("users.geojson"))


def test_the_spec_names_other_columns():
    Path("users.csv").write_text(CLEAN.replace("id,latitude", "Code,Breite"), encoding="utf-8")
    assert_reads_as_clean({"file": "users.csv", "columns": {"id": "Code", "latitude": "Breite"}})


def test_rows_without_an_id_are_numbered():
    Path("users.csv").write_text("Latitude,Longitude\n48.151,11.58\n48.149,11.58\n")
    assert qnetfw.solve(spec("users.csv"))["user"].values.tolist() == ["u0", "u1"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("48.1512", "144", "(users.csv, row 3): latitude is 144; it must be between -90 and 90. Are latitude and"),
        ("48.1512", "", "(users.csv, row 3): latitude is missing"),
        ("3000", "many", '(users.csv, row 3): min_rate is "many"'),
        ("3000", "inf", "it must be a finite number"),
        ("3000", "", "(users.csv, row 3): min_rate is missing"),
        ("3000", "3,000", "(users.csv, row 3): has 5 cells, but the header has 4"),
        ("NA", "007", '(users.csv, row 3): duplicate id "007", as in row 2'),
        ("NA", '"NA', "a quote that is not closed"),
        ("latitude,longitude", "x,y", "mixed kinds of position"),
        ("min_rate", "lat", 'the columns "latitude" and "lat" could each be latitude'),
        (CLEAN, "", "holds no rows"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_wrong_names_the_file_the_row_and_the_cause(old, new, words):
    Path("users.csv").write_text(CLEAN.replace(old, new), encoding="utf-8")
    assert words in problems(spec("users.csv"))


def test_a_number_that_can_be_read_two_ways_is_not_guessed():
    Path("users.tsv").write_text("lat\tlon\tmin_rate\n48\t11\t2,500\n")
    assert "can be read two ways" in problems(spec("users.tsv"))
    assert qnetfw.solve(spec({"file": "users.tsv", "decimal": ","}))["min_rate"].item() == 2.5


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_spec_encodings(encoding):
    Path("spec.toml").write_bytes(f"# Süd\n{PAPER.read_text()}".replace("\n", "\r\n").encode(encoding))
    assert_same_results(qnetfw.solve("spec.toml"), qnetfw.solve(PAPER))


def test_paths_are_relative_to_the_spec_and_the_stored_spec_notices_a_changed_file(monkeypatch):
    Path("here").mkdir()
    Path("here/users.csv").write_text(CLEAN, encoding="utf-8")
    Path("here/spec.json").write_text(json.dumps(spec("users.csv")))
    result = qnetfw.solve(qnetfw.load_spec("here/spec.json"))
    monkeypatch.chdir("here")
    stored = json.loads(result.attrs["spec"])
    xr.testing.assert_equal(qnetfw.solve(stored)["user_rate"], result["user_rate"])
    Path("users.csv").write_text(CLEAN.replace("3000", "3001"), encoding="utf-8")
    assert "users.csv has changed" in problems(stored)
