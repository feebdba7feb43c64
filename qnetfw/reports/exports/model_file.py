"""A problem's MILP as an LP or MPS file that has the objective in physical units."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from qnetfw import limits
from qnetfw.checks.survival import Failure
from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import highs_engine
from qnetfw.errors import SpecError
from qnetfw.model.design import outage_of_links
from qnetfw.model.problem import Problem
from qnetfw.optimization.first_plans import improve_objective
from qnetfw.optimization.formulation import Formulation, Stage
from qnetfw.optimization.ledger import Aim, Ledger
from qnetfw.optimization.search import first_stage, prove
from qnetfw.reports.exports.model_names import block_names
from qnetfw.reports.exports.model_text import NamedModel, write_model_text
from qnetfw.solvers.structured.counting import serve_most
from qnetfw.solvers.structured.designs import serve_design
from qnetfw.solvers.structured.solver import optimise


def write_model(problem: Problem, path: Path, gap: float, time_limit_s: float | None) -> None:
    """Write the model in the format of the path's suffix, `.lp` or `.mps`."""
    outages = _every_outage(problem)
    model = Formulation(problem, replace(_main_stage(problem, gap, time_limit_s), excluded=(), outages=outages))
    named = NamedModel(
        milp=replace(model.milp, cost=model.milp.cost * model.stage.unit),
        columns=block_names(problem, model.builder.column_blocks),
        rows=block_names(problem, model.builder.row_blocks),
        negated=problem.form != "cost",
    )
    write_model_text(named, path)


def _every_outage(problem: Problem) -> tuple[Failure, ...]:
    """A solver adds an outage's rows only when it must, but a file needs them all."""
    if problem.survive is None:
        return ()
    links = problem.usable_links
    outages = np.unique(outage_of_links(problem.network, problem.survive.loss)[links])
    if (size := len(outages) * len(links)) > limits.MAX_OUTAGE_COLUMNS:
        raise SpecError(
            f"strategy.survive: a copy of the rates for each outage makes {size:,} columns; the limit for an exported "
            f"model is {limits.MAX_OUTAGE_COLUMNS:,}. Export a smaller network, or one without survive."
        )
    everyone = np.arange(problem.network.user_count)
    return tuple(Failure(outage, everyone) for outage in outages.tolist())


def _main_stage(problem: Problem, gap: float, time_limit_s: float | None) -> Stage:
    """A sum or a cost is one model. The others depend on a search: for the count served, the scale and the tangents."""
    deadline, ledger = Deadline(time_limit_s), Ledger(problem, gap)
    if problem.drop_users or problem.form in ("max-min", "log-sum"):
        (serve_design if problem.is_design else serve_most)(ledger, deadline)
    if problem.drop_users and not (ledger.proven(Aim.COUNT) or ledger.infeasible):
        raise SpecError("strategy.solver.time_limit_s: the number of users to serve was not settled in time. Raise it.")
    count = None if ledger.best is None else ledger.count
    if problem.form == "sum" or (count == 0 and problem.form != "cost"):
        return Stage(maximise="sum", served_count=count)
    if problem.form == "cost":
        return Stage(maximise="cost", scale=problem.cost(problem.pure_enough) or 1.0, served_count=count)
    if problem.form == "max-min" and not problem.is_design and ledger.best is not None:
        optimise(ledger, Aim.OBJECTIVE, deadline)
        return first_stage(ledger, Aim.OBJECTIVE)
    if not problem.is_design:
        improve_objective(ledger, deadline)
    # Only the MILP's own search finds the tangents that make it tight.
    stage = prove(ledger, Aim.OBJECTIVE, highs_engine, deadline)
    return stage if problem.form == "log-sum" else first_stage(ledger, Aim.OBJECTIVE)
