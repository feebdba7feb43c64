"""Networks that are built in phases, and the stations, links and users that a plan must have or do without."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from helpers import EXACT, force_large_steps, measured, problems, write_json

import qnetfw

LINK_COST = 10


def street(users=("x", "y", "z"), stations=("near", "hub"), without=(), **strategy):
    """x and y are cheapest at `near`. Only `hub` reaches z, and could serve all three."""
    links = {("near", "x"): 0.5, ("near", "y"): 0.5, ("hub", "x"): 0.4, ("hub", "y"): 0.4, ("hub", "z"): 0.4}
    links = {
        ends: each for ends, each in links.items() if ends[0] in stations and ends[1] in users and ends not in without
    }
    strategy = {"objective": "min-cost", "costs": {"station": {"column": "cost"}, "link": LINK_COST}} | strategy
    spec = measured(dict.fromkeys(stations, 100), dict.fromkeys(users, 5), links, **strategy)
    for row in spec["topology"]["stations"]:
        row["cost"] = {"near": 100, "hub": 300}[row["id"]]
    return spec


def links_of(result):
    used = result.isel(link=result["associated"].values)
    return set(zip(used["link_station"].values, used["link_user"].values, strict=True))


@pytest.fixture
def first_phase():
    qnetfw.save_result(qnetfw.solve(street("xy")), "first.nc")


@pytest.mark.parametrize("solver", EXACT)
def test_a_second_phase_keeps_the_first_and_costs_what_is_new(first_phase, solver):
    assert qnetfw.solve(street())["cost"] == 330
    result = qnetfw.solve(street(existing="first.nc", solver=solver))
    assert links_of(result) == {("near", "x"), ("near", "y"), ("hub", "z")}
    assert (result["status"], result["cost"], result["bound"]) == ("optimal", 310, pytest.approx(310))
    assert result["station_existing"].values.tolist() == [True, False]


def test_the_bill_and_the_difference_sum_to_that_cost(first_phase, cli):
    cli("solve", write_json("second.json", street(existing="first.nc")))
    cli("export", "second.nc", "-o", "bill.csv", "--table", "materials")
    bill = pd.read_csv("bill.csv", keep_default_na=False)[["item", "station", "user", "existing", "cost"]]
    assert bill.to_numpy().tolist() == [
        ["station", "near", "", True, 0],
        ["station", "hub", "", False, 300],
        ["link", "near", "x", True, 0],
        ["link", "near", "y", True, 0],
        ["link", "hub", "z", False, 10],
    ]
    found = json.loads(cli("diff", "first.nc", "second.nc", "--json").out)
    assert [found[each]["added"] for each in ("stations", "links", "served")] == [["hub"], ["hub to z"], ["z"]]
    assert [found[each]["removed"] for each in ("stations", "links", "served")] == [[], [], []]
    assert found["cost"] == {"before": 120, "after": 310, "added": 310}
    assert "Links in use, removed: hub to z." in cli("diff", "second.nc", "first.nc").out
    assert "Nothing is added, removed or changed." in cli("diff", "first.nc", "first.nc").out


def test_a_third_phase_pays_for_neither_of_the_others(first_phase, monkeypatch):
    force_large_steps(monkeypatch)
    qnetfw.save_result(qnetfw.solve(street(existing="first.nc")), "second.nc")
    assert qnetfw.solve(street(existing="second.nc"))["cost"] == 0


def test_a_budget_is_for_what_is_new(first_phase):
    for most, served in ((309, 2), (310, 3)):
        spec = street(existing="first.nc", shortfall="drop-users", rules={"budget": {"most": most}})
        assert qnetfw.solve(spec)["served_users"] == served


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"without": [("near", "y")]}, "they are now blocked or out of range: near to y."),
        ({"stations": ["hub"]}, "the topology lacks their stations: near."),
        ({"users": "xz"}, "the topology lacks their users: y."),
    ],
)
def test_what_cannot_be_kept_is_named(first_phase, change, named):
    result = qnetfw.solve(street(existing="first.nc", **change))
    assert named in result.attrs["notes"]
    assert result["served"].all()


@pytest.mark.parametrize(
    ("rules", "links", "cost"),
    [
        ({"forbid": {"links": [["hub", "x"]]}}, {("near", "x"), ("near", "y"), ("hub", "z")}, 430),
        ({"require": {"stations": ["near"]}}, {("near", "x"), ("near", "y"), ("hub", "z")}, 430),
        ({"require": {"links": [["near", "x"], ["hub", "y"]]}}, {("near", "x"), ("hub", "y"), ("hub", "z")}, 430),
        ({"forbid": {"stations": ["hub"]}}, {("near", "x"), ("near", "y")}, 120),
        ({"forbid": {"users": ["z"]}}, {("near", "x"), ("near", "y")}, 120),
        ({"require": {"users": ["z"]}, "budget": {"most": 310}}, {("hub", "z")}, 310),
    ],
)
def test_require_and_forbid(rules, links, cost):
    result = qnetfw.solve(street(rules=rules, shortfall="drop-users"))
    assert (links_of(result), result["cost"], result["status"]) == (links, cost, "optimal")


@pytest.mark.parametrize(
    ("strategy", "sides"),
    [
        (
            {"existing": "first.nc", "rules": {"forbid": {"stations": ["near"]}}},
            ["rules.forbid", "existing", "near to x"],
        ),
        ({"existing": "first.nc", "rules": {"terminals": {"most": 1}}}, ["rules.terminals", "existing", "near to y"]),
        (
            {"existing": "first.nc", "connectivity": "sc", "rules": {"require": {"links": [["hub", "x"]]}}},
            ["connectivity", "existing", "rules.require", "hub to x", "near to x"],
        ),
        ({"rules": {"require": {"stations": ["hub"]}, "forbid": {"stations": ["hub"]}}}, ["require", "forbid", "hub"]),
        ({"rules": {"require": {"users": ["z"]}, "forbid": {"stations": ["hub"]}}}, ["require", "forbid", "for z"]),
        ({"rules": {"require": {"links": [["near", "z"]]}}}, ["require", "no link from near to z"]),
        ({"rules": {"forbid": {"stations": ["nowhere"]}}}, ["forbid", 'no station has the id "nowhere"']),
    ],
)
def test_a_conflict_names_both_sides(first_phase, strategy, sides):
    message = problems(street(**strategy))
    assert [side for side in sides if side not in message] == [], message


def test_a_study_is_no_phase():
    qnetfw.save_result(qnetfw.solve({"study": {"snapshots": 2}}), "study.nc")
    assert "holds no single plan" in problems(street(existing="study.nc"))


def cheapest_by_trial(chance, need, cost, kept, barred):
    """One link for each user, at stations of capacity 100 with three terminals."""
    choices = [[kept[u]] if u in kept else [s for s in range(len(cost)) if s != barred] for u in range(len(need))]
    costs = [
        sum(cost[s] for s in set(at) - set(kept.values())) + LINK_COST * (len(need) - len(kept))
        for at in itertools.product(*choices)
        if np.bincount(at).max() <= 3 and np.bincount(at, need / chance[at, range(len(need))]).max() <= 100
    ]
    return min(costs, default=None)


@pytest.mark.parametrize("seed", range(16))
def test_a_phase_is_the_cheapest_of_all_that_keep_the_last(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    chance, need, cost = rng.uniform(0.1, 0.6, (5, 7)), rng.uniform(4, 14, 7), rng.integers(50, 300, 5)

    def solve(users, **strategy):
        links = {(f"s{s}", f"u{u}"): chance[s, u] for s in range(5) for u in range(users)}
        spec = measured({f"s{s}": 100 for s in range(5)}, {f"u{u}": need[u] for u in range(users)}, links, **strategy)
        for row, amount in zip(spec["topology"]["stations"], cost.tolist(), strict=True):
            row["cost"] = amount
        settings = {"objective": "min-cost", "connectivity": "sc", "costs": street()["strategy"]["costs"]}
        return qnetfw.solve(spec, {f"strategy.{key}": value for key, value in settings.items()})

    qnetfw.save_result(first := solve(3, rules={"terminals": {"most": 3}}), "first.nc")
    kept = {int(user[1]): int(station[1]) for station, user in links_of(first)}
    barred = min(set(range(5)) - set(kept.values()), key=cost.__getitem__)
    if seed % 2:
        force_large_steps(monkeypatch)
    second = solve(7, existing="first.nc", rules={"terminals": {"most": 3}, "forbid": {"stations": [f"s{barred}"]}})
    if (least := cheapest_by_trial(chance, need, cost, kept, barred)) is None:
        assert second["status"] == "infeasible"
    else:
        assert (second["status"], second["cost"]) == ("optimal", least)
        assert links_of(first) <= links_of(second)


def rivals(pairs, capacity=100, **strategy):
    """Pairs that compete for the time of the one station that has any."""
    links = {(station, user): (1.0, 0.99) for station in "st" for user in "abcd"}
    strategy |= {
        "relay": "trusted",
        "demand_in": "bbm92",
        "objective": "min-cost",
        "shortfall": "drop-users",
        "connectivity": "sc",
    }
    spec = measured({"s": capacity, "t": 1e-3}, dict.fromkeys("abcd", 0), links, **strategy)
    spec["topology"]["pairs"] = [{"a": a, "b": b, "min_rate": need} for (a, b), need in pairs.items()]
    return spec


@pytest.mark.parametrize("solver", EXACT)
def test_a_served_pair_is_not_dropped_for_two_new_ones(solver):
    most = qnetfw.solve(rivals({"ab": 1}), {"strategy.objective": "total-rate"})["pair_rate"].item()
    qnetfw.save_result(qnetfw.solve(rivals({"ab": 0.9 * most})), "first.nc")
    more = {"ba": 0.9 * most, "ac": 0.4 * most, "bd": 0.4 * most}
    assert qnetfw.solve(rivals(more))["pair_served"].values.tolist() == [False, True, True]
    result = qnetfw.solve(rivals(more, existing="first.nc", solver=solver))
    assert (result["status"], result["pair_served"].values.tolist()) == ("optimal", [True, False, False])
    assert "topology.pairs lacks them: a - b." in qnetfw.solve(rivals({"ac": 1}, existing="first.nc")).attrs["notes"]


def test_served_pairs_that_no_longer_fit_together_leave_no_plan():
    most = qnetfw.solve(rivals({"ab": 1}), {"strategy.objective": "total-rate"})["pair_rate"].item()
    both = {"ab": 0.45 * most, "cd": 0.45 * most}
    qnetfw.save_result(qnetfw.solve(rivals(both)), "first.nc")
    result = qnetfw.solve(rivals(both, capacity=60, existing="first.nc"))
    assert result["status"] == "infeasible"
    assert "2 pairs of that plan must stay served." in result.attrs["notes"]
    assert "the station s runs out" in result.attrs["diagnosis"]


def test_a_user_whose_demand_has_outgrown_its_link_gets_a_second(first_phase, monkeypatch):
    force_large_steps(monkeypatch)
    spec = street("x", existing="first.nc")
    spec["topology"]["users"][0]["min_rate"] = 70
    result = qnetfw.solve(spec)
    assert (result["status"], result["cost"], links_of(result)) == ("optimal", 310, {("near", "x"), ("hub", "x")})
