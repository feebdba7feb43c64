"""A network, and what a channel makes of its links."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from qnetfw.checks import records
from qnetfw.components import Channel, Snapshot, Topology
from qnetfw.errors import SpecError, counted
from qnetfw.inputs.axis import Axis
from qnetfw.inputs.files import Files
from qnetfw.inputs.rate_units import RateUnit, goal_in
from qnetfw.model.arrays import Floats, Ints, group_sum
from qnetfw.model.climate import Climate
from qnetfw.model.network import LinkQuality, Network
from qnetfw.model.record import Record
from qnetfw.model.wiring import pure_links
from qnetfw.pipeline.calls import checked
from qnetfw.spec.conditions import condition_name
from qnetfw.spec.hardware import Equipment


class Medium:
    """Equipment on a network that is `equip`ped with it, through some conditions.

    Runs that differ only in their strategy share one.
    """

    def __init__(self, equipment: Equipment, network: Network, conditions: Axis | None = None) -> None:
        self.equipment, self.network, self.conditions = equipment, network, conditions
        self.quality = _of_every_type(equipment, network, lambda channel, own, _: evaluate_links(channel, own))
        self._link_climates: dict[RateUnit, Climate | None] = {}

    def climate(self, count: int, yields: Callable[["Medium"], Floats]) -> Climate | None:
        """Of `count` links or routes. The channel is evaluated in a condition when that is first needed."""
        if (conditions := self.conditions) is None:
            return None
        changed, network = self.equipment.changed, self.network

        def yields_in(condition: int) -> Floats:
            return yields(Medium(changed(conditions.settings[condition]), network))

        hours = group_sum(conditions.setting_of, conditions.hours, len(conditions.settings))
        record = Record(conditions.setting_of, conditions.hours, conditions.order)
        return Climate(hours, count, yields_in, partial(condition_name, conditions), record)

    def link_climate(self, unit: RateUnit) -> Climate | None:
        """What the links supply to their own users."""

        def yields(medium: Medium) -> Floats:
            quality = medium.quality
            return quality.success_probability * goal_in(unit, quality).worth * pure_links(medium.network, quality)

        if unit not in self._link_climates:
            self._link_climates[unit] = self.climate(self.network.link_count, yields)
        return self._link_climates[unit]


def draw_network(topology: Topology, seed: int, snapshot: int, files: Files) -> Network:
    """The network, which depends only on these arguments."""
    draw = Snapshot(index=snapshot, rng=np.random.default_rng([snapshot, seed]), files=files)
    return checked(topology, lambda: topology.build(draw), Network, records.network_faults)


def check_needs(channel: Channel, network: Network) -> None:
    """Refuse a network that lacks link data which the channel needs."""
    problems = []
    for name in channel.needs if network.link_count else ():
        values, column = getattr(network, name), name.removeprefix("measured_")
        lacking = np.arange(network.link_count) if values is None else np.flatnonzero(np.isnan(values))
        if len(lacking):
            which = network.link_name(lacking[0]) + (
                f" and {counted(len(lacking) - 1, 'more link')}" * (len(lacking) > 1)
            )
            mend = ", or give positions for both ends" if name == "distance_m" else ""
            problems.append(
                f"topology.links: {column} is missing for {which}; the channel {channel.kind} needs it. "
                f"Add it to the links of an explicit topology{mend}."
            )
    if problems:
        raise SpecError(problems)


def evaluate_links(channel: Channel, network: Network) -> LinkQuality:
    """The channel's link qualities."""
    check_needs(channel, network)
    if not network.link_count:
        return LinkQuality(success_probability=np.empty(0), fidelity=np.empty(0))
    return checked(channel, lambda: channel.evaluate(network), LinkQuality, records.quality_faults, network)


def fade_links(channel: Channel, network: Network, further_db: Floats) -> LinkQuality:
    """The channel's link qualities with more loss."""
    return checked(channel, lambda: channel.faded(network, further_db), LinkQuality, records.quality_faults, network)


def fade_every_type(equipment: Equipment, network: Network, further_db: Floats) -> LinkQuality:
    """`fade_links`, with each link in its own type's channel."""
    return _of_every_type(equipment, network, lambda channel, own, links: fade_links(channel, own, further_db[links]))


def by_type(equipment: Equipment, network: Network) -> Iterator[tuple[Channel, Network, Ints]]:
    """Each type's channel, a network with only its links, and where those stand among all. A channel sees no other."""
    if not network.hardware:
        yield equipment.channel, network, np.arange(network.link_count)
    for channel, links in zip(equipment.channels, network.links_by_type, strict=False):
        if len(links):
            yield channel, replace(network.with_links(links), hardware=(), link_hardware=None), links


def _of_every_type(
    equipment: Equipment, network: Network, ask: Callable[[Channel, Network, Ints], LinkQuality]
) -> LinkQuality:
    """What the types' channels say, joined. A detail is NaN on the links whose channel lacks it."""
    answers = [(ask(*each), each[-1]) for each in by_type(equipment, network)]
    if not network.hardware:
        return answers[0][0]
    (probability, fidelity), details = np.empty((2, network.link_count)), dict[str, Floats]()
    for quality, links in answers:
        probability[links], fidelity[links] = quality.success_probability, quality.fidelity
        for name, values in quality.details.items():
            details.setdefault(name, np.full(network.link_count, np.nan))[links] = values
    notes = tuple(dict.fromkeys(note for quality, _ in answers for note in quality.notes))
    return LinkQuality(success_probability=probability, fidelity=fidelity, notes=notes, details=details)
