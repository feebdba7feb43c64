"""How files spell units, in a heading or alone, and the factors that take them to a field's own.

A heading's unit is converted only where it plainly is one. Elsewhere it is a doubt, for a note.
"""

import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

_LONGEST = 200
_MOST_WORDS = 5
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_WORD = re.compile(r"0[.,]\d+|[A-Z]?[a-z]+\d*|[A-Z]+\d*(?![a-z])|\d+|[^\W_]+|%|°")
_QUALIFIER = r"agl|a?msl|asl|a\.[gs]\.l\.?|avg|mean|min|max|sum|tot|total"
_QUALIFIERS = re.compile(rf"(?i)([ _]+({_QUALIFIER}))*[ _]+({_QUALIFIER}|above[ _].*|of water.*)$")
"""Only the last may run to the end. If each could, a failing match would take exponential time."""
_AFTER_NUMBER = re.compile(r"(?<![A-Za-z\d])(?!(19|20)\d\d\D*$)[\d.]+[ _-]*$")
"""Then a unit is part of a measurement, as in "at 1550 nm". A year is none."""
_NO_UNITS = re.compile(
    r"(?i:[ap]\.m|[ _]dam|[ _]yard|[ _]meter|_k|_s|pairs[ _]min)\.?$|, [A-Z]{2}$| NM$|[ _][DS]$|/M$| in$"
)
"""Endings that are as often a time, a place, an instrument or a symbol."""
_DIRECTION = re.compile(r"(?i)[a-z° ]+")
_BOTH_WAYS = re.compile(r"(?i)neg|minus|[-+/<]|(?<![a-z])(n|north|e|east)(?![a-z])")
_POWER_OF_TEN = re.compile(r"(?i)[x×*/] ?(10+)\b(?! *[a-z])")
_ODD_STEP = re.compile(r"[(\[](0[.,]\d+) ?[^\W\d]+[)\]]")


def _spellings(factors: dict[str, float]) -> dict[str, float]:
    return {word: factor for words, factor in factors.items() for word in words.split()}


def _scaled(factors: dict[str, float], own: str) -> dict[str, float]:
    return {word: factor / factors[own] for word, factor in factors.items()}


FOOT_M = 0.3048
_LENGTHS = _spellings(
    {
        "m м mtr mtrs meter meters metre metres masl": 1,
        "km км kilometer kilometers kilometre kilometres": 1e3,
        "hm hectometers hectometres": 100,
        "dam decameters decametres dekameters dekametres": 10,
        "dm decimeter decimeters decimetre decimetres": 0.1,
        "cm centimeter centimeters centimetre centimetres": 0.01,
        "mm millimeter millimeters millimetre millimetres": 1e-3,
        "ft feet foot usft ftus ussurveyfeet ussurveyfoot surveyfeet": FOOT_M,
        "footus internationalfoot internationalfeet": FOOT_M,
        "kft": 1000 * FOOT_M,
        "yd yard yards": 3 * FOOT_M,
        "mi mile miles sm statutemi statutemile statutemiles": 1609.344,
        "nm nmi nautmiles nauticalmi nauticalmile nauticalmiles": 1852,
    }
)
_RAIN_DEPTHS = _spellings(
    {"mm millimeters millimetres lm2 kgm2 litressqm litresm2 literm2": 1, "cm": 10, "in inch inches": 25.4}
)
_PERIODS_H = _spellings(
    {
        "h hr hrs hour hours h1 hr1": 1,
        "min min1 minute minutes": 1 / 60,
        "s s1 sec second": 1 / 3600,
        "d d1 day day1": 24,
    }
)
_PAIRS = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}
_TIMES = _spellings({"s sec seconds": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12})
_ANGLES = _spellings({"rad radians": 1, "mrad": 1e-3, "urad": 1e-6, "deg degree degrees": math.pi / 180})
_SOUTHWARD = "s degs south degreessouth southpositive positivesouth"
_WESTWARD = "w degw west degreeswest westpositive positivewest"

