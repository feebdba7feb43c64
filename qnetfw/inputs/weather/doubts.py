"""Signs that a record is not what it is read as: values that no weather has, or several stations."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qnetfw.errors import counted, figure, listed, quoted, shown
from qnetfw.inputs.tables.columns import Found, simplified
from qnetfw.inputs.tables.converting import missing_mend
from qnetfw.inputs.tables.table import Table
from qnetfw.inputs.weather.archives import GHCN_STATION, LCD, Archive
from qnetfw.inputs.weather.codes import are_codes
from qnetfw.inputs.weather.rain import RAIN
from qnetfw.inputs.weather.times import ABOUT_TIME, Times
from qnetfw.model.arrays import Floats

_BEYOND_WEATHER = {
    "channel.visibility_km": 400.0,
    "channel.rain_mm_per_h": 500.0,
    "channel.attenuation_db_per_km": 700.0,
    "channel.cn2": 1e-10,
}
"""Round figures above the clearest air, the heaviest hour of rain, the densest fog and the strongest turbulence."""

_NINES = re.compile(r"99+(\.9+)?|777\.7|888+(\.8+)?")
_APART = 2
"""A run of nines is a mark, even within the range of weather, if it is this many times any other value."""
_TEN_KM_OR_MORE = "9999", 0.001
"""No mark: so airports report a visibility in metres."""
_KM_PER_MILE, _MM_PER_INCH, _SAME_SCALE = 1.609344, 25.4, 0.01
_ROUNDED_SIXTEENTHS = 0.04
"""Of a mile, in which airports report: what rounding to a few metres leaves."""
_FOG_KM = 0.2
_LONG_RECORD = 24
_MARKS_SHOWN = 3

_STATION = re.compile(r"(stations?|stn|site|sensor|airport|location|city)(id|name|code|number|no)?|icao|wban|usaf|name")
_CODE = re.compile(r"(?i)(^|[\W_]|st|icao)id$|(?-i:[a-z]Id$)|station[\W_]|icao|wmo|poste|call.?sign")
"""Such a column may as well hold the weather's code, which changes far less often from row to row."""
_MANY_REPEATS = 0.1
"""Fewer come from corrected reports, or from clocks that are set back."""


def weather_problems(table: Table, key: str) -> list[str]:
    """No weather is negative, so such a value is most likely a mark."""
    if key not in _BEYOND_WEATHER:
        return []
    values, found = table.columns[key], table.found[key]

    def describe(row: int) -> str:
        mark = f"{values[row] / found.scale:.9g}"
        mend = f"If {mark} means unknown, set {missing_mend(table, mark)}."
        if key == RAIN:
            mend += f" If it means none or a trace, set {found.entry(replace=found.source.replace | {mark: 0})}."
        return f"{key}: is {shown(values[row])}; it must be at least 0. {mend}"

    return table.flag(values < 0, describe, kinds=values)


def weather_notes(table: Table, key: str, archive: Archive) -> list[str]:
    """Notes on the column that sets this key."""
    values, found = table.columns[key], table.found[key]
    if key not in _BEYOND_WEATHER or not len(values):
        return []
    scale = found.scale
    subject, unit = f"{table.place}: {found.column.called}", found.column.unit
    odd = values > _BEYOND_WEATHER[key]
    if not odd.any() and _is_lone_mark(values, scale):
        odd = values == values.max()
    if odd.any():
        written = [f"{value / scale:.9g}" for value in np.unique(values[odd])[::-1][: _MARKS_SHOWN + 1]]
        marks = written if len(written) <= _MARKS_SHOWN else list(filter(_NINES.fullmatch, written))
        mends = [f"If that means unknown, set {missing_mend(table, *marks)}."] if marks else []
        mends.append(f"If the column is not in {unit}, {_scale_mend(table, key)}.")
        extent = f"is up to {figure(values.max())} {unit} in {counted(odd.sum(), 'row')}"
        return [f"{subject} {extent}, which is not likely weather. {' '.join(mends)}"]
    if unit == "km" and len(values) >= _LONG_RECORD and values.max() < _FOG_KM:
        return [f"{subject} is never more than {figure(values.max())} km. Check its scale."]
    if unit == "km" and _names_no_unit(found):
        miles = found.entry(scale=_KM_PER_MILE)
        note = f"{subject} names no unit, and was read as km. If it is in miles, set {miles}; scale = 1 says km."
        coded = f" If it is the WMO's code, as VV is in SYNOP, set {found.entry(code='wmo')}."
        return [note + coded * bool(are_codes(values).all())]
    if cause := _why_metric(table, key, archive):
        return [
            f"{subject} was read with scale = {scale:.9g}, but {cause}. If it is metric, set {found.entry(scale=1)}."
        ]
    return []


