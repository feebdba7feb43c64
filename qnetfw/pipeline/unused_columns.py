"""Notes on the tables in which a default stands in for a field, while a column of numbers is not used."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from qnetfw.components import Topology
from qnetfw.errors import figure, listed, nearest, quoted, shown
from qnetfw.geography.distances import GUIDED_DETOUR
from qnetfw.inputs.amounts import FromColumn
from qnetfw.inputs.files import Files
from qnetfw.inputs.readings import Reading, spelt_keys
from qnetfw.inputs.tables.columns import spelt_columns
from qnetfw.inputs.tables.table import OtherColumns
from qnetfw.model.network import Network, SomeLinks
from qnetfw.spec.models import Strategy

_HEADINGS_SHOWN = 6
_COSTS = "strategy.costs."
_PRICE = re.compile("(?i)cost|price")


@dataclass(frozen=True)
class _Default:
    """What stands in for a table's field, or for a key of `strategy.costs` that could name a column of it."""

    name: str
    words: str

    @property
    def is_price(self) -> bool:
        return "cost" in self.name

    def mend(self, reading: Reading, heading: str) -> str:
        if self.is_price:
            return f"{self.name} = {{ column = {quoted(heading)} }}"
        number = re.fullmatch(r"column (\d+)", heading)  # So a column without a heading is listed.
        return spelt_keys(
            (spelt_columns(self.name, int(number[1]) if number else heading),),
            reading.file if reading.is_bare_path else None,
        )


_TYPE_COST = _Default("hardware.NAME.cost", "the same for each user")


def unused_headings(reading: Reading, network: Network | None, files: Files) -> list[str]:
    """The columns of a table that are no field, that the spec does not name, and that no component has asked for."""
    used = {each.heading.casefold() for each in files.named_columns if each.table == reading.key}
    if network is not None:
        links = network.link_data.columns if isinstance(network.link_data, SomeLinks) else network.link_data
        data = {"stations": network.station_data, "users": network.user_data, "links": links}
        data |= {"backbone": network.fibre_data, "pairs": {} if network.pairs is None else network.pairs.data}
        if isinstance(own := data.get(reading.key.removeprefix("topology.")), OtherColumns):
            used |= {heading.casefold() for heading in own.used}
    return [heading for heading in reading.left_over if heading.casefold() not in used]


def unused_column_notes(topology: Topology, strategy: Strategy, network: Network, files: Files) -> list[str]:
    """At most one for each table. It names the columns, the defaults, and the key that would use a column."""
    notes = []
    for reading in files.readings.values():
        headings = [each for each in unused_headings(reading, network, files) if each in reading.with_numbers]
        defaults = [
            each for each in _field_defaults(reading.key, topology, strategy, network) if each.name in reading.lacking
        ]
        defaults += _cost_defaults(reading.key, strategy)
        defaults += [_TYPE_COST] * (reading.key == "topology.users" and bool(network.hardware))
        if not any(each.is_price for each in defaults):
            headings = [each for each in headings if not _PRICE.search(each)]
        if not any(map(_PRICE.search, headings)):
            defaults = [each for each in defaults if each is not _TYPE_COST]
        if headings and defaults:
            columns = "the column {} was" if len(headings) == 1 else "the columns {} were"
            unused = columns.format(listed(list(map(shown, headings)), _HEADINGS_SHOWN))
            standing = "; ".join(f"{each.name} is {each.words}" for each in defaults)
            mend = _mend(reading, defaults, headings)
            notes.append(
                f"{reading.place}: {unused} not used, while {standing}. To use a column, name it, as in {mend}."
            )
    return notes


def _mend(reading: Reading, defaults: list[_Default], headings: list[str]) -> str:
    """For the default that a heading is spelt like; or else for the first, with a heading if there is just one."""
    for default in defaults:
        if heading := nearest("cost" if default.is_price else default.name, headings):
            return default.mend(reading, heading)
    return defaults[0].mend(reading, headings[0] if len(headings) == 1 else "...")


def _field_defaults(table: str, topology: Topology, strategy: Strategy, network: Network) -> Iterator[_Default]:
    """Those that would count, the weightiest first."""

    def from_topology(name: str) -> _Default:
        is_given = getattr(topology, name, None) is not None
        return _Default(name, f"that of topology.{name}" if is_given else "drawn from the paper's range")

    if table == "topology.stations":
        yield from_topology("capacity")
    if table == ("topology.users" if network.pairs is None else "topology.pairs"):
        yield from_topology("min_rate")
    if table in ("topology.users", "topology.pairs"):
        yield from_topology("min_fidelity")
    if table in ("topology.stations", "topology.users") and network.station_positions is not None:
        yield _Default("height_m", "0" if network.sight is None else "that of a mast on what is beneath")
    if table == "topology.links" and network.station_positions is not None:
        yield _Default("distance_m", "that between the positions")
    if table == "topology.backbone":
        yield _Default("capacity", "without a limit")
        if strategy.costs.backbone_per_m:
            yield _Default("length_m", f"that of its line, or {GUIDED_DETOUR:g} times the distance")


def _cost_defaults(table: str, strategy: Strategy) -> list[_Default]:
    name = {"topology.stations": "station", "topology.links": "link", "topology.backbone": "backbone"}.get(table)
    has_budget = any(rule.kind == "budget" for rule in strategy.rules.values())
    if name is None or not (
        strategy.objective.form == "cost" or has_budget or strategy.costs.model_fields_set - {"currency"}
    ):
        return []
    cost = getattr(strategy.costs, name)
    return [] if isinstance(cost, FromColumn) else [_Default(_COSTS + name, f"{figure(cost or 0)} for each")]
