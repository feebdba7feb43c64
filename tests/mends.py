"""Follows the mends that messages suggest."""

import re
import tomllib

import qnetfw

_KEYS = "file|sheet|encoding|decimal|skip_rows|header|where|missing|gaps|crs|columns|time_format|channel"
_KEYS += "|columns.height_m|scale"
_START = re.compile(rf"\b({_KEYS}) = ")


def mends(message):
    """Each `key = value` in a message, in order. `{ file = ..., ... }` gives its other keys."""
    found, position = [], 0
    while start := _START.search(message, position):
        position = start.end()
        for end in range(start.end() + 1, len(message) + 1):
            try:
                keys = tomllib.loads(message[start.start() : end])
            except tomllib.TOMLDecodeError:
                continue
            if not re.match(r"\.?\d", message[end:]):
                found += [] if "file" in keys else [keys]
                position = end
                break
    return found


def mended(table, message, *keys, choice=0):
    """A table's source with the message's mend for each of these keys; of several for one key, with `choice`."""
    table = {"file": table} if isinstance(table, str) else dict(table)
    for key in keys:
        value = [each[key] for each in mends(message) if key in each][choice]
        table[key] = table.get(key, {}) | value if key == "columns" else value
    return table


def said(spec):
    """What a spec's refusal says, or else its result's notes."""
    try:
        return qnetfw.solve(spec, workers=1).attrs["notes"]
    except qnetfw.SpecError as error:
        return str(error)
