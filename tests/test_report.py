"""The HTML report, in a browser."""

from pathlib import Path

import numpy as np
import pytest
from browser import Browser
from helpers import ROOT, measured, write_json

import qnetfw

HOSTILE = "</script><img src=x onerror=alert(1)>"
TEMPLATE = "<b>%{x}</b>"


@pytest.fixture(scope="module")
def chromium():
    browser = Browser()
    yield browser
    browser.driver.quit()


@pytest.fixture
def report(chromium, cli):
    """Opens a spec's report. Whatever the test then does, the page must have no error and ask for nothing."""

    def open_report(spec, overrides=None):
        result = qnetfw.solve(spec, overrides)
        qnetfw.save_result(result, "a.nc")
        cli("plot", "a.nc", "-o", "report.html")
        chromium.open("report.html")
        return result

    yield open_report
    assert chromium.errors() == []
    assert chromium.requests() == [Path("report.html").resolve().as_uri()]


def placed_plan():
    users = {"near": 10, TEMPLATE: 20, "greedy": 500}
    links = {(HOSTILE, "near"): 0.5, (HOSTILE, TEMPLATE): 0.5, ("spare", "greedy"): 0.5}
    spec = measured({HOSTILE: 100, "spare": 50}, users, links, shortfall="drop-users")
    rows = [*spec["topology"]["stations"], *spec["topology"]["users"]]
    for row, (x, y) in zip(rows, [(0, 0), (300, 0), (100, 100), (-100, 100), (300, 200)], strict=True):
        row |= {"x_m": x, "y_m": y}
    return spec | {"report": {"outages": "station"}}


def drawn(chromium, panel):
    """Each trace's name and its y."""
    script = "return document.querySelector(arguments[0])._fullData.map(trace => [trace.name, [...trace.y]])"
    return chromium.run(script, f"#{panel} .plot")


def test_the_browser_notices_errors_and_requests(chromium):
    Path("a.html").write_text("<body data-ready=yes><img src=absent.png><script>broken()</script>")
    chromium.open("a.html")
    assert any("broken" in error for error in chromium.errors())
    assert Path("absent.png").resolve().as_uri() in chromium.requests()


def test_the_map_pans_zooms_and_shows_details(report, chromium):
    report(placed_plan())
    assert chromium.texts("#headline") == ["Optimal: 50 pairs/s to 2 of 3 users"]
    chromium.point_at(chromium.pixel_of(-100, 100))
    assert f"User: {TEMPLATE}" in chromium.wait(lambda: chromium.find("#details").text)
    assert TEMPLATE in chromium.texts("#map .textpoint text")
    assert chromium.texts("main img, main b") == []
    east, south = chromium.pixel_of(150, 50)
    chromium.point_at((east, south), drag_to=(east + 60, south))
    chromium.wait(lambda: chromium.pixel_of(150, 50) == pytest.approx([east + 60, south], abs=1))
    width = chromium.pixel_of(100, 0)[0] - chromium.pixel_of(0, 0)[0]
    chromium.find("#map [data-title='Zoom in']").click()
    chromium.wait(lambda: chromium.pixel_of(100, 0)[0] - chromium.pixel_of(0, 0)[0] > 1.5 * width)


def test_choosing_a_station_shows_what_its_loss_costs(report, chromium):
    report(placed_plan())
    chromium.point_at(chromium.pixel_of(0, 0), click=True)
    assert f"Losing {HOSTILE} costs 2 of 2 served users" in chromium.wait(lambda: chromium.find("#outage-cost").text)
    assert dict(drawn(chromium, "map"))["chosen"] == [0, 100, 100]


def test_tables_sort_and_filter(report, chromium):
    result = report(placed_plan())
    assert chromium.texts("#unserved td") == ["greedy", "500", result["unserved_reason"].sel(user="greedy").item()]
    for order in (["near", TEMPLATE, "greedy"], ["greedy", TEMPLATE, "near"]):
        chromium.find("#users th:nth-child(2)").click()
        assert chromium.texts("#users td:first-child") == order
    chromium.find("#users input").send_keys("NEA")
    assert chromium.texts("#users td:first-child") == ["near"]


def test_a_district_has_its_buildings(report, chromium, cli):
    cli("init", "district", "-o", "district.toml")
    result = report("district.toml")
    north = np.array(dict(drawn(chromium, "map"))["buildings"], float)
    assert north == pytest.approx(result["outline_north"].values, nan_ok=True)
    assert chromium.texts("#notes li") == result.attrs["notes"].splitlines()


