"""`strategy.start`: a stored plan as the first plan of a search, and as the least that any solver's answer is."""

import math
from dataclasses import replace

import numpy as np

from qnetfw.checks.plans import constraint_faults, decisions
from qnetfw.engines.deadline import Deadline
from qnetfw.errors import listed
from qnetfw.inputs.files import Files
from qnetfw.model.arrays import Bools, group_best, mask_of
from qnetfw.model.model import Model
from qnetfw.model.network import Network, link_name
from qnetfw.model.plan import SMALLEST_GAP, Candidate, Plan, Start
from qnetfw.model.problem import Problem
from qnetfw.pipeline.stored_plan import stored_plan
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.milp.rates import offer_best_rates

KEY = "strategy.start"
_NAMED = 5


def start_links(file: str | None, network: Network, files: Files) -> Bools:
    """Those of the start's links that the network has."""
    found = np.empty(0, np.intp) if file is None else stored_plan(KEY, file, files).links_in(network)
    return mask_of(found[found >= 0], network.link_count)


def with_start(problem: Problem, file: str, files: Files) -> Problem:
    """The start is valid if what is left of its links and leases still serves its demands, with new rates."""
    stored, model, sites = stored_plan(KEY, file, files), problem.model, problem.sites
    fibres = stored.fibres_in(sites)
    has_leases = problem.fibre_cost is not None and stored.chose_leases
    leased = mask_of(fibres[fibres >= 0], sites.fibre_count) if has_leases else None
    served = stored.served_in(sites) | model.demands.must_serve | (model.servable & (model.demands.need == 0))
    guide = _on_best_routes(model, Candidate.of_links(start_links(file, sites, files), served, leased))
    ledger = Ledger(model, SMALLEST_GAP)
    lp = offer_best_rates(ledger, guide, Deadline(None))
    if ledger.incumbent is not None and (served.any() or not (stored.users or stored.pairs)):
        return replace(problem, start=Start(ledger.incumbent, stored.unproven_rounds))
    lacking = [link_name(*stored.links[i]) for i in np.flatnonzero(stored.links_in(sites) < 0)]
    lacking += [link_name(*stored.fibres[i], "lease") for i in np.flatnonzero(fibres < 0)]
    faults = constraint_faults(model, lp.candidate or guide) or ["it serves none of these demands"]
    cause = f"there is no {listed(lacking, _NAMED)}" if lacking else faults[0]
    note = f"{KEY} ({file}): that plan is not valid here, so the result may be worse; it was only a guide. Now {cause}."
    with_routes = mask_of(model.routes.demand[np.flatnonzero(guide.rate)], len(served))
    return replace(problem, start=Start(replace(guide, served=with_routes), fault=note))


def _on_best_routes(model: Model, plan: Candidate) -> Candidate:
    """Each served demand gets its need from its strongest open route, whether or not there is room."""
    routes = model.routes.open_to(plan)
    best = routes[group_best(model.routes.demand[routes], model.normal.peak[routes], len(plan.served))]
    best = best[model.normal.peak[best] > 0]
    return replace(plan, rate=model.routes.with_shares(best, model.normal.least_shares(best), plan.served).rate)


def no_worse_than_start(problem: Problem, plan: Plan) -> Plan:
    """A solver's checked plan, or a valid start that beats it. A plugin's solver need not look at the start."""
    if problem.start is None or problem.start.fault is not None or plan.status == "optimal":
        return plan
    start, own = problem.start.plan, decisions(problem, plan)

    def merit(each: Candidate) -> tuple[int, float]:
        return each.count, problem.criterion.sign * problem.objective(
            each.rate, each.served, each.associated, each.leased
        )

    if plan.generation_rate is not None and merit(own) >= merit(start):
        return plan
    bound = plan.bound if own.count == start.count else math.nan
    plan = replace(plan, status="feasible", bound=bound, trace=())
    return replace(
        plan, generation_rate=start.rate, associated=start.associated, served=start.served, leased=start.leased
    )
