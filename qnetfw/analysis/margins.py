"""How much room a plan has: the loss that each link could take, and the time that each station needs."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qnetfw.checks.sharing import Sharing
from qnetfw.inputs.rate_units import goal_in
from qnetfw.model.arrays import Bools, Floats, Ints
from qnetfw.model.network import LinkQuality, Network
from qnetfw.model.wiring import pure_links
from qnetfw.pipeline.medium import fade_every_type
from qnetfw.pipeline.outcome import Outcome
from qnetfw.pipeline.pairing import rewire
from qnetfw.spec.hardware import Equipment
from qnetfw.spec.models import Strategy

_LEAST_DB, _MOST_DB = -100.0, 156.0
_BISECTIONS = 17
"""These find a margin to 0.001 dB."""


def fade_margins(outcome: Outcome, equipment: Equipment, strategy: Strategy) -> Floats:
    """The further loss at which each link alone just meets its user's demand and fidelity. NaN where unknown.

    Where the links are too many for the channel, only those in use have one.
    """
    if outcome.problem.wiring is not None:
        return _margins_of_pairs(outcome, equipment, strategy)
    network, margins = outcome.problem.network, np.full(len(outcome.associated), np.nan)
    most = _most_margins(equipment, network)
    links = np.flatnonzero((network.link_count <= most) | (outcome.associated & (outcome.associated.sum() <= most)))
    if not len(links):
        return margins
    network = network.with_links(links)

    def meets(further_db: Floats) -> Bools:
        quality = fade_every_type(equipment, network, further_db)
        enough = _peaks(network, quality, strategy) >= network.min_rate[network.link_user]
        return enough & pure_links(network, quality)

    margins[links] = _bisected(meets, len(links))
    return margins


def _margins_of_pairs(outcome: Outcome, equipment: Equipment, strategy: Strategy) -> Floats:
    """Only one link of a route fades. A link has the least margin of the pairs that it works for, or else its best."""
    problem, wiring, relay = outcome.problem, outcome.problem.wiring, strategy.relay
    assert wiring is not None and relay is not None
    routes, count = outcome.model.routes.open_to(outcome.candidate), problem.sites.link_count
    routes = routes[4 * len(routes) <= _most_margins(equipment, problem.sites)[wiring.links[routes]].min(axis=1)]
    if not len(routes):
        return np.full(count, np.nan)
    tried = np.repeat(routes, 2)
    fading = np.tile([True, False, False, True], len(routes))
    network = problem.sites.with_links(wiring.links[tried].ravel())
    copies = replace(wiring, pair=wiring.pair[tried], links=np.arange(len(fading)).reshape(-1, 2))

    def meets(further_db: Floats) -> Bools:
        quality = fade_every_type(equipment, network, np.repeat(further_db, 2) * fading)
        faded = rewire(copies, strategy, equipment, network, quality)
        demands, quality = faded.route_network(), faded.usable_quality
        enough = _peaks(demands, quality, strategy) >= demands.min_rate[demands.link_user]
        return enough & (quality.success_probability > 0)

    margins, links = _bisected(meets, len(tried)), wiring.links[routes].ravel()
    works = outcome.candidate.rate[tried] > 0
    best, least = np.full(count, np.nan), np.full(count, np.nan)
    np.fmax.at(best, links, margins)
    np.fmin.at(least, links[works], margins[works])
    return np.where(np.isnan(least), best, least)


def _peaks(network: Network, quality: LinkQuality, strategy: Strategy) -> Floats:
    worth = goal_in(strategy.demand_in, quality).worth
    return network.capacity[network.link_station] * quality.success_probability * worth


def _bisected(meets: Callable[[Floats], Bools], count: int) -> Floats:
    """A link that no lower loss would help has −∞, and one that no loss can stop has ∞."""
    low, high = np.full(count, _LEAST_DB), np.full(count, _MOST_DB)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        holds = meets(middle)
        low, high = np.where(holds, middle, low), np.where(holds, high, middle)
    return np.select([low == _LEAST_DB, high == _MOST_DB], [-math.inf, math.inf], (low + high) / 2)


def _most_margins(equipment: Equipment, network: Network) -> Ints:
    """For each link, the most links whose margins are worth the time in its channel."""
    most = np.array([channel.most_margins for channel in equipment.channels])
    return most[np.zeros(network.link_count, np.intp) if network.link_hardware is None else network.link_hardware]


def station_needs(outcome: Outcome) -> Floats:
    """The share of each station's time that the served demands take, on the links where they need the least in all."""
    problem = outcome.problem
    sharing = Sharing(outcome.model.normal, outcome.model.routes.open_to(outcome.candidate))
    shares = None if outcome.plan.generation_rate is None else sharing.lightest(outcome.served)
    return np.full(problem.network.station_count, np.nan) if shares is None else sharing.loads(shares).clip(max=1)
