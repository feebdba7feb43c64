"""Times, durations and marks in weather records."""

import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from helpers import problems
from mends import mended, said

import qnetfw
from qnetfw.reports.studies.summary import study_json

TOPOLOGY = {"kind": "explicit", "stations": [{"x_m": 0, "y_m": 0}], "users": [{"x_m": 180, "y_m": 0}]}
START = datetime.datetime(2020, 1, 1)


def spec(rows, header="time;vis", **keys):
    Path("w.csv").write_text("\n".join([header, *rows]) + "\n", "utf-8")
    axis = {"file": "w.csv", "label": "time", "columns": {"channel.visibility_km": "vis"}} | keys
    return {"topology": TOPOLOGY, "study": {"axes": {"time": axis}}}


def followed(given, *keys, choice=0):
    axis = mended(given["study"]["axes"]["time"], said(given), *keys, choice=choice)
    return qnetfw.solve(given | {"study": {"axes": {"time": axis}}})


def times(result):
    return np.datetime_as_string(result["time"].values, "m").tolist()


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("2026-01-08 01:00 GMT+1", "2026-01-08T00:00"),
        ("2026-01-08 01:00 UTC-05:30", "2026-01-08T06:30"),
        ("2026-01-08T01:00:00+0100", "2026-01-08T00:00"),
        ("2026-01-08T01:00+01:00[Europe/Paris]", "2026-01-08T00:00"),
        ("2026-01-08 01:00:00 +0100 CET", "2026-01-08T00:00"),
        ("20260108T0100Z", "2026-01-08T01:00"),
        ("Thu Jan 08 2026 01:00:00 GMT+0100 (Central European Time)", "2026-01-08T00:00"),
        ("01/18/2026 01:00 PM EST", "2026-01-18T18:00"),
        ("01/18/2026 01:00 PM", "2026-01-18T13:00"),
        ("08.01.2026 01:00 Uhr", "2026-01-08T01:00"),
        ("2026-01-08 24:00", "2026-01-09T00:00"),
        ("2026-01-24", "2026-01-24T00:00"),
        ("01/31/13 06:00", "2013-01-31T06:00"),
    ],
)
def test_a_timestamp(text, time):
    assert times(qnetfw.solve(spec([f"{text};10"]))) == [time]


def test_a_format_does_not_lose_the_zone():
    for time_format in ("%d/%m/%Y %H:%M", "%d/%m/%Y %H:%M UTC%z", "%d/%m/%Y %H:%M UTC+01:00"):
        result = qnetfw.solve(spec(["08/01/2026 01:00 UTC+01:00;10"], time_format=time_format))
        assert times(result) == ["2026-01-08T00:00"]


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("2026-01-08 01:00 CST", "2026-01-08T01:00"),
        ("01/02/2026 01:00:00 PM", "2026-02-01T13:00"),
        ("26.11.02", "2026-11-02T00:00"),
        ("2020013118", "2020-01-31T18:00"),
        ("1577840400", "2020-01-01T01:00"),
    ],
)
def test_an_unclear_timestamp_has_a_mend(text, time):
    assert times(followed(spec([f"{text};10"]), "time_format")) == [time]


def test_the_rows_can_settle_a_short_year():
    assert times(qnetfw.solve(spec(["13/01/20;10", "14/01/20;10"]))) == ["2020-01-13T00:00", "2020-01-14T00:00"]
    assert "which number is the year" in problems(spec(["20/01/13;10", "20/01/14;10"]))


def test_a_date_and_an_hour_in_two_columns():
    rows, header = ["20200131;23;10", "20200131;24;8"], "day;hour;vis"
    assert "list both in label" in said(spec(rows, header, label="day", time_format="%Y%m%d"))
    result = qnetfw.solve(spec(rows, header, label=["day", 2], time_format="%Y%m%d %H"))
    assert times(result) == ["2020-01-31T23:00", "2020-02-01T00:00"]


def test_times_in_a_workbook():
    book = openpyxl.Workbook()
    for row in (["time", "vis"], [START, 10], [START.replace(hour=1), 0.125]):
        book.active.append(row)
    book.save("w.xlsx")
    assert times(qnetfw.solve(spec([], file="w.xlsx"))) == ["2020-01-01T00:00", "2020-01-01T01:00"]


