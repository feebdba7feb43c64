"""Other solvers find the same optimum in an exported model."""

import re
import shutil
import subprocess
from pathlib import Path

import highspy
import pyscipopt
import pytest
from helpers import PAPER, ROOT, measured, python, references, write_json

import qnetfw

AWKWARD = measured(
    {"Süd 1": 100, "Sud+1": 70},
    {"1e5": 20, "free": 10, "a:b": 25, "greedy": 95},
    {("Süd 1", "1e5"): 0.5, ("Sud+1", "1e5"): 0.4, ("Süd 1", "free"): 0.9, ("Sud+1", "a:b"): 0.6}
    | {("Süd 1", "greedy"): 1},
    shortfall="drop-users",
)


CBC = """
import sys, mip
from mip.cbc import cbclib
for name in sys.argv[1:]:
    model = mip.Model(solver_name="CBC")
    (cbclib.Cbc_readLp if name.endswith("lp") else cbclib.Cbc_readMps)(model.solver._model, name.encode())
    model.cols = mip.VarList(model)
    model.vars.update_vars(model.solver.num_cols())
    model.verbose, model.max_mip_gap = 0, 1e-7
    model.optimize()
    print("optimum", model.objective_value)
"""


def by_highs(name):
    highs = highspy.Highs()
    for option, value in (("output_flag", False), ("mip_rel_gap", 1e-7), ("mip_feasibility_tolerance", 1e-9)):
        highs.setOptionValue(option, value)
    highs.readModel(name)
    highs.run()
    assert highs.getModelStatus() in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible)
    return highs.getObjectiveValue() if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal else None


def read_by_scip(name):
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(name)
    return model


def by_scip(name):
    model = read_by_scip(name)
    model.optimize()
    return model.getObjVal()


def by_cbc(name):
    """In a process of its own, since CBC ends the process on a file that it cannot read."""
    return float(re.search("^optimum (.*)", python("-c", CBC, name), re.M)[1])


def by_glpk(name):
    if not shutil.which("glpsol"):
        pytest.skip("glpsol is not on PATH")
    subprocess.run(["glpsol", "--lp" if name.endswith("lp") else "--freemps", name, "-o", "glpk.txt"], check=True)
    return float(re.search(r"OPTIMAL\nObjective: +\S+ = (\S+)", Path("glpk.txt").read_text())[1])


CASES = {
    "paper": (PAPER, {}),
    "campus-sc": (ROOT / "specs" / "campus.toml", {"strategy.connectivity": "sc"}),
    "total-rate": (AWKWARD, {}),
    "max-min": (AWKWARD, {"strategy.objective": "max-min"}),
    "fair": (AWKWARD, {"strategy.objective": "proportional-fair"}),
    "cost": (AWKWARD, {"strategy.objective": "min-cost", "strategy.costs.link": 3}),
    "idle-station": (measured({"a": 10, "idle": 5}, {"x": 1}, {("a", "x"): 0.5}), {}),
}


@pytest.mark.parametrize("reader", [by_highs, by_scip, by_cbc, by_glpk])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.sampled(3)
def test_another_solver_finds_the_same_optimum(cli, case, reader):
    spec, settings = CASES[case]
    spec = write_json("a.json", spec) if isinstance(spec, dict) else spec
    optimum = qnetfw.solve(spec, settings)["objective"].item()
    for name, sign in (("a.lp", 1), ("a.mps", 1 if case == "cost" else -1)):
        cli("export", spec, "-o", name, *(f"--set={key}={value}" for key, value in settings.items()))
        assert sign * reader(name) == pytest.approx(optimum, rel=1e-4 if case == "fair" else 5e-6)


@pytest.mark.parametrize(("name", "sense"), [("a.lp", "maximize"), ("a.mps", "minimize")])
def test_a_reader_finds_the_sense_and_the_sites_names(cli, name, sense):
    for spec, column in ((PAPER, "share(s6,u0)"), (write_json("a.json", AWKWARD), "share(Sud_1,free)")):
        cli("export", spec, "-o", name)
        model = read_by_scip(name)
        assert model.getObjectiveSense() == sense
        assert column in [each.name for each in model.getVars()]


@pytest.mark.parametrize("number", range(0, 130, 6))
def test_an_exported_design_has_the_same_optimum(number, cli):
    case = references("designs")[number]
    cli("export", write_json("a.json", case["spec"]), "-o", "a.lp")
    assert by_highs("a.lp") == (None if case["status"] == "infeasible" else pytest.approx(case["objective"], rel=1e-5))


def test_an_exported_level_is_zero_if_nobody_can_be_served(cli):
    strategy = AWKWARD["strategy"] | {"objective": "max-min", "rules": {"budget": {"most": 0}}}
    cli("export", write_json("a.json", AWKWARD | {"strategy": strategy}), "-o", "a.lp")
    assert by_highs("a.lp") == 0
