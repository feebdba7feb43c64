"""Values in a record that no weather has."""

import re

import numpy as np

from qnetfw.errors import counted, figure, shown
from qnetfw.inputs.tables.converting import missing_mend
from qnetfw.inputs.tables.table import Table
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
_FOG_KM = 0.2
_LONG_RECORD = 24
_MARKS_SHOWN = 3


def weather_problems(table: Table, key: str) -> list[str]:
    """No weather is negative, so such a value is most likely a mark."""
    if key not in _BEYOND_WEATHER:
        return []
    values, scale = table.columns[key], table.found[key].scale

    def describe(row: int) -> str:
        mark = f"{values[row] / scale:.9g}"
        mend = f"If {mark} means unknown, set {missing_mend(table, mark)}."
        return f"{key}: is {shown(values[row])}; it must be at least 0. {mend}"

    return table.flag(values < 0, describe, kinds=values)


def weather_notes(table: Table, key: str) -> list[str]:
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
    return []


def _is_lone_mark(values: Floats, scale: float) -> bool:
    highest, others = values.max(), values[values < values.max()]
    written = f"{highest / scale:.9g}"
    return bool((written, scale) != _TEN_KM_OR_MORE and _NINES.fullmatch(written) and (highest > _APART * others).all())


def _scale_mend(table: Table, key: str) -> str:
    found = table.found[key]
    return f"give its scale: for metres, {found.entry(scale=0.001)}" if found.column.unit == "km" else "give its scale"
