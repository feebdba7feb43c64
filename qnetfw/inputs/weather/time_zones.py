"""The zone at the end of a timestamp, and the one that a spec gives to timestamps without any."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from qnetfw.errors import shown

ZONED = re.compile(
    r"""(?P<clock>.*?(?:\d:\d\d(?::\d\d)?|T\d{4}(?:\d\d)?|\d(?=(?:\s*[AaPp][Mm])?\s*\(?(?:UTC|GMT)))
    (?:[.,]\d+)?(?:\s*[AaPp][Mm]\b)?)\s*\(?
    (?:(?P<name>[A-Za-z][A-Za-z_/]*)?\s*(?P<sign>[+−-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?(?:\s*[A-Z]{3,5})?
    |(?![AaPp][Mm]$|Uhr$|h$)(?P<alone>[A-Za-z][A-Za-z_/]*))
    \)?(?:\s*[(\[][^()\[\]]*[)\]])?""",
    re.VERBOSE,
)
_ZONE_HOURS = {
    **dict.fromkeys(("Z", "UT", "UTC", "GMT", "WET"), 0),
    **dict.fromkeys(("WEST", "CET", "MET", "MEZ"), 1),
    **dict.fromkeys(("CEST", "MESZ", "EET"), 2),
    **{"EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EDT": -4, "EST": -5, "CDT": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
}
"""Not CST, IST or BST, each of which stands for several zones."""
ALSO_WITH_SUMMER_TIME = "WET", "CET", "MET", "EET"
"""The IANA database has zones of these names, whose clocks change."""
_PERIOD = re.compile(r"(.*?(\d\d?):(\d\d))\s*[-–]\s*(\d\d?):(\d\d)")
_OFFSETS_OF_A_ZONE = 2
_MINUTES_PER_DAY = 24 * 60


def starts_if_periods(texts: list[str]) -> list[str]:
    """In 06:00-07:00, the second part is a zone, unless it moves with the first from row to row."""
    periods = [period for period in map(_PERIOD.fullmatch, texts) if period]
    if len(periods) < len(texts):
        return texts
    parts = np.array([period.groups()[1:] for period in periods], int).reshape(-1, 4)
    starts, ends = 60 * parts[:, 0] + parts[:, 1], 60 * parts[:, 2] + parts[:, 3]
    are_even = len(set(ends)) > _OFFSETS_OF_A_ZONE and len(set((ends - starts) % _MINUTES_PER_DAY)) == 1
    are_joined = len(set(ends)) > 1 and ((ends[:-1] - starts[1:]) % _MINUTES_PER_DAY == 0).mean() > 0.5
    are_periods = are_even or are_joined
    return [period[1] for period in periods] if are_periods else texts


def offset_minutes(zone: re.Match[str]) -> float:
    """How far the clock is ahead of UTC: an hour, in UTC+01:00."""
    base = _ZONE_HOURS.get((zone["alone"] or zone["name"] or "UTC").upper(), np.nan)
    if zone["alone"]:
        return 60 * base
    hours, minutes = int(zone["hours"]), int(zone["minutes"] or 0)
    if base != 0 or hours > 14 or minutes > 59:
        return np.nan
    return (60 * hours + minutes) * (1 if zone["sign"] == "+" else -1)


def standard_time(zone: tzinfo, moment: datetime) -> str:
    """A zone's offset without summer time, as a spec spells it."""
    local = moment.replace(tzinfo=zone)
    return fixed_zone(((local.utcoffset() or timedelta()) - (local.dst() or timedelta())).total_seconds())


def fixed_zone(offset_s: float) -> str:
    """Such as "UTC-07:00"."""
    hours, minutes = divmod(round(abs(offset_s) / 60), 60)
    return f"UTC{'-' if offset_s < 0 else '+'}{hours:02}:{minutes:02}"


def named_zone(name: str) -> tzinfo:
    """A zone that could end a timestamp, with the same meaning; or one of the IANA database, such as Europe/Paris."""
    if name in _ZONE_HOURS:
        return timezone(timedelta(hours=_ZONE_HOURS[name]))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        zone = ZONED.fullmatch(f"00:00 {name}")
    if zone is None or np.isnan(minutes := offset_minutes(zone)):
        raise ValueError(f'is {shown(name)}; it must be a zone such as "UTC", "UTC-05:00" or "Europe/Helsinki".')
    return timezone(timedelta(minutes=minutes))
