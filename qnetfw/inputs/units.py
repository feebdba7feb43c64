"""How files spell units, in a heading or alone, and the factors that take them to a field's own.

A heading's unit is converted where it plainly is one that fits the field. Any other is a `Doubt`.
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
_BITS_PER_BYTE = 8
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
_PERIODS_S = _scaled(_PERIODS_H | {"days": 24, "week": 168, "seconds": 1 / 3600}, "s") | {"ms": 1e-3}
_OTHER_MEASURES = "month", "mo", "year", "yr", "a", "annum", "pulse", "use", "pair", "photon", "mw", "nm"
_PREFIXES = {"": 1.0} | _spellings(
    {"k kilo": 1e3, "m mega": 1e6, "g giga": 1e9, "t": 1e12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
)
_PAIR_WORDS, _BIT_WORDS, _BYTE_WORDS = "pairs?|ebits?|counts?|photons?|events?", "bits?", "bytes?|octets?"
_PER = r"[ _]*(?:/|(?i:per))[ _]*"
_AMOUNT = re.compile(
    rf"(?i:(?:entangled|bell|epr|photon|secret|secure|key)[ _-])*(?P<prefix>(?i:{'|'.join(_PREFIXES)})) ?"
    rf"(?:(?P<pairs>(?i:{_PAIR_WORDS}))|(?P<bytes>(?i:{_BYTE_WORDS})|B(?!PS|(?i:it)))|(?i:{_BIT_WORDS}|b))"
)
_PERIOD = r"(?P<count>[1-9]\d{0,2})? ?(?P<period>[^\W\d_]+(?:\^?-1)?)"
_RATE = re.compile(rf"{_AMOUNT.pattern}(?:{_PER}|(?<=\w\w)[ _·]|(?i:p(?=[shd]$))){_PERIOD}")
_BARE_RATE = re.compile(rf"(?:1?{_PER}|(?=.*-1$)){_PERIOD}")
_NAMES_PERIOD = re.compile(
    r"(?i)(?:/|(?<![a-z])per|(?-i:(?<=[a-z])Per))[ _]*\d*[ _]*"
    r"(?:min(?:ute)?|h(?:ou)?r?|d(?:ay)?|week|month|y(?:ea)?r)s?(?![a-z])"
    r"|(?<![a-z])(?:hourly|daily|weekly|monthly|yearly|annual)(?![a-z])"
)
_BARE_PERIOD = re.compile(r"(?i)(?<![a-z])(?:hour|day|week|month|year|\d+ ?h)(?![a-z])")
_NAMES_KEY = re.compile(
    r"(?i)(?<![a-z])(?:[kmgt]i?(?:b|bits?|bytes?)|(?:kilo|mega|giga)(?:bit|byte)s?|bytes?|octets?)(?![a-z])"
    r"|(?<![a-z])keys[ _]*(?:/|per|_s\b)|(?<![a-z])(?!rate|demand|capacity)[a-z]+/s(?:ec)?(?![a-z])"
)
"""An amount of key, or something else for each second. In a heading that names no rate, it cannot be converted."""
_QUOTIENT = re.compile(r"(?i)(?:/|(?<![a-z])per(?![a-z]))[ _]*\d*[ _]*([^\W\d_]+)")
_LAST_PER = re.compile(r"(?i)(?:^|[ _]+)per[ _]+([^\W\d_]+)$")
_HERTZ = {prefix + word: _PREFIXES[prefix] for prefix in ("", "k", "m", "g") for word in ("hz", "cps", "pps")}
_MULTIPLES_ALONE = _spellings({"k thousands": 1e3, "millions": 1e6})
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
    "share": _spellings({"percent pct": 0.01, "fraction ratio": 1}),
    "s": _TIMES,
    "ns": _scaled(_TIMES, "ns"),
    "h": _PERIODS_H,
    "deg": _scaled(_ANGLES, "deg"),
    "µrad": _scaled(_ANGLES, "urad"),
    "hz": _HERTZ,
    "ms": _scaled(_TIMES, "ms"),
    "µs": _scaled(_TIMES, "us"),
    "mrad": _scaled(_ANGLES, "mrad"),
    "°N": _scaled(_ANGLES, "deg") | _spellings({"degn degreesnorth": 1, _SOUTHWARD: -1}),
    "°E": _scaled(_ANGLES, "deg") | _spellings({"dege degreeseast": 1, _WESTWARD: -1}),
}
"""For each field's unit, how other units are spelt without case and punctuation, and their factors."""

