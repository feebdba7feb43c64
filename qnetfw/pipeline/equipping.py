"""A topology's network with a link for each type of hardware."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qnetfw import limits
from qnetfw.components import Channel
from qnetfw.errors import Fault, SpecError, listed
from qnetfw.geography.distances import GUIDED_DETOUR
from qnetfw.inputs.amounts import amounts
from qnetfw.model.arrays import Bools, Floats, Ints, mask_of
from qnetfw.model.network import Network, Positions
from qnetfw.model.sight import Sight, Survey
from qnetfw.spec.hardware import Equipment, Hardware

_ENDS = "link_station", "link_user"
_FEWER_LINKS = "Each type of hardware has a link of its own. Give a type, or the topology, a lower max_distance_m."
_NO_TYPE = "has no link of any type of hardware: each is blocked, out of its range, or not to be had here."


@dataclass(frozen=True, eq=False)
class _OfType:
    """The `links` of a `network` that can be had in one type, and their lengths."""

    network: Network
    links: Ints
    length_m: Floats


def equip(network: Network, equipment: Equipment) -> Network:
    """The links of every type, one type after another, with their prices. A built network keeps its own links."""
    if network.hardware:
        return _priced(_with_known_types(network, equipment), equipment)
    if not equipment.hardware:
        return _candidates(network, equipment.channel, 0.0)
    types = [
        _of_type(network, *each, channel)
        for each, channel in zip(equipment.hardware.items(), equipment.channels, strict=True)
    ]
    counts = [len(each.links) for each in types]
    limits.check_link_count(sum(counts), _FEWER_LINKS)
    if all(each.network is network for each in types):
        typed = network.with_links(np.concatenate([each.links for each in types]))
    else:  # Only a links table has further columns, and then no link is blocked.
        station, user = (np.concatenate([getattr(each.network, end)[each.links] for each in types]) for end in _ENDS)
        typed = replace(network, link_station=station, link_user=user)
    lacking = np.flatnonzero(~mask_of(typed.link_user, network.user_count)).tolist()
    had_links = mask_of(network.link_user, network.user_count)
    reasons = {user: _NO_TYPE if had_links[user] else network.unlinked.get(user) for user in lacking}
    typed = replace(
        typed,
        distance_m=np.concatenate([each.length_m for each in types]),
        sight=None if network.sight is None else _joined_sight(network.sight, types),
        unlinked={user: reason for user, reason in reasons.items() if reason},
        hardware=tuple(equipment.hardware),
        link_hardware=np.repeat(np.arange(len(types)), counts),
    )
    return _priced(typed, equipment)


def _candidates(network: Network, channel: Channel, mast_m: float) -> Network:
    """The network with the links that a channel could have: a guided one needs no line of sight."""
    if network.sight is None or network.sight.relink is None or not (channel.guided or mast_m):
        return network
    relinked: Network = network.sight.relink(network, None if channel.guided else mast_m)
    return relinked


def _of_type(network: Network, name: str, hardware: Hardware, channel: Channel) -> _OfType:
    network = _candidates(network, channel, hardware.extra_mast_m)
    distance = _raised_distances(network, hardware.extra_mast_m)
    for key in ("max_distance_m", "cost_per_m", "extra_mast_m"):
        if getattr(hardware, key) and len(unknown := np.flatnonzero(np.isnan(distance))):
            cause = f"needs each link's distance, and {network.link_name(unknown[0])} has none."
            raise SpecError(Fault(f"hardware.{name}.{key}", f"{cause} Give distance_m, or positions for both ends."))
    farthest = min(network.max_distance_m, np.inf if hardware.max_distance_m is None else hardware.max_distance_m)
    is_on_offer = ~np.isnan(_user_costs(network, name, hardware))[network.link_user]
    links = np.flatnonzero(is_on_offer & ~(distance > farthest))
    return _OfType(network, links, distance[links] * (hardware.detour or (GUIDED_DETOUR if channel.guided else 1)))


def _raised_distances(network: Network, mast_m: float) -> Floats:
    """Between each link's ends, once the user's is raised. A site without a height has 0, as in the distances."""
    if not mast_m:
        return network.distance_m

    def heights(positions: Positions | None, sites: Ints) -> Floats:
        known = None if positions is None else positions.height_m
        return np.zeros(len(sites)) if known is None else np.nan_to_num(known[sites])

    rise = heights(network.user_positions, network.link_user) - heights(network.station_positions, network.link_station)
    return np.asarray(np.sqrt(np.maximum(network.distance_m**2 - rise**2, 0) + (rise + mast_m) ** 2))


def _user_costs(network: Network, name: str, hardware: Hardware) -> Floats:
    """NaN where the type is not to be had."""
    return amounts(hardware.cost, network, "user", f"hardware.{name}.cost", may_be_empty=True)


def _priced(network: Network, equipment: Equipment) -> Network:
    cost = np.zeros(network.link_count)
    for (name, hardware), links in zip(equipment.hardware.items(), network.links_by_type, strict=False):
        by_length = hardware.cost_per_m * np.nan_to_num(network.distance_m[links])
        cost[links] = np.nan_to_num(_user_costs(network, name, hardware))[network.link_user[links]] + by_length
    return replace(network, hardware_cost=cost)


def _with_known_types(network: Network, equipment: Equipment) -> Network:
    """An installed network's types, numbered as the spec has them. A link without one is of the first type."""
    names = list(equipment.hardware)
    assert network.link_hardware is not None
    if unknown := [name for name in network.hardware if name and name not in names]:
        mend = "Add those types, or leave [hardware] out to take the plan's own."
        raise SpecError(Fault("hardware", f"the installed network has links of {listed(unknown)}. {mend}"))
    if not names:
        return replace(network, hardware=(), link_hardware=None)
    numbers = np.array([names.index(name) if name else 0 for name in network.hardware])
    return replace(network, hardware=tuple(names), link_hardware=numbers[network.link_hardware])


def _joined_sight(sight: Sight, types: list[_OfType]) -> Sight:
    sights = [each.network.sight for each in types]
    clearance = [own.clearance_m[each.links] for own, each in zip(sights, types, strict=True) if own]
    survey = None if sight.survey is None else partial(_joined_survey, types)
    return replace(sight, clearance_m=np.concatenate(clearance), survey=survey, relink=None)


def _joined_survey(types: list[_OfType], chosen: Bools) -> Survey:
    parts, ends = [], np.cumsum([len(each.links) for each in types])
    for each, own in zip(types, np.split(chosen, ends[:-1]), strict=True):
        sight, count = each.network.sight, each.network.link_count
        found = Survey(np.full(count, np.nan), np.full(count, "", object), np.zeros(count, np.bool_))
        if sight is not None and sight.survey is not None and own.any():
            found = sight.survey(mask_of(each.links[own], count))
        parts.append([values[each.links] for values in vars(found).values()])
    return Survey(*map(np.concatenate, zip(*parts, strict=True)))
