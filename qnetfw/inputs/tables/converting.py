"""Cells to checked values in the fields' own units."""

import math
import re
from functools import partial

import numpy as np

from qnetfw.errors import quoted, shown
from qnetfw.geography.frames import CRS_EXAMPLE
from qnetfw.inputs.tables.angles import read_angle
from qnetfw.inputs.tables.cells import Cells, Numbers, each_distinct, point_is_assumed, read_numbers
from qnetfw.inputs.tables.columns import Found
from qnetfw.inputs.tables.sheet import NEVER_COMPUTED, STORED, UNCOMPUTED
from qnetfw.inputs.tables.table import Table
from qnetfw.inputs.units import DEMAND, PAIR_RATE, Unit, counted_in, is_factor, is_per_length, spelt_unit
from qnetfw.model.arrays import Floats

_LONGEST_TEXT = 250
_WITH_UNIT = re.compile(r"([+-]?(?:\d+|0?\.\d+|\d+\.(?:\d{1,2}|\d{4,})))\s*([^\d\s.,].{0,20})")
"""Not 1.200 m or 1,200 m, which can be read two ways."""
_FLAGGED = re.compile(r"([^\d.,+(−－–-]{0,2}?)\s*[+-]?\d*[.,]?\d+\s*([^\d.,)-]{0,2})")
"""A number with a flag. Brackets and dashes are none, since they may be its sign."""
_MISSING_MARK = re.compile(r"-?([89])\1+([.,]\d+)?|-9\d{2,}|-\d([.,]0+)?|-?3276[78]")
_SAYS_SOMETHING = re.compile(r"\d|[^\W\d]{2}")
_UNKNOWN = re.compile(r"(?i)\W*(nan?|n\W[ad]|nd|mm|x+|null|none|miss\w*|unk\w*|no ?data|tb[cd]|#.*|[+-]?inf\w*)\W*")
_SAME_SCALE = 0.01
_DEGREES = ("°N", "°E")
_AMOUNTS = ("mm/h", PAIR_RATE, DEMAND)


def numbers_of(table: Table, cells: dict[str, Cells], delimiter: str | None, decimal: str | None) -> dict[str, Numbers]:
    """The numeric columns as they are written, before any scale."""
    return read_numbers(_with_largest(table, cells), delimiter, decimal)


def _with_largest(table: Table, cells: dict[str, Cells]) -> dict[str, tuple[Cells, float]]:
    numeric = {name: table.found[name] for name in cells if not table.found[name].column.text}
    return {name: (cells[name], each.column.high / (abs(each.scale) or 1)) for name, each in numeric.items()}


def convert(
    table: Table, cells: dict[str, Cells], delimiter: str | None, decimal: str | None, others: dict[str, Cells]
) -> None:
    """Fill the table's columns, and add the problems of their cells. The `others`, such as prices, only get notes."""
    numbers = numbers_of(table, cells, delimiter, decimal)
    every = _with_largest(table, cells) | {f".{heading}": (own, math.inf) for heading, own in others.items()}
    for heading in filter(is_per_length, others):
        table.note(f"each value of the column {shown(heading)} counts for its whole row, and not for each length.")
    if decimal is None and (assumed := point_is_assumed(every, delimiter)):
        mend = table.mend('decimal = ","')
        table.note(f"numbers such as {assumed} were read with a decimal point. If it parts thousands, set {mend}.")
    for name, given in cells.items():
        texts = np.strings.lstrip(given, STORED)
        uncomputed = np.strings.startswith(texts, UNCOMPUTED)
        table.problems += table.flag(uncomputed, partial(_uncomputed, table.found[name], texts))
        if table.found[name].column.text:
            _fill_text(table, name, texts)
        else:
            table.unreadable[name] = uncomputed | table.unreadable.get(name, False)
            _fill_numbers(table, name, texts, numbers[name])


def _uncomputed(found: Found, texts: Cells, row: int) -> str:
    return f"{found.column.called} is {shown(texts[row][1:])}, {NEVER_COMPUTED}"