@pytest.mark.parametrize("seed", range(10))
def test_availability_matches_a_count_of_minutes(seed):
    """Hourly reports, more of them in fog, some marked missing, and a hole of days; in any order."""
    rng = np.random.default_rng(seed)
    reports, state = {}, {}
    for hour in [*range(20), *range(200, 220)]:
        foggy = rng.random() < 0.3
        for minute in sorted({0, *rng.integers(1, 60, 4 if foggy and hour % 20 < 19 else 0).tolist()}):
            reports[60 * hour + minute] = rng.choice(["0.1", "10", "M"], p=[0.7, 0.2, 0.1] if foggy else [0, 0.9, 0.1])
        for minute in range(60 * hour, 60 * hour + 60):
            state[minute] = reports.get(minute) or state[minute - 1]
    rows = [f"{START + datetime.timedelta(minutes=minute)};{value}" for minute, value in reports.items()]
    result = qnetfw.solve(spec(rng.permutation(rows), missing=["M"], gaps="skip"))
    clear, known = (sum(value in kinds for value in state.values()) for kinds in (["10"], ["10", "0.1"]))
    assert result["duration"].sum().item() == pytest.approx(known / 60)
    assert study_json(result)["availability"][0]["all_served_share"] == pytest.approx(clear / known)
    assert "hours are unknown" in result.attrs["notes"]


def test_an_axis_may_be_named_duration():
    given = spec(["2020-01-01 00:00;10", "2020-01-01 03:00;0.1"])
    given["study"]["axes"]["duration"] = {"key": "channel.coherence_time_ms", "values": [1, 2]}
    result = qnetfw.solve(given)
    assert result["time_duration"].values.tolist() == [3, 3]
    assert [each["hours"] for each in study_json(result)["availability"]] == [6, 6]


@pytest.mark.parametrize(
    ("key", "values", "scale", "noted"),
    [
        ("visibility_km", ["999"] * 3, 1, True),
        ("visibility_km", ["16000", "999999"], 0.001, True),
        ("visibility_km", ["300", "9999"], 0.001, False),
        ("visibility_km", ["16000", "99999"], 0.001, True),
        ("rain_mm_per_h", ["0", "20", "999"], 0.1, True),
        ("visibility_km", ["70", "99"], 1, False),
        ("rain_mm_per_h", ["0", "2", "99.9"], 1, True),
        ("rain_mm_per_h", ["0", "99.99"], 25.4, True),
        ("rain_mm_per_h", ["0", "80"], 1, False),
    ],
)
def test_values_that_no_weather_has(key, values, scale, noted):
    rows = [f"{hour},{value}" for hour, value in enumerate(values)]
    given = spec(rows, "time,vis", columns={f"channel.{key}": {"column": "vis", "scale": scale}})
    assert ("not likely weather" in said(given)) == noted


def test_a_record_of_nothing_but_marks():
    assert "vis is missing in every row" in problems(spec(["1;999", "2;999"], missing=[999], gaps="skip"))


def test_rain_in_a_quarter_of_an_hour():
    rows = ["2020-01-01 00:00;5", "2020-01-01 00:15;5"]
    result = followed(spec(rows, "time;rain (mm)", columns={"channel.rain_mm_per_h": "rain (mm)"}), "columns")
    alone = qnetfw.solve({"topology": TOPOLOGY, "channel": {"rain_mm_per_h": 20}})
    assert result["total_rate"].values.ravel().tolist() == [alone["total_rate"].item()] * 2


def test_headings_that_are_numbers():
    assert (
        qnetfw.solve(spec(["a;10;5"], "time;2019;2020", columns={"channel.visibility_km": "2020"})).sizes["time"] == 1
    )
    given = spec(["5;10", "6;10"], "1;2", label=1, columns={"channel.visibility_km": 2})
    assert [followed(given, "header", choice=choice).sizes["time"] for choice in (0, 1)] == [3, 2]


@pytest.mark.parametrize("line", ["{},{}.5", "{};{},5", "{}\t{},5", "  {}   {}.5"])
def test_the_delimiter_of_a_file_without_a_header(line):
    Path("w.txt").write_text(f"{line.format(1, 10)}\n{line.format(2, 7)}\n")
    given = spec([], file="w.txt", label=1, columns={"channel.visibility_km": 2})
    given["study"]["axes"]["time"]["header"] = False
    alone = qnetfw.solve({"topology": TOPOLOGY, "channel": {"visibility_km": 7.5}})
    assert qnetfw.solve(given)["total_rate"].sel(time=2).item() == alone["total_rate"].item()


def test_a_single_column_with_decimal_commas():
    Path("w.txt").write_text("10,5\n0,1\n")
    given = spec([], file="w.txt", label=None, decimal=",", columns={"channel.visibility_km": 1})
    given["study"]["axes"]["time"]["header"] = False
    alone = qnetfw.solve({"topology": TOPOLOGY, "channel": {"visibility_km": 10.5}})
    assert qnetfw.solve(given)["total_rate"].values[0, 0] == alone["total_rate"].item()


