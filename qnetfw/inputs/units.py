"""The units that headings name, and the factors that take them to a field's own."""

import math
import re
import unicodedata
from dataclasses import dataclass


def _spellings(factors: dict[str, float]) -> dict[str, float]:
    return {word: factor for words, factor in factors.items() for word in words.split()}


def _scaled(factors: dict[str, float], own: str) -> dict[str, float]:
    return {word: factor / factors[own] for word, factor in factors.items()}


FOOT_M = 0.3048
_LENGTHS = _spellings(
    {
        "m meter meters metre metres masl": 1,
        "km kilometer kilometers kilometre kilometres": 1e3,
        "hm hectometers hectometres": 100,
        "dam decameters decametres dekameters dekametres": 10,
        "dm decimeters decimetres": 0.1,
        "cm centimeters centimetres": 0.01,
        "mm millimeters millimetres": 1e-3,
        "ft feet foot usft ftus": FOOT_M,
        "yd yard yards": 3 * FOOT_M,
        "mi mile miles sm statutemiles": 1609.344,
        "nm nmi nauticalmi nauticalmile nauticalmiles": 1852,
    }
)
_RAIN_DEPTHS = _spellings({"mm millimeters millimetres lm2 kgm2": 1, "cm": 10, "m": 1e3, "in inch inches": 25.4})
_PERIODS_H = _spellings({"h hr hour h1 hr1": 1, "min": 1 / 60, "s s1": 1 / 3600, "d day": 24})
_PAIRS = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}
_TIMES = _spellings({"s sec seconds": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12})
_ANGLES = _spellings({"rad radians": 1, "mrad": 1e-3, "urad": 1e-6, "deg degree degrees": math.pi / 180})
_SOUTHWARD = "s degs south degreessouth southpositive positivesouth"
_WESTWARD = "w degw west degreeswest westpositive positivewest"

_FACTORS: dict[str, dict[str, float]] = {
    "m": _LENGTHS,
    "km": _scaled(_LENGTHS, "km"),
    "nm": _spellings({"nm": 1, "um micron microns": 1e3}),
    "mm/h": _RAIN_DEPTHS | {depth + per: a / b for depth, a in _RAIN_DEPTHS.items() for per, b in _PERIODS_H.items()},
    "dB/km": {"dbkm": 1, "dbm": 1e3, "dbmi": 1 / 1.609344},
    "pairs/s": {prefix + word: a for prefix, a in _PAIRS.items() for word in ("pairss", "hz", "cps", "pps")}
    | _spellings({"k thousands": 1e3, "millions": 1e6, "pairsmin": 1 / 60, "pairsh": 1 / 3600, "pairsms": 1e3}),
    "share": _spellings({"percent pct": 0.01}),
    "ms": _scaled(_TIMES, "ms"),
    "µs": _scaled(_TIMES, "us"),
    "mrad": _scaled(_ANGLES, "mrad"),
    "°N": _scaled(_ANGLES, "deg") | _spellings({"degn degreesnorth": 1, _SOUTHWARD: -1}),
    "°E": _scaled(_ANGLES, "deg") | _spellings({"dege degreeseast": 1, _WESTWARD: -1}),
}
"""For each field's unit, how other units are spelt without case and punctuation, and their factors."""

_ENDINGS = {
    "db_per_km": "dB/km",
    "mm_per_h": "mm/h",
    "per_km": "1/km",
    "us": "µs",
    "cn2": "m^(-2/3)",
    "capacity": "pairs/s",
    "min_rate": "pairs/s",
    "db": "dB",
    **{unit: unit for unit in ("km", "nm", "m", "mrad", "ms", "s", "deg", "hz")},
}
"""The units that stand at the end of keys' names."""

_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_MULTIPLE = re.compile(r"(?:in |[x×] ?)?(0[.,]0*1|1/10+|100+|(?:10\^|1e)[+-]?\d\d?) *(\D.*)")
_MULTIPLE_WORD = re.compile(r"(?i)\b(tenth|hundredth|hundred|thousand|million)s?(?: of)?(?: an?)? (?=\w)")
_MULTIPLES = {"tenth": "0.1", "hundredth": "0.01", "hundred": "100", "thousand": "1000", "million": "1000000"}
_RAISED_POWER = re.compile("(?<=10)(?=[⁻⁰¹²³⁴-⁹])")
_OVER_PERIOD = re.compile(r"(.+?)(?:/| per ) *([1-9]\d{0,2}) *(\D+)")
_WORD = re.compile(r"[A-Z]?[a-z]+\d*|[A-Z]+\d*(?![a-z])|[^\W_]+|%|°")
_MOST_WORDS = 5
_ALSO_WORDS = {"in", "dam", "foot", "yard", "us", "k", "m", "s"}
"""Among other words, these are a unit only before a `_QUALIFIER`."""
_QUALIFIER = re.compile(r"(?i)[\W_]*(agl|a?msl|asl|above|avg|mean|min|max|sum|tot|total)(?![a-z])")
_BOTH_WAYS = re.compile(r"(?i)negative|minus|(?<![a-z])(n|north|e|east)(?![a-z])")


