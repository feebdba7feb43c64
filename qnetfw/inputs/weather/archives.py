"""Archives whose own documentation says what their marks and their rain columns mean."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Archive:
    """A download always has these `headings`. Its `running` columns sum the rain of each hour so far."""

    headings: frozenset[str] = frozenset()
    missing: tuple[str, ...] = ()
    running: tuple[str, ...] = ()


_ARCHIVES = (
    Archive(frozenset({"STATION", "DATE", "REPORT_TYPE"}), ("M", "*"), ("HourlyPrecipitation",)),  # NOAA's LCD
    Archive(frozenset({"station", "valid"}), ("M",), ("p01i", "p01m")),  # Iowa Environmental Mesonet's ASOS
)


def archive_of(headings: Iterable[str]) -> Archive:
    """The one that a table with these headings comes from, or else one that says nothing."""
    present = set(headings)
    return next((each for each in _ARCHIVES if each.headings <= present), Archive())
