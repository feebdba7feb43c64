"""Signs that a weather record holds several stations."""

import re
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from qnetfw.errors import counted, quoted
from qnetfw.inputs.tables.columns import simplified
from qnetfw.inputs.tables.table import Table
from qnetfw.inputs.weather.times import ABOUT_TIME, Times

_STATION = re.compile(r"(stations?|stn|site|sensor|airport|location|city)(id|name|code|number|no)?|icao|wban|usaf|name")
_CODE = re.compile(r"(?i)(^|[\W_]|st|icao)id$|(?-i:[a-z]Id$)|station[\W_]|icao|wmo|poste|call.?sign")
"""Such a column may as well hold the weather's code, which changes far less often from row to row."""
_MANY_REPEATS = 0.1
"""Fewer come from corrected reports, or from clocks that are set back."""


def station_notes(table: Table, times: Times | None) -> list[str]:
    """At most one note: on rows with the same time, or on a column that names several stations."""
    repeats = 0 if times is None else int(pd.Series(times).duplicated().sum())
    if times is not None and repeats:
        either = (
            "If the file has several stations, keep one with where; if the hour has its own column, list both in label."
        )
        mend = _telling_apart(table, times, repeats) or _naming(table, times) or either
        rows = counted(repeats, "row")
        return [f"{table.place}: repeated times: {rows} with the time of another, which they share. {mend}"]
    naming = _naming(table, times)
    return [f"{table.place}: all its rows were taken as one record. {naming}"] if naming else []


def _telling_apart(table: Table, times: Times, repeats: int) -> str | None:
    for heading, values in table.first_others() if repeats > _MANY_REPEATS * len(times) else ():
        tells_apart = pd.DataFrame({"time": times, "value": values}).duplicated().sum() < _MANY_REPEATS * repeats
        if tells_apart and len(pd.unique(values)) < len(times) and not ABOUT_TIME.search(heading):
            return _keeping_one(heading, values)
    return None


def _naming(table: Table, times: Times | None) -> str | None:
    """A station that was renamed or moved is still one: its periods do not overlap."""
    for heading, read in table.others.items():
        is_named = _STATION.fullmatch(simplified(heading))
        if not (is_named or (times is not None and _CODE.search(heading))):
            continue
        values = read()
        if not 1 < pd.Series(values).nunique() < len(values) or not (is_named or _take_turns(values, times)):
            continue
        if times is None or _overlap(pd.Series(times).groupby(values).agg(["min", "max"])):
            return _keeping_one(heading, values)
    return None


def _take_turns(values: NDArray[Any], times: Times | None) -> bool:
    if times is None or 2 * pd.Series(values).nunique() > len(values):
        return False
    codes = pd.factorize(values)[0][times.argsort(kind="stable")]
    return bool((codes[1:] != codes[:-1]).mean() > 0.5)


def _overlap(periods: pd.DataFrame) -> bool:
    ordered = periods.sort_values("min")
    return bool((ordered["min"].to_numpy()[1:] <= ordered["max"].to_numpy()[:-1]).any())


def _keeping_one(heading: str, values: NDArray[Any]) -> str:
    value = quoted(values[0]) if isinstance(values[0], str) else f"{values[0]:.15g}"
    return f"If these are several stations, keep one, as in where = {{ {quoted(heading)} = {value} }}."
