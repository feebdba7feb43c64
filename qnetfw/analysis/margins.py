"""How much room a plan has: the loss that each link could take, and the time that each station needs."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qnetfw.checks.sharing import Sharing
from qnetfw.components import Channel
from qnetfw.inputs.rate_units import RateUnit, goal_in
from qnetfw.model.arrays import Bools, Floats, Ints
from qnetfw.model.network import Network
from qnetfw.pipeline import Outcome, fade_links

_LEAST_DB, _MOST_DB = -100.0, 156.0
_BISECTIONS = 17
"""These find a margin to 0.001 dB."""


def fade_margins(outcome: Outcome, channel: Channel, unit: RateUnit) -> Floats:
    """The further loss at which each link alone just meets its user's demand and fidelity. NaN where unknown.

    Where the links are too many for the channel, only those in use have one.
    """
    network, margins = outcome.problem.network, np.full(len(outcome.associated), np.nan)
    links = np.flatnonzero(outcome.associated | (network.link_count <= channel.most_margins))
    if 0 < len(links) <= channel.most_margins:
        margins[links] = _bisected(channel, _with_links(network, links), unit)
    return margins


def _bisected(channel: Channel, network: Network, unit: RateUnit) -> Floats:
    """A link that no lower loss would help has −∞, and one that no loss can stop has ∞."""
    capacity, user = network.capacity[network.link_station], network.link_user

    def meets(further_db: Floats) -> Bools:
        quality = fade_links(channel, network, further_db)
        peak = capacity * quality.success_probability * goal_in(unit, quality).worth
        return (peak >= network.min_rate[user]) & (quality.fidelity >= network.min_fidelity[user])

    low, high = np.full(network.link_count, _LEAST_DB), np.full(network.link_count, _MOST_DB)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        holds = meets(middle)
        low, high = np.where(holds, middle, low), np.where(holds, high, middle)
    return np.select([low == _LEAST_DB, high == _MOST_DB], [-math.inf, math.inf], (low + high) / 2)


def _with_links(network: Network, links: Ints) -> Network:
    if len(links) == network.link_count:
        return network
    names = "link_station", "link_user", "distance_m", "measured_success_probability", "measured_fidelity"
    arrays = {name: values[links] for name in names if (values := getattr(network, name)) is not None}
    return replace(network, **arrays, link_data=_SomeLinks(network.link_data, links), sight=None)


class _SomeLinks(Mapping[str, Any]):
    """A column is read only when a channel asks for it."""

    def __init__(self, columns: Mapping[str, Any], links: Ints) -> None:
        self._columns, self._links = columns, links

    def __getitem__(self, heading: str) -> Any:
        return np.asarray(self._columns[heading])[self._links]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)


def station_needs(outcome: Outcome) -> Floats:
    """The share of each station's time that the served demands take, on the links where they need the least in all."""
    problem = outcome.problem
    sharing = Sharing(problem.normal, np.flatnonzero(outcome.associated))
    shares = None if outcome.plan.generation_rate is None else sharing.lightest(outcome.served)
    return np.full(problem.network.station_count, np.nan) if shares is None else sharing.loads(shares).clip(max=1)
