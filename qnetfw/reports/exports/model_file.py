"""A problem's MILP as an LP or MPS file that has the objective in physical units."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from qnetfw import limits
from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import highs_engine
from qnetfw.errors import SpecError
from qnetfw.model.conditions import Failure
from qnetfw.model.forms import COST, COUNT, LEVEL, SUM, Concave
from qnetfw.model.problem import Problem
from qnetfw.reports.exports.model_names import block_names
from qnetfw.reports.exports.model_text import NamedModel, write_model_text
from qnetfw.solving.milp.formulation import Formulation, Stage
from qnetfw.solving.milp.proving import first_stage, prove
from qnetfw.solving.milp.rates import offer_best_rates
from qnetfw.solving.schedule import STRUCTURED


def write_model(problem: Problem, path: Path, gap: float, time_limit_s: float | None) -> None:
    """Write the model in the format of the path's suffix, `.lp` or `.mps`."""
    conditions = *_every_outage(problem), *_deciding_weather(problem)
    model = Formulation(problem, replace(_main_stage(problem, gap, time_limit_s), excluded=(), failures=conditions))
    named = NamedModel(
        milp=replace(model.milp, cost=model.milp.cost * model.unit),
        columns=block_names(problem, model.column_blocks),
        rows=block_names(problem, model.row_blocks),
        negated=problem.criterion.sign > 0,
    )
    write_model_text(named, path)


def _every_outage(problem: Problem) -> tuple[Failure, ...]:
    """A solver adds an outage's rows only when it must, but a file needs them all."""
    if problem.outages is None:
        return ()
    links = problem.usable_links
    outages = problem.outages.touching(links)
    if (size := len(outages) * len(links)) > limits.MAX_OUTAGE_COLUMNS:
        raise SpecError(
            f"strategy.survive: a copy of the rates for each outage makes {size:,} columns; the limit for an exported "
            f"model is {limits.MAX_OUTAGE_COLUMNS:,}. Export a smaller network, or one without survive."
        )
    everyone = np.arange(problem.network.user_count)
    return tuple(Failure(problem.outages[outage], everyone) for outage in outages.tolist())


def _deciding_weather(problem: Problem) -> list[Failure]:
    """For each target, the conditions that it could give up, and the worst that it cannot."""
    if (targets := problem.targets) is None:
        return []
    copies = sum(len(chain) for tier in targets.tiers for chain in tier.chains)
    if (size := copies * len(problem.usable_links)) > limits.MAX_OUTAGE_COLUMNS:
        raise SpecError(
            f"strategy.availability: a copy of the rates for each of {copies:,} conditions makes {size:,} columns; the "
            f"limit for an exported model is {limits.MAX_OUTAGE_COLUMNS:,}. Export fewer links or conditions."
        )
    return [
        Failure(targets.weather(number, chain, place), np.flatnonzero(tier.demands))
        for number, tier in enumerate(targets.tiers)
        for chain, conditions in enumerate(tier.chains)
        for place in range(len(conditions))
    ]


def _main_stage(problem: Problem, gap: float, time_limit_s: float | None) -> Stage:
    """A sum or a cost is one model. The others depend on a search: for the count served, the scale and the tangents."""
    deadline, form = Deadline(time_limit_s), problem.criterion
    needs_plan = problem.drop_users or form not in (SUM, COST)
    ledger = STRUCTURED.settled(problem, (COUNT,) if needs_plan else (), gap, deadline)
    if problem.drop_users and not (ledger.proven(COUNT) or ledger.infeasible):
        raise SpecError("strategy.solver.time_limit_s: the number of users to serve was not settled in time. Raise it.")
    count = None if ledger.best is None else ledger.count
    if form is COST:
        return Stage(form=COST, scale=COST.scale(problem, None, 0.0), served_count=count)
    if form is SUM or count == 0:
        return Stage(form=SUM, served_count=count)
    if isinstance(form, Concave):  # Only the MILP's own search finds the tangents that make it tight.
        if ledger.best is not None:
            offer_best_rates(ledger, ledger.best, deadline)
        return prove(ledger, form, highs_engine, deadline)
    STRUCTURED.settle(ledger, (LEVEL,), deadline)
    return first_stage(ledger, LEVEL)