def _why_metric(table: Table, key: str, archive: Archive) -> str | None:
    """A sign that a column which the spec scales from miles or inches is in km or mm already."""
    found = table.found[key]
    if not (found.source.states_scale and np.isclose(found.scale, (_KM_PER_MILE, _MM_PER_INCH), _SAME_SCALE).any()):
        return None
    written = table.columns[key] / found.scale
    in_own_steps, in_converted_steps = (
        np.isclose(sixteenths, sixteenths.round(), 0, _ROUNDED_SIXTEENTHS) & (sixteenths > 0.5)
        for sixteenths in (16 * written, 16 * written / _KM_PER_MILE)
    )
    if found.column.unit == "km" and (in_converted_steps & ~in_own_steps).mean() > 0.5:
        return f"values such as {written[in_converted_steps].max():.6g} are round numbers of miles, written in km"
    stations = table.others["STATION"]() if archive is LCD and "STATION" in table.others else np.empty(0)
    if len(stations) and GHCN_STATION.fullmatch(str(stations[0])):
        return "it is from LCD's second version, whose bulk files are metric"
    return None


def _names_no_unit(found: Found) -> bool:
    """Whoever gives a column's number has read the format's own description."""
    is_named = found.unit or found.doubt or isinstance(found.source.column, int)
    return not (is_named or found.source.states_scale or getattr(found.source, "code", None))


def _is_lone_mark(values: Floats, scale: float) -> bool:
    highest, others = values.max(), values[values < values.max()]
    written = f"{highest / scale:.9g}"
    return bool((written, scale) != _TEN_KM_OR_MORE and _NINES.fullmatch(written) and (highest > _APART * others).all())


def _scale_mend(table: Table, key: str) -> str:
    found = table.found[key]
    return f"give its scale: for metres, {found.entry(scale=0.001)}" if found.column.unit == "km" else "give its scale"


def station_notes(table: Table, times: Times | None) -> list[str]:
    """At most one note: on rows with the same time, or on a column that names several stations."""
    repeats = 0 if times is None else int(pd.Series(times).duplicated().sum())
    if times is not None and repeats:
        either = (
            "If the file has several stations, keep one with where; if the hour has its own column, list both in label."
        )
        mend = _naming(table, times) or _telling_apart(table, times, repeats) or either
        rows = counted(repeats, "row")
        return [f"{table.place}: repeated times: {rows} with the time of another, which they share. {mend}"]
    naming = _naming(table, times)
    return [f"{table.place}: all its rows were taken as one record. {naming}"] if naming else []


def _telling_apart(table: Table, times: Times, repeats: int) -> str | None:
    """Advice that names the columns in which rows of the same time differ."""
    apart = {
        heading: values
        for heading, values in (table.first_others() if repeats > _MANY_REPEATS * len(times) else ())
        if pd.DataFrame({"time": times, "value": values}).duplicated().sum() < _MANY_REPEATS * repeats
        if len(pd.unique(values)) < len(times) and not ABOUT_TIME.search(heading)
    }
    if len(apart) > 1:
        return f"They differ in {listed(list(apart))}. If these are several stations, keep one with where."
    return _keeping_one(*apart.popitem()) if apart else None


def _naming(table: Table, times: Times | None) -> str | None:
    """A station that was renamed or moved is still one: its periods do not overlap."""
    for heading, read in table.others.items():
        is_named = _STATION.fullmatch(simplified(heading))
        if not (is_named or (times is not None and _CODE.search(heading))):
            continue
        values = read()
        most = len(values) if times is not None and is_named else len(values) - 1  # One time may have them all.
        if not 1 < pd.Series(values).nunique() <= most or not (is_named or _take_turns(values, times)):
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
