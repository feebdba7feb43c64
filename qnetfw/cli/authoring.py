"""The commands that help to write a spec: `init`, `schema` and `plugins`."""

import contextlib
import inspect
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Annotated

import typer

from qnetfw.cli import console
from qnetfw.cli.solving import Json
from qnetfw.errors import SpecError, did_you_mean, printable

# A template is NAME.toml, with those of the other files that it names in quotes.
_FILES = sorted((resources.files("qnetfw") / "templates").iterdir(), key=lambda file: file.name)
_TEMPLATES = {file.name.removesuffix(".toml"): file for file in _FILES if file.name.endswith(".toml")}


def init(
    template: Annotated[str, typer.Argument(help=f"One of: {', '.join(_TEMPLATES)}.")] = "random",
    output: Annotated[Path, typer.Option("--output", "-o", help="The new spec. It must not exist yet.")] = Path(
        "spec.toml"
    ),
) -> None:
    """Write a commented starter spec, and beside it any files that it names."""
    with console.command() as reply:
        if template not in _TEMPLATES:
            mend = f"{did_you_mean(template, _TEMPLATES)} Available: {', '.join(_TEMPLATES)}."
            raise SpecError(f"there is no template {template}.{mend}", "The command")
        if output.suffix.lower() == ".json":
            raise SpecError("--output: a starter spec is TOML, for its comments. End its name in .toml.", "The command")
        text = _TEMPLATES[template].read_text("utf-8")
        tables = {output.parent / file.name: file for file in _FILES if f'"{file.name}"' in text}
        if output in tables:
            raise SpecError(f"--output: the spec reads a file named {output.name}. Choose another name.", "The command")
        files = {output: _TEMPLATES[template], **tables}
        _write_new(files)
        reply.text = printable(f"Wrote {', '.join(map(str, files))}. Solve it with: qnetfw solve {output}")


def _write_new(files: dict[Path, Traversable]) -> None:
    """Write all of the files, or none."""
    with contextlib.ExitStack() as undo:
        for path, source in files.items():
            try:
                with path.open("xb") as file:
                    undo.callback(path.unlink)
                    file.write(source.read_bytes())
            except FileExistsError:
                mend = "another name" if path == next(iter(files)) else "a spec in another folder"
                raise SpecError(f"--output: {path} exists already. Choose {mend} with -o.", "The command") from None
            except OSError as error:
                raise SpecError(f"--output: cannot write {path}: {error.strerror}.", "The command") from None
        undo.pop_all()


def schema() -> None:
    """Print JSON Schema for specs, with the installed plugins' options."""
    with console.command() as reply:
        from qnetfw.spec.schema import spec_schema

        reply.text = console.as_json(spec_schema())


def plugins(json_output: Json = False) -> None:
    """List the components, with their origin and options."""
    with console.command(json_output) as reply:
        from qnetfw import registry
        from qnetfw.spec.schema import options_of
        from qnetfw.spec.slots import ROLE_KEYS

        lines: list[str] = []
        listing = []
        for role, key in ROLE_KEYS.items():
            lines += ["", f"{key}:"]
            for entry in [entry for entry in registry.entries() if entry.role == role]:
                about, options = (
                    inspect.cleandoc(entry.component.__doc__ or "").split("\n")[0],
                    options_of(entry.component),
                )
                lines.append(f"  {entry.kind} ({entry.source}): {about}".removesuffix(": "))
                lines += [f"      {o.name} = {o.default or '(unset)'}: {o.meaning}".removesuffix(": ") for o in options]
                facts = {"role": role, "kind": entry.kind, "origin": entry.origin, "version": entry.version}
                listing.append(facts | {"about": about, "options": [vars(option) for option in options]})
        reply.text = console.as_json({"components": listing}) if json_output else "\n".join(map(printable, lines[1:]))
