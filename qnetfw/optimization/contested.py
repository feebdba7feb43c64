"""Meets demands in a large network by solving only the part where users compete.

Most users can simply take their strongest link. The others form the contested part: those who need
several links, and those at a station that this overloads. That part is solved exactly as if the rest
were absent, which can only be easier. If its plan leaves room for the rest, the answer holds for the
whole network. If not, the part grows by the users at the stations that overflow.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from qnetfw.engines.child import guarded
from qnetfw.engines.highs import TOLERANCE, solve_with_highs
from qnetfw.engines.milp import Deadline, Engine
from qnetfw.model.arrays import Bools, Floats, group_top, mask_of, spread
from qnetfw.model.problem import Problem
from qnetfw.optimization.search import Search

HIGHS: Engine = partial(guarded, solve_with_highs)


@dataclass(frozen=True, eq=False)
class Serving:
    """Rates that give each served user just its demand, or None. `proven`: nothing better exists."""

    rate: Floats | None
    served: Bools
    proven: bool


def serve_most(problem: Problem, deadline: Deadline) -> Serving:
    """Serve as many users as possible under `drop_users`; otherwise all, or prove that impossible."""

    def solve(part: Problem) -> tuple[Floats | None, Bools, bool]:
        search = Search(part, HIGHS, 0.0, deadline)
        search.maximise_count(deadline)
        if search.best is None:
            return None, np.zeros(part.network.user_count, bool), search.plan().status == "infeasible"
        return search.best.rate, search.best.served, search.count_proven

    return solve_contested(problem, solve)


def solve_contested(
    problem: Problem, solve: Callable[[Problem], tuple[Floats | None, Bools, bool]], allowed: Bools | None = None
) -> Serving:
    """Grow the contested part until the rates that `solve` gives it leave room for all other users.

    The part has the `allowed` links of its users: by default, the usable ones.
    """
    network, wanted = problem.network, problem.servable & (problem.network.min_rate > 0)
    links = problem.strongest_links
    links = links[group_top(network.link_user[links], problem.peak_rate[links], np.ones(len(wanted), np.intp))]
    links = links[wanted[network.link_user[links]]]
    user, station = network.link_user[links], network.link_station[links]
    needed = network.min_rate[user] / problem.quality.success_probability[links]
    contested, served, proven = np.zeros(len(wanted), bool), problem.servable.copy(), True
    contested_rate = np.zeros(network.link_count)
    while True:
        rate = contested_rate + spread(links, needed * ~contested[user], network.link_count)
        overflowing = problem.station_loads(rate) > network.capacity * (1 + 10 * TOLERANCE)
        joining = mask_of(user[overflowing[station]], len(wanted)) & ~contested
        if not joining.any():
            return Serving(rate, served, proven)
        contested |= joining
        part, kept = problem.restricted(contested, allowed)
        part_rate, served[contested], proven = solve(part)
        if part_rate is None:
            return Serving(None, served, proven)
        received = part.user_rates(part_rate)
        trim = part.network.min_rate / np.maximum(received, part.network.min_rate)
        contested_rate = spread(kept, part_rate * trim[part.network.link_user], network.link_count)
