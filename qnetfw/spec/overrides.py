"""Setting dotted keys in a spec's plain data, for `--set` and for the axes of a study."""

import re
from collections.abc import Iterable
from typing import Any

from qnetfw.errors import SpecError, shown
from qnetfw.inputs.axis import Settings
from qnetfw.inputs.documents import parse_json, parse_toml
from qnetfw.spec.slots import SLOTS

_WITH_KINDS = (*(key for key, _ in SLOTS.values()), "strategy.relay", "strategy.demand_in", "strategy.objective.worth")
_SHORT_FOR = dict.fromkeys(_WITH_KINDS, "kind") | {
    f"topology.{table}": "file" for table in ("stations", "users", "links", "pairs", "backbone", "buildings", "surface")
}
"""Where a bare string is short for a table, and which key of that table it gives."""

_PART = re.compile(r'"([^"]+)"|([^."]+)')


def parse_settings(texts: Iterable[str]) -> tuple[Settings, list[str]]:
    """KEY=VALUE texts, and their problems. A value is TOML or JSON if it parses as one, and otherwise bare text."""
    settings: Settings = []
    problems: list[str] = []
    for text in texts:
        key, equals, value = (part.strip() for part in text.partition("="))
        try:
            if not equals:
                raise SpecError(f"--set {text}: write it as KEY=VALUE, such as topology.users=30.")
            settings.append((key, _parse_value(value, f"--set {key}")))
        except SpecError as error:
            problems += error.problems
    return settings, problems


def _parse_value(text: str, place: str) -> Any:
    try:
        document = parse_toml(f"value = {text}", place)
        return document["value"] if len(document) == 1 and "#" not in text.split('"')[0] else text
    except SpecError as toml_error:
        try:
            return parse_json(text, place)
        except SpecError:
            if text.startswith(("{", "[", '"', "'")):
                raise toml_error from None
    return float(text) if re.fullmatch(r"[+-]?(\.\d+|\d+\.)", text) else text


def key_parts(key: str) -> list[str]:
    """The parts of a dotted key. A part that holds a dot stands in double quotes."""
    parts = list(_PART.finditer(key))
    if not parts or ".".join(part[0] for part in parts) != key or len(parts) > 16:
        raise SpecError(f"{shown(key)}: not a key. Write one such as topology.users.")
    return [part[1] or part[2] for part in parts]


def tables_first(settings: Iterable[tuple[str, Any]]) -> Settings:
    """A whole table is set before the keys inside it, whatever the order of a study's axes."""
    return sorted(settings, key=lambda setting: len(setting[0]))


def overridden(data: dict[str, Any], settings: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """`data` with each key set in turn. Parts that do not change are shared, and `data` is left alone."""
    for key, value in settings:
        data = _set(data, key_parts(key), value, "")
    return data


def _set(node: Any, parts: list[str], value: Any, path: str) -> Any:
    if not parts:
        return value
    head, below = parts[0], f"{path}.{parts[0]}".lstrip(".")
    if isinstance(node, list):
        if not head.isdecimal() or int(head) >= len(node):
            raise SpecError(f"{below}: {path} is a list; number its entries from 0 to {len(node) - 1}.")
        index = int(head)
        return [*node[:index], _set(node[index], parts[1:], value, below), *node[index + 1 :]]
    if isinstance(node, str) and path in _SHORT_FOR:
        node = {_SHORT_FOR[path]: node}
    table = node if isinstance(node, dict) else {}
    return {**table, head: _set(table.get(head), parts[1:], value, below)}
