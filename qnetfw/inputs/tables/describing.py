"""A table that has been read from a file, as a `Reading`."""

from collections.abc import Collection

import numpy as np

from qnetfw.errors import counted, figure, listed, shown
from qnetfw.inputs.readings import FieldReading, Reading
from qnetfw.inputs.tables.columns import Found
from qnetfw.inputs.tables.headers import Body
from qnetfw.inputs.tables.sheet import STORED
from qnetfw.inputs.tables.table import Table
from qnetfw.inputs.units import DEMAND

_TEXTS_SHOWN = 3
_DIGITS = 7
_AS_DEGREES = {"x_m": "longitude", "y_m": "latitude"}
"""What a system's x and y have become."""


def describe(table: Table, body: Body, used: Collection[int], numeric: Collection[int], wanted: list[str]) -> Reading:
    """`used` and `numeric` are positions in the header. `wanted` has the fields that the spec does not ignore."""
    named = {place: heading.strip().lstrip(STORED) for place, heading in enumerate(body.headings) if place not in used}
    left_over = {
        place: heading or f"column {place + 1}" for place, heading in named.items() if heading or place in numeric
    }
    return Reading(
        key=table.key,
        file=table.file or "",
        sheet=body.sheet.name,
        rows=counted(len(table), table.row_word if body.numbers is None else "cell")
        + " of a matrix" * (body.numbers is not None),
        fields=tuple(_field(table, name, found) for name, found in table.found.items()),
        left_over=tuple(dict.fromkeys(left_over.values())),
        with_numbers=frozenset(heading for place, heading in left_over.items() if place in numeric),
        lacking=frozenset(name for name in wanted if table.empty(name).all()),
        is_bare_path=table.is_bare_path,
    )


def _field(table: Table, name: str, found: Found) -> FieldReading:
    own = found.column.unit or ""
    if name not in table.columns and name in _AS_DEGREES:
        name, own = _AS_DEGREES[name], f"degrees, from {shown(table.crs)}"
    values = table.columns.get(name, np.empty(0))
    if found.column.text:
        return FieldReading(
            name, found.heading, "", listed(values[:_TEXTS_SHOWN].tolist()) + ", ..." * (len(values) > _TEXTS_SHOWN)
        )
    if own == DEMAND:
        own = table.demand_units or own
    scale, given = table.scales.get(name, 1), values[~np.isnan(values)]
    source = "" if found.unit is None or found.source.states_scale else f"{found.unit.spelt} "
    unit = own if scale == 1 else f"{own}, from {source}x {scale:.9g}".removeprefix(", ")
    ends = dict.fromkeys(figure(each, _DIGITS) for each in ((given.min(), given.max()) if len(given) else ()))
    empty = f"{len(values) - len(given):,} empty" * (len(given) < len(values))
    return FieldReading(name, found.heading, unit, ", ".join(filter(None, (" to ".join(ends), empty))))
