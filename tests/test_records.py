"""Weather means what its source means. The right shares were worked out by hand."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, problems
from mends import mends

import qnetfw
from qnetfw.preflight import prepare

RAIN, VISIBILITY = "channel.rain_mm_per_h", "channel.visibility_km"


def folder(name, **conditions):
    shutil.copytree(DATA / "records" / name, ".", dirs_exist_ok=True)
    spec = tomllib.loads(Path("spec.toml").read_text("utf-8"))
    return spec | {"conditions": spec["conditions"] | conditions} if conditions else spec


def record(text, columns, **keys):
    """A spec of one link, with this record."""
    spec = folder("mor-threshold", file="own.csv", columns=columns, **keys)
    Path("own.csv").write_text(text)
    return spec


def rows(spec):
    return prepare(spec, [], 0).conditions


def values(spec, key):
    axis = rows(spec)
    return [dict(axis.settings[each]).get(key) for each in axis.setting_of]


def said(spec):
    return "\n".join(rows(spec).notes)


def share(spec, overrides=None):
    return round(qnetfw.solve(spec, overrides)["availability"].item(), 3)


def advised(spec, message, choice):
    """The spec with one of the columns that a message offers."""
    columns = [each["columns"] for each in mends(message) if "columns" in each][choice]
    return spec | {"conditions": spec["conditions"] | {"columns": columns}}


@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("lcd-cavok", 0.9),
        ("lcd-twin-columns", 0.967),
        ("knmi-codes", 0.5),
        ("rain-in-tenths", 1),
        ("reset-minute-changes", 1),
        ("daily-rows-daylight", 0.333),
        ("open-meteo-offset", 0.5),
        ("cet-has-two-meanings", 0.5),
        ("skipped-clock-hour", 0.75),
    ],
)
def test_records_that_say_what_they_mean(name, right):
    assert share(folder(name)) == right


def test_what_only_the_spec_can_say():
    assert share(folder("night-visibility"), {"channel.visibility_law": "lights"}) == 0.5
    assert share(folder("mor-threshold"), {"channel.visibility_law": "mor"}) == 1
    result = qnetfw.solve(folder("dead-time-detectors"), {"channel.detectors": 4})
    assert result["total_rate"].item() == pytest.approx(544_759, abs=1)


@pytest.mark.parametrize(
    ("name", "cause", "right"),
    [
        ("lcd-v2-kilometres", "round numbers of miles, written in km", 0.75),
        ("rain-summed-over-the-day", "grows through the day", 1),
        ("minus-one-is-dry", "If it means none", 1),
    ],
)
def test_advice_names_the_cause_and_leads_to_the_right_share(name, cause, right):
    spec = folder(name)
    try:
        message = said(spec)
    except qnetfw.SpecError as error:
        message = str(error)
    assert cause in message
    assert share(advised(spec, message, 0)) == right


def test_rain_in_metres():
    spec = folder("rain-in-metres")
    assert "for metres, as in ERA5, 1000" in said(spec)
    spec["conditions"]["columns"][RAIN]["scale"] = 1000
    assert share(spec) == 0.8
    assert values(record("time,tp (m)\n2021-01-01 00:00,0.002\n", {RAIN: "tp (m)"}), RAIN) == [2]


def test_cavok_is_ten_km_whatever_the_scale():
    text = "time,vsby,metar\n2021-01-01 00:00,M,ZZAA CAVOK\n2021-01-01 01:00,1,ZZAA 1600 BECMG CAVOK\n"
    spec = record(text, {VISIBILITY: {"column": "vsby", "scale": 1.6}}, missing=["M"])
    assert values(spec, VISIBILITY) == [10, 1.6]
    Path("own.csv").write_text(text.replace(",1,ZZAA 1600", ",M,ZZAA FG"))
    assert "row 3): vsby is missing" in problems(spec), "a forecast is no observation"


def test_the_second_version_of_lcd_is_told_by_its_stations():
    text = "STATION,DATE,REPORT_TYPE,HourlyVisibility,REPORT_TYPE\nSPI0000LEMD,2024-01-10T00:00:00,FM-15,9.999,FM-15\n"
    spec = record(text, {VISIBILITY: {"column": "HourlyVisibility", "scale": 1.609344}}, label="DATE")
    assert "LCD's second version" in said(spec)
    Path("own.csv").write_text(text.replace("SPI0000LEMD", "8221099999").replace("9.999", "6.21"))
    assert said(spec) == ""


def test_the_wmos_code():
    codes = [0, 7, 50, 56, 80, 81, 89, 92, 99]
    text = "time,VV\n" + "".join(f"2021-01-01 0{hour}:00,{code:02}\n" for hour, code in enumerate(codes))
    spec = record(text, {VISIBILITY: "VV"})
    spec = advised(spec, said(spec), 1)
    assert (values(spec, VISIBILITY), said(spec)) == ([0, 0.7, 5, 6, 30, 35, 70, 0.2, 50], "")
    Path("own.csv").write_text(text.replace(",56", ",53"))
    assert "row 5): VV is 53, which is not in the WMO's code" in problems(spec)


def test_a_scale_only_scales():
    text = "time,tips\n2021-01-01 00:00,30\n2021-01-01 03:00,15\n"
    assert values(record(text, {RAIN: {"column": "tips", "scale": 0.2, "sum": "after"}}), RAIN) == [2, 1]
    text = text.replace("tips", "rain (mm/h)")
    assert values(record(text, {RAIN: {"column": 2, "scale": 1, "sum": "after"}}), RAIN) == [30, 15]


@pytest.mark.parametrize("seed", range(4))
def test_daily_sums_give_back_the_rain_of_each_hour_through_summer_time(seed):
    rng = np.random.default_rng(seed)
    times = pd.date_range("2021-03-25 01:00", periods=24 * 7, freq="h", tz="Europe/Paris")
    rain = pd.Series(rng.integers(0, 5, len(times)) * rng.integers(0, 2, len(times)), times)
    sums = rain.groupby((times - pd.Timedelta("1min")).date).cumsum()
    text = "time,sum (mm)\n" + "".join(f"{time.isoformat()},{value}\n" for time, value in sums.items())
    assert values(record(text, {RAIN: {"column": 2, "sum": "daily"}}), RAIN)[:-1] == rain.tolist()[1:]
    assert 'sum = "daily"' in said(record(text, {RAIN: {"column": 2, "sum": "before"}}))


def test_a_routine_that_moves_among_special_reports():
    clocks = "00:53 01:20 01:53 02:53 03:53 04:53 05:53 06:53 08:00 08:30 09:00 10:00"
    sums = [6, 2.7, 6, 6, 6, 6, 6, 6, 6, 3, 6, 6]
    text = "time,rain (mm)\n" + "".join(f"2021-01-01 {t},{s}\n" for t, s in zip(clocks.split(), sums, strict=True))
    assert values(record(text, {RAIN: {"column": 2, "sum": "running"}}), RAIN) == [6] * len(sums)


def test_a_row_through_day_and_night_is_cut_where_the_sun_rises_and_sets():
    text = "time,v (km)\n2021-03-20 12:30,3\n2021-03-20 00:30,9\n"
    by_day = {"daylight": {"channel.sky_radiance": 43}, "place": {"latitude": 0, "longitude": 0}, "time_zone": "UTC"}
    spec = record(text, {VISIBILITY: 2}, **by_day)
    axis = rows(spec)
    assert [str(time)[11:16] for time in axis.labels[axis.order]] == ["00:30", "06:30", "12:30", "18:30"]
    assert axis.hours.tolist() == [6] * 4
    assert (values(spec, VISIBILITY), values(spec, "channel.sky_radiance")) == ([3, 3, 9, 9], [43, None, None, 43])


def test_open_meteos_json_has_its_offset_too():
    hourly = {"time": ["2021-07-01T03:00", "2021-07-01T04:00"], "visibility": [9, 9]}
    text = json.dumps({"utc_offset_seconds": -18000, "hourly_units": {"visibility": "km"}, "hourly": hourly})
    spec = record(text, {VISIBILITY: "visibility"}, time_zone="America/New_York")
    assert str(rows(spec).labels[0]).startswith("2021-07-01T08:00")
    assert "puts all its times in UTC-05:00" in said(spec)
    Path("own.csv").write_text(text.replace('"km"', '"league/4"'))
    assert "cannot convert to km" in problems(spec)


def test_a_zones_name_means_the_same_in_a_stamp_and_in_the_spec():
    text = "time,v (km)\n2021-07-01 03:00{},9\n"
    stamped = rows(record(text.format(" EET"), {VISIBILITY: 2})).labels
    spec = record(text.format(""), {VISIBILITY: 2}, time_zone="EET")
    assert rows(spec).labels == stamped
    assert "EET is UTC+02:00 all year" in said(spec)


def test_an_hour_that_the_clocks_skip():
    assert 'time_zone = "UTC-07:00"' in problems(folder("skipped-clock-hour", gaps="fail"))
    text = "time,rain (mm)\n" + "".join(f"2023-10-01 0{hour}:10,{hour}\n" for hour in range(1, 5))
    spec = record(text, {RAIN: {"column": 2, "sum": "after"}}, time_zone="Australia/Adelaide", gaps="skip")
    assert values(spec, RAIN) == [1, 3, 4]
    assert 'row 3. If the record keeps standard time all year, set time_zone = "UTC+09:30"' in said(spec)


def test_advice_on_several_stations():
    assert 'where = { "station_id" = "ZZ00" }' in said(folder("station-advice"))
    text = "time,height,mast,v (km)\n" + "".join(f"2021-01-01 0{h}:00,{z},{z}a,9\n" for h in (1, 2) for z in (5, 8))
    assert "They differ in height, mast." in said(record(text, {VISIBILITY: 4}))


def test_raw_reports_are_refused_by_name():
    assert "is raw METAR text, which qnetfw does not read. Download the same reports decoded" in problems(
        folder("raw-metar")
    )
    assert "METAR" in problems(record("2021/06/14 00:00\nZZAA 140000Z 09004KT 9999 Q1021\n", {VISIBILITY: 5}))
