from pathlib import Path

import pytest
from qnetfw_scip import Scip

import qnetfw
from qnetfw.testing import check_solver

SPEC = Path(__file__).parents[1] / "spec.toml"


def test_ready_checks():
    check_solver(Scip())


def test_the_spec_has_the_same_optimum_as_with_highs():
    result, expected = qnetfw.solve(SPEC), qnetfw.solve(SPEC, {"strategy.solver": "highs"})
    assert (result.attrs["solver"], result["status"]) == ("scip", "optimal")
    assert result["total_rate"].item() == pytest.approx(expected["total_rate"].item(), rel=2e-6)
