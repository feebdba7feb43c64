"""Units that a file gives beside its values, and not in their heading: in a column of units, or in a title."""

import re
from collections.abc import Iterator

import numpy as np

from qnetfw.errors import listed, shown
from qnetfw.inputs.tables.collecting import Collected
from qnetfw.inputs.tables.columns import Found, simplified
from qnetfw.inputs.tables.headers import Body
from qnetfw.inputs.tables.table import Table
from qnetfw.inputs.units import rate_named_in, stated_unit

_UNIT_HEADING = re.compile(r"(?i)(.*?)[\W_]*(?:units?|uom)")
_MOST_UNITS = 20


def unit_columns(body: Body) -> dict[int, str]:
    """By position, those headed such as "unit" or "capacity_unit"; and the start of the heading that each is about."""
    matches = {place: _UNIT_HEADING.fullmatch(heading.strip()) for place, heading in enumerate(body.headings)}
    return {place: simplified(match[1]) for place, match in matches.items() if match}


def check_units_beside(table: Table, body: Body, collected: Collected) -> None:
    """Refuse a field whose column of units names another than its own. A title's unit only gets a note."""
    for found in table.found.values():
        if found.column.text or found.unit is not None or found.source.states_scale:
            continue
        table.problems += _other_units(table, found, body, collected)
        texts = (*body.titles, *body.about.values())
        if unit := next(filter(None, (rate_named_in(text, found.column.unit) for text in texts)), None):
            mend = table.mend(found.entry(scale=unit.factor))
            subject = f"the column {shown(found.heading)} was read as it is"
            table.note(
                f"{subject}, though the file speaks of {unit.spelt.removeprefix('in ')}. If it is in that, set {mend}."
            )


def _other_units(table: Table, found: Found, body: Body, collected: Collected) -> Iterator[str]:
    for place, subject in unit_columns(body).items():
        if not simplified(found.heading).startswith(subject):
            continue
        texts = np.unique(collected.cells[place])[:_MOST_UNITS].tolist()
        units = list(filter(None, (stated_unit(text, found.column.unit) for text in texts)))
        if all(unit.factor == 1 for unit in units):
            continue
        names = listed([unit.spelt for unit in units])
        mend = "Write each unit in its value's cell, or convert them."
        if len({unit.factor for unit in units}) == 1:
            mend = f"Set {table.mend(found.entry(scale=units[0].factor))}."
        yield table.fault(f"the column {shown(body.headings[place])} gives {shown(found.heading)} in {names}. {mend}")
