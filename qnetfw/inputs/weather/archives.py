"""Archives whose own documentation says what their marks and their columns mean."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from qnetfw.inputs.tables.layout import Implied
from qnetfw.inputs.weather.sensor_limits import VISIBILITY

_FORECAST_OR_REMARK = " BECMG", " TEMPO", " PROB", " FM", " INTER", " RMK"
CAVOK = tuple(Implied(VISIBILITY, heading, "CAVOK", "10 km", _FORECAST_OR_REMARK) for heading in ("REM", "metar"))
"""An airport's report has this word in place of a visibility of 10 km or more. LCD and ASOS quote the report."""
GHCN_STATION = re.compile(r"[A-Z]{2}[A-Z\d]{9}")
"""The second version of LCD names its stations so, and the first by digits alone."""


@dataclass(frozen=True)
class Archive:
    """A download always has these `headings`."""

    headings: frozenset[str] = frozenset()
    missing: tuple[str, ...] = ()
    running: tuple[str, ...] = ()
    """Columns that sum the rain of each hour so far."""
    coded: tuple[str, ...] = ()
    """Columns that hold the WMO's code for a visibility."""


LCD = Archive(frozenset({"STATION", "DATE", "REPORT_TYPE"}), ("M", "*"), ("HourlyPrecipitation",))
"""NOAA's Local Climatological Data."""
_ARCHIVES = (
    LCD,
    Archive(frozenset({"station", "valid"}), ("M",), ("p01i", "p01m")),  # Iowa Environmental Mesonet's ASOS
    Archive(frozenset({"STN", "YYYYMMDD"}), coded=("VV", "VVN", "VVX")),  # KNMI
)


def archive_of(headings: Iterable[str]) -> Archive:
    """The one that a table with these headings comes from, or else one that says nothing."""
    present = {heading.lstrip("# ") for heading in headings}
    return next((each for each in _ARCHIVES if each.headings <= present), Archive())
