"""A column of timestamps as times, without guessing the order of a date or the meaning of a zone."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qnetfw.errors import SpecError, quoted, shown
from qnetfw.inputs.tables.table import Table
from qnetfw.model.arrays import Bools

Times = NDArray[np.datetime64]

_YEAR_FIRST = re.compile(r"\d{4}([-/.])\d{1,2}\1\d{1,2}(?![\d.])|\d{8}T\d{4}")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d{2})(?![\d.])")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_NAMED_MONTH = re.compile(rf"(?i)(\w+,? )?(\d{{1,2}}\.?[ -]{_MONTH}|{_MONTH} \d{{1,2}}),?[ -](\d{{4}}|\d{{2}}\b(?!:))")
_ZONED = re.compile(
    r"""(?P<clock>.*?(?:\d:\d\d(?::\d\d)?|T\d{4}(?:\d\d)?)(?:[.,]\d+)?(?:\s*[AaPp][Mm]\b)?)\s*\(?
    (?:(?P<name>[A-Za-z][A-Za-z_/]*)?\s*(?P<sign>[+−-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?(?:\s*[A-Z]{3,5})?
    |(?![AaPp][Mm]$|Uhr$|h$)(?P<alone>[A-Za-z][A-Za-z_/]*))
    \)?(?:\s*[(\[][^()\[\]]*[)\]])?""",
    re.VERBOSE,
)
_ZONE_HOURS = {
    **dict.fromkeys(("Z", "UT", "UTC", "GMT", "WET"), 0),
    **dict.fromkeys(("WEST", "CET", "MEZ"), 1),
    **dict.fromkeys(("CEST", "MESZ", "EET"), 2),
    **{"EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EDT": -4, "EST": -5, "CDT": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
}
"""Not CST, IST or BST, each of which stands for several zones."""
_END_OF_DAY = re.compile(r"(?<=[ T])24(?=(:00){1,2}$|$)")
_UNIX_TIME = "%s"
_YEARS = 1678, 2261
"""Those that a time in nanoseconds can hold."""
_CLEARLY_STEADIER = 10


@dataclass(frozen=True, eq=False)
class Timestamps:
    """Times, in UTC if the texts have a zone."""

    times: Times
    in_utc: bool


def look_dated(texts: list[str]) -> Bools:
    """Which texts start with a date."""
    return np.array([any(p.match(text) for p in (_YEAR_FIRST, _YEAR_LAST, _NAMED_MONTH)) for text in texts], bool)


def read_times(table: Table, texts: list[str], time_format: str | None) -> Timestamps:
    """One time for each of the table's rows, or a `SpecError`."""
    stamps = _parsed(table, texts, time_format)
    mend = f"it must match time_format {shown(time_format)}" if time_format else "write it as 2013-01-31 18:00"
    if problems := table.flag(np.isnat(stamps.times), lambda i: f"{shown(texts[i])} is not a time; {mend}."):
        raise SpecError(problems)
    return stamps


def times_beside(table: Table, texts: list[str], others: list[str], time_format: str | None) -> Times:
    """Those of `others` that are times, read like the table's own `texts`."""
    dated = [text for text, ok in zip(others, look_dated(others), strict=True) if ok or time_format]
    both = Table(table.key, table.file, np.zeros(len(texts) + len(dated), np.intp))
    try:
        times = _parsed(both, texts + dated, time_format).times[len(texts) :] if dated else np.empty(0, "M8[ns]")
    except SpecError:
        return np.empty(0, "M8[ns]")
    return times[~np.isnat(times)]


def _parsed(table: Table, texts: list[str], time_format: str | None) -> Timestamps:
    if time_format == _UNIX_TIME:
        seconds = pd.to_numeric(pd.Series(texts), errors="coerce")
        return Timestamps(_plain(pd.to_datetime(seconds.where(seconds.abs() < 9e9), unit="s", utc=True)), True)
    if time_format and re.search("%[zZ]", time_format):
        return Timestamps(_by_format(table, texts, time_format), True)
    zones = [_ZONED.fullmatch(text) for text in texts]
    zoned = np.array([zone is not None for zone in zones])
    if zoned.any() and not zoned.all():
        odd = zoned if zoned.mean() < 0.5 else ~zoned
        raise SpecError(table.flag(odd, lambda i: f"{shown(texts[i])}: give a time zone in every row, or in none."))
    offsets = np.array([_offset_minutes(zone) if zone else 0 for zone in zones], float)
    clocks = [zone["clock"] if zone else text for zone, text in zip(zones, texts, strict=True)]
    if time_format and zoned.any() and not np.isnat(whole := _by_format(table, texts, time_format)).any():
        times = whole  # The format spells the zone out.
    else:
        times = _clock_times(table, clocks, time_format)
    if (unknown := np.isnan(offsets)).any():
        if time_format:
            return Timestamps(times, False)
        mend = 'To keep the times as the clock shows them, give their format, as in time_format = "%Y-%m-%d %H:%M".'
        raise SpecError(table.flag(unknown, lambda i: f"{shown(texts[i])}: its time zone is not clear. {mend}")[:1])
    return Timestamps(times - offsets.astype("m8[m]"), bool(zoned.any()))


def _offset_minutes(zone: re.Match[str]) -> float:
    """How far the clock is ahead of UTC: an hour, in UTC+01:00."""
    base = _ZONE_HOURS.get((zone["alone"] or zone["name"] or "UTC").upper(), np.nan)
    if zone["alone"]:
        return 60 * base
    hours, minutes = int(zone["hours"]), int(zone["minutes"] or 0)
    if base != 0 or hours > 14 or minutes > 59:
        return np.nan
    return (60 * hours + minutes) * (1 if zone["sign"] == "+" else -1)


def _clock_times(table: Table, clocks: list[str], time_format: str | None) -> Times:
    """24:00 is the next day's 00:00."""
    ends_in_hour = bool(time_format and time_format.endswith("%H"))
    late = np.array([(":" in clock or ends_in_hour) and bool(_END_OF_DAY.search(clock)) for clock in clocks])
    clocks = [_END_OF_DAY.sub("00", clock) if each else clock for clock, each in zip(clocks, late, strict=True)]
    dated = look_dated(clocks) | bool(time_format)
    times = _by_format(table, clocks, time_format or "ISO8601")
    if not time_format and np.isnat(times).any():
        ordered = [re.sub(r"\s*(Uhr|h)$", "", clock) for clock in _month_first(table, clocks)]
        times = _by_format(table, np.where(dated, ordered, "").tolist(), "mixed")
    return np.asarray(times + late.astype("m8[D]"))


def _by_format(table: Table, texts: list[str], time_format: str) -> Times:
    try:
        return _plain(pd.to_datetime(texts, format=time_format, errors="coerce", utc=True))
    except (ValueError, re.error) as error:
        raise SpecError(f"{table.key}.time_format: {error}.") from None


def _plain(times: Any) -> Times:
    index = pd.DatetimeIndex(times).tz_localize(None)
    return np.asarray(index.where((index.year >= _YEARS[0]) & (index.year <= _YEARS[1])).to_numpy("datetime64[ns]"))


def _month_first(table: Table, texts: list[str]) -> list[str]:
    """Dates such as 31/01/2013 with the month first. The whole column must settle which comes first."""
    found = [_YEAR_LAST.match(text) for text in texts]
    first, second, last = (np.array([int(match[group]) if match else 0 for match in found]) for group in (1, 3, 4))
    day_first = first.max() > 12 or (second.max() <= 12 and all(match[2] == "." for match in found if match))
    short_year = np.array([bool(match and len(match[4]) == 2) for match in found])
    day, month = (first, second) if day_first else (second, first)
    if short_year.any() and _year_may_be_first(*(part[short_year] for part in (first, second, last, day, month))):
        row = int(short_year.argmax())
        raise _open_order(table, row, texts[row], "which number is the year", ("ymd", "dmy", "mdy"))
    doubtful = second > 12 if day_first else (first != second) & (second.max() <= 12)
    if doubtful.any():
        row = int(doubtful.argmax())
        orders = ("dmy", "mdy") if short_year[row] else ("dmY", "mdY")
        raise _open_order(table, row, texts[row], "whether the day or the month comes first", orders)
    return [
        _YEAR_LAST.sub(r"\3/\1/\4" if day_first else r"\1/\3/\4", text, 1) if match else text
        for text, match in zip(texts, found, strict=True)
    ]


def _year_may_be_first(first: Any, second: Any, last: Any, day: Any, month: Any) -> bool:
    """It is not if the dates would be impossible, or would jump about far more than with the year last."""
    if second.max() > 12 or last.max() > 31 or last.min() < 1:
        return False

    def travel(year: Any, month: Any, day: Any) -> float:
        return float(abs(np.diff(365 * year + 30.4 * month + day)).sum())

    return bool(first.max() > 31 or travel(first, second, last) <= _CLEARLY_STEADIER * travel(last, month, day))


def _open_order(table: Table, row: int, text: str, question: str, orders: tuple[str, ...]) -> SpecError:
    date = _YEAR_LAST.match(text)
    assert date is not None
    clock = text[date.end() :]
    hour = "%I" if re.search("(?i)[ap]m", clock) else "%H"
    for pattern, code in ((r"\d+(?=:)", hour), (r"(?<=:)\d+", "%M"), (r"(?<=:)\d+", "%S"), (r"(?i)[ap]m", "%p")):
        clock = re.sub(pattern, code, clock, count=1)
    formats = [quoted(date[2].join(f"%{letter}" for letter in order) + clock) for order in orders]
    mend = " or ".join(f"time_format = {each}" for each in formats)
    return SpecError(f"{table.row_place(row)}: {shown(text)} leaves open {question}. Set {mend}.")
