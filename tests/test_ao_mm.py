import highspy
import numpy as np
import pytest
from helpers import PAPER, RIVALS, measured, references

import qnetfw


@pytest.mark.parametrize("k", [1, 2])
@pytest.mark.sampled(2)
def test_gap_on_the_papers_networks(k):
    gaps, start_gaps = [], []
    for case in references():
        if not case["name"].startswith("paper-") or case["status"] != "optimal":
            continue
        result = qnetfw.solve(case["spec"], {"strategy.solver": "ao-mm"})
        if result["max_links"].max() == k:
            gaps.append(1 - result["total_rate"].item() / case["total_rate"])
            if result["status"] == "feasible":
                trace = result["objective_trace"].values
                assert (np.diff(trace) >= 0).all()
                assert trace[-1] == pytest.approx(result["total_rate"].item())
                start_gaps.append(1 - trace[0] / case["total_rate"])
    assert len(gaps) > 40
    assert np.isfinite(gaps).mean() >= 0.97
    assert np.nanmin(gaps) > -5e-6
    assert np.nanmean(gaps) <= min(0.03, np.mean(start_gaps) / 2)


def test_it_uses_no_integer_solver(monkeypatch):
    run, kinds = highspy.Highs.run, []

    def watched(highs):
        kinds.append(set(highs.getLp().integrality_))
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", watched)
    result = qnetfw.solve(PAPER, {"strategy.solver": "ao-mm"})
    assert len(kinds) > result.sizes["iteration"]
    assert set().union(*kinds) <= {highspy.HighsVarType.kContinuous}
    assert result["status"] == "feasible"
    assert np.isnan(result["bound"])


def test_it_repairs_a_start_that_is_not_feasible():
    links = {("a", "x"): 0.9, ("a", "y"): 0.8, ("b", "x"): 0.5}
    spec = measured({"a": 100, "b": 100}, {"x": 40, "y": 70}, links, connectivity="sc", solver="ao-mm")
    assert qnetfw.solve(spec, {"strategy.solver.max_iterations": 0})["status"] == "no-plan"
    assert qnetfw.solve(spec)["total_rate"].item() == pytest.approx(130)


def test_without_a_proof_it_does_not_say_infeasible():
    spec = measured(*RIVALS, solver="ao-mm")
    assert qnetfw.solve(spec)["status"] == "no-plan"
