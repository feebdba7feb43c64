"""From a path, a dict or a `Spec` to a validated `Spec`, with every problem found on the way."""

import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from qnetfw import limits
from qnetfw.errors import Fault, SpecError, counted
from qnetfw.inputs.axis import Settings
from qnetfw.inputs.documents import parse_json, parse_toml, plain
from qnetfw.inputs.files import Files, NamedColumn, read_bytes
from qnetfw.inputs.options import Location
from qnetfw.inputs.text import decode
from qnetfw.spec.inheriting import with_inherited
from qnetfw.spec.models import Spec, origin, with_origin
from qnetfw.spec.overrides import overridden

Source = str | os.PathLike[str] | Mapping[str, Any] | Spec

_EVERY_TABLE = "stations", "users", "links", "pairs", "backbone"
_TABLES_OF = {
    "costs.link": ("links",),
    "costs.backbone": ("backbone",),
    "costs.station": ("stations",),
    "hardware": ("users",),
    "rules.terminals": ("stations",),
    "objective.weight": ("users", "pairs"),
    "strategy.availability": ("users", "pairs"),
}
"""Where the built-in options look for a column. A plugin's may look in any table."""
_LARGE_TABLE_ROWS = 1000


def read_spec(source: Source, settings: Settings) -> tuple[Spec, Files, list[str]]:
    """The spec, its files and its problems. With problems, the spec is what is left without the faulty keys.

    That remainder lets the caller look for more problems, in tables and axes, and report all at once.
    """
    if isinstance(source, Spec):
        folder, name = origin(source)
    elif isinstance(source, Mapping):
        folder, name = Path.cwd(), "The spec"
    else:
        folder, name = Path(source).absolute().parent, Path(source).name
    try:
        data = plain(source if isinstance(source, Spec | Mapping) else _read_file(Path(source)))
        data = overridden(data, [(plain(key, "a key"), plain(value, key)) for key, value in settings])
        files = Files(folder, named_columns=frozenset(_named_columns(data | {"topology": None})))
        data = with_inherited(data, files)
    except SpecError as error:
        raise SpecError(error.problems, name) from None
    problems: list[str] = []
    for attempt in range(limits.MAX_NESTING):
        try:
            return with_origin(Spec.model_validate(data), folder, name), files, problems
        except ValidationError as error:
            # Later errors stem from the removals, but for a solver's support, which is checked last.
            problems += [each for each in messages(error) if attempt == 0 or each.key == "strategy.solver"]
            for item in error.errors():
                _remove(data, item["loc"])
    raise SpecError(problems, name)


def _named_columns(node: Any, key: str = "") -> Iterator[NamedColumn]:
    """The text of every key `column`, also where an axis sets it. A weather record's own columns do not count."""
    if isinstance(node, str) and key.endswith(".column") and ".columns." not in key:
        tables = next((own for option, own in _TABLES_OF.items() if f"{option}." in key), _EVERY_TABLE)
        yield from (NamedColumn(f"topology.{table}", node, may_be_empty=".hardware." in key) for table in tables)
    elif isinstance(node, list):
        yield from (name for item in node for name in _named_columns(item, key))
    elif isinstance(node, dict):
        for name, value in node.items():
            yield from _named_columns(value, f"{key}.{node.get('key') if name == 'values' else name}")


def validate(data: dict[str, Any]) -> Spec:
    """A spec from plain data, or a `SpecError`."""
    try:
        return Spec.model_validate(data)
    except ValidationError as error:
        raise SpecError(messages(error)) from None


def messages(error: ValidationError) -> list[Fault]:
    """One for each of pydantic's errors."""
    found = [Fault(".".join(map(str, item["loc"])) or "spec", item["msg"]) for item in error.errors()]
    if len(found) > limits.MAX_PROBLEMS:
        found[limits.MAX_PROBLEMS :] = [Fault("", f"and {counted(len(found) - limits.MAX_PROBLEMS, 'more problem')}.")]
    return found


def changed_files(spec: Spec, files: Files) -> list[str]:
    """A problem for each file that was read and does not have the hash that the spec demands."""
    hashes = files.hashes() if spec.input_sha256 else {}
    return [
        f"input_sha256: {name} has changed since this hash was taken. Restore the file, or remove its hash."
        for name, expected in spec.input_sha256.items()
        if hashes.get(name, expected) != expected
    ]


def spec_text(spec: Spec, files: Files) -> str:
    """The spec as a result stores it: JSON with the defaults and the files' hashes, less large tables."""
    data = spec.model_dump(mode="json", exclude={"study"} if spec.study is None else None)
    for key, value in data["topology"].items():
        if isinstance(value, list) and len(value) > _LARGE_TABLE_ROWS:
            data["topology"][key] = f"({len(value)} inline rows, not stored here)"
    return json.dumps(data | {"input_sha256": files.hashes()}, ensure_ascii=False)


def _read_file(path: Path) -> dict[str, Any]:
    content = read_bytes(path, limits.MAX_SPEC_BYTES, "spec")
    if content.startswith(b"\x89HDF"):
        raise SpecError(f"{path.name}: this looks like a result, not a spec. Use qnetfw show, plot or export on it.")
    text, _ = decode(content, path.name)
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    data = parse_json(text, path.name) if is_json else parse_toml(text, path.name)
    if not isinstance(data, dict):
        raise SpecError(f"{path.name}: a JSON spec must be one object, in braces.")
    return data


def _remove(data: dict[str, Any], location: Location) -> None:
    """Delete the key at fault; for a missing key or a wrong kind, the table that holds it."""
    trail: list[tuple[dict[str, Any], str]] = []
    node: Any = data
    for part in location[:-1] if location[-1:] == ("kind",) else location:
        if not isinstance(node, dict) or part not in node:
            break
        trail.append((node, str(part)))
        node = node[part]
    if trail:
        del trail[-1][0][trail[-1][1]]
