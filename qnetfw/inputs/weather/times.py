"""A column of timestamps as times, without guessing the order of a date or the meaning of a zone."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qnetfw.errors import SpecError, quoted, shown
from qnetfw.inputs.tables.table import Table
from qnetfw.inputs.weather.time_zones import ZONED, named_zone, offset_minutes, starts_if_periods
from qnetfw.model.arrays import Bools

Times = NDArray[np.datetime64]

ABOUT_TIME = re.compile("(?i)date|time|day|hour")
"""Found in the headings of such columns."""

_YEAR_FIRST = re.compile(r"\d{4}([-/.])\d{1,2}\1\d{1,2}(?![\d.])|\d{8}T\d{4}")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d{2})(?![\d.])")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"({'|'.join(_MONTHS)})[a-z]*\.?"
_NAMED_MONTH = re.compile(rf"(?i)(\w+,? )?(\d{{1,2}}\.?[ -]{_MONTH}|{_MONTH} \d{{1,2}}),?[ -](\d{{4}}|\d{{2}}\b(?!:))")
_END_OF_DAY = re.compile(r"(?<=[ T])24(?=(:00){1,2}$|$)")
_UNMARKED_END_OF_DAY = {"%H": "24", "%H%M": "2400", "%H%M%S": "240000"}
_LAST_DIGITS = re.compile(r"\d+$")
_MONTH_BETWEEN = re.compile(rf"(?i)(\d\d)[ -]{_MONTH}[ -](\d\d)\b(?!:)")
_ROWS_TRIED = 200
_UNIX_TIME = "%s"
_UNIX_MILLISECONDS_FROM = 1e11
_YEARS = 1678, 2261
"""Those that a time in nanoseconds can hold."""
_CLEARLY_STEADIER = 10

DATE_ORDERS = ("Ymd", "ymd", "dmY", "mdY", "dmy", "mdy", "ybd", "dby")

_DATE_MARKS = ("-", "/", ".", " ")
_UNMARKED_DATE = "%Y%m%d"
_CLOCKS = ("%H", "%H%M", "%H%M%S", "%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%H %M", "%H %M %S")
_HALF_DAY_CLOCKS = tuple(f"{clock}{gap}%p" for clock in ("%I", "%I:%M", "%I:%M:%S") for gap in (" ", ""))
_JOINTS = (" ", "T", ", ", "_", ":")
_VALUE = re.compile(r"\d+|[A-Za-z]{2,}")
_CODE = re.compile("%.")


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
    if not (unread := np.isnat(stamps.times)).any():
        return stamps
    mend = f"it must match time_format {shown(time_format)}"
    if not time_format:
        formats = format_mend(table, texts, int(unread.argmax()))
        mend = f"set {formats}" if formats else "write it as 2013-01-31 18:00, or give its time_format"
    raise SpecError(table.flag(unread, lambda i: f"{shown(texts[i])} is not a time; {mend}."))


def format_mend(table: Table, texts: list[str], row: int) -> str:
    """The settings of `time_format` that read this row and most others, one for each order of the date; or ""."""
    tried = [texts[row], *texts[:: 1 + len(texts) // _ROWS_TRIED]]
    clocks = [zone["clock"] if (zone := ZONED.fullmatch(text)) else text for text in tried]

    def rows_read(time_format: str) -> int:
        read = ~np.isnat(_clock_times(table, clocks, time_format))
        return int(read.sum()) if read[0] else 0

    counts = [{each: rows_read(each) for each in formats_like(clocks[0], order)} for order in DATE_ORDERS]
    best = [max(each.items(), key=lambda item: item[1]) for each in counts if each]
    most = max((count for _, count in best), default=0)
    return " or ".join(f"time_format = {quoted(each)}" for each, count in best if count == most > 0)


def times_beside(table: Table, texts: list[str], others: list[str], time_format: str | None) -> Times:
    """Those of `others` that are times, read like the table's own `texts`."""
    dated = [text for text, ok in zip(others, look_dated(others), strict=True) if ok or time_format]
    both = Table(table.key, table.file, np.zeros(len(texts) + len(dated), np.intp))
    try:
        times = _parsed(both, texts + dated, time_format).times[len(texts) :] if dated else np.empty(0, "M8[ns]")
    except SpecError:
        return np.empty(0, "M8[ns]")
    return times[~np.isnat(times)]


def in_utc(clock: Times, zone: str) -> Times:
    """What a zone's clock showed, in UTC. NaT where it never did. Of an hour that it shows twice, summer's is first."""
    goes_forward = np.r_[True, np.diff(clock) > np.timedelta64(0)][: len(clock)]
    days = clock.astype("M8[D]")
    turned_back = pd.Series(~goes_forward & np.r_[False, days[1:] == days[:-1]][: len(clock)]).groupby(days).cummax()
    local = pd.DatetimeIndex(clock).tz_localize(named_zone(zone), ambiguous=~turned_back.to_numpy(), nonexistent="NaT")
    return _plain(local.tz_convert("UTC"))


