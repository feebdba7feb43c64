"""The commands that write other formats: `plot` and `export`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from qnetfw.cli import console
from qnetfw.cli.solving import ResultPath, Settings, Snapshot, prepared, whole_result
from qnetfw.errors import SpecError, printable

_PICTURES = ("png", "svg", "pdf")
_MODELS = ("lp", "mps")
_EXPORTS = ("csv", "geojson", *_MODELS)


def plot(
    result: ResultPath,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="A PNG, SVG or PDF file. Default: the result's name with .png."),
    ] = None,
    along: Annotated[
        str | None, typer.Option("--x", metavar="AXIS", help="A study's axis to run left to right.")
    ] = None,
    variable: Annotated[str, typer.Option(metavar="NAME", help="A study's variable to draw.")] = "total_rate",
) -> None:
    """Draw a plan's map, loads and trace, or a study's curves."""
    with console.command() as reply:
        from qnetfw.reports.figures import save_figure
        from qnetfw.reports.plan_plot import draw_plan
        from qnetfw.reports.study_plot import draw_study
        from qnetfw.results.layout import is_study

        output = output or Path(f"{result.stem}.png")
        _format(output, _PICTURES)
        _check_outputs([output], result)
        data = whole_result(result)
        _refuse(not is_study(data) and (along or variable != "total_rate"), "--x and --variable: they are for studies.")
        save_figure(partial(draw_study, data, along, variable) if is_study(data) else partial(draw_plan, data), output)
        reply.text = f"Wrote {printable(output)}"


def export(
    source: Annotated[
        Path,
        typer.Argument(metavar="SOURCE", help="A result for CSV or GeoJSON; a spec for LP or MPS.", show_default=False),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="Ends in .csv, .geojson, .lp or .mps.")],
    table: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="CSV: only stations, users or links. Default: all, as OUTPUT-NAME.csv."),
    ] = None,
    all_links: Annotated[bool, typer.Option("--all-links", help="GeoJSON: the unused links too.")] = False,
    settings: Settings = None,
    snapshot: Snapshot = None,
) -> None:
    """Write a result as CSV or GeoJSON, or a spec's MILP as LP or MPS."""
    with console.command() as reply:
        form = _format(output, _EXPORTS)
        _refuse(table and form != "csv", "--table: it is for CSV.")
        _refuse(all_links and form != "geojson", "--all-links: it is for GeoJSON.")
        _refuse(
            (settings or snapshot is not None) and form not in _MODELS, "--set and --snapshot: they are for LP and MPS."
        )
        if form in _MODELS:
            _refuse(source.suffix == ".nc", f"{source}: LP and MPS files are made from a spec, not a result.")
            written = _export_model(source, output, settings, snapshot or 0)
        else:
            written = _export_result(source, output, form, table, all_links)
        reply.text = "\n".join(f"Wrote {printable(path)}" for path in written)


def _export_model(spec: Path, output: Path, settings: list[str] | None, snapshot: int) -> list[Path]:
    from qnetfw import pipeline
    from qnetfw.components import ExactSolver
    from qnetfw.preflight import Single
    from qnetfw.reports.model_file import write_model

    work = prepared(spec, settings, snapshot, output)
    assert isinstance(work, Single)
    solver = work.spec.strategy.solver
    limits = (getattr(solver, key, ExactSolver.model_fields[key].default) for key in ("gap", "time_limit_s"))
    write_model(pipeline.network_problem(work.spec, work.network), output, *limits)
    return [output]


def _export_result(source: Path, output: Path, form: str, table: str | None, all_links: bool) -> list[Path]:
    from qnetfw.reports import export
    from qnetfw.results.layout import is_study

    result = whole_result(source)
    if form == "geojson":
        _check_outputs([output], source)
        export.write_geojson(result, output, all_links)
        return [output]
    names = ("runs",) if is_study(result) else export.TABLES
    _refuse(table and table not in names, f"--table: is {table}; this result has {', '.join(names)}.")
    paths = {name: output.with_stem(f"{output.stem}-{name}") for name in names}
    paths = {table or names[0]: output} if table or len(names) == 1 else paths
    _check_outputs(list(paths.values()), source)
    for name, path in paths.items():
        export.write_csv(export.table(result, name), path)
    return list(paths.values())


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
