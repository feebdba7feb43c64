"""The `qnetfw` command."""

from typing import Annotated

import typer

from qnetfw.cli import authoring, outputs, solving
from qnetfw.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for _command in (
    *(solving.solve, solving.check, solving.show),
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