def _fill_text(table: Table, name: str, texts: Cells) -> None:
    column = table.found[name].column
    long = np.strings.str_len(texts) > _LONGEST_TEXT
    table.problems += table.flag(long, lambda _: f"{column.called} is longer than {_LONGEST_TEXT} characters.")
    table.columns[name] = texts
    if table.found[name].source.scale != 1:
        table.note(f"the scale of {column.called} has no effect, since it is text.")


def _fill_numbers(table: Table, name: str, texts: Cells, numbers: Numbers) -> None:
    found, column = table.found[name], table.found[name].column
    worded = np.isnan(numbers.values) & ~numbers.missing & ~numbers.ambiguous & ~table.unreadable[name]
    values = numbers.values.copy()
    values[worded] = each_distinct(partial(_worded_value, column.unit), texts[worded])
    if column.unit == DEMAND:
        _settle_demand_unit(table, found, texts[worded])
    scaled = ~worded
    if column.unit in _DEGREES and found.scale == -1:  # It gives the sign, unless a hemisphere does.
        scaled[worded] = each_distinct(lambda text: read_angle(text).axis is None, texts[worded], bool)
    scale = table.scales[name] = _scale(table, found, values[scaled])
    with np.errstate(over="ignore", invalid="ignore"):
        values[scaled] *= scale
    unread = ~np.isfinite(values) & ~numbers.missing & ~table.unreadable[name]
    outside = ~unread & ((values < column.low) | (values > column.high))
    marks = " or ".join(table.mend(f'decimal = "{mark}"') for mark in ",.")
    times = "" if scale == 1 else f"times {scale:.9g}, "

    def two_ways(row: int) -> str:
        return f"{column.called} is {texts[row]}, which can be read two ways. Set {marks}."

    def no_number(row: int) -> str:
        return (
            f"{column.called} is {shown(texts[row])}; it must be a finite number.{_text_mend(table, found, texts[row])}"
        )

    def out_of_range(row: int) -> str:
        return (
            f"{column.called} is {texts[row]}; {times}it must be {column.rule}.{_range_mend(table, name, texts[row])}"
        )

    table.problems += [
        *table.flag(numbers.ambiguous, two_ways),
        *table.flag(unread & ~numbers.ambiguous, no_number, kinds=texts),
        *table.flag(outside, out_of_range, kinds=texts),
    ]
    table.unreadable[name] |= unread | outside
    if unread.any():
        table.unread[name] = np.where(unread, texts, "")
    table.columns[name] = np.where(table.unreadable[name], np.nan, values)


def _settle_demand_unit(table: Table, found: Found, worded: Cells) -> None:
    """Record whether the heading and the cells count pairs or bits. They must agree."""
    units = found.unit, *(_cell_unit(DEMAND, text) for text in set(worded.tolist()))
    counted = sorted(filter(None, set(map(counted_in, units))))
    if len(counted) > 1:
        table.problems.append(table.fault(f"{found.column.called} has both {' and '.join(counted)}. Use one of them."))
    table.demand_units = next(iter(counted), None)


def _scale(table: Table, found: Found, values: Floats) -> float:
    """The factor for a column. A unit that is converted, or that the spec's scale does not fit, gets a note."""
    unit, scale = found.unit, found.scale
    if not np.isnan(values).all():
        _report_doubt(table, found)
    if unit is None:
        return scale
    subject = f"the column {shown(found.heading)} is in {unit.spelt}"
    if found.source.states_scale:
        if not math.isclose(scale, unit.factor, rel_tol=_SAME_SCALE):
            misfit = f"{subject}, for which scale would be {unit.factor:.9g}; but it is {scale:.9g}."
            if found.is_declared and is_factor(scale, found.column.unit):
                table.problems.append(table.fault(f"{misfit} Remove scale."))
            else:
                table.note(misfit)
        return scale
    are_shares = found.column.unit == "share" and not (values > 1).any()
    are_signed = unit.factor < 0 and (values < 0).any()
    if are_shares or are_signed:
        mend = table.mend(found.entry(scale=unit.factor))
        table.note(
            f"{subject}, but its values look converted, and were taken as they are. If they are not, set {mend}."
        )
        return 1
    if scale != 1:
        table.note(f"{subject}, so it was read with scale = {scale:.9g}.")
    return scale


