"""Neighbourhood search: the MILP on a part of the model, around the incumbent.

Its bounds hold only for the part, so it always runs on HiGHS, whose work can be counted.
"""

from dataclasses import replace

import numpy as np

from qnetfw.engines.highs import highs_engine
from qnetfw.model.arrays import Ints
from qnetfw.model.forms import COST
from qnetfw.model.parts import Part, all_served
from qnetfw.model.plan import Candidate
from qnetfw.model.rows import Constraint, Rows
from qnetfw.solving.heuristics.greedy import offer_greedy
from qnetfw.solving.heuristics.retyping import take_cheaper_types
from qnetfw.solving.ledger import Ledger
from qnetfw.solving.milp.proving import Prover
from qnetfw.solving.milp.rates import offer_best_rates
from qnetfw.solving.milp_steps import is_worth_a_milp, prover
from qnetfw.solving.search import Search

_NEED_GAP, _NEED_WORK = 1e-4, 2e6


def search_among(search: Search, routes: Ints | None) -> None:
    """Solve the MILP on just these routes, which some relaxation favours, and on the incumbent's."""
    ledger, model = search.ledger, search.model
    if routes is None:
        return
    if ledger.incumbent is not None:
        routes = np.union1d(routes, model.routes.open_to(ledger.incumbent))
    if is_worth_a_milp(search, len(routes)):
        own = ledger.of_part(Part(model, np.ones(len(model.demands), np.bool_), routes), from_incumbent=True)
        replace(prover(search), ledger=own, engine=highs_engine).prove()


def polish(search: Search, plan: Candidate) -> None:
    """Keep the cheapest plan's stations, and look for cheaper types and then shorter links."""
    if search.model.has_parallel_links and search.model.targets is not None:
        take_cheaper_types(search, plan)
    _shorten_links(search, search.ledger.incumbent or plan)


def _shorten_links(search: Search, plan: Candidate) -> None:
    """On a plan's stations, and for no more money, take the links that need the least capacity."""
    model, assets, built = search.model, search.model.assets, search.model.assets.built(plan.associated)
    routes = model.usable_by(plan.served)
    routes = routes[built[model.routes.station[routes]] & (model.normal.peak[routes] > 0)]
    routes, need = np.union1d(routes, model.routes.open_to(plan)), np.zeros(model.routes.link_count)
    if model.routes.are_independent and len(routes) > np.count_nonzero(plan.associated):
        need[model.routes.links[routes, 0]] = model.normal.least_shares(routes) * (model.normal.peak[routes] > 0)
        no_dearer = Rows(associated=assets.link_cost[None], upper=assets.link_cost @ plan.associated)
        by_need = replace(
            all_served(model),
            assets=replace(assets, station_cost=np.zeros(len(built)), link_cost=need),
            rules=(*model.rules, Constraint.of("cost", no_dearer, assets.sites)),
        )
        part = Part(by_need, plan.served, routes, paid=built if model.allowances.only_limits else None)
        own = Ledger(part.model, _NEED_GAP)
        own.offer(part.lower(plan))
        Prover(own, COST, highs_engine, _NEED_WORK, search.deadline).prove()
        if not own.settled(COST):
            offer_greedy(own, search.deadline)
        search.ledger.offer(own.incumbent and part.lift(own.incumbent))
    offer_best_rates(search.ledger, search.ledger.incumbent or plan, search.deadline)
