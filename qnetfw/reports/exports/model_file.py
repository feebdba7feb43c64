"""A problem's MILP as an LP or MPS file that has the objective in physical units."""

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from qnetfw import limits
from qnetfw.checks.plans import allowed_gap
from qnetfw.engines.deadline import Deadline, OutOfTime
from qnetfw.engines.highs import highs_engine
from qnetfw.errors import SpecError
from qnetfw.model.conditions import Failure, Shortage
from qnetfw.model.forms import COST, COUNT, LEVEL, SUM, Concave
from qnetfw.model.problem import Problem
from qnetfw.model.stores import StoredTarget
from qnetfw.reports.exports.model_names import block_names
from qnetfw.reports.exports.model_text import NamedModel, write_model_text
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.milp.formulation import MOST_STORE_COLUMNS, Formulation
from qnetfw.solving.milp.program import Stage
from qnetfw.solving.milp.proving import Prover, first_stage
from qnetfw.solving.milp.rates import offer_best_rates
from qnetfw.solving.schedule import settle


def write_model(problem: Problem, path: Path, gap: float, time_limit_s: float | None) -> None:
    """Write the model in the format of the path's suffix, `.lp` or `.mps`."""
    conditions = *_every_outage(problem), *_deciding_weather(problem)
    model = Formulation(
        problem.model, replace(_main_stage(problem, gap, time_limit_s), excluded=(), failures=conditions)
    )
    named = NamedModel(
        milp=replace(model.milp, cost=model.milp.cost * model.unit),
        columns=block_names(problem, model.column_blocks),
        rows=block_names(problem, model.row_blocks),
        negated=problem.criterion.sign > 0,
    )
    write_model_text(named, path)


def _every_outage(problem: Problem) -> tuple[Failure, ...]:
    """A solver adds an outage's rows only when it must, but a file needs them all."""
    if problem.model.outages is None:
        return ()
    links = problem.usable_links
    outages = problem.model.outages.touching(links)
    if (size := len(outages) * len(links)) > limits.MAX_OUTAGE_COLUMNS:
        raise SpecError(
            f"strategy.survive: a copy of the rates for each outage makes {size:,} columns; the limit for an exported "
            f"model is {limits.MAX_OUTAGE_COLUMNS:,}. Export a smaller network, or one without survive."
        )
    everyone = np.arange(problem.network.user_count)
    return tuple(Failure(problem.model.outages[outage], everyone) for outage in outages.tolist())


def _deciding_weather(problem: Problem) -> list[Failure | Shortage]:
    """For each target, the conditions that it could give up, and the worst that it cannot. A store needs all."""
    if (targets := problem.model.targets) is None:
        return []
    copies, most = sum(len(chain) for tier in targets.tiers for chain in tier.chains), limits.MAX_OUTAGE_COLUMNS
    if isinstance(targets, StoredTarget):
        copies, most = len(targets.climate), MOST_STORE_COLUMNS
    if (size := copies * len(problem.model.eligible)) > most:
        raise SpecError(
            f"strategy.availability: a copy of the rates for each of {copies:,} conditions makes {size:,} columns; the "
            f"limit for an exported model is {most:,}. Export fewer links or conditions."
        )
    if isinstance(targets, StoredTarget):
        return [Shortage(np.arange(len(targets.record.hours)))]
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
    ledger = settle(Ledger(problem.model, allowed_gap(problem, gap)), (COUNT,) if needs_plan else (), deadline)
    if problem.drop_users and not (ledger.proven(COUNT) or ledger.infeasible):
        raise SpecError("strategy.solver.time_limit_s: the number of users to serve was not settled in time. Raise it.")
    count = None if ledger.incumbent is None else ledger.count
    if form is COST:
        return Stage(form=COST, scale=COST.scale(problem.model, None, 0.0), served_count=count)
    if form is SUM or count == 0:
        return Stage(form=SUM, served_count=count)
    if isinstance(form, Concave):  # Only the MILP's own search finds the tangents that make it tight.
        with suppress(OutOfTime):
            if ledger.incumbent is not None:
                offer_best_rates(ledger, ledger.incumbent, deadline)
            return Prover(ledger, form, highs_engine, math.inf, deadline).prove()
        return first_stage(ledger, form)
    settle(ledger, (LEVEL,), deadline)
    return first_stage(ledger, LEVEL)
