"""The HTML report, in a browser."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from browser import Browser
from helpers import DATA, ROOT, measured, write_json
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

    def open_report(spec, overrides=None, options=()):
        result = qnetfw.solve(spec, overrides)
        qnetfw.save_result(result, "a.nc")
        cli("plot", "a.nc", "-o", "report.html", *options)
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


def test_an_infeasible_plan_says_why(report, browser):
    report(write_json("a.json", measured({"a": 1}, {"x": 5}, {("a", "x"): 1})))
    assert browser.texts("#headline") == ["Infeasible"]
    assert browser.texts("#unserved td:first-child") == ["x"]


@pytest.mark.thorough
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
    browser.find("#curves select").send_keys("Users served")
    browser.wait(lambda: drawn(browser, "curves")[0][1] == result["served_users"].values.tolist())


@pytest.mark.thorough
def test_rows_that_are_not_times_keep_their_labels(report, browser):
    Path("w.csv").write_text("hour,km\n6,10\n12,0.05\n18,10\n")
    axis = {"file": "w.csv", "label": "hour", "columns": {"channel.visibility_km": "km"}}
    report({"study": {"axes": {"hour": axis, "draw": {"key": "seed", "values": [12345678901]}}}})
    assert browser.texts("#availability .xtick") == ["6", "12", "18"]
    assert browser.texts("#points td")[:2] == ["6", "12345678901"]


@pytest.mark.sampled(2)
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
    spell = (out == 0).cumsum()[out > 0]
    longest = out[out > 0].groupby(spell).sum().max()
    assert float(browser.texts("#spells td")[1]) == pytest.approx(longest, rel=1e-3)
    assert {"Start", "Users out", "Visibility (km)"} <= set(browser.texts("#spells th"))
    assert browser.texts("#out td")[2] in cli("show", "a.nc").out.partition("Least available")[2].split()
    north = np.array(dict(drawn(browser, "map"))["buildings"], float)
    assert north == pytest.approx(result["outline_north"].values, nan_ok=True)
    assert browser.texts("#notes li") == result.attrs["notes"].splitlines()
    ((_, level),) = drawn(browser, "store-level")
    assert (min(level), max(level)) == (0, 24)
    (_, shares), (_, target) = drawn(browser, "store-sizes")
    assert (shares, target) == (pytest.approx(result["availability_by_store"].values), [0.999] * 2)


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
    assert not {"Total rate", "Fairness"} & set(browser.texts("#figures dt"))
    assert browser.texts("#materials h2") == ["Bill of materials: 2,040 in all"]
    assert len(browser.texts("#budgets tbody tr")) == 4
    assert browser.texts("#stations td:first-child") == ["west", "east", "idle"]
    assert not any("Price" in heading for heading in browser.texts("#stations th"))


@pytest.mark.thorough
def test_an_installed_network_marks_what_is_down_and_draws_no_candidate(report, browser):
    qnetfw.save_result(qnetfw.solve(with_standby()), "built.nc")
    report({"topology": {"kind": "plan", "file": "built.nc", "down": "west"}, "channel": "measured"})
    stations = {name: north for name, north in drawn(browser, "map") if "station" in name or "candidate" in name}
    assert stations == {"station": [20], "station that is down": [10]}


@pytest.mark.thorough
def test_no_user_is_drawn_as_served_without_a_plan(report, browser):
    report(with_standby(), {"strategy.rules.budget.most": 1})
    assert [name for name, _ in drawn(browser, "map") if "user" in name] == ["user, without a plan"]


@pytest.mark.thorough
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


@pytest.mark.thorough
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


@pytest.mark.thorough
def test_the_period_under_the_pointer_is_named(report, browser):
    Path("w.csv").write_text("time,km\n2026-03-01 06:00Z,10\n2026-03-01 07:00Z,0.05\n2026-03-01 08:00Z,10\n")
    report(
        {"study": {"axes": {"time": {"file": "w.csv", "label": "time", "columns": {"channel.visibility_km": "km"}}}}}
    )
    for time, name in (("07:50", "07:00"), ("06:55", "06:00"), ("08:05", "08:00")):
        browser.point_at(browser.pixel_of(f"2026-03-01 {time}", 0.5, "availability"))
        browser.wait(lambda name=name: f"2026-03-01 {name} (UTC)" in "".join(browser.texts("#availability .hovertext")))


@pytest.mark.thorough
def test_a_sweep_over_a_budget_reads_as_cost_against_service(report, browser, cli):
    spec = with_standby() | {
        "study": {"axes": {"budget": {"key": "strategy.rules.budget.most", "values": [2020, 2040]}}}
    }
    report(spec, {"strategy.shortfall": "drop-users"})
    assert sorted(values for _, values in drawn(browser, "curves")) == [[1, 2], [2020, 2040]]
    assert {"Mean cost", "Users served"} <= set(browser.texts("#points th"))
    assert re.search(r"Mean cost +Users served\n2020 .* 2,020 +1\n2040 .* 2,040 +2\n", cli("show", "a.nc").out)


@pytest.mark.thorough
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


def relayed():
    """The key of `bank` passes `mid`, which has no user. `far` sees no station. Spare key fills the idler fibre."""
    stations = [{"id": name, "x_m": 700 * i, "y_m": 0} for i, name in enumerate(["west", "mid", "east"])]
    places = {"bank": (0, -200), "vault": (1400, -300), "far": (700, 900), "shop": (-100, 150)}
    topology = {
        "kind": "explicit",
        "stations": stations,
        "users": [{"id": name, "x_m": x, "y_m": y} for name, (x, y) in places.items()],
        "pairs": [{"a": "bank", "b": other, "min_rate": 100} for other in ("vault", "far", "shop")],
        "backbone": [{"a": "west", "b": "mid", "capacity": 1000}, {"a": "mid", "b": "east", "capacity": 400}],
        "max_distance_m": 400,
        "min_fidelity": 0.85,
    }
    strategy = {"relay": "trusted", "demand_in": "bbm92", "shortfall": "drop-users"}
    return {"channel": "photon", "topology": topology, "strategy": strategy}


def many_users():
    strategy = {"shortfall": "drop-users", "costs": {"station": 180_000, "link": 1000, "currency": "EUR"}}
    return {"topology": {"stations": 5, "users": 180, "min_rate": 1}, "strategy": strategy}


def said(browser, words):
    return browser.wait(lambda: words in browser.find("#chosen").text)


def view(browser):
    return browser.run(
        "const { layout } = document.querySelector('#map .plot'); return [layout.xaxis.range, layout.yaxis.range]"
    )


def choose_row(browser, table, *cells):
    script = """const row = [...document.querySelectorAll(`#${arguments[0]} tbody tr`)]
        .find(row => arguments[1].every(text => [...row.cells].some(cell => cell.textContent === text)));
        row.scrollIntoView({block: "center"}); return row.cells[0];"""
    browser.run(script, table, cells).click()


def test_tab_goes_from_the_top_to_the_end_with_one_stop_in_each_table(report, browser):
    report(many_users())
    browser.run("document.body.append(Object.assign(document.createElement('input'), {id: 'end'}))")
    place = "const e = document.activeElement; return [e.id, e.closest('table')?.closest('section').id ?? null]"
    stops = []
    while not stops or stops[-1][0] != "end":
        assert len(stops) < 60
        browser.press(Keys.TAB)
        stops.append(browser.run(place))
    tables = browser.run("return [...document.querySelectorAll('section:has(table)')].map(each => each.id)")
    assert len(tables) > 4
    assert [table for _, table in stops if table] == tables

    browser.find("#users input").click()
    browser.press(Keys.TAB, Keys.TAB, Keys.END, *[Keys.ARROW_UP] * 25)
    focus = "const e = document.activeElement; return [e.sectionRowIndex, e.getBoundingClientRect().top]"
    row, top = browser.run(focus)
    assert row == 74
    assert top >= browser.run("return document.querySelector('#users th').getBoundingClientRect().bottom") - 1
    browser.press(Keys.ENTER)
    said(browser, "u74")
    browser.press(Keys.HOME, Keys.ARROW_UP, Keys.ENTER, Keys.ENTER)
    assert browser.texts("#users td")[0] == "u179"


def test_a_filter_finds_whole_ids_first_and_is_printed(report, browser):
    result = report(many_users())

    def found(table, query, column):
        browser.run(
            "const input = document.querySelector(arguments[0]); input.value = arguments[1]; input.oninput()",
            f"#{table} input",
            query,
        )
        return browser.texts(f"#{table} td:nth-child({column})")

    for _ in range(2):
        browser.find("#users th").click()
    assert found("users", "u17", 1) == ["u17", *(f"u{number}" for number in range(179, 169, -1))]
    station = result["link_station"].values[result["associated"] & (result["link_user"] == "u17")][0]
    assert found("links", f"u17 {station} ", 2)[0] == found("links", f"{station} u17", 2)[0] == "u17"
    assert found("materials", "180000", 1) == found("materials", "180,000", 1) == ["station"] * 5
    paper = " ".join(browser.printed().split())
    rows = 5 + int(result["associated"].sum())
    assert f"“180,000”: 5 of {rows} rows. Cost (EUR) of these: 900,000." in paper
    assert "“u17”: 11 of 180 rows." in paper
    found("users", "", 1)
    browser.run("document.querySelector('#users .rows').scrollTop = 500")
    browser.find("#users .next").click()
    assert browser.run("return document.querySelector('#users .rows').scrollTop") == 0


def test_the_nearest_mark_is_chosen_and_a_pinch_zooms(report, browser):
    spec = placed_plan()
    spec["topology"]["users"][0] |= {"x_m": 2.5, "y_m": 0}
    spec["topology"]["users"][2] |= {"x_m": 300, "y_m": 0}
    report(spec)
    browser.point_at(browser.pixel_of(2.5, 0), click=True)
    said(browser, "near\nThe rings")
    for words in ("spare\n", "greedy\nIt needs 500"):
        browser.point_at(browser.pixel_of(300, 0), click=True)
        said(browser, words)
    x, y = browser.pixel_of(-100, 100)
    browser.touch([(x + 15, y - 10)] * 2)
    said(browser, f"{TEMPLATE}\nThe rings")
    (x, y), width = browser.pixel_of(150, 50), np.ptp(view(browser)[0])
    browser.touch([(x - 40, y), (x - 120, y)], [(x + 40, y), (x + 120, y)])
    browser.wait(lambda: np.ptp(view(browser)[0]) == pytest.approx(width / 3, rel=0.05))
    assert browser.pixel_of(150, 50) == pytest.approx([x, y], abs=4)


def test_a_row_says_what_it_is_about_and_the_view_fits_it(report, browser):
    result = report(relayed())
    margin = result["fade_margin_db"].values[result["link_user"] == "vault"].item()
    for table, cells, words in (
        ("users", ["far"], "bank - far has no route: far has no station in range"),
        ("stations", ["mid"], "It sees the key of 1 pair in normal running: bank - vault."),
        ("budgets", ["east", "vault"], f"a working link of 300 m, with a fade margin of {margin:.1f} dB."),
        ("materials", ["east", "vault"], "a working link of 300 m"),
        ("fibres", ["mid", "east"], "The demands need 100 bit/s of it, 25.00% of its capacity."),
    ):
        browser.run("show({})")
        choose_row(browser, table, *cells)
        said(browser, words)
    assert browser.texts("#fibres td:nth-child(4)") == ["25.00%", "10.00%"]
    assert browser.texts("#key td:first-child") == ["west", "mid", "east"]

    far_away = {"xaxis.range": [3000, 3030], "yaxis.range": [-220, -180]}
    browser.run("show({}); Plotly.relayout(document.querySelector('#map .plot'), arguments[0])", far_away)
    choose_row(browser, "pairs", "bank - vault")
    said(browser, "These stations see its key: west, mid, east.")
    assert dict(drawn(browser, "map"))["route"] == [-200, 0, 0, 0, -300, None]
    (west, east), (south, north) = view(browser)
    assert west < 0 < 1400 < east
    assert south < -300 < 0 < north
    assert {"bank", "west", "mid", "east", "vault"} == set(browser.texts("#map .trace:last-child .textpoint text"))
    dashes = browser.run("return document.querySelector('#map .plot').data.flatMap(trace => trace.line?.dash ?? [])")
    assert len(set(dashes)) == len(dashes) == 4
    assert "x (m)" in browser.sheets()[0], "the map is on the first sheet"
    with browser.in_frame("report.html", 390):
        assert browser.run("return document.querySelector('#unserved td.long').getBoundingClientRect().right") <= 390


def test_names_do_not_print_over_each_other(report, browser):
    spec = placed_plan()
    for user, x in zip(spec["topology"]["users"], (1, 2, 3), strict=True):
        user |= {"x_m": x, "y_m": 0}
    report(spec)
    choose_row(browser, "users", "near")
    said(browser, "near")
    script = "return [...document.querySelectorAll(arguments[0])].map(each => each.getBoundingClientRect())"

    def letters(selector, font_px=13):
        """Browsers differ in the blank space that a text's box has above and below its letters."""
        boxes = [(box, (box["height"] - font_px) / 2) for box in browser.run(script, selector) if box["width"] > 6]
        return [box | {"top": box["top"] + blank, "bottom": box["bottom"] - blank} for box, blank in boxes]

    names, plain_names = letters("#map .textpoint text"), letters("#map .trace:not(:last-child) text")
    rings = browser.run(script, "#map .trace:last-child .point")
    assert len(names) >= 3
    assert len(rings) == 2
    for a, b in [*itertools.combinations(names, 2), *itertools.product(plain_names, rings)]:
        assert min(a["right"] - b["left"], b["right"] - a["left"], a["bottom"] - b["top"], b["bottom"] - a["top"]) < 2


def test_the_bill_adds_up_and_standby_links_say_so(report, browser):
    report(DATA / "words" / "bill-rounds" / "spec.toml")

    def amounts(table):
        return [float(text.replace(",", "")) for text in browser.texts(f"#{table} td.money")]

    assert browser.texts("#materials h2") == ["Bill of materials: 235,997 in all"]
    assert [sum(amounts("materials")), sum(amounts("quantities"))] == pytest.approx([235_997] * 2, abs=1e-6)
    assert browser.texts("#budgets td").count("standby") == 8
    assert "fade margin is the further loss" in browser.find("#budgets .caption").text


def test_a_customer_prints_its_own_service(report, browser):
    report(relayed(), options=["--for", "vault", "--title", TEMPLATE])
    first, *others = browser.sheets()
    assert all(words in first for words in (TEMPLATE, "1 of 1 pair served", "x (m)", "mid"))
    assert "west > mid > east" in "".join(others)
    choose_row(browser, "service", "bank - vault")
    said(browser, "These stations see its key: west, mid, east.")