_FACTORS: dict[str, dict[str, float]] = {
    "m": _LENGTHS,
    "km": {word: factor for word, factor in _scaled(_LENGTHS, "km").items() if word != "dm"},  # Dm is often dam.
    "nm": _spellings({"nm": 1, "um micron microns": 1e3}),
    "mm/h": _RAIN_DEPTHS
    | {"m": 1e3}
    | {depth + per: a / b for depth, a in _RAIN_DEPTHS.items() for per, b in _PERIODS_H.items()},
    "dB/km": {"dbkm": 1, "dbm": 1e3, "dbmi": 1 / 1.609344},
    "pairs/s": {
        prefix + word: a
        for prefix, a in _PAIRS.items()
        for word in ("pairss", "pairssec", "pairssecond", "hz", "cps", "pps")
    }
    | _spellings(
        {
            "k thousands": 1e3,
            "millions": 1e6,
            "pairsmin pairsminute": 1 / 60,
            "pairsh pairshour": 1 / 3600,
            "pairsday": 1 / 86400,
            "pairsms": 1e3,
        }
    ),
    "share": _spellings({"percent pct": 0.01}),
    "ms": _scaled(_TIMES, "ms"),
    "µs": _scaled(_TIMES, "us"),
    "mrad": _scaled(_ANGLES, "mrad"),
    "°N": _scaled(_ANGLES, "deg") | _spellings({"degn degreesnorth": 1, _SOUTHWARD: -1}),
    "°E": _scaled(_ANGLES, "deg") | _spellings({"dege degreeseast": 1, _WESTWARD: -1}),
}
"""For each field's unit, how other units are spelt without case and punctuation, and their factors."""

DEMAND = "pairs/s or bit/s"
_BIT_RATES = {prefix + word: a for prefix, a in _PAIRS.items() for word in ("bits", "bitss", "bitssecond", "bps")}
_FACTORS[DEMAND] = _FACTORS["pairs/s"] | _BIT_RATES

_BY_CASE = {"mHz": 1e-9, "dBm": 0} | {f"{prefix}Bps": 8 for prefix in ("", "k", "K", "M", "G")}
"""Spellings that mean something else than they would without their case, and by what factor; 0 for no such unit."""

_ENDINGS = {
    "db_per_km": "dB/km",
    "mm_per_h": "mm/h",
    "per_km": "1/km",
    "us": "µs",
    "cn2": "m^(-2/3)",
    "capacity": "pairs/s",
    "min_rate": DEMAND,
    "db": "dB",
    "store_hours": "h",
    **{unit: unit for unit in ("km", "nm", "m", "mrad", "ms", "s", "deg", "hz")},
}
"""The units that stand at the end of keys' names."""

_MULTIPLE = re.compile(
    r"(?:in |[x×] ?)?(0[.,]0*1|1/10+|100+(?! *[kMG]Hz|0)|(?:10\^|1e)[+-]?\d\d?|(?<=[x×])10|(?<=[x×] )10) *(\D.*)"
)
_MULTIPLE_WORD = re.compile(r"(?i)\b(tenth|hundredth|ten|hundred|thousand|million)s?(?: of)?(?: an?)? (?=\w)")
_MULTIPLES = {
    "tenth": "0.1",
    "hundredth": "0.01",
    "ten": "x10",
    "hundred": "100",
    "thousand": "1000",
    "million": "1000000",
}
_RAISED_POWER = re.compile("(?<=10)(?=[⁻⁰¹²³⁴-⁹])")
_OVER_PERIOD = re.compile(r"(.+?)(?:/| per ) *([1-9]\d{0,2}) *(\D+)")


@dataclass(frozen=True)
class Unit:
    """A unit as a file spells it, and the factor that converts it."""

    spelt: str
    factor: float

    @property
    def is_rain_depth(self) -> bool:
        """Whether it is an amount of rain, which is a rate only if a row lasts an hour."""
        return unit_key(self.spelt) in (*_RAIN_DEPTHS, "m")


def counted_in(unit: Unit | None) -> str | None:
    """Whether a demand's unit says "pairs/s" or "bit/s", if it says either."""
    key = "" if unit is None else unit_key(unit.spelt)
    return "bit/s" if "bit" in key or "bps" in key else "pairs/s" if "pair" in key else None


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
    if (period := _OVER_PERIOD.fullmatch(text)) and (factor := factors.get(unit_key(period[1] + period[3]))):
        return Unit(text, factor / int(period[2]))
    factor = factors.get(unit_key(text)) or factors.get(unit_key(text.removeprefix("in ")))
    factor = factor and factor * _BY_CASE.get(text.removeprefix("in "), 1)
    return Unit(text, factor) if factor else None