def _report_doubt(table: Table, found: Found) -> None:
    """Refuse a unit that does not convert, and note words that may be one."""
    if (doubt := found.doubt) is None:
        return
    subject, own = f"the column {shown(found.heading)}", found.column.unit
    mend = table.mend(found.entry(scale=doubt.factor or "..."))
    if doubt.is_unit:
        cause = f"{subject} is in {shown(doubt.spelt)}, which qnetfw cannot convert to {own}."
        table.problems.append(table.fault(f"{cause} Give the factor that does, as in {mend}."))
    elif doubt.factor is None:
        table.note(f"{subject} was read in {own}. If {shown(doubt.spelt)} means another unit, set {mend}.")
    else:
        table.note(f"{subject} was read as it is. If it is in {doubt.spelt}, set {mend}.")


def _cell_unit(own_unit: str | None, text: str) -> Unit | None:
    written = _WITH_UNIT.fullmatch(text)
    return spelt_unit(written[2], own_unit) if written and written[2] != "M" else None


def _worded_value(own_unit: str | None, text: str) -> float:
    """A cell that states its own unit, to which no scale applies: an angle, or such as "0.9 km"."""
    if own_unit in _DEGREES:
        angle = read_angle(text)
        return angle.degrees if angle.axis in (None, own_unit) else math.nan
    written, unit = _WITH_UNIT.fullmatch(text), _cell_unit(own_unit, text)
    return float(written[1]) * unit.factor if written and unit else math.nan


def missing_mend(table: Table, *marks: str) -> str:
    """The keys that leave out the rows with these marks."""
    return table.mend(f"missing = [{', '.join(map(quoted, (*table.missing, *marks)))}]", 'gaps = "skip"')


def _text_mend(table: Table, found: Found, text: str) -> str:
    if table.file is None or len(text) > 30:
        return ""
    if found.column.unit in _DEGREES and any(map(str.isdigit, text)):
        return " As degrees, minutes and seconds, write it like 50°30'15\"N or 8°05'00\"W."
    flagged = _FLAGGED.fullmatch(text)
    if flagged and (flags := flagged[1] + flagged[2]):
        entry = found.entry(strip=found.source.strip + flags)
        return f" If {flags} is a flag, and no unit or factor, set {table.mend(entry)}."
    mend = f" If it means unknown, set {missing_mend(table, text)}."
    if _SAYS_SOMETHING.search(text) and not _UNKNOWN.fullmatch(text):
        entry = table.mend(found.entry(replace=found.source.replace | {text: "..."}))
        return f" Give the number that it stands for, as in {entry}. Only if it says nothing, list it in missing."
    if found.column.unit in _AMOUNTS:
        return f"{mend} If it means none, set {table.mend(found.entry(replace=found.source.replace | {text: 0}))}."
    return f"{mend} If it stands for a number, give that in the column's replace."


def _range_mend(table: Table, name: str, text: str) -> str:
    if table.file is not None and _MISSING_MARK.fullmatch(text):
        return f" If it means unknown, set {missing_mend(table, text)}."
    pair = [table.found.get(each) for each in ("longitude", "latitude")]
    if table.file is not None and table.found[name] in pair and re.match(r"-?\d{4}", text):
        if table.row_word == "feature":
            return f" If the file is in a map's system, give its code, as in {table.mend(CRS_EXAMPLE)}."
        east, north = (quoted(each.heading if each else "...") for each in pair)
        mend = table.mend(f"columns = {{ x_m = {east}, y_m = {north} }}")
        return f" If these are a map's x and y, set {mend}, and give its system by crs."
    return " Are latitude and longitude swapped?" if name == "latitude" else ""
