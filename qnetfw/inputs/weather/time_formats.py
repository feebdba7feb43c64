"""The formats that a timestamp could have, for messages that suggest a `time_format`."""

import re
from collections.abc import Iterator
from itertools import product

DATE_ORDERS = ("Ymd", "ymd", "dmY", "mdY", "dmy", "mdy", "ybd", "dby")

_DATE_MARKS = ("-", "/", ".", " ")
_UNMARKED_DATE = "%Y%m%d"
_CLOCKS = ("%H", "%H%M", "%H%M%S", "%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%H %M", "%H %M %S")
_HALF_DAY_CLOCKS = tuple(f"{clock}{gap}%p" for clock in ("%I", "%I:%M", "%I:%M:%S") for gap in (" ", ""))
_JOINTS = (" ", "T", ", ", "_", ":")
_VALUE = re.compile(r"\d+|[A-Za-z]{2,}")
_CODE = re.compile("%.")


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