def test_an_infeasible_plan_says_why(report, chromium):
    report(write_json("a.json", measured({"a": 1}, {"x": 5}, {("a", "x"): 1})))
    assert chromium.texts("#headline") == ["Infeasible"]
    assert chromium.texts("#unserved td:first-child") == ["x"]


def test_a_large_plan_shows_a_page_of_rows_at_a_time(report, chromium):
    topology = {"stations": 10, "users": 4000, "min_rate": 1, "kind": "random"}
    result = report({"topology": topology, "strategy": {"shortfall": "drop-users"}})
    chromium.find("#users .next").click()
    assert chromium.texts("#users td:first-child") == result["user"].values[100:200].tolist()
    assert len(dict(drawn(chromium, "map"))["user"]) == result["served"].sum()


def test_a_study_has_its_curves_and_its_availability(report, chromium):
    result = report(ROOT / "specs" / "campus-fog.toml", {"study.keep": ["served"]}).squeeze("snapshot")
    assert drawn(chromium, "curves")[0][1] == pytest.approx(result["total_rate"].values)
    assert drawn(chromium, "availability")[0][1][::3] == result["all_served"].values.tolist()
    assert chromium.texts("#users td")[:2] == [result["served"].mean("time").idxmin().item(), "68.75%"]
    chromium.find("#curves select").send_keys("served_users")
    chromium.wait(lambda: drawn(chromium, "curves")[0][1] == result["served_users"].values.tolist())


def test_rows_that_are_not_times_keep_their_labels(report, chromium):
    Path("w.csv").write_text("hour,km\n6,10\n12,0.05\n18,10\n")
    axis = {"file": "w.csv", "label": "hour", "columns": {"channel.visibility_km": "km"}}
    report({"study": {"axes": {"hour": axis, "draw": {"key": "seed", "values": [12345678901]}}}})
    assert chromium.texts("#availability .xtick") == ["6", "12", "18"]
    assert chromium.texts("#points td")[:2] == ["6", "12345678901"]


@pytest.mark.parametrize("apart_m", [0, 1])
def test_a_user_or_a_short_link_does_not_hide_its_station(report, chromium, apart_m):
    spec = placed_plan()
    spec["topology"]["users"][0] |= {"x_m": apart_m, "y_m": 0}
    report(spec)
    chromium.point_at(chromium.pixel_of(0, 0))
    text = chromium.wait(lambda: chromium.find("#details").text)
    assert f"Station: {HOSTILE}" in text
    assert "User: near\nMin rate" in text
    chromium.point_at(chromium.pixel_of(0, 0), click=True)
    assert f"Losing {HOSTILE}" in chromium.wait(lambda: chromium.find("#outage-cost").text)


def test_a_plan_shows_when_it_is_out_of_service_and_whom_that_hits(report, chromium, cli):
    cli("init", "district", "-o", "district.toml")
    result = report("district.toml")
    out = result["users_out"].to_series() > 0
    for panel, periods, count in (("downtime-0", out.index.month - 1, 12), ("downtime-1", out.index.hour, 24)):
        ((_, bars),) = drawn(chromium, panel)
        assert bars == pytest.approx(np.bincount(periods[out], minlength=count))
    worst = result["user_availability"].idxmin().item()
    assert chromium.texts("#out td")[:2] == [worst, f"{out.sum()}"]


def test_choosing_a_pair_draws_its_route_and_says_who_sees_its_key(report, chromium):
    stations = [
        {"id": name, "x_m": 700 * i, "y_m": y} for i, (name, y) in enumerate([("w", 1), (HOSTILE, 2), ("e", 3)])
    ]
    topology = {
        "kind": "explicit",
        "stations": stations,
        "users": [{"id": "a", "x_m": 0, "y_m": -200}, {"id": "b", "x_m": 1400, "y_m": -300}],
        "pairs": [{"a": "a", "b": "b", "min_rate": 100}],
        "backbone": [{"a": "w", "b": HOSTILE}, {"a": HOSTILE, "b": "e"}],
        "max_distance_m": 400,
        "min_fidelity": 0.85,
    }
    report({"channel": "photon", "topology": topology, "strategy": {"relay": "trusted", "demand_in": "bbm92"}})
    chromium.find("#pairs tbody tr").click()
    assert f"These stations see its key: w, {HOSTILE}, e." in chromium.wait(lambda: chromium.find("#pair-route").text)
    assert dict(drawn(chromium, "map"))["route"] == [-200, 1, 2, 3, -300, None]
