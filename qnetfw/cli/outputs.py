"""The commands that write other formats: `plot` and `export`."""

from pathlib import Path
from typing import Annotated

import typer

from qnetfw.cli import console
from qnetfw.cli.solving import ResultPath, Settings, Snapshot, prepared
from qnetfw.errors import SpecError, printable

_PICTURES = ("png", "svg", "pdf", "html")
_MODELS = ("lp", "mps")
_MAPS = ("geojson", "kml")
_EXPORTS = ("csv", *_MAPS, *_MODELS)
_CUSTOMER_TITLE = "Your service"
"""The result's name is the planner's own, so a customer's report does not bear it."""


def plot(
    result: ResultPath,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="A PNG, SVG, PDF or HTML file. Default: the result's name with .png."),
    ] = None,
    along: Annotated[
        str | None, typer.Option("--x", metavar="AXIS", help="A study's axis to run left to right.")
    ] = None,
    variable: Annotated[str | None, typer.Option(metavar="NAME", help="A study's variable to draw.")] = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="HTML: the report's title.")] = None,
    customers: Annotated[
        list[str] | None,
        typer.Option("--for", metavar="USER", help="HTML: a customer's report, with only this user. May be repeated."),
    ] = None,
) -> None:
    """Draw a plan's map, loads and trace, or a study's curves. An HTML file is an interactive report."""
    with console.command() as reply:
        from qnetfw.reports.studies.curves import ChoiceError
        from qnetfw.results.layout import is_study
        from qnetfw.results.store import whole_result

        output = output or Path(f"{result.stem}.png")
        form = _format(output, _PICTURES)
        _check_outputs([output], result)
        data = whole_result(result)
        has_choices = along is not None or variable not in (None, "total_rate")
        _refuse(has_choices and not is_study(data), "--x and --variable: they are for studies.")
        _refuse((customers or title is not None) and form != "html", "--title and --for: they are for HTML reports.")
        _refuse(customers and is_study(data), "--for: it is for a single plan, and this result is a study.")
        try:
            if form == "html":
                from qnetfw.reports.html.customer_page import customer_page
                from qnetfw.reports.html.plan_page import plan_page
                from qnetfw.reports.html.report import write_report
                from qnetfw.reports.html.study_page import study_page

                if customers:
                    page, default = customer_page(data, list(dict.fromkeys(customers))), _CUSTOMER_TITLE
                else:
                    page, default = (
                        study_page(data, along, variable) if is_study(data) else plan_page(data),
                        result.stem,
                    )
                write_report(page, output, title or default, data.attrs.get("qnetfw_version", ""))
            else:
                from qnetfw.reports.pictures.figures import write_picture

                write_picture(data, output, along, variable)
        except ChoiceError as error:
            raise SpecError([f"--{problem}" for problem in error.problems], "The command") from None
        reply.text = f"Wrote {printable(output)}"


def export(
    source: Annotated[
        Path,
        typer.Argument(metavar="SOURCE", help="A result, or for LP and MPS a spec.", show_default=False),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="Ends in .csv, .geojson, .kml, .lp or .mps.")],
    table: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="CSV: one table, such as links, materials or budgets. Default: OUTPUT-NAME.csv."
        ),
    ] = None,
    all_links: Annotated[bool, typer.Option("--all-links", help="GeoJSON and KML: the unused links too.")] = False,
    heights: Annotated[
        str | None, typer.Option(metavar="ZERO", help="KML: whether the heights are above the ground or the sea.")
    ] = None,
    settings: Settings = None,
    snapshot: Snapshot = None,
) -> None:
    """Write a result as CSV, GeoJSON or KML, or a spec's MILP as LP or MPS."""
    with console.command() as reply:
        form = _format(output, _EXPORTS)
        _refuse(table and form != "csv", "--table: it is for CSV.")
        _refuse(all_links and form not in _MAPS, "--all-links: it is for GeoJSON and KML.")
        _refuse(heights is not None and form != "kml", "--heights: it is for KML.")
        _refuse(
            (settings or snapshot is not None) and form not in _MODELS, "--set and --snapshot: they are for LP and MPS."
        )
        if form in _MODELS:
            _refuse(source.suffix == ".nc", f"{source}: LP and MPS files are made from a spec, not a result.")
            written = _export_model(source, output, settings, snapshot or 0)
        elif form == "csv":
            written = _export_tables(source, output, table)
        elif form == "kml":
            written = _export_kml(source, output, all_links, heights)
        else:
            written = _export_geojson(source, output, all_links)
        reply.text = "\n".join(f"Wrote {printable(path)}" for path in written)


def _export_model(spec: Path, output: Path, settings: list[str] | None, snapshot: int) -> list[Path]:
    from qnetfw.components import ExactSolver
    from qnetfw.preflight import Single
    from qnetfw.reports.exports.model_file import write_model

    work = prepared(spec, settings, snapshot, output)
    assert isinstance(work, Single)
    solver = work.spec.strategy.solver
    limits = (getattr(solver, key, ExactSolver.model_fields[key].default) for key in ("gap", "time_limit_s"))
    write_model(work.whole_problem(), output, *limits)
    return [output]


def _export_tables(source: Path, output: Path, table: str | None) -> list[Path]:
    from qnetfw.reports.exports.tables import PAPERS, table_names, write_csv
    from qnetfw.results.layout import is_study
    from qnetfw.results.store import whole_result

    result = whole_result(source)
    names = table_names(result)
    kind, known = ("study", names) if is_study(result) else ("plan", [*names, *PAPERS])
    _refuse(table and table not in known, f"--table: is {table}; this {kind}'s tables are {', '.join(known)}.")
    paths = {name: output if name == "runs" else output.with_stem(f"{output.stem}-{name}") for name in names}
    paths = {table: output} if table else paths
    _check_outputs(list(paths.values()), source)
    write_csv(result, paths)
    return list(paths.values())


def _export_geojson(source: Path, output: Path, all_links: bool) -> list[Path]:
    from qnetfw.reports.exports.geojson import write_geojson
    from qnetfw.results.store import whole_result

    _check_outputs([output], source)
    write_geojson(whole_result(source), output, all_links)
    return [output]


def _export_kml(source: Path, output: Path, all_links: bool, heights: str | None) -> list[Path]:
    from qnetfw.reports.exports.kml import ALTITUDE_MODES, likely_zero, write_kml
    from qnetfw.results.store import whole_result

    _refuse(heights not in (None, *ALTITUDE_MODES), f"--heights: is {heights}; it must be ground or sea.")
    _check_outputs([output], source)
    result = whole_result(source)
    zero = heights or likely_zero(result)
    write_kml(result, output, all_links, zero)
    if heights is None:
        (other,) = ALTITUDE_MODES.keys() - {zero}
        print(f"Note: the heights are taken to be above the {zero}. If they are not, add --heights {other}.")
    return [output]


def _format(output: Path, formats: tuple[str, ...]) -> str:
    form = output.suffix.lower().removeprefix(".")
    _refuse(form not in formats, f"--output: is {output}; it must end in one of .{', .'.join(formats)}.")
    return form


def _check_outputs(outputs: list[Path], source: Path) -> None:
    from qnetfw.results.writing import output_problems

    if problems := [problem for output in outputs for problem in output_problems(output, [source])]:
        raise SpecError(problems, "The command")


def _refuse(condition: object, problem: str) -> None:
    if condition:
        raise SpecError(problem, "The command")
