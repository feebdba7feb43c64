from pathlib import Path

import pytest
from qnetfw_must_serve import MustServe

import qnetfw
from qnetfw.testing import check_rule

SPEC = Path(__file__).parents[1] / "spec.toml"


def test_ready_checks():
    check_rule(MustServe(users=["u1"]))
    check_rule(MustServe())


@pytest.mark.parametrize("solver", ["auto", "highs", "mip"])
def test_the_hospital_displaces_two_shops(solver):
    assert qnetfw.solve(SPEC, {"strategy.solver": solver})["served"].values.tolist() == [True, False, False]
    assert qnetfw.solve(SPEC, {"strategy.rules": {}})["served"].values.tolist() == [False, True, True]


def test_a_column_marks_them_too():
    marks = {f"topology.users.{i}.critical": mark for i, mark in enumerate((1, 0, 0))}
    result = qnetfw.solve(SPEC, marks | {"strategy.rules.must-serve": {"marked": {"column": "critical"}}})
    assert result["served"].values.tolist() == [True, False, False]


def test_too_many_is_infeasible_and_gets_no_advice_to_drop_users():
    result = qnetfw.solve(SPEC, {"strategy.rules.must-serve.users": ["hospital", "baker"]})
    assert result["status"] == "infeasible"
    assert "The rule must-serve stands in the way" in result.attrs["diagnosis"]
    assert "drop-users" not in result.attrs["diagnosis"]


def test_an_unknown_id_is_bad_input():
    with pytest.raises(qnetfw.SpecError, match=r'strategy\.rules\.must-serve\.users: no user has the id "hospice"'):
        qnetfw.load_spec(SPEC, {"strategy.rules.must-serve.users": ["hospice"]})
