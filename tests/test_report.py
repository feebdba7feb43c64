"""The HTML report, in a browser."""

import re
from pathlib import Path

import numpy as np
import pytest
from browser import Browser
from helpers import ROOT, measured, write_json
from selenium.webdriver import Keys

import qnetfw

HOSTILE = "</script><img src=x onerror=alert(1)>"
TEMPLATE = "<b>%{x}</b>"


@pytest.fixture(scope="module")
def browser(request):
    opened = Browser(request.config.getoption("browser"))
    yield opened
    opened.driver.quit()


@pytest.fixture
def report(browser, cli):
    """Opens a spec's report. Whatever the test then does, the page must have no error and ask for nothing."""

    def open_report(spec, overrides=None):
        result = qnetfw.solve(spec, overrides)
        qnetfw.save_result(result, "a.nc")
        cli("plot", "a.nc", "-o", "report.html")
        browser.open("report.html")
        return result

    yield open_report
    if browser.keeps_logs:
        assert browser.errors() == []
        assert browser.requests() == [Path("report.html").resolve().as_uri()]


def placed_plan():
    users = {"near": 10, TEMPLATE: 20, "greedy": 500}
    links = {(HOSTILE, "near"): 0.5, (HOSTILE, TEMPLATE): 0.5, ("spare", "greedy"): 0.5}
    spec = measured({HOSTILE: 100, "spare": 50}, users, links, shortfall="drop-users")
    rows = [*spec["topology"]["stations"], *spec["topology"]["users"]]
    for row, (x, y) in zip(rows, [(0, 0), (300, 0), (100, 100), (-100, 100), (300, 200)], strict=True):
        row |= {"x_m": x, "y_m": y}
    return spec | {"report": {"outages": "station"}}


def drawn(browser, panel):
    """Each trace's name and its y."""
    script = "return document.querySelector(arguments[0])._fullData.map(trace => [trace.name, [...trace.y]])"
    return browser.run(script, f"#{panel} .plot")


def test_the_browser_notices_errors_and_requests(browser):
    if not browser.keeps_logs:
        pytest.skip("only Chromium's driver has its logs")
    Path("a.html").write_text("<body data-ready=yes><img src=absent.png><script>broken()</script>")
    browser.open("a.html")
    assert any("broken" in error for error in browser.errors())
    assert Path("absent.png").resolve().as_uri() in browser.requests()


def test_the_map_pans_zooms_and_shows_details(report, browser):
    report(placed_plan())
    assert browser.texts("#headline") == ["Optimal: 50 pairs/s to 2 of 3 users"]
    browser.point_at(browser.pixel_of(-100, 100))
    assert f"User: {TEMPLATE}" in browser.wait(lambda: browser.find("#details").text)
    assert TEMPLATE in browser.texts("#map .textpoint text")
    assert browser.texts("main img, main b") == []
    east, south = browser.pixel_of(150, 50)
    browser.point_at((east, south), drag_to=(east + 60, south))
    browser.wait(lambda: browser.pixel_of(150, 50) == pytest.approx([east + 60, south], abs=1))
    width = browser.pixel_of(100, 0)[0] - browser.pixel_of(0, 0)[0]
    browser.find("#map [data-title='Zoom in']").click()
    browser.wait(lambda: browser.pixel_of(100, 0)[0] - browser.pixel_of(0, 0)[0] > 1.5 * width)


def test_choosing_a_station_shows_what_its_loss_costs(report, browser):
    report(placed_plan())
    browser.point_at(browser.pixel_of(0, 0), click=True)
    assert f"Losing {HOSTILE} costs 2 of 2 served users" in browser.wait(lambda: browser.find("#chosen").text)
    assert dict(drawn(browser, "map"))["chosen"] == [0, 100, 100]


