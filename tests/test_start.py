"""`strategy.start`: going on from a stored plan."""

from pathlib import Path

import pair_oracle
import pytest
from helpers import PAPER, measured, references

import qnetfw

LINKS = {("a", "x"): 0.5, ("a", "y"): 0.5, ("b", "x"): 0.5, ("b", "y"): 0.5}


def merit(result):
    count = result["served_pairs" if "pair" in result.dims else "served_users"].item()
    return count, result["objective"].item() * (-1 if "cost" in result["objective"].attrs["units"] else 1)


def stored(spec, overrides=None):
    qnetfw.save_result(result := qnetfw.solve(spec, overrides), "start.nc")
    return result


def assert_no_worse(result, start):
    (count, value), (first_count, first_value) = merit(result), merit(start)
    assert count > first_count or (count == first_count and value >= first_value - 1e-6 * abs(first_value))
    assert "strategy.start" not in result.attrs["notes"]


@pytest.mark.parametrize("name", ["networks", "designs", "conditions", "pairs", "hardware"])
def test_a_solve_without_time_is_no_worse_than_its_start(name):
    cases = [case for case in references(name) if case["status"] == "optimal" and not case.get("files")]
    for case in cases[:: len(cases) // 5]:
        start = stored(case["spec"])
        changes = {"strategy.start": "start.nc", "strategy.solver": {"kind": "auto", "time_limit_s": 1e-6}}
        assert_no_worse(qnetfw.solve(case["spec"], changes), start)


@pytest.mark.parametrize("seed", range(3))
def test_a_start_never_keeps_the_search_from_the_optimum(seed):
    spec = pair_oracle.offices_spec(seed)
    stored(spec, {"strategy.solver": {"kind": "auto", "time_limit_s": 1e-6}})
    result, best = qnetfw.solve(spec, {"strategy.start": "start.nc"}), qnetfw.solve(spec)
    assert result["status"] == "optimal"
    assert merit(result) == pytest.approx(merit(best))


def test_a_heuristic_solver_is_no_worse_than_its_start_either():
    settings = {"topology.users": 30, "seed": 5}
    start, alone = stored(PAPER, settings), qnetfw.solve(PAPER, settings | {"strategy.solver": "ao-mm"})
    assert merit(alone) < merit(start)
    assert_no_worse(
        qnetfw.solve(PAPER, settings | {"strategy.solver": "ao-mm", "strategy.start": str(Path("start.nc").resolve())}),
        start,
    )


def test_a_start_fixes_nothing_and_pays_for_nothing():
    spec = measured({"a": 100, "b": 100}, {"x": 5, "y": 5}, LINKS, objective="min-cost", costs={"station": 7})
    stored(spec, {"strategy.rules.require.stations": ["a", "b"]})
    assert qnetfw.solve(spec, {"strategy.start": "start.nc"})["cost"] == 7


@pytest.mark.parametrize(
    ("capacity", "links", "cause"),
    [
        ({"b": 100}, {ends: each for ends, each in LINKS.items() if "b" in ends}, "there is no a to x, a to y"),
        ({"a": 15, "b": 100}, LINKS, "Now "),
    ],
)
def test_a_start_that_is_no_longer_valid_gets_a_note(capacity, links, cause):
    demands, strategy = {"x": 5, "y": 5}, {"objective": "min-cost"}
    stored(measured({"a": 100, "b": 1}, demands, LINKS, **strategy))
    result = qnetfw.solve(measured(capacity, demands, links, start="start.nc", **strategy))
    assert (result["status"], result["cost"]) == ("optimal", 1)
    assert "strategy.start (start.nc): that plan is not valid here" in result.attrs["notes"]
    assert cause in result.attrs["notes"]


def test_a_start_must_hold_one_plan():
    stored(PAPER, {"topology.min_fidelity": 0.999})
    for name, words in (("start.nc", "holds no single plan"), ("absent.nc", "absent.nc")):
        with pytest.raises(qnetfw.SpecError, match=f"strategy.start.*{words}"):
            qnetfw.solve(str(PAPER), {"strategy.start": str(Path(name).resolve())})


def test_a_start_that_leases_nothing_is_given_no_lease():
    topology = {
        "kind": "explicit",
        "stations": [{"id": "s", "x_m": 0, "y_m": 100}, {"id": "t", "x_m": 200, "y_m": 100}],
        "users": [{"id": "a", "x_m": 0, "y_m": 0}, {"id": "b", "x_m": 200, "y_m": 0}],
        "pairs": [{"a": "a", "b": "b", "min_rate": 1000}],
        "backbone": [{"a": "s", "b": "t"}],
        "min_fidelity": 0.85,
    }
    strategy = {"relay": "trusted", "demand_in": "bbm92", "objective": "min-cost", "survive": {"loss": "station"}}
    strategy["costs"] = {"station": 100, "link": 10, "backbone": 500}
    spec = {"channel": "photon", "topology": topology, "strategy": strategy}
    assert stored(spec)["cost"] == 2 * 100 + 4 * 10
    assert qnetfw.solve(spec, {"strategy.start": "start.nc", "strategy.solver.time_limit_s": 1e-6})["cost"] == 240
    without_links = {"topology.max_distance_m": 50, "strategy.relay.shortlist": 1}
    assert qnetfw.solve(spec, without_links)["status"] == "infeasible"
