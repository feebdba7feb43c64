"""The commands that take a spec to a result, and print one: `solve`, `check` and `show`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qnetfw.cli import console
from qnetfw.errors import SpecError, counted, printable

if TYPE_CHECKING:
    import xarray as xr

    from qnetfw.preflight import Single, Sweep

SpecPath = Annotated[Path, typer.Argument(metavar="SPEC", help="A TOML or JSON spec.", show_default=False)]
ResultPath = Annotated[Path, typer.Argument(metavar="RESULT", help="A result file.", show_default=False)]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the spec; may be repeated.")
]
Snapshot = Annotated[
    int | None, typer.Option(metavar="I", help="Use only this snapshot's network, and leave the study aside.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]


def prepared(spec: Path, settings: list[str] | None, snapshot: int | None, output: Path | None) -> "Single | Sweep":
    """The checked work of a spec, whose output would overwrite none of its inputs."""
    from qnetfw.preflight import prepare
    from qnetfw.results.writing import output_problems
    from qnetfw.spec.overrides import parse_settings

    overrides, problems = parse_settings(settings or [])
    work = prepare(spec, overrides, snapshot, problems + (output_problems(output, [spec]) if output else []))
    if output and (problems := output_problems(output, work.files.paths())):
        raise SpecError(problems, "The command")
    return work


def solve(
    spec: SpecPath,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The result file. Default: the spec's name with .nc, here.")
    ] = None,
    settings: Settings = None,
    json_output: Json = False,
    snapshot: Snapshot = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Processes for a study. Default: all cores.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run a study on this Dask scheduler.")
    ] = None,
) -> None:
    """Solve a spec or its whole study, print a summary, and write the result."""
    with console.command(json_output) as reply:
        from qnetfw.api import carry_out
        from qnetfw.preflight import Sweep
        from qnetfw.results.store import save_result
        from qnetfw.study.execution import Execution

        output = output or Path(f"{spec.stem}.nc")
        work = prepared(spec, settings, snapshot, output)
        checkpoint = output.with_name(f"{output.name}.checkpoint")
        if isinstance(work, Sweep):
            reply.text = "Run the same command to carry on from the checkpoint."
            result = carry_out(
                work, Execution(workers=workers, scheduler=scheduler, checkpoint=checkpoint, progress=True)
            )
        else:
            result = _solve_or_rescue(work, output, reply)
        save_result(result, output)
        if isinstance(work, Sweep):
            checkpoint.unlink(missing_ok=True)
            reply.status = console.FAULT if "error_message" in result else 0
        else:
            statuses = {"infeasible": console.INFEASIBLE, "no-plan": console.NO_PLAN}
            reply.status = statuses.get(result["status"].item(), 0)
        reply.text = _summary(result, output, json_output, whole=False)
        reply.text += "" if json_output else f"\n\nWrote {printable(output)}"


def _solve_or_rescue(work: "Single", output: Path, reply: console.Reply) -> "xr.Dataset":
    """After Ctrl-C, save the best plan so far beside the output, and say where."""
    from qnetfw.api import interrupted_result, solve_single
    from qnetfw.results.store import save_beside
    from qnetfw.solving.watch import Watch

    watch = Watch(work.problem())
    try:
        return solve_single(work, watch, progress=True)
    except KeyboardInterrupt:
        if (result := interrupted_result(work, watch)) is None:
            reply.text = "There was no plan yet."
        else:
            reply.output = save_beside(result, output, "interrupted")
            reply.text = f"Wrote the best plan so far to {printable(reply.output)}"
        raise


def check(spec: SpecPath, settings: Settings = None) -> None:
    """Validate a spec, its tables and every point of its study, without solving. Show how each table was read."""
    with console.command() as reply:
        from qnetfw.preflight import Sweep
        from qnetfw.reports.tables_read import reading_lines
        from qnetfw.reports.text import notes

        work = prepared(spec, settings, None, None)
        if isinstance(work, Sweep):
            sizes = f"a study of {counted(work.point_of.size, 'point')} x {counted(work.grid.snapshots, 'snapshot')}"
        else:
            counts = work.network.station_count, work.network.user_count, work.network.link_count
            sizes = ", ".join(map(counted, counts, ("station", "user", "link")))
            for noun, table in (("pair", work.network.pairs), ("fibre", work.network.backbone)):
                sizes += f", {counted(len(table.a), noun)}" if table else ""
        tables = reading_lines(work.files, None if isinstance(work, Sweep) else work.network)
        remarks = notes("\n".join(map(printable, work.notes)))
        reply.text = "\n".join([f"{printable(spec.name)} is valid: {sizes}.", *tables, *remarks])


def show(
    result: ResultPath,
    json_output: Json = False,
    whole: Annotated[bool, typer.Option("--all", help="List every station, user and point.")] = False,
) -> None:
    """Print the summary of a result file."""
    with console.command(json_output) as reply:
        from qnetfw.results.store import whole_result

        reply.text = _summary(whole_result(result), result, json_output, whole)


def diff(
    first: Annotated[Path, typer.Argument(metavar="BEFORE", help="A plan's result.", show_default=False)],
    second: Annotated[Path, typer.Argument(metavar="AFTER", help="Another plan's result.", show_default=False)],
    json_output: Json = False,
    whole: Annotated[bool, typer.Option("--all", help="List every id.")] = False,
) -> None:
    """Say what is added, removed and changed from one plan to another: in hardware, service and cost."""
    with console.command(json_output) as reply:
        from qnetfw.reports.plans.differences import difference_json, difference_lines
        from qnetfw.results.layout import is_study
        from qnetfw.results.store import whole_result

        before, after = whole_result(first), whole_result(second)
        if studies := [path for path, result in ((first, before), (second, after)) if is_study(result)]:
            mend = "holds a study, not a plan. Solve one of its runs with --snapshot, and name that."
            raise SpecError([f"{path}: {mend}" for path in studies], "The command")
        if json_output:
            reply.text = console.as_json(difference_json(before, after))
        else:
            reply.text = "\n".join(difference_lines(before, after, (first.name, second.name), whole))


def _summary(result: "xr.Dataset", path: Path, json_output: bool, whole: bool) -> str:
    from qnetfw.reports.plans.summary import plan_json, plan_lines
    from qnetfw.reports.studies.summary import study_json, study_lines
    from qnetfw.results.layout import is_study

    if json_output:
        return console.as_json((study_json if is_study(result) else plan_json)(result) | {"output": str(path)})
    return "\n".join((study_lines if is_study(result) else plan_lines)(result, whole))