def is_factor(scale: float, own: str | None) -> bool:
    """Whether a scale converts some known unit to a field's `own`; for rain, some amount to mm."""
    factors = _RAIN_DEPTHS if own == "mm/h" else _FACTORS.get(own or "", {})
    return any(math.isclose(scale, factor, rel_tol=0.01) for factor in factors.values())


def unit_key(text: str) -> str:
    """A spelling without case and punctuation."""
    plain = unicodedata.normalize("NFKC", text).casefold().replace("μ", "u").replace("%", "percent").replace("°", "deg")
    return re.sub(r"[\W_]per[\W_]|[\W_]", "", plain)


def split_heading(heading: str, own: str | None) -> tuple[str, Unit | None]:
    """A heading without its unit, and that unit: "Height (ft AGL)", "height_ft" and "HeightFt" all have one."""
    heading = heading[:_LONGEST].strip()
    in_brackets = ((heading[: each.start()], stated_unit(each[1], own)) for each in _BRACKETED.finditer(heading))
    rest, unit = next((each for each in in_brackets if each[1]), None) or _last_words(heading, own)
    if unit is None or _names_own_unit_too(heading, unit, own):
        return heading, None
    return rest, unit


def stated_unit(text: str, own: str | None) -> Unit | None:
    """The unit of a bracket or of a cell in a row of units: "ft AGL" and "geodesic, km" have one."""
    for piece in reversed(re.split(r"[,;] ", text.strip())):
        unit = spelt_unit(piece if "/" in piece or piece[:1].isdigit() else _QUALIFIERS.sub("", piece), own)
        is_state = piece != text.strip() and re.fullmatch("[A-Z]{2}", piece)
        if unit and not is_state and (unit.factor > 0 or _DIRECTION.fullmatch(text)):
            return unit
    return None


def doubtful_unit(heading: str, own: str | None) -> Unit | None:
    """Another unit or a factor that a heading mentions, though `split_heading` finds none to convert."""
    heading = heading[:_LONGEST]
    units = [unit for _, _, unit in _mentions(heading, own)]
    if not units:
        return None
    if power := _POWER_OF_TEN.search(heading):
        return Unit(f"{units[0].spelt} {power[0]}", units[0].factor / float(power[1]))
    if split_heading(heading, own)[1]:
        return None
    if step := _ODD_STEP.search(heading):
        return Unit(f"{step[1]} {units[0].spelt}", units[0].factor * float(step[1].replace(",", ".")))
    if units[0].factor == 1 and len(units[0].spelt) > 1:
        return None
    return next((unit for unit in units if 0 < unit.factor != 1), None)


def _mentions(text: str, own: str | None) -> Iterator[tuple[int, int, Unit]]:
    """Each run of words that spells a unit, with its start and end: the last and then the longest first."""
    words = list(_WORD.finditer(text))
    for last in reversed(range(len(words))):
        for first in range(max(last + 1 - _MOST_WORDS, 0), last + 1):
            start, end = words[first].start(), words[last].end()
            if unit := spelt_unit(text[start:end], own):
                yield start, end, unit


def _last_words(heading: str, own: str | None) -> tuple[str, Unit | None]:
    bare = _BRACKETED.sub("", heading).strip()
    name = bare if "per" in re.split(r"[\W_]", bare) else _QUALIFIERS.sub("", bare)
    start, end, unit = next(_mentions(name, own), (0, 0, None))
    before = name[:start]
    if unit is None or unit_key(name[end:]) or _AFTER_NUMBER.search(before) or _NO_UNITS.search(name):
        return heading, None
    is_measurement = unit.spelt[0].isdigit() and not unit.spelt.startswith("0")
    is_measurement |= before[-1:].isdigit() and len(unit.spelt) == 1  # As in wind10m.
    if is_measurement or (unit.factor < 0 and _BOTH_WAYS.search(before)) or not (before or len(unit.spelt) > 1):
        return heading, None
    return before + bare[len(name) :], unit


def _names_own_unit_too(heading: str, unit: Unit, own: str | None) -> bool:
    """As in "Visibility km (100 m)"."""
    others = [each for _, _, each in _mentions(heading.replace(unit.spelt, " "), own)]
    is_new = (each.factor == 1 and len(each.spelt) > 1 and each.spelt not in unit.spelt for each in others)
    return 0 < unit.factor != 1 and any(is_new)