def test_tables_sort_and_filter(report, browser):
    result = report(placed_plan())
    assert browser.texts("#unserved td") == ["greedy", "500", result["unserved_reason"].sel(user="greedy").item()]
    for order in (["near", TEMPLATE, "greedy"], ["greedy", TEMPLATE, "near"]):
        browser.find("#users th:nth-child(2)").click()
        assert browser.texts("#users td:first-child") == order
    browser.find("#users input").send_keys("NEA")
    assert browser.texts("#users td:first-child") == ["near"]


def test_a_district_has_its_buildings(report, browser, cli):
    cli("init", "district", "-o", "district.toml")
    result = report("district.toml")
    north = np.array(dict(drawn(browser, "map"))["buildings"], float)
    assert north == pytest.approx(result["outline_north"].values, nan_ok=True)
    assert browser.texts("#notes li") == result.attrs["notes"].splitlines()


def test_an_infeasible_plan_says_why(report, browser):
    report(write_json("a.json", measured({"a": 1}, {"x": 5}, {("a", "x"): 1})))
    assert browser.texts("#headline") == ["Infeasible"]
    assert browser.texts("#unserved td:first-child") == ["x"]


def test_a_large_plan_shows_a_page_of_rows_at_a_time(report, browser):
    topology = {"stations": 10, "users": 4000, "min_rate": 1, "kind": "random"}
    result = report({"topology": topology, "strategy": {"shortfall": "drop-users"}})
    browser.find("#users .next").click()
    assert browser.texts("#users td:first-child") == result["user"].values[100:200].tolist()
    assert len(dict(drawn(browser, "map"))["user"]) == result["served"].sum()


def test_a_study_has_its_curves_and_its_availability(report, browser):
    result = report(ROOT / "specs" / "campus-fog.toml", {"study.keep": ["served"]}).squeeze("snapshot")
    assert drawn(browser, "curves")[0][1] == pytest.approx(result["total_rate"].values)
    assert drawn(browser, "availability")[0][1][::3] == result["all_served"].values.tolist()
    assert browser.texts("#users td")[:2] == [result["served"].mean("time").idxmin().item(), "68.75%"]
    browser.find("#curves select").send_keys("served_users")
    browser.wait(lambda: drawn(browser, "curves")[0][1] == result["served_users"].values.tolist())


def test_rows_that_are_not_times_keep_their_labels(report, browser):
    Path("w.csv").write_text("hour,km\n6,10\n12,0.05\n18,10\n")
    axis = {"file": "w.csv", "label": "hour", "columns": {"channel.visibility_km": "km"}}
    report({"study": {"axes": {"hour": axis, "draw": {"key": "seed", "values": [12345678901]}}}})
    assert browser.texts("#availability .xtick") == ["6", "12", "18"]
    assert browser.texts("#points td")[:2] == ["6", "12345678901"]


@pytest.mark.parametrize("apart_m", [0, 1])
def test_a_user_or_a_short_link_does_not_hide_its_station(report, browser, apart_m):
    spec = placed_plan()
    spec["topology"]["users"][0] |= {"x_m": apart_m, "y_m": 0}
    report(spec)
    browser.point_at(browser.pixel_of(0, 0))
    text = browser.wait(lambda: browser.find("#details").text)
    assert f"Station: {HOSTILE}" in text
    assert "User: near\nMin rate" in text
    browser.point_at(browser.pixel_of(0, 0), click=True)
    assert f"Losing {HOSTILE}" in browser.wait(lambda: browser.find("#chosen").text)


def test_a_plan_shows_when_it_is_out_of_service_and_whom_that_hits(report, browser, cli):
    cli("init", "district", "-o", "district.toml")
    result = report("district.toml")
    out = result["hours_short"].to_series()
    assert out.sum() > 0
    for panel, periods, count in (("downtime-0", out.index.month - 1, 12), ("downtime-1", out.index.hour, 24)):
        ((_, bars),) = drawn(browser, panel)
        assert bars == pytest.approx(np.bincount(periods, out, count))
    worst = result["user_availability"].idxmin().item()
    assert browser.texts("#out td")[0] == worst
    assert float(browser.texts("#out td")[1]) == pytest.approx(out.sum(), rel=1e-3)
    ((_, level),) = drawn(browser, "store-level")
    assert (min(level), max(level)) == (0, 24)
    (_, shares), (_, target) = drawn(browser, "store-sizes")
    assert (shares, target) == (pytest.approx(result["availability_by_store"].values), [0.999] * 2)