def _parsed(table: Table, texts: list[str], time_format: str | None) -> Timestamps:
    if time_format == _UNIX_TIME:
        seconds = pd.to_numeric(pd.Series(texts), errors="coerce")
        seconds = seconds.where(seconds < _UNIX_MILLISECONDS_FROM, seconds / 1000)
        return Timestamps(_plain(pd.to_datetime(seconds.where(seconds.abs() < 9e9), unit="s", utc=True)), True)
    if time_format and re.search("%[zZ]", time_format):
        return Timestamps(_by_format(table, texts, time_format), True)
    texts = starts_if_periods(texts)
    zones = [ZONED.fullmatch(text) for text in texts]
    zoned = np.array([zone is not None for zone in zones])
    if zoned.any() and not zoned.all():
        odd = zoned if zoned.mean() < 0.5 else ~zoned
        raise SpecError(table.flag(odd, lambda i: f"{shown(texts[i])}: give a time zone in every row, or in none."))
    offsets = np.array([offset_minutes(zone) if zone else 0 for zone in zones], float)
    clocks = [zone["clock"] if zone else text for zone, text in zip(zones, texts, strict=True)]
    if time_format and zoned.any() and not np.isnat(whole := _by_format(table, texts, time_format)).any():
        times = whole  # The format spells the zone out.
    else:
        times = _clock_times(table, clocks, time_format)
    if (unknown := np.isnan(offsets)).any():
        if time_format:
            return Timestamps(times, False)
        formats = format_mend(table, texts, int(unknown.argmax())) or "time_format to their format without the zone"
        mend = f"To keep the times as the clock shows them, set {formats}."
        raise SpecError(table.flag(unknown, lambda i: f"{shown(texts[i])}: its time zone is not clear. {mend}")[:1])
    return Timestamps(times - offsets.astype("m8[m]"), bool(zoned.any()))


def _clock_times(table: Table, clocks: list[str], time_format: str | None) -> Times:
    """24:00 is the next day's 00:00."""
    given = _padded(clocks, time_format or "")
    clocks = [_before_midnight(clock, time_format or "") for clock in given]
    late = np.array(clocks) != np.array(given)
    dated = look_dated(clocks) | bool(time_format)
    times = _by_format(table, clocks, time_format or "ISO8601")
    if not time_format and np.isnat(times).any():
        _check_named_months(table, clocks)
        ordered = [re.sub(r"\s*(Uhr|h)$", "", clock) for clock in _month_first(table, clocks)]
        times = _by_format(table, np.where(dated, ordered, "").tolist(), "mixed")
    return np.asarray(times + late.astype("m8[D]"))


def _padded(clocks: list[str], time_format: str) -> list[str]:
    """A column of numbers has 53 for 0053. Under a format without marks, a clock has all its digits or is none."""
    if time_format.endswith(" %H%M"):
        return [_LAST_DIGITS.sub(lambda digits: digits[0].zfill(4), clock) for clock in clocks]
    if time_format.startswith("%Y%m%d") and not re.sub("%[YmdHMS]", "", time_format):
        return [clock if len(clock) == len(time_format) + 2 else "" for clock in clocks]
    return clocks


def _before_midnight(clock: str, time_format: str) -> str:
    for ending, digits in _UNMARKED_END_OF_DAY.items():
        if time_format.endswith(ending) and clock.endswith(digits):
            return clock.removesuffix(digits) + "0" * len(digits)
    return _END_OF_DAY.sub("00", clock) if ":" in clock else clock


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
        raise _open_order(table, texts, int(short_year.argmax()), "which number is the year")
    doubtful = second > 12 if day_first else (first != second) & (second.max() <= 12)
    if doubtful.any():
        raise _open_order(table, texts, int(doubtful.argmax()), "whether the day or the month comes first")
    return [
        _YEAR_LAST.sub(r"\3/\1/\4" if day_first else r"\1/\3/\4", text, 1) if match else text
        for text, match in zip(texts, found, strict=True)
    ]


def _check_named_months(table: Table, texts: list[str]) -> None:
    """20-Jan-01 usually ends in its year, but not if the next row is 20-Jan-02."""
    found = [match for match in map(_MONTH_BETWEEN.match, texts) if match]
    if len(found) == len(texts):
        first, last = (np.array([int(match[group]) for match in found]) for group in (1, 3))
        month = np.array([_MONTHS.index(match[2].lower()) for match in found])
        if _CLEARLY_STEADIER * _travel(first, month, last) < _travel(last, month, first):
            raise _open_order(table, texts, 0, "which number is the year")


def _year_may_be_first(first: Any, second: Any, last: Any, day: Any, month: Any) -> bool:
    """It is not if the dates would be impossible, or would jump about far more than with the year last."""
    if second.max() > 12 or last.max() > 31 or last.min() < 1:
        return False
    return bool(first.max() > 31 or _travel(first, second, last) <= _CLEARLY_STEADIER * _travel(last, month, day))


def _travel(year: Any, month: Any, day: Any) -> float:
    """About how many days the rows move, back and forth."""
    return float(abs(np.diff(365 * year + 30.4 * month + day)).sum())


def _open_order(table: Table, texts: list[str], row: int, question: str) -> SpecError:
    mend = format_mend(table, texts, row) or "time_format"
    return SpecError(f"{table.row_place(row)}: {shown(texts[row])} leaves open {question}. Set {mend}.")


def formats_like(text: str, order: str) -> Iterator[str]:
    """The formats with this order of the date that have the same marks as the text, the simplest first."""
    marks = _VALUE.sub("", re.sub(" +", " ", text))
    return (each for each in _formats(order) if _CODE.sub("", each) == marks)


def _formats(order: str) -> Iterator[str]:
    dates = [mark.join(f"%{letter}" for letter in order) for mark in _DATE_MARKS]
    if order == "Ymd":
        dates.append(_UNMARKED_DATE)
        yield from (_UNMARKED_DATE + clock for clock in ("", *_CLOCKS) if " " not in clock)
    yield from dates
    for clock, date, joint in product(_CLOCKS + _HALF_DAY_CLOCKS, dates, _JOINTS):
        yield date + joint + clock
        if ":" in clock:
            yield clock + joint + date