@dataclass(frozen=True)
class Unit:
    """A unit as a file spells it, and the factor that converts it."""

    spelt: str
    factor: float

    @property
    def is_rain_depth(self) -> bool:
        """Whether it is an amount of rain, which is a rate only if a row lasts an hour."""
        return _key(self.spelt) in _RAIN_DEPTHS


def named_units(name: str) -> str | None:
    """The units that a key's name ends in, if any."""
    return next((units for ending, units in _ENDINGS.items() if name.endswith((f"_{ending}", f".{ending}"))), None)


def spelt_unit(text: str, own: str | None) -> Unit | None:
    """The unit that a whole text names, such as "ft", "0.1 km" or "mm/10min", if it converts to the field's `own`."""
    factors, text = _FACTORS.get(own or "", {}), text.strip("()[] ")
    in_digits = _MULTIPLE_WORD.sub(lambda word: f"{_MULTIPLES[word[1].lower()]} ", _RAISED_POWER.sub("^", text))
    in_digits = unicodedata.normalize("NFKC", in_digits).replace("−", "-")
    if (multiple := _MULTIPLE.fullmatch(in_digits)) and (unit := spelt_unit(multiple[2], own)):
        top, _, bottom = multiple[1].replace(",", ".").replace("10^", "1e").partition("/")
        return Unit(text, unit.factor * float(top) / float(bottom or 1))
    if (period := _OVER_PERIOD.fullmatch(text)) and (factor := factors.get(_key(period[1] + period[3]))):
        return Unit(text, factor / int(period[2]))
    factor = factors.get(_key(text)) or factors.get(_key(text.removeprefix("in ")))
    return None if factor is None else Unit(text, factor)


def unit_among(text: str, own: str | None) -> tuple[str, Unit | None]:
    """A few words without the unit among them, and that unit. The last one counts, spelt as fully as it can be."""
    words = list(_WORD.finditer(text[:200]))
    for last in reversed(range(len(words))):
        for first in range(max(last + 1 - _MOST_WORDS, 0), last + 1):
            start, end = words[first].start(), words[last].end()
            if (unit := spelt_unit(text[start:end], own)) and _is_meant(unit, text[:start], text[end:]):
                return text[:start] + text[end:], unit
    return text, None


def _is_meant(unit: Unit, before: str, after: str) -> bool:
    """Not the S of "S negative" or of "N/S", the mast of "10 m mast", or the first word of "in the last hour"."""
    is_last = not _key(after)
    if unit.factor < 0:
        return is_last and not _BOTH_WAYS.search(before)
    if unit.spelt[0].isdigit():
        return is_last and not before.rstrip()[-1:].isalnum() and not before.endswith("_")
    if before.rstrip()[-1:].isdigit():
        return is_last and not re.search(r"(?<![\w])\d{1,3}\s*$", before)
    return is_last or _key(unit.spelt) not in _ALSO_WORDS or bool(_QUALIFIER.match(after) or after.startswith(","))


def split_heading(heading: str, own: str | None) -> tuple[str, Unit | None]:
    """A heading without its unit, and that unit: "Height (ft AGL)", "height_ft" and "HeightFt" all have one."""
    heading = heading[:200].strip()
    for bracket in _BRACKETED.finditer(heading):
        if unit := spelt_unit(bracket[1], own) or unit_among(bracket[1], own)[1]:
            return heading[: bracket.start()], unit
    rest, unit = unit_among(_BRACKETED.sub("", heading), own)
    return (rest, unit) if unit and (_key(rest) or _key(unit.spelt) not in _ALSO_WORDS) else (heading, None)


def _key(text: str) -> str:
    plain = unicodedata.normalize("NFKC", text).casefold().replace("μ", "u").replace("%", "percent").replace("°", "deg")
    return re.sub(r"[\W_]per[\W_]|[\W_]", "", plain)
