from pathlib import Path

import pytest
from helpers import PAPER, measured, problems

import qnetfw
from qnetfw import limits


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("channel.wavelenght_nm", 800, "channel.wavelenght_nm: unknown key. Did you mean wavelength_nm?"),
        ("topolgy", {}, "Did you mean topology?"),
        ("topology.users", "20", 'topology.users: is "20"; it must be a whole number.'),
        ("topology.users", True, "topology.users: is true"),
        ("topology.users", 0, "it must be at least 1"),
        ("channel.cn2", float("nan"), "channel.cn2: is nan; it must be a finite number."),
        ("topology.min_fidelity", 95, "topology.min_fidelity: is 95; it must be at most 1."),
        ("topology.capacity", {"low": 2, "high": 1}, "must not be above high"),
        ("topology.min_rate", [1, 2], "topology.min_rate: is a list; it must be a number, or a range written { low"),
        ("topology.distance_m", [1, 2], "distance_m: is a list; it must be a table. Its keys are: low, high."),
        ("study.axes.v", {"key": "cn2", "values": [0]}, "Write the whole key"),
        ("topology.placement", "random", "'clipped', 'rejection' or 'independent'"),
        ("strategy.solver", "hihgs", "Did you mean highs? Available: ao-mm, auto, highs, mip"),
        ("strategy.solver.gapp", 1, "strategy.solver.gapp: unknown key. Did you mean gap?"),
        ("strategy.connectivity", {"kind": "k", "k": 0}, "strategy.connectivity.k"),
        ("strategy", {"solver": "ao-mm", "objective": "max-min"}, "ao-mm does not support the objective max-min"),
        ("channel", {"jitter_m": 1, "jitter_mrad": 1}, "cannot be given together with jitter_mrad"),
        ("channel", "measured", "success_probability is missing"),
        ("topology", {"stations": 10**6, "users": 10**6}, "the limit is 30,000,000"),
        ("topology", {"kind": "explicit", "stations": "none.csv", "users": []}, "there is no file"),
        ("topology", {"stations": "a.csv", "users": "b.csv"}, 'These keys fit kind = "explicit".'),
        ("study.snapshots", 10**9, "the limit is 50,000,000"),
        ("study.axes.n", {"key": "topology.users", "values": [5, -1]}, "study.axes.n = -1: topology.users: is -1"),
        ("study.axes.n", {"key": "channel.cn3", "values": [0]}, "Did you mean cn2?"),
        ("study.axes.status", {"key": "seed", "values": [1]}, "already use the name status"),
    ],
)
def test_each_problem_has_its_place_and_mend(key, value, words):
    assert words in problems({}, {key: value})


def test_all_problems_come_at_once_and_before_any_solving(cli):
    spec = measured({"a": 1}, {"x": 1}, {("a", "x"): 1, ("a", "y"): 1})
    spec["topology"]["stations"] *= 2
    text = problems(spec, {"sed": 1, "strategy.solver": "gurobi"})
    for words in ("4 problems", "Did you mean seed?", "unknown solver", 'duplicate id "a"', 'unknown user "y"'):
        assert words in text
    ended = cli("solve", PAPER, "--set", "seed=-1", "-o", "missing/out.nc", status=2)
    assert "seed: is -1" in ended.err
    assert "the folder missing does not exist" in ended.err
    assert ended.out == ""


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.json", '{"seed": 1,\n "seed": 2}', 'line 2: duplicate key "seed"'),
        ("a.json", '{"seed": NaN}', "seed: is nan"),
        ("a.json", "[1]", "must be one object"),
        ("a.json", '{"a":' * 5000 + "1" + "}" * 5000, "deeper than the limit"),
        ("a.toml", "a = " + "[" * 40 + "]" * 40, "deeper than the limit"),
        ("a.toml", "a." * 50000 + "a = 1", "deeper than the limit"),
        ("a.toml", '[topology]\nusers = "C:\\Users\\me\\users.csv"', "Windows path"),
        ("a.toml", '[topology]\nkind = "explicit"\nstations = []\nusers = "data\\table.csv"', "Windows path"),
        ("a.toml", "[strategy]\nconnectivity=dc", "Put text in quotes."),
        ("a.toml", "a = True", "in lower case"),
        ("a.toml", "channel = “fso”", "curly quotes"),
        ("a.toml", "[channel]\nthreshold = 0,05", "decimal point"),
    ],
    ids=lambda value: value[:20],
)
def test_faulty_text(name, text, words):
    Path(name).write_text(text, encoding="utf-8")
    assert words in problems(name)


def test_a_result_is_not_taken_for_a_spec_nor_offered_as_one():
    qnetfw.save_result(qnetfw.solve(PAPER), "campus.nc")
    assert "looks like a result" in problems("campus.nc")
    assert "Did you mean" not in problems("campus.toml")
    Path("campus.json").write_text("{}")
    assert "Did you mean campus.json?" in problems("campus.toml")


def test_an_oversized_spec_is_refused():
    with Path("huge.toml").open("wb") as file:
        file.truncate(limits.MAX_SPEC_BYTES + 1)
    assert "larger than the limit of 32 MiB" in problems("huge.toml")


def test_an_override_reaches_into_a_bare_name():
    spec = qnetfw.load_spec({"strategy": {"solver": "mip"}}, {"strategy.solver.gap": 1e-3})
    assert (spec.strategy.solver.kind, spec.strategy.solver.gap) == ("mip", 1e-3)


def test_one_of_two_alternatives_replaces_the_others_default():
    assert qnetfw.load_spec({"channel": {"visibility_km": 2}}).channel.attenuation_db_per_km is None


def test_users_text_cannot_steer_the_terminal(cli):
    text = cli("check", PAPER, "--set", "strategy.solver=[bold]\x1b[2J", status=2).err
    assert "\x1b" not in text
    assert "[bold]" in text