def test_choosing_a_pair_draws_its_route_and_says_who_sees_its_key(report, browser):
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
    browser.find("#pairs tbody td").click()
    assert f"These stations see its key: w, {HOSTILE}, e." in browser.wait(lambda: browser.find("#chosen").text)
    assert dict(drawn(browser, "map"))["route"] == [-200, 1, 2, 3, -300, None]


def with_standby():
    """x works from one station, and has the other to stand by. `idle` is not built."""
    links = {("west", "x"): 0.5, ("east", "x"): 0.4, ("west", "y"): 0.6, ("east", "y"): 0.5, ("idle", "x"): 0.01}
    strategy = {"objective": "min-cost", "survive": {"loss": "station"}, "costs": {"station": 1000, "link": 10}}
    spec = measured({"idle": 100, "west": 100, "east": 100}, {"x": 5, "y": 5}, links, **strategy)
    rows = [*spec["topology"]["stations"], *spec["topology"]["users"]]
    for row, (x, y) in zip(rows, [(50, -90), (0, 10), (200, 20), (100, 100), (100, -50)], strict=True):
        row |= {"x_m": x, "y_m": y}
    return spec


def test_choosing_a_user_marks_its_stations_and_its_standby_link(report, browser):
    report(with_standby())
    assert {"west", "east"} <= set(browser.texts("#map .textpoint text"))
    browser.find("#users tbody td").click()
    assert "west, east (standby)" in browser.wait(lambda: browser.find("#chosen").text)
    traces = dict(drawn(browser, "map"))
    assert (traces["chosen"], traces["route"], traces["standby route"]) == (
        [100, 10, 20],
        [100, 10, None],
        [100, 20, None],
    )
    assert browser.texts("#map .scatterlayer .trace:last-child .textpoint text") == ["x", "west", "east"]


def test_the_cheapest_plan_leads_with_its_cost_and_its_bill(report, browser):
    report(with_standby())
    assert browser.texts("#figures dt")[:2] == ["Cost", "Users served"]
    assert not {"Total rate", "Jain's index"} & set(browser.texts("#figures dt"))
    assert browser.texts("#materials h2") == ["Bill of materials: 2,040 in all"]
    assert len(browser.texts("#budgets tbody tr")) == 4
    assert browser.texts("#stations td:first-child") == ["west", "east", "idle"]
    assert not any("Price" in heading for heading in browser.texts("#stations th"))


def test_an_installed_network_marks_what_is_down_and_draws_no_candidate(report, browser):
    qnetfw.save_result(qnetfw.solve(with_standby()), "built.nc")
    report({"topology": {"kind": "plan", "file": "built.nc", "down": "west"}, "channel": "measured"})
    stations = {name: north for name, north in drawn(browser, "map") if "station" in name or "candidate" in name}
    assert stations == {"station": [20], "station that is down": [10]}


def test_no_user_is_drawn_as_served_without_a_plan(report, browser):
    report(with_standby(), {"strategy.rules.budget.most": 1})
    assert [name for name, _ in drawn(browser, "map") if "user" in name] == ["user, without a plan"]


def test_every_site_can_be_chosen_by_the_keyboard_alone(report, browser):
    report(with_standby())
    browser.press(Keys.TAB)
    assert browser.run("return document.activeElement.id") == "site"
    marked = []
    for _ in range(5):
        browser.press(Keys.ARROW_DOWN)
        marked.append(dict(drawn(browser, "map"))["chosen"][0])
    assert marked == [-90, 10, 20, 100, -50]
    before = browser.pixel_of(100, 0)
    browser.press(Keys.TAB, Keys.ARROW_RIGHT)
    browser.wait(lambda: browser.pixel_of(100, 0)[0] < before[0] - 50)