PAIR_RATE, KEY_RATE, DEMAND, _COUNT_RATE = "pairs/s", "bit/s", "pairs/s or bit/s", "1/s"
_RATES = PAIR_RATE, KEY_RATE, DEMAND, _COUNT_RATE
_RUN_TOGETHER = {PAIR_RATE: ("pairss", "pairssec"), KEY_RATE: ("bits", "bitss")}
"""Rates whose marks are lost, as in a heading's `kbits`."""
_FACTORS |= {
    own: _HERTZ
    | _MULTIPLES_ALONE
    | {
        prefix + word: a
        for prefix, a in _PREFIXES.items()
        for unit, words in _RUN_TOGETHER.items()
        if unit in own
        for word in words
    }
    for own in _RATES
}

_BY_CASE = {"mHz": 1e-9, "dBm": 0}
"""Spellings that mean something else than they would without their case, and by what factor; 0 for no such unit."""

_ENDINGS = {
    "db_per_km": "dB/km",
    "mm_per_h": "mm/h",
    "per_km": "1/km",
    "per_s": _COUNT_RATE,
    "us": "µs",
    "urad": "µrad",
    "cn2": "m^(-2/3)",
    "capacity": PAIR_RATE,
    "min_rate": DEMAND,
    "db": "dB",
    "store_hours": "h",
    **{unit: unit for unit in ("km", "nm", "m", "mrad", "ms", "ns", "s", "deg", "hz")},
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


@dataclass(frozen=True)
class Doubt:
    """Words about a column that were not converted, and the `factor` that they may stand for."""

    spelt: str
    factor: float | None = None
    is_unit: bool = False
    """Whether they surely are a unit, so that the values cannot be taken as they are."""


def counted_in(unit: Unit | None) -> str | None:
    """Whether a demand's unit says "pairs/s" or "bit/s", if it says either."""
    spelt = "" if unit is None else unit.spelt
    if re.search("(?i)pair|ebit", spelt):
        return PAIR_RATE
    return KEY_RATE if re.search(rf"(?i){_BIT_WORDS}|{_BYTE_WORDS}|(?<![a-z])[kmgt]?i?b", spelt) else None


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
    if own in _RATES and (rate := _RATE.fullmatch(in_digits.removeprefix("in "))):
        return _rate_unit(text, rate, own)
    if (period := _OVER_PERIOD.fullmatch(text)) and (factor := factors.get(unit_key(period[1] + period[3]))):
        return Unit(text, factor / int(period[2]))
    factor = factors.get(unit_key(text)) or factors.get(unit_key(text.removeprefix("in ")))
    factor = factor and factor * _BY_CASE.get(text.removeprefix("in "), 1)
    return Unit(text, factor) if factor else None


def _rate_unit(text: str, rate: re.Match[str], own: str | None) -> Unit | None:
    """An amount over a period, such as Mbit/day or kB/s. Pairs and bits do not convert to each other."""
    fits = own == DEMAND or (own == KEY_RATE) != bool(rate["pairs"])
    amount = _PREFIXES[rate["prefix"].casefold()] * (_BITS_PER_BYTE if rate["bytes"] else 1)
    return Unit(text, amount / seconds) if fits and (seconds := _seconds(rate)) else None


def _seconds(rate: re.Match[str]) -> float:
    """The length of a rate's period, or 0 for one that has no fixed length, such as a month."""
    return int(rate["count"] or 1) * _PERIODS_S.get(unit_key(rate["period"]), 0)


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
    text = _without_per_item(text)
    bare_rate = own in _RATES and _BARE_RATE.fullmatch(unicodedata.normalize("NFKC", text).replace("−", "-").strip())
    if bare_rate and (seconds := _seconds(bare_rate)):
        return Unit(text.strip(), 1 / seconds)
    for piece in reversed(re.split(r"[,;] ", text.strip())):
        unit = spelt_unit(piece if "/" in piece or piece[:1].isdigit() else _QUALIFIERS.sub("", piece), own)
        is_state = piece != text.strip() and re.fullmatch("[A-Z]{2}", piece)
        if unit and not is_state and (unit.factor > 0 or _DIRECTION.fullmatch(text)):
            return unit
    return None


def unit_doubt(heading: str, subheading: str, own: str | None, found: Unit | None) -> Doubt | None:
    """What a column's headings may say of its unit, beyond the one that was `found` in them."""
    heading = heading[:_LONGEST]
    mentioned = [unit for _, _, unit in _mentions(heading, own)]
    if mentioned and (power := _POWER_OF_TEN.search(heading)) and not (found and power[0] in found.spelt):
        return Doubt(f"{mentioned[0].spelt} {power[0]}", mentioned[0].factor / float(power[1]), is_unit=True)
    has_own_period = found is not None and re.search(r"(?i)/|per|ps$|hz|-1$|[ _]s", found.spelt)
    period = _NAMES_PERIOD.search(heading) or (found and _BARE_PERIOD.search(heading))
    if own in _RATES and not has_own_period and period:
        bracket = next((each[1] for each in _BRACKETED.finditer(heading) if period[0] in each[1]), None)
        return Doubt(bracket or heading, is_unit=not period[0].isalpha() or found is not None)
    if found is not None or own is None:
        return None
    if mentioned and (step := _ODD_STEP.search(heading)):
        factor = mentioned[0].factor * float(step[1].replace(",", "."))
        return Doubt(f"{step[1]} {mentioned[0].spelt}", factor, is_unit=True)
    remarks = [text.strip() for text in (*_BRACKETED.findall(heading), subheading[:_LONGEST]) if _is_remark(text, own)]
    if units := [text for text in remarks if _looks_like_unit(text) or (text == subheading.strip() and "/" in text)]:
        return Doubt(units[0], is_unit=True)
    is_rate_named = any(len(each.spelt) > 1 for each in mentioned)
    if own in _RATES and not is_rate_named and (amount := _NAMES_KEY.search(heading)):
        return Doubt(heading[amount.start() :], is_unit=True)
    if not mentioned:
        return Doubt(remarks[0]) if remarks else None
    if mentioned[0].factor == 1 and len(mentioned[0].spelt) > 1:
        return None
    return next((Doubt(unit.spelt, unit.factor) for unit in mentioned if 0 < unit.factor != 1), None)


def _is_remark(text: str, own: str) -> bool:
    """Whether it has words besides the field's own unit, and besides such as "AGL" or "mean"."""
    words = _QUALIFIERS.sub("", f" {_without_per_item(text)}")
    is_own = sorted(unit_key(text)) == sorted(unit_key(own)) or stated_unit(text, own) is not None
    return bool(re.search(r"[^\W\d_]|%", words)) and not is_own


def _looks_like_unit(text: str) -> bool:
    """A quotient by a unit, an amount of key, or a unit of some other quantity. A letter or two are as often a code."""
    is_known = any(spelt_unit(text, own) for own in _FACTORS) and not re.fullmatch("[A-Z]{1,2}", text)
    return is_known or bool(_AMOUNT.fullmatch(text)) or any(map(_is_measure, _QUOTIENT.findall(text)))


def _is_measure(word: str) -> bool:
    """Whether it is a time or a length, or what a source's rate may be counted against."""
    return unit_key(word) in (*_PERIODS_S, *_LENGTHS, *_OTHER_MEASURES)


def _without_per_item(text: str) -> str:
    """An ending such as "per fibre" says what a row is about, and nothing of the unit."""
    last = _LAST_PER.search(text := text.strip())
    return text[: last.start()] if last and not _is_measure(last[1]) else text


def is_per_length(heading: str) -> bool:
    """Whether it is as "Price (EUR/km)"."""
    return any(unit_key(word) in _LENGTHS for word in _QUOTIENT.findall(heading[:_LONGEST]))


def rate_named_in(text: str, own: str | None) -> Unit | None:
    """For a field that is a rate: another unit than its own, which a title or the like names."""
    units = (unit for _, _, unit in _mentions(text[:_LONGEST], own)) if own in _RATES else ()
    return next((unit for unit in units if unit.factor != 1 and counted_in(unit)), None)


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
