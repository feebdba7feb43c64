"""What a run gives for each station and each user, by the names that results use."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qnetfw.analysis.availability import Service
from qnetfw.analysis.margins import station_needs
from qnetfw.model.network import Positions
from qnetfw.pipeline import Outcome

Values = dict[str, NDArray[Any]]


def station_values(outcome: Outcome) -> Values:
    """Without a plan, the loads are NaN."""
    problem, rate = outcome.problem, outcome.plan.generation_rate
    network = problem.network
    return {
        "capacity": network.capacity,
        "station_load": np.full(network.station_count, np.nan) if rate is None else problem.station_loads(rate),
        "station_need": station_needs(outcome),
    }


def user_values(outcome: Outcome, service: Service | None) -> Values:
    """Without a plan, the rates are NaN."""
    problem, rate = outcome.problem, outcome.plan.generation_rate
    network = problem.network
    unknown = np.full(network.user_count, np.nan)
    availability = {} if problem.climate is None else {"user_availability": service.of_user if service else unknown}
    targets = {} if problem.targets is None else {"user_target": problem.targets.of_demand}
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
