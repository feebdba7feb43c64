"""The `qnetfw` command."""

import contextlib
from collections.abc import Iterator
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from qnetfw.cli import authoring, console, outputs, solving
from qnetfw.version import __version__


class _Commands(TyperGroup):
    """Under `--json`, a command line that cannot be parsed gives the error object too."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta["json"] = "--json" in args
        with _usage_errors(ctx):
            return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with _usage_errors(ctx):
            return super().invoke(ctx)


@contextlib.contextmanager
def _usage_errors(ctx: Any) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Their class is click's or typer's own, by the version of typer.
        if ctx.meta["json"] and hasattr(error, "format_message"):
            print(console.error_json([error.format_message()]))
        raise


app = typer.Typer(
    cls=_Commands,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for _command in (
    *(solving.solve, solving.check, solving.show, solving.diff),
    *(outputs.plot, outputs.export),
    *(authoring.init, authoring.schema, authoring.plugins),
):
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"qnetfw {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Plan wireless quantum networks: from a spec to a checked plan."""


def main() -> None:
    """Run the command line."""
    app(prog_name="qnetfw")