def test_the_wheel_scrolls_the_page_past_the_map(report, browser):
    report(with_standby())
    middle = browser.pixel_of(100, 0)
    top, view = browser.run("return scrollY"), "return document.querySelector('#map .plot').layout.xaxis.range"
    before = browser.run(view)
    browser.wheel(middle, -100)
    browser.wait(lambda: browser.run("return scrollY") < top)
    assert browser.run(view) == before


def test_print_has_every_row_and_the_legend(report, browser):
    result = report({"topology": {"stations": 5, "users": 130, "min_rate": 1}, "strategy": {"shortfall": "drop-users"}})
    text = browser.printed()
    users = text[text.index("\nUsers\n") : text.index("\nLinks in use\n")]
    assert [line.split()[0] for line in users.splitlines() if re.match(r"u\d", line)] == result["user"].values.tolist()
    links = text[text.index("\nLinks in use\n") :]
    assert len(re.findall(r"^s\d+ +u\d+ ", links, re.MULTILINE)) == result["associated"].sum()
    assert all(name in text[: text.index("Bill of materials")] for name in browser.texts("#map .legendtext"))
    assert users.count("Max links") > 2, "every page has the headings"
    assert len(browser.texts("#users tbody tr")) == 100


def test_a_phone_can_read_the_map_and_the_charts(report, browser, cli):
    cli("init", "district", "-o", "district.toml")
    report("district.toml")
    with browser.in_frame("report.html", 390):
        assert browser.run("return [innerWidth, document.documentElement.scrollWidth <= innerWidth]") == [390, True]
        areas = browser.run("return [...document.querySelectorAll('.nsewdrag')].map(e => e.getBoundingClientRect())")
        assert len(areas) == 5
        assert min(area["width"] for area in areas) > 250
        assert min(area["height"] for area in areas) > 120
        legend = browser.run("return document.querySelector('#map .legend').getBoundingClientRect()")
        assert legend["top"] >= areas[0]["bottom"]
        assert legend["right"] <= 390


def test_the_period_under_the_pointer_is_named(report, browser):
    Path("w.csv").write_text("time,km\n2026-03-01 06:00Z,10\n2026-03-01 07:00Z,0.05\n2026-03-01 08:00Z,10\n")
    report(
        {"study": {"axes": {"time": {"file": "w.csv", "label": "time", "columns": {"channel.visibility_km": "km"}}}}}
    )
    for time, name in (("07:50", "07:00"), ("06:55", "06:00"), ("08:05", "08:00")):
        browser.point_at(browser.pixel_of(f"2026-03-01 {time}", 0.5, "availability"))
        browser.wait(lambda name=name: f"2026-03-01 {name} (UTC)" in "".join(browser.texts("#availability .hovertext")))


def test_a_sweep_over_a_budget_reads_as_cost_against_service(report, browser, cli):
    spec = with_standby() | {
        "study": {"axes": {"budget": {"key": "strategy.rules.budget.most", "values": [2020, 2040]}}}
    }
    report(spec, {"strategy.shortfall": "drop-users"})
    assert sorted(values for _, values in drawn(browser, "curves")) == [[1, 2], [2020, 2040]]
    assert {"Mean cost", "Users served"} <= set(browser.texts("#points th"))
    assert re.search(r"Mean cost +Users served\n2020 .* 2,020 +1\n2040 .* 2,040 +2\n", cli("show", "a.nc").out)


def test_curves_that_coincide_can_both_be_seen(report, browser):
    axes = {"users": {"key": "topology.users", "values": [30, 40]}}
    report(
        {"study": {"snapshots": 3, "axes": axes | {"scheme": {"key": "strategy.connectivity", "values": ["sc", "dc"]}}}}
    )
    script = "return document.querySelector('#curves .plot')._fullData.map(t => [t.line.dash, t.marker.symbol])"
    single, _, dual, _ = browser.run(script)
    assert single[0] != dual[0]
    assert single[1] != dual[1]
    assert "against scheme = sc" in browser.find("pre").text
