"""JSON Schema for specs, with the options of every installed component, and those options as rows."""

import json
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from qnetfw import registry
from qnetfw.components import ROLES
from qnetfw.spec.models import Spec
from qnetfw.spec.slots import ROLE_KEYS, SLOTS

_REFERENCE = "#/$defs/"


class _Lenient(GenerateJsonSchema):
    """One plugin's exotic option must not take the schema from all others."""

    ignored_warning_kinds = GenerateJsonSchema.ignored_warning_kinds | {"non-serializable-default"}

    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> dict[str, Any]:
        return {}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def spec_schema() -> dict[str, Any]:
    """The schema. A table is held to the options of the component that its `kind` names."""
    entries = registry.entries()
    models: list[type[BaseModel]] = [Spec, *(entry.component for entry in entries)]
    references, document = models_json_schema([(model, "validation") for model in models], schema_generator=_Lenient)
    definitions = document["$defs"]
    root = definitions.pop(references[Spec, "validation"]["$ref"].removeprefix(_REFERENCE))
    slots: dict[str, tuple[str, str | None]] = {**SLOTS, "relay": (ROLE_KEYS["relay"], None)}
    for role, (key, default) in slots.items():
        own = [entry for entry in entries if entry.role == role]
        kinds = {"enum": sorted({entry.kind for entry in own})}
        rules = [
            {
                "if": {
                    "properties": {"kind": {"const": entry.kind}},
                    "required": [] if entry.kind == default else ["kind"],
                },
                "then": references[entry.component, "validation"],
            }
            for entry in own
        ]
        parent, _, name = key.rpartition(".")
        properties = (_resolved(root["properties"][parent], definitions) if parent else root)["properties"]
        definitions.pop(ROLES[role].__name__)
        properties[name] = {
            "description": properties[name]["description"],
            "default": default,
            "anyOf": [
                {"type": "string", **kinds},
                {"type": "object", "properties": {"kind": kinds}, "allOf": rules},
                *[{"type": "null"}] * (default is None),
            ],
        }
    _describe_rules(_resolved(root["properties"]["strategy"], definitions)["properties"]["rules"], references)
    definitions.pop("Rule")
    root |= {"title": "qnetfw spec", "description": "A wireless quantum network, and how to plan it."}
    return {"$schema": GenerateJsonSchema.schema_dialect, **root, "$defs": definitions}


def _describe_rules(node: dict[str, Any], references: dict[Any, Any]) -> None:
    """A rule is held to the options of its `kind` or, without one, of the kind that it is named after."""
    options = {e.kind: references[e.component, "validation"] for e in registry.entries() if e.role == "rule"}
    kinds = {"enum": sorted(options)}
    by_kind = [{"if": {"properties": {"kind": {"const": kind}}}, "then": each} for kind, each in options.items()]
    table = {"type": "object", "required": ["kind"], "properties": {"kind": kinds}, "allOf": by_kind}
    with_kind = {"anyOf": [{"type": "string", **kinds}, table]}
    node["properties"] = {kind: {"anyOf": [with_kind, each]} for kind, each in options.items()}
    node["additionalProperties"] = with_kind


def _resolved(node: dict[str, Any], definitions: dict[str, Any]) -> dict[str, Any]:
    return dict(definitions[node["$ref"].removeprefix(_REFERENCE)]) if "$ref" in node else node


@dataclass(frozen=True)
class Option:
    """One key of a table, in words. `default` is spelt as in TOML, and is empty if the key is unset."""

    name: str
    values: str
    default: str
    meaning: str


def options_of(model: type[BaseModel]) -> list[Option]:
    """The keys of a table, but for `kind`."""
    schema = model.model_json_schema(schema_generator=_Lenient)
    definitions = schema.get("$defs", {})
    schema = _resolved(schema, definitions)
    return [
        Option(
            name,
            _values(node, definitions),
            "required" if name in schema.get("required", ()) else _toml(node.get("default")),
            " ".join(node.get("description", "").split()),
        )
        for name, node in schema["properties"].items()
        if name != "kind"
    ]


def _values(node: dict[str, Any], definitions: dict[str, Any]) -> str:
    node = _resolved(node, definitions)
    if "anyOf" in node:
        return " or ".join(dict.fromkeys(filter(None, (_values(each, definitions) for each in node["anyOf"]))))
    if "enum" in node:
        return ", ".join(map(_toml, node["enum"]))
    if set(node.get("properties", ())) == {"low", "high"}:
        return "{ low, high }"
    if set(node.get("properties", ())) == {"column"}:
        return "{ column }"
    words = {"null": "", "string": "text", "object": "table", "array": "list", "integer": "whole number"}
    signs = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
    bounds = ", ".join(f"{sign} {node[key]:g}" for key, sign in signs.items() if key in node)
    if {"minimum", "maximum"} <= set(node) and node["type"] == "number":
        return f"{node['minimum']:g} to {node['maximum']:g}"
    return f"{words.get(kind := node.get('type', 'any'), kind)} {bounds}".strip()


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        keys = ", ".join(f"{key} = {_toml(item)}" for key, item in value.items() if item is not None)
        return f"{{ {keys} }}" if keys else ""
    if isinstance(value, float):
        return f"{value:g}"
    return "" if value is None else json.dumps(value, ensure_ascii=False)
