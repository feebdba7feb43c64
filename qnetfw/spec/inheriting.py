"""`topology.inherit`: a stored run's channel and strategy, under the keys of the spec that names it."""

import json
from typing import Any

from qnetfw import registry
from qnetfw.components import Channel
from qnetfw.errors import SpecError, listed, shown
from qnetfw.inputs.files import Files
from qnetfw.spec.models import Spec
from qnetfw.topologies.installed import Installed

_NOT_INHERITED = ("availability", "existing", "start")


def with_inherited(data: dict[str, Any], files: Files) -> dict[str, Any]:
    """A spec's plain data with what it inherits. If the stored run cannot be read, its topology will say why."""
    topology = data.get("topology")
    if not (isinstance(topology, dict) and topology.get("kind") == "plan"):
        return data
    try:
        stored = _stored_spec(Installed(file=str(topology.get("file"))), files)
    except SpecError:
        return data
    if stored is not None and stored["hardware"]:  # The types are part of what is installed.
        data = data | {"hardware": _merged(stored["hardware"], data.get("hardware", {}))}
    if topology.get("inherit") is not True:
        return data
    if stored is None:
        raise SpecError(f"topology.inherit: {topology['file']} does not hold its spec. Solve that again.")
    channel = _channel(stored["channel"], data.get("channel"))
    inherited = {"channel": channel, "strategy": _strategy(stored["strategy"])}
    if not (isinstance(conditions := data.get("conditions"), dict) and "label" in conditions):
        inherited["strategy"].pop("store_hours", None)  # Without a record of times it has nothing to bridge.
    return data | {part: _merged(table, data.get(part, {})) for part, table in inherited.items()}


def _stored_spec(topology: Installed, files: Files) -> dict[str, Any] | None:
    try:
        stored = json.loads(topology.stored(files).attrs["spec"])
        return {part: dict(stored[part]) for part in ("channel", "strategy")} | {"hardware": stored.get("hardware")}
    except SpecError:
        raise
    except (KeyError, TypeError, ValueError):
        return None


def _installed(role: str, table: dict[str, Any]) -> Any:
    """The component's class, if it is installed here."""
    found = [each.component for each in registry.entries() if (each.role, each.kind) == (role, table.get("kind"))]
    return found[0] if found else None


def _channel(stored: dict[str, Any], given: Any) -> dict[str, Any]:
    """Without its defaults, and what the new keys replace: so that a visibility can take an attenuation's place."""
    if (kind := _installed("channel", stored)) is None:
        return stored
    defaults = {name: field.default for name, field in kind.model_fields.items() if name != "kind"}
    chosen = {key: value for key, value in stored.items() if key not in defaults or value != defaults[key]}
    return dict(kind.without_alternatives(chosen, given if isinstance(given, dict) else ()))


def _strategy(stored: dict[str, Any]) -> dict[str, Any]:
    """A worth that followed the demands' unit still does. A solver that cannot hold the links is left behind."""
    strategy = {key: value for key, value in stored.items() if key not in _NOT_INHERITED}
    if strategy["objective"].get("worth") == strategy.get("demand_in", "pairs"):
        strategy["objective"] = {key: value for key, value in strategy["objective"].items() if key != "worth"}
    if "rules" not in getattr(_installed("solver", strategy["solver"]), "supports", ()):
        del strategy["solver"]
    return strategy


def _merged(stored: Any, given: Any) -> Any:
    """The given keys win. A component of another kind keeps none of the stored one's."""
    if isinstance(stored, str) and isinstance(given, dict):
        stored = {"kind": stored}
    if isinstance(stored, dict) and given == stored.get("kind") and given is not None:
        return stored
    if not (isinstance(stored, dict) and isinstance(given, dict)):
        return given
    if "kind" in stored and given.get("kind", stored["kind"]) != stored["kind"]:
        return given
    return stored | {key: _merged(stored.get(key), value) for key, value in given.items()}


def departure_notes(spec: Spec, files: Files) -> list[str]:
    """Where an installed network is judged by another channel than it was planned with."""
    topology = spec.topology
    if not isinstance(topology, Installed) or topology.inherit or (stored := _stored_spec(topology, files)) is None:
        return []
    difference, mend = _difference(stored["channel"], spec.channel), "To take its own, set topology.inherit = true."
    return [f"{topology.file} was planned with another channel: {difference}. {mend}"] if difference else []


def _difference(stored: dict[str, Any], channel: Channel) -> str:
    """A key that is newer than the stored run was at its default there."""
    now = channel.model_dump(mode="json")
    if stored.get("kind") != channel.kind:
        return f"{shown(stored.get('kind'))}, not {shown(channel.kind)}"
    planned = {key: stored.get(key, field.default) for key, field in type(channel).model_fields.items() if key in now}
    return listed(
        [f"{key} was {shown(value)}, not {shown(now[key])}" for key, value in planned.items() if value != now[key]]
    )
