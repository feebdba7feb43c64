"""Latitudes and longitudes in degrees, minutes and seconds, or with a hemisphere."""

import math
import re
from typing import NamedTuple

_PART = r"\d+(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"""(?P<before>[NSEW]?)\s*(?P<sign>[+-]?)\s*
    (?P<degrees>{_PART})
    (?:(?:\s*(?:[°:]|DEG|D|-)\s*|\s+)(?P<minutes>{_PART})
        (?:\s*M\s*(?P<lettered>{_PART})\s*S?(?=\s*[NSEW]|(?<=S)$)
        |(?:\s*[':-]\s*|\s+)(?P<seconds>{_PART})\s*(?:"|'')?
        |\s*['M])?
    |\s*(?:°|DEG))?
    \s*(?P<after>[NSEW]?)""",
    re.VERBOSE,
)
_MARKS = str.maketrans("º˚′’‘´″”“−–", "°°''''\"\"\"--")
_AXES = {"N": "°N", "S": "°N", "E": "°E", "W": "°E"}
_DEGREE_DIGITS = {"°N": 2, "°E": 3}
_LONGEST = 60


class Angle(NamedTuple):
    """Signed degrees, NaN for a text that is no angle; and "°N" or "°E", if a hemisphere tells which it is."""

    degrees: float
    axis: str | None = None


def read_angle(text: str) -> Angle:
    """Such as 50°30'15"N, N 50 30.25, -8:30:00, 8.5° W, and the packed 503015N."""
    found = _ANGLE.fullmatch(text.translate(_MARKS).upper().strip()) if len(text) <= _LONGEST else None
    if found is None:
        return Angle(math.nan)
    hemisphere = found["before"] + found["after"]
    if len(hemisphere) > 1 or (hemisphere and found["sign"]):
        return Angle(math.nan)
    axis = _AXES.get(hemisphere)
    parts = [part.replace(",", ".") for part in found.group("degrees", "minutes", "seconds", "lettered") if part]
    if axis and len(parts) == 1:
        parts = _unpacked(parts[0], _DEGREE_DIGITS[axis])
    if any("." in part for part in parts[:-1]) or any(float(part) >= 60 for part in parts[1:]):
        return Angle(math.nan)
    degrees = sum(float(part) / 60**place for place, part in enumerate(parts))
    return Angle(-degrees if found["sign"] == "-" or hemisphere in ("S", "W") else degrees, axis)


def _unpacked(number: str, degree_digits: int) -> list[str]:
    """Aviation and GPS receivers write the degrees, minutes and seconds without marks, each with all its digits."""
    digits = len(number.partition(".")[0])
    if digits == degree_digits + 2:
        return [number[:degree_digits], number[degree_digits:]]
    if digits == degree_digits + 4:
        return [number[:degree_digits], number[degree_digits : degree_digits + 2], number[degree_digits + 2 :]]
    return [number] if digits <= 3 else [number, "60"]
