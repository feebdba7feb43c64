"""The labels of an axis: numbers, times or text."""

import json
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qnetfw.errors import SpecError, shown
from qnetfw.inputs.tables import Table

_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?")
_YEAR_FIRST = re.compile(r"\d{4}([-/.])\d{1,2}\1\d{1,2}(?![\d.])|\d{8}T\d{4}")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d{2})(?![\d.])")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_NAMED_MONTH = re.compile(rf"(?i)(\w+,? )?(\d{{1,2}}\.?[ -]{_MONTH}|{_MONTH} \d{{1,2}}),?[ -](\d{{4}}|\d{{2}}\b(?!:))")
_ZONE = re.compile(r"\d:?\d\d(\.\d+)?\s*(Z|UTC|GMT|[+-]\d\d(:?\d\d)?)$")


def value_labels(values: list[Any]) -> NDArray[Any]:
    """Numbers if all are numbers, and otherwise text."""
    if all(type(value) in (int, float) and abs(value) < 2**63 for value in values):
        return np.array(values)
    return np.array([_text(value) for value in values], object)


def _text(value: Any) -> str:
    if isinstance(value, dict):
        if list(value) == ["kind"]:
            return _text(value["kind"])
        return "{" + ", ".join(f"{key}={_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return json.dumps(value, ensure_ascii=False, default=str)
    return value if isinstance(value, str) else shown(value)


def column_labels(table: Table, name: str, time_format: str | None) -> tuple[NDArray[Any], dict[str, str]]:
    """A column as times, numbers or text, and the attributes of that coordinate."""
    texts: list[str] = table.columns[name].tolist()
    if problems := table.flag(table.columns[name] == "", lambda _: f"{name} is missing."):
        raise SpecError(problems)
    dated = np.array([any(p.match(text) for p in (_YEAR_FIRST, _YEAR_LAST, _NAMED_MONTH)) for text in texts])
    if time_format or dated.mean() >= 0.5:
        return _times(table, texts, time_format, dated)
    if all(map(_NUMBER.fullmatch, texts)):
        return np.array([float(text) if "." in text else int(text) for text in texts]), {}
    return np.array(texts, object), {}


def _times(table: Table, texts: list[str], time_format: str | None, dated: NDArray[Any]) -> tuple[Any, dict[str, str]]:
    import pandas as pd

    zoned = np.array([bool(_ZONE.search(text)) and ":" in text for text in texts])
    if zoned.any() and not zoned.all():
        odd = zoned if zoned.mean() < 0.5 else ~zoned
        raise SpecError(table.flag(odd, lambda i: f"{shown(texts[i])}: give a time zone in every row, or in none."))
    try:
        times = pd.to_datetime(texts, format=time_format or "ISO8601", errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise SpecError(f"{table.key}.time_format: {error}.") from None
    if not time_format and times.isna().any():
        ordered = _month_first(table, texts)
        times = pd.to_datetime(np.where(dated, ordered, ""), format="mixed", errors="coerce", utc=True)
    mend = f"it must match time_format {shown(time_format)}" if time_format else "write it as 2013-01-31 18:00"
    unread = times.isna() | (times.year < 1678) | (times.year > 2261)
    if problems := table.flag(unread, lambda i: f"{shown(texts[i])} is not a time; {mend}."):
        raise SpecError(problems)
    return times.tz_localize(None).to_numpy("datetime64[ns]"), {"time_zone": "UTC"} if zoned.any() else {}


def _month_first(table: Table, texts: list[str]) -> list[str]:
    """Dates such as 31/01/2013 with the month first. The whole column must settle which comes first."""
    found = [_YEAR_LAST.match(text) for text in texts]
    first, second = (np.array([int(match[group]) if match else 0 for match in found]) for group in (1, 3))
    day_first = first.max() > 12 or (second.max() <= 12 and all(match[2] == "." for match in found if match))
    doubtful = second > 12 if day_first else (first != second) & (second.max() <= 12)
    if doubtful.any():
        row = int(doubtful.argmax())
        raise SpecError(
            f"{table.row_place(row)}: {shown(texts[row])} leaves open whether the day or the month comes first. "
            'Give time_format, such as "%d/%m/%Y %H:%M".'
        )
    return [
        _YEAR_LAST.sub(r"\3/\1/\4" if day_first else r"\1/\3/\4", text, 1) if match else text
        for text, match in zip(texts, found, strict=True)
    ]