@pytest.mark.parametrize(
    ("texts", "wanted"),
    [
        (["2020 1 31 23 50", "2020 2 1 0 5"], ["2020-01-31T23:50", "2020-02-01T00:05"]),
        (
            ["20200131 53", "20200131 153", "20200131 2400"],
            ["2020-01-31T00:53", "2020-01-31T01:53", "2020-02-01T00:00"],
        ),
        (["2020013123", "2020013124"], ["2020-01-31T23:00", "2020-02-01T00:00"]),
        (["20211111 01", "20211111 02"], ["2021-11-11T01:00", "2021-11-11T02:00"]),
        (["202001310050"], ["2020-01-31T00:50"]),
        (["1577840400000"], ["2020-01-01T01:00"]),
        (["00:30 13/01/2020"], ["2020-01-13T00:30"]),
        (["01/02/2020 0", "01/02/2020 13"], ["2020-02-01T00:00", "2020-02-01T13:00"]),
        (["01/13/2020 1:05 PM CST"], ["2020-01-13T13:05"]),
        (["20-Jan-01", "20-Jan-02"], ["2020-01-01T00:00", "2020-01-02T00:00"]),
    ],
)
def test_the_suggested_format_reads_every_row(texts, wanted):
    assert times(followed(spec([f"{text};10" for text in texts]), "time_format")) == wanted


@pytest.mark.parametrize(
    ("texts", "wanted"),
    [
        (["2020-01-13 0100 UTC+1"], ["2020-01-13T00:00"]),
        (["Jan 13 2020 1 PM GMT+1"], ["2020-01-13T12:00"]),
        (["2020-01-13 06:00-07:00", "2020-01-13 07:00-08:00"], ["2020-01-13T06:00", "2020-01-13T07:00"]),
        (["2020-01-13 06:00-07:00", "2020-01-13 07:00-07:00"], ["2020-01-13T13:00", "2020-01-13T14:00"]),
        (["2020-01-13 00:00-06:00", "2020-01-13 06:00-09:00"], ["2020-01-13T00:00", "2020-01-13T06:00"]),
        (["2021-11-06T12:00-04:00", "2021-11-07T13:00-05:00"], ["2021-11-06T16:00", "2021-11-07T18:00"]),
        (["01-Jan-20", "02-Jan-20"], ["2020-01-01T00:00", "2020-01-02T00:00"]),
    ],
)
def test_zones_and_what_looks_like_them(texts, wanted):
    assert times(qnetfw.solve(spec([f"{text};10" for text in texts]))) == wanted


@pytest.mark.parametrize(("label", "heading"), [("time", "station"), (None, "station"), ("time", "src_id")])
def test_stations_that_report_at_different_minutes(label, heading):
    rows = [f"{name};2020-01-01 0{hour}:{minute};10" for name, minute in (("A", 51), ("B", 54)) for hour in range(3)]
    assert followed(spec(rows, f"{heading};time;vis", label=label), "where").sizes["time"] == 3


def test_a_renamed_station_is_one():
    rows = [f"{name};2020-01-01 0{hour}:00;10" for hour, name in enumerate("AABB")]
    assert "several stations" not in said(spec(rows, "station;time;vis"))


@pytest.mark.parametrize(
    ("steps", "hours"),
    [
        ([180] * 8 + [30] * 48 + [180] * 8, 75),
        ([60] * 10 + [20] * 60, 30 + 1 / 3),
        ([180] * 40 + [60] * 5 + [180] + [60] * 5, 132),
        ([60] * 10 + [6000] + [60] * 10, 22),
        ([60] * 10 + [1440] * 3 + [60] * 10, 24),
    ],
)
def test_a_change_of_rhythm_is_no_hole(steps, hours):
    rows = [f"{START + datetime.timedelta(minutes=int(minute))};10" for minute in np.cumsum([0, *steps])]
    assert qnetfw.solve(spec(rows))["duration"].sum().item() == pytest.approx(hours)


def test_empty_rows_between_the_reports():
    reports = {0: 10, 60: 0.1, 70: 0.1, 90: 0.1, 120: 10, 180: 10}
    rows = [f"{START + datetime.timedelta(minutes=minute)};{reports.get(minute, 'M')}" for minute in range(0, 240, 5)]
    result = qnetfw.solve(spec(rows, missing=["M"], gaps="skip"))
    assert study_json(result)["availability"][0]["all_served_share"] == pytest.approx(0.75)
