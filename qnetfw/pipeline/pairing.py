"""The routes between a network's pairs, and what a relay makes of them."""

from dataclasses import replace
from functools import partial

import numpy as np

from qnetfw import limits
from qnetfw.checks import records
from qnetfw.components import Junctions, Relay
from qnetfw.errors import Fault, SpecError
from qnetfw.geography.distances import GUIDED_DETOUR, distances
from qnetfw.inputs.rate_units import RateUnit, goal_in
from qnetfw.model.arrays import Bools, Floats, Ints
from qnetfw.model.fibres import Fibres
from qnetfw.model.network import Backbone, LinkQuality, Network
from qnetfw.model.wiring import RouteQuality, Wiring, find_routes
from qnetfw.objectives.rates import RateObjective
from qnetfw.pipeline.calls import checked
from qnetfw.pipeline.medium import Medium
from qnetfw.spec.hardware import Equipment
from qnetfw.spec.models import Strategy

_NO_BACKBONE = Backbone(a=np.empty(0, np.intp), b=np.empty(0, np.intp), capacity=np.empty(0))
_FEWER_ROUTES = "Each two links that could join a pair count as one. Give fewer pairs, or a lower max_distance_m."


def check_relay_fits(strategy: Strategy, network: Network) -> None:
    """Refuse pairs without a relay, a relay without pairs, and an objective that counts what is not passed on."""
    relay, objective = strategy.relay, strategy.objective
    if relay is None and network.pairs is not None:
        raise SpecError('strategy.relay: is missing, and pairs need one. Set it to "trusted", "direct" or "swap".')
    if relay is not None and network.pairs is None:
        raise SpecError("strategy.relay: joins pairs of users, and there are none. Add topology.pairs, or remove it.")
    passes_key = relay is not None and relay.uses_backbone
    if passes_key and isinstance(objective, RateObjective) and objective.worth != strategy.demand_in:
        raise SpecError(
            "strategy.objective.worth: stations pass on only the key of strategy.demand_in, so the objective must "
            "count that. Remove worth."
        )


def require_backbone(key: str, strategy: Strategy, network: Network) -> None:
    """Refuse a key that is about the backbone's fibres, unless there are some and they carry key."""
    if strategy.relay is None or not strategy.relay.uses_backbone:
        raise SpecError(
            Fault(key, 'only key between pairs crosses a backbone. Set strategy.relay = "trusted", or remove this.')
        )
    if network.backbone is None:
        raise SpecError(Fault(key, "there is no backbone. Add topology.backbone, or remove this."))


def fibre_lengths(network: Network) -> Floats:
    """As given, or else a detour of the distance. NaN without either."""
    backbone, positions, lengths = (
        network.backbone or _NO_BACKBONE,
        network.station_positions,
        np.full(network.fibre_count, np.nan),
    )
    if positions is not None and network.fibre_count:
        lengths = GUIDED_DETOUR * distances(positions, positions, backbone.a, backbone.b)
    return lengths if backbone.length_m is None else np.where(np.isnan(backbone.length_m), lengths, backbone.length_m)


def passing_fibres(relay: Relay, network: Network, closed: Bools) -> Fibres | None:
    """The backbone, if the relay passes key on; less the fibres of the `closed` stations."""
    if not relay.uses_backbone:
        return None
    fibres = Fibres(backbone := network.backbone or _NO_BACKBONE, network.station_count)
    return fibres.only(~closed[backbone.a] & ~closed[backbone.b]) if closed.any() else fibres


def wire(
    relay: Relay, unit: RateUnit, medium: Medium, max_links: Ints, allowed: Bools, fibres: Fibres | None
) -> Wiring:
    """Every route over the allowed links."""
    network = medium.network
    assert network.pairs is not None
    pair, links = find_routes(network, allowed, fibres, partial(limits.check_link_count, mend=_FEWER_ROUTES))
    return Wiring(
        network=network,
        quality=medium.quality,
        max_links=max_links,
        pair=pair,
        links=links,
        route_quality=join(
            relay, unit, medium.equipment, network, medium.quality, links, network.pairs.min_fidelity[pair]
        ),
        fibres=fibres,
    )


def rewire(wiring: Wiring, strategy: Strategy, equipment: Equipment, network: Network, quality: LinkQuality) -> Wiring:
    """The same routes, where the links have another quality or the stations another capacity."""
    assert strategy.relay is not None
    needed = wiring.pairs.min_fidelity[wiring.pair]
    routes = join(strategy.relay, strategy.demand_in, equipment, network, quality, wiring.links, needed)
    return replace(wiring, network=network, quality=quality, route_quality=routes)


def join(
    relay: Relay,
    unit: RateUnit,
    equipment: Equipment,
    network: Network,
    quality: LinkQuality,
    links: Ints,
    needed: Floats,
) -> RouteQuality:
    """The relay's quality of the routes with these two links each, whose pairs need these fidelities."""
    counted = goal_in(unit, quality)
    junctions = Junctions(
        network=network,
        channel=equipment.channel,
        channels=equipment.channels if network.hardware else (),
        quality=quality,
        first=links[:, 0],
        second=links[:, 1],
        min_fidelity=needed,
        supply=network.capacity[network.link_station] * quality.success_probability * counted.worth,
        units=counted.units,
    )
    return checked(relay, lambda: relay.join(junctions), RouteQuality, records.route_faults, len(links))


def route_yields(wiring: Wiring, strategy: Strategy, medium: Medium) -> Floats:
    """What each route supplies in a medium, for each pair that its station sends."""
    changed = rewire(wiring, strategy, medium.equipment, medium.network, medium.quality)
    quality = changed.usable_quality
    return changed.by_station(quality.success_probability * goal_in(strategy.demand_in, quality).worth)
