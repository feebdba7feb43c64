"""The steps that give an engine the whole MILP, or a relaxation of it, for a proof."""

from qnetfw.model.arrays import Ints
from qnetfw.solving.milp.proving import Prover, first_stage
from qnetfw.solving.milp.reach import Reach
from qnetfw.solving.search import Search

_WORK = 1e5
"""For each unit of effort."""
_SMALL_FAVOUR, _RATES_FAVOUR = 5, 20
"""An engine gets so many times more on a small model; and on rates, if they are plain or have no LP of their own."""
_FIRST_NODE, _GROWTH = 10, 8
"""The rounds of cuts of a first node; and how many times harder outages and targets make a program as they join it."""
_FRESH_ROUND = 4
"""On a small model, an engine that has no proof by this round gets no start for once, and so looks for plans itself."""
_MOST_ROUTES = 100_000
"""On more routes an engine needs gigabytes. It is still tried while there is no plan."""
_ROUTES = 8000
"""For each unit of effort. A program on more is not even worth writing."""


def prover(search: Search, favour: float = 1) -> Prover:
    """The solver's own engine, with so many times one step's work."""
    least_rounds = _FIRST_NODE * (_GROWTH if search.model.has_requirements and not search.is_small else 1)
    work = _WORK * search.effort * favour
    return Prover(search.ledger, search.objective, search.method.engine, work, search.deadline, least_rounds)


def is_worth_a_milp(search: Search, routes: int) -> bool:
    """Whether this round's work can get an engine anywhere on so many routes."""
    return routes <= min(_MOST_ROUTES, _ROUTES * search.effort)


def solve_milp(search: Search) -> None:
    """Solve the whole MILP, if there is no plan yet or the round's work can get anywhere on it."""
    ledger, model, objective = search.ledger, search.model, search.objective
    if ledger.incumbent is not None and not is_worth_a_milp(search, len(model.eligible)):
        return
    is_easy = not (model.is_design or ledger.demands_compete)
    is_favoured = objective.needs_rates and (is_easy or not model.routes.are_independent)
    proving = prover(search, _RATES_FAVOUR if is_favoured else _SMALL_FAVOUR if search.is_small else 1)
    proving.may_start = not (search.is_small and search.round == _FRESH_ROUND)
    proving.prove()


def solve_without_capacities(search: Search) -> Ints | None:
    """Bound the count or the cost as if all had room. Returns the routes at the stations that this would build."""
    model, proving = search.model, prover(search, _SMALL_FAVOUR)
    if not is_worth_a_milp(search, len(model.eligible_links)):
        return None
    program = Reach(model, first_stage(search.ledger, search.objective))
    if not proving.can_afford(program) or (found := proving.solve(program).association) is None:
        return None
    return model.eligible_at(model.assets.built(found.associated))
