"""A network in its landscape: which links exist, and how far each clears what is beneath it."""

from dataclasses import replace

import numpy as np

from qnetfw.errors import counted, listed
from qnetfw.geography.beams import clearances
from qnetfw.model.arrays import Floats
from qnetfw.model.network import Network
from qnetfw.model.sight import Sight
from qnetfw.topologies.blockage import blocked_users
from qnetfw.topologies.landscape import ROUNDING_M, Landscape
from qnetfw.topologies.scenery import outlines, relief

_NAMED_LINKS = 3


def with_clear_links(network: Network, landscape: Landscape, range_m: float | None) -> Network:
    """The network of all pairs in range, less those that are blocked."""
    station, user, least = network.link_station, network.link_user, landscape.clearance_m - ROUNDING_M
    clearance = clearances(landscape.obstacles, landscape.beams(station, user), least)
    clear = clearance >= least
    note = f"{clear.sum():,} of {counted(len(clear), 'pair')} in range have a line of sight."
    if unknown := int((clearance == -np.inf).sum()):
        note += f" At least {unknown:,} of the others cross cells without data, which count as blocking."
    reasons = blocked_users(
        landscape, station, user, clear, network.station_ids, np.inf if range_m is None else range_m
    )
    return replace(
        network,
        link_station=station[clear],
        link_user=user[clear],
        distance_m=network.distance_m[clear],
        notes=(*network.notes, note),
        sight=_sight(landscape, clearance[clear]),
        unlinked={**network.unlinked, **reasons},
    )


def with_surveyed_links(network: Network, landscape: Landscape) -> Network:
    """The network with its links as given. A note names those that the landscape would block."""
    clearance = clearances(landscape.obstacles, landscape.beams(network.link_station, network.link_user))
    notes = network.notes
    if len(low := np.flatnonzero(clearance < landscape.clearance_m - ROUNDING_M)):
        names = listed([network.link_name(link) for link in low[:_NAMED_LINKS]])
        notes += (
            f"topology.links: kept as given, though {counted(len(low), 'link')} would be blocked, such as {names}.",
        )
    return replace(network, notes=notes, sight=_sight(landscape, clearance))


def _sight(landscape: Landscape, clearance: Floats) -> Sight:
    return Sight(clearance_m=clearance, outlines=outlines(landscape), relief=relief(landscape))
