"""The unit in a heading. It is converted only where it plainly is one; elsewhere it is a doubt, for a note."""

import re
from collections.abc import Iterator

from qnetfw.inputs.units import Unit, spelt_unit, unit_key

_LONGEST = 200
_MOST_WORDS = 5
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_WORD = re.compile(r"0[.,]\d+|[A-Z]?[a-z]+\d*|[A-Z]+\d*(?![a-z])|\d+|[^\W_]+|%|°")
_QUALIFIER = "agl|a?msl|asl|avg|mean|min|max|sum|tot|total"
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
    if is_measurement or (unit.factor < 0 and _BOTH_WAYS.search(before)) or not (before or len(unit.spelt) > 1):
        return heading, None
    return before + bare[len(name) :], unit


def _names_own_unit_too(heading: str, unit: Unit, own: str | None) -> bool:
    """As in "Visibility km (100 m)"."""
    others = [each for _, _, each in _mentions(heading.replace(unit.spelt, " "), own)]
    is_new = (each.factor == 1 and len(each.spelt) > 1 and each.spelt not in unit.spelt for each in others)
    return 0 < unit.factor != 1 and any(is_new)
