"""What a run gives for each station, user and pair, by the names that results use."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qnetfw.analysis.availability import Service
from qnetfw.analysis.margins import station_needs
from qnetfw.model.arrays import group_sum
from qnetfw.model.network import Positions
from qnetfw.pipeline.outcome import Outcome

Values = dict[str, NDArray[Any]]

PAIR_NAMES = {
    "min_rate": "pair_min_rate",
    "min_fidelity": "pair_min_fidelity",
    "user_supply": "pair_rate",
    "user_value": "pair_value",
    "served": "pair_served",
    "user_target": "pair_target",
    "user_availability": "pair_availability",
    "unserved_reason": "pair_unserved_reason",
}
"""What a pair has in place of each of a user's variables."""


def station_values(outcome: Outcome) -> Values:
    """Without a plan, the loads are NaN."""
    problem, rate = outcome.problem, outcome.plan.generation_rate
    network = problem.network
    return {
        "capacity": network.capacity,
        "station_load": np.full(network.station_count, np.nan) if rate is None else problem.model.station_loads(rate),
        "station_need": station_needs(outcome),
    }


def user_values(outcome: Outcome, service: Service | None) -> Values:
    """Without a plan, the rates are NaN. With pairs, a user has the sums over its own."""
    problem, own = outcome.problem, _demand_values(outcome, service)
    if (pairs := problem.sites.pairs) is None:
        return own
    sites, ends = problem.sites, np.r_[pairs.a, pairs.b]
    rates = ("user_rate", "user_supply", "user_value")
    return {
        "min_rate": sites.min_rate,
        "min_fidelity": sites.min_fidelity,
        "max_links": problem.model.assets.link_limits,
        **{name: group_sum(ends, np.tile(own[name], 2), sites.user_count) for name in rates},
        "served": outcome.served_users,
    }


def pair_values(outcome: Outcome, service: Service | None) -> Values:
    """Nothing, where users have the demands."""
    if (pairs := outcome.problem.sites.pairs) is None:
        return {}
    own = _demand_values(outcome, service) | {"min_fidelity": pairs.min_fidelity}
    return {name: own[of_user] for of_user, name in PAIR_NAMES.items() if of_user in own}


def _demand_values(outcome: Outcome, service: Service | None) -> Values:
    problem, rate = outcome.problem, outcome.plan.generation_rate
    network = problem.network
    unknown = np.full(network.user_count, np.nan)
    availability = {} if problem.climate is None else {"user_availability": service.of_user if service else unknown}
    targets = {} if problem.model.targets is None else {"user_target": problem.model.targets.of_demand}
    return {
        "min_rate": network.min_rate,
        "min_fidelity": network.min_fidelity,
        "max_links": problem.limits.max_links,
        "user_rate": unknown if rate is None else problem.user_rates(rate),
        "user_supply": unknown if rate is None else problem.user_supplies(rate),
        "user_value": unknown if rate is None else problem.user_values(rate),
        "served": outcome.served,
        **targets,
        **availability,
    }


def position_values(site: str, positions: Positions | None) -> Values:
    """The coordinates that the sites have, under names such as `user_x_m`."""
    given = vars(positions) if positions else {}
    return {f"{site}_{name}": values for name, values in given.items() if values is not None}
