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
        "hm": 100,
        "dam": 10,
        "dm": 0.1,
        "cm": 0.01,
        "mm": 1e-3,
        "ft feet foot usft ftus": FOOT_M,
        "yd yard yards": 3 * FOOT_M,
        "mi mile miles sm statutemiles": 1609.344,
        "nm nmi nauticalmiles": 1852,
    }
)
_RAIN_DEPTHS = _spellings({"mm millimeters millimetres": 1, "cm": 10, "in inch inches": 25.4})
_PERIODS_H = _spellings({"h hr hour h1 hr1": 1, "min": 1 / 60, "s s1": 1 / 3600, "d day": 24})
_PAIRS = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}
_TIMES = _spellings({"s sec seconds": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12})
_ANGLES = _spellings({"rad radians": 1, "mrad": 1e-3, "urad": 1e-6, "deg degree degrees": math.pi / 180})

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
    "°N": _scaled(_ANGLES, "deg") | _spellings({"degn degreesnorth": 1, "s degs south degreessouth": -1}),
    "°E": _scaled(_ANGLES, "deg") | _spellings({"dege degreeseast": 1, "w degw west degreeswest": -1}),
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
_MULTIPLE = re.compile(r"(?:in )?(0[.,]0*1|1/10+|100+) *(\D.*)")
_WORD = re.compile(r"[A-Z]?[a-z]+\d*|[A-Z]+\d*(?![a-z])|[^\W_]+")
_MOST_WORDS = 3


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
    """The unit that a whole text names, such as "ft" or "0.1 km", if it converts to the field's `own`."""
    factors, text = _FACTORS.get(own or "", {}), text.strip("()[] ")
    if (multiple := _MULTIPLE.fullmatch(text)) and (unit := spelt_unit(multiple[2], own)):
        top, _, bottom = multiple[1].replace(",", ".").partition("/")
        return Unit(text, unit.factor * float(top) / float(bottom or 1))
    factor = factors.get(_key(text)) or factors.get(_key(text.removeprefix("in ")))
    return None if factor is None else Unit(text, factor)


def split_heading(heading: str, own: str | None) -> tuple[str, Unit | None]:
    """A heading without its unit, and that unit: "Height (ft AGL)", "height_ft" and "HeightFt" all have one."""
    heading = heading[:200].strip()
    for bracket in _BRACKETED.finditer(heading):
        first_word = re.split(r"[\s,]+", bracket[1].strip())[0]
        if unit := spelt_unit(bracket[1], own) or spelt_unit(first_word, own):
            return heading[: bracket.start()], unit
    bare = _BRACKETED.sub("", heading)
    starts = [word.start() for word in re.finditer(f"{_WORD.pattern}|%|°", bare)][1:]
    for start in starts[-_MOST_WORDS:]:
        if not bare[start].isdigit() and (unit := spelt_unit(bare[start:], own)):
            return bare[:start], unit
    return heading, None


def _key(text: str) -> str:
    plain = unicodedata.normalize("NFKC", text).casefold().replace("μ", "u").replace("%", "percent").replace("°", "deg")
    return re.sub(r"[\W_]per[\W_]|[\W_]", "", plain)
