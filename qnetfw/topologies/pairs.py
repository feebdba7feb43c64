"""The `pairs` and `backbone` tables, and pairs that are drawn at random."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from qnetfw import limits
from qnetfw.errors import Fault, counted, shown
from qnetfw.geography.distances import links_within
from qnetfw.inputs.files import Files
from qnetfw.inputs.options import either
from qnetfw.inputs.tables.columns import Column
from qnetfw.inputs.tables.options import TableSource
from qnetfw.inputs.tables.reading import Layout, read_table
from qnetfw.inputs.tables.table import OtherColumns, Table
from qnetfw.inputs.units import DEMAND
from qnetfw.model.arrays import Ints, Texts
from qnetfw.plugin import Backbone, Network, Options, Pairs, Positions, SpecError
from qnetfw.topologies import sites
from qnetfw.topologies.quantities import Length, Range, draw

_Count = Annotated[int, Field(ge=1, le=limits.MAX_SITES)]
PairsSource = Annotated[
    _Count | TableSource, either(lambda value: _Count if isinstance(value, int | float) else TableSource)
]


def _end_columns(site: str) -> tuple[Column, Column]:
    first = Column("a", (f"{site}_a", f"{site}_1", "from", "source"), text=True)
    return first, Column("b", (f"{site}_b", f"{site}_2", "to", "target", "destination"), text=True)


PAIR_COLUMNS = (*_end_columns("user"), *sites.DEMAND_COLUMNS)
BACKBONE_COLUMNS = (
    *_end_columns("station"),
    Column("capacity", low=0, high=limits.MAX_RATE, unit=DEMAND),
    Column("length_m", low=0, high=limits.MAX_LENGTH_M, unit="m"),
)


class InRange(Options):
    """A fibre between every two stations in range."""

    max_distance_m: Length
    """The range."""
    capacity: Annotated[float, Field(ge=0, le=limits.MAX_RATE)] | None = None
    """Of each fibre. By default there is no limit."""


def _backbone_type(value: Any) -> Any:
    is_range = isinstance(value, dict) and "file" not in value and value.keys() & InRange.model_fields.keys()
    return InRange if is_range or isinstance(value, InRange) else TableSource


BackboneSource = Annotated[InRange | TableSource, either(_backbone_type)]


def backbone_in_range(source: InRange, stations: Positions | None) -> Backbone:
    """In the order of the stations."""
    if stations is None or np.isnan(np.asarray(stations.x_m if stations.latitude is None else stations.latitude)).any():
        cause = "needs every station's position. Give those, or list the fibres in a table."
        raise SpecError(Fault("topology.backbone.max_distance_m", cause))
    a, b, _ = links_within(stations, stations, source.max_distance_m, "Set a lower topology.backbone.max_distance_m.")
    capacity = np.inf if source.capacity is None else source.capacity
    return Backbone(a=a[a < b], b=b[a < b], capacity=np.full(np.count_nonzero(a < b), capacity))


def read_pairs(
    source: Any, ids: Texts, users: Table | None, files: Files, problems: list[str], notes: list[str]
) -> tuple[Pairs, Table] | None:
    """The pairs of a table, with NaN for the demands that it leaves out."""
    if (found := _read_ends("pairs", source, PAIR_COLUMNS, ids, users, files, problems, notes)) is None:
        return None
    table, rows, a, b = found
    if not len(rows) and not problems:
        problems.append(table.fault("has no rows; it needs at least one."))
    given = {name: table.numbers(name)[rows] for name in ("min_rate", "min_fidelity")}
    return Pairs(a=a, b=b, **given, data=OtherColumns(table, rows)), table


def read_backbone(
    source: Any, ids: Texts, stations: Table | None, files: Files, problems: list[str], notes: list[str]
) -> Backbone | None:
    """A fibre without a capacity has no limit."""
    if (found := _read_ends("backbone", source, BACKBONE_COLUMNS, ids, stations, files, problems, notes)) is None:
        return None
    table, rows, a, b = found
    capacity, length = np.nan_to_num(table.numbers("capacity")[rows], nan=np.inf), table.numbers("length_m")[rows]
    return Backbone(a=a, b=b, capacity=capacity, length_m=length, data=OtherColumns(table, rows))


def _read_ends(
    name: str,
    source: Any,
    columns: tuple[Column, ...],
    ids: Texts,
    owner: Table | None,
    files: Files,
    problems: list[str],
    notes: list[str],
) -> tuple[Table, Ints, Ints, Ints] | None:
    """The table, its rows whose sites were not left out, and their two ends."""
    try:
        table = read_table(source, Layout(f"topology.{name}", columns, limits.MAX_SITES, frozenset("ab")), files)
    except SpecError as error:
        problems += error.problems
        return None
    problems += table.problems
    notes += table.notes
    a, b = (sites.link_ends(table, end, ids, owner, problems) for end in "ab")
    known = (a >= 0) & (b >= 0)
    first = sites.first_occurrences(np.minimum(a, b) * len(ids) + np.maximum(a, b))
    problems += table.flag(known & (a == b), lambda row: f"joins {shown(ids[a[row]])} with itself. Name two sites.")
    problems += table.flag(
        known & (a != b) & (first != np.arange(len(table))),
        lambda row: (
            f"{shown(ids[a[row]])} and {shown(ids[b[row]])} are joined in {table.row_word} "
            f"{table.row_numbers[first[row]]} too. Keep one of the two; their order does not matter."
        ),
    )
    if orphans := int((~known).sum()):
        notes.append(f"{table.place}: left out {counted(orphans, 'row')} of the sites that were left out.")
    return table, np.flatnonzero(known), a[known], b[known]


def with_pairs(
    network: Network, source: Any, demands: tuple[float | Range, float | Range], rng: np.random.Generator
) -> Network:
    """With `source` random pairs if that is a count, and the pairs' missing demands filled in. Users then have none.

    The draws come from a stream of their own, so that a seed's sites stay as they are.
    """
    if source is None:
        return network
    (rng,) = rng.spawn(1)
    pairs = _drawn(source, network.user_count, rng) if isinstance(source, int) else network.pairs
    assert pairs is not None
    filled = [
        np.where(np.isnan(given), draw(quantity, len(given), rng), given)
        for given, quantity in zip((pairs.min_rate, pairs.min_fidelity), demands, strict=True)
    ]
    pairs = replace(pairs, min_rate=filled[0], min_fidelity=filled[1])
    return replace(network, pairs=pairs, min_rate=np.zeros(network.user_count))


def _drawn(count: int, users: int, rng: np.random.Generator) -> Pairs:
    if count > (possible := users * (users - 1) // 2):
        raise SpecError(f"topology.pairs: is {count:,}; {counted(users, 'user')} can form at most {possible:,}.")
    number = np.sort(rng.choice(possible, count, replace=False))
    before = np.arange(users) * (np.arange(users) - 1) // 2
    b = before.searchsorted(number, "right") - 1
    return Pairs(a=number - before[b], b=b, min_rate=np.full(count, np.nan), min_fidelity=np.full(count, np.nan))
