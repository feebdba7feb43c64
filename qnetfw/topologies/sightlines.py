"""A network in its landscape: which links exist, and how far each clears what is beneath it."""

from dataclasses import replace
from functools import partial

import numpy as np

from qnetfw.errors import counted, listed
from qnetfw.geography.beams import Beams, clearances, closest_of, highest_tops
from qnetfw.model.arrays import Bools, Floats
from qnetfw.model.network import Network
from qnetfw.model.sight import Sight, Survey
from qnetfw.topologies.blockage import blocked_users, taller_masts
from qnetfw.topologies.landscape import ROUNDING_M, Landscape
from qnetfw.topologies.scenery import outlines, relief

_NAMED_LINKS = 3


def with_clear_links(network: Network, landscape: Landscape, range_m: float | None) -> Network:
    """The network of all pairs in range, less those that are blocked."""
    station, user, least = network.link_station, network.link_user, landscape.clearance_m - ROUNDING_M
    clearance = clearances(landscape.obstacles, landscape.beams(station, user), least, landscape.height_error_m)
    clear = clearance >= least
    note = f"{clear.sum():,} of {counted(len(clear), 'possible link')} in range have a line of sight."
    if unknown := int((clearance == -np.inf).sum()):
        note += f" At least {unknown:,} of the others cross cells without data, which count as blocking."
    range_m = np.inf if range_m is None else range_m
    reasons = blocked_users(landscape, station, user, clear, network.station_ids, range_m)
    masts = partial(taller_masts, landscape, landscape.beams(station[~clear], user[~clear]), range_m)
    sight = _sight(landscape, landscape.beams(station[clear], user[clear]), clearance[clear])
    return replace(
        network.with_links(np.flatnonzero(clear)),
        link_data=network.link_data,
        notes=(*network.notes, note),
        sight=replace(sight, relink=partial(_relinked, network, landscape, sight), masts=masts),
        unlinked={**network.unlinked, **reasons},
    )


def _relinked(in_range: Network, landscape: Landscape, sight: Sight, network: Network, mast_m: float | None) -> Network:
    """A network with those of the links in range that a taller mast would clear; or for None, with all of them."""
    station, user, least = in_range.link_station, in_range.link_user, landscape.clearance_m - ROUNDING_M
    if mast_m is None:
        clear, sight = np.ones(len(user), np.bool_), replace(sight, clearance_m=np.full(len(user), np.nan), survey=None)
        network = replace(network, unlinked=in_range.unlinked)
    else:
        raised = replace(landscape, users=landscape.users + np.array([0, 0, mast_m]))
        clearance = clearances(raised.obstacles, raised.beams(station, user), least, raised.height_error_m)
        clear = clearance >= least
        sight = _sight(raised, raised.beams(station[clear], user[clear]), clearance[clear])
    ends = {"link_station": station[clear], "link_user": user[clear], "distance_m": in_range.distance_m[clear]}
    return replace(network, **ends, sight=sight)  # type: ignore[arg-type]


def with_surveyed_links(network: Network, landscape: Landscape) -> Network:
    """The network with its links as given. A note names those that the landscape would block."""
    beams = landscape.beams(network.link_station, network.link_user)
    clearance = clearances(landscape.obstacles, beams, added=landscape.height_error_m)
    notes = network.notes
    if len(low := np.flatnonzero(clearance < landscape.clearance_m - ROUNDING_M)):
        names = listed([network.link_name(link) for link in low[:_NAMED_LINKS]])
        notes += (
            f"topology.links: kept as given, though {counted(len(low), 'link')} would be blocked, such as {names}.",
        )
    return replace(network, notes=notes, sight=_sight(landscape, beams, clearance))


def _sight(landscape: Landscape, beams: Beams, clearance: Floats) -> Sight:
    """A link's own clearance is above the heights as they are given, without their errors."""
    has_assumed = landscape.buildings is not None and landscape.buildings.assumed.any()
    return Sight(
        clearance_m=clearance if landscape.height_error_m is None else clearances(landscape.obstacles, beams),
        outlines=outlines(landscape),
        relief=relief(landscape),
        survey=partial(_survey, landscape, beams) if has_assumed else None,
    )


def _survey(landscape: Landscape, every: Beams, chosen: Bools) -> Survey:
    buildings, beams = landscape.buildings, landscape.beams(every.station[chosen], every.user[chosen])
    assert buildings is not None
    assumed, names = np.append(buildings.assumed, False), np.append(buildings.names, "")
    clearance, building = np.full(len(chosen), np.nan), np.full(len(chosen), "", object)
    clearance[chosen], closest = closest_of(landscape.obstacles, beams, buildings.assumed)
    building[chosen] = names[closest]
    station, user = (
        assumed[highest_tops(landscape.obstacles, sites[:, :2])[1]] for sites in (beams.stations, beams.users)
    )
    return Survey(clearance, building, chosen & (station[every.station] | user[every.user]))
