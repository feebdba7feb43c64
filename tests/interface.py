"""What a release promises: each public name with its arguments, each command's flags, and each key of a spec."""

import inspect
import re

import typer
from helpers import ROOT

import qnetfw
from qnetfw import plugin, testing
from qnetfw.cli.app import app
from qnetfw.spec.schema import spec_schema


def is_public(line):
    """Of `Problem`'s attributes, only those that the plugin reference names are."""
    if not (name := re.fullmatch(r"qnetfw\.plugin\.Problem\.(\w+)", line)):
        return True
    reference = (ROOT / "docs" / "plugin-reference.md").read_text("utf-8")
    return re.search(rf"`{name[1]}[`(]", reference.partition("### `Problem`")[2].partition("###")[0]) is not None


def promises():
    """Lines that every later release must still have."""
    found = set()
    for module in (qnetfw, plugin, testing):
        for name in module.__all__:
            found |= _of_object(f"{module.__name__}.{name}", getattr(module, name))
    for name, command in typer.main.get_command(app).commands.items():
        found |= {f"qnetfw {name} {flag}" for parameter in command.params for flag in parameter.opts}
    for name, table in spec_schema()["$defs"].items():
        owner = table.get("properties", {}).get("kind", {}).get("const", name)
        found |= {f"spec {owner}.{key}" for key in table.get("properties", ())}
    return found


def _of_object(place, value):
    found = {place}
    if inspect.isclass(value):
        own = [each for each in value.__mro__ if each.__module__.startswith("qnetfw")]
        names = {name for each in own for name in (*vars(each), *inspect.get_annotations(each))}
        found |= {f"{place}.{name}" for name in names if not name.startswith(("_", "model_"))}
    if inspect.isfunction(value) or hasattr(value, "__dataclass_fields__"):
        parameters = inspect.signature(value).parameters.values()
        found |= {f"{place}({each.name}=)" for each in parameters}
        found |= {f"{place}({each.name} at {i})" for i, each in enumerate(parameters) if each.kind < each.KEYWORD_ONLY}
        found.add(f"{place} needs {sorted(each.name for each in parameters if each.default is each.empty)}")
    return found
