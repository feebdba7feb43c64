"""The functions that take a spec: `load_spec` and `solve`."""

import contextlib
import logging
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from qnetfw.advice.remedies import Remedy, find_remedies
from qnetfw.advice.sites import SiteAdvice, advise_sites
from qnetfw.analysis.findings import LONGEST_DIAGNOSIS_S, Findings, analyse, analysis_deadline, no_findings
from qnetfw.engines.deadline import Deadline
from qnetfw.errors import shown
from qnetfw.pipeline.outcome import Outcome, checked_outcome, outcome_of, solve_problem
from qnetfw.preflight import Single, Sweep, prepare
from qnetfw.reports.progress import showing
from qnetfw.reports.reasons.explanations import explain
from qnetfw.reports.studies.summary import error_lines
from qnetfw.results.plan_dataset import plan_dataset
from qnetfw.results.study_dataset import study_dataset
from qnetfw.solving.watch import Watch, watching
from qnetfw.spec.models import Spec
from qnetfw.spec.reading import Source
from qnetfw.study.execution import Execution, run_study


def load_spec(spec: Source, overrides: Mapping[str, Any] | None = None) -> Spec:
    """Read and check a spec, its tables and its study. Raises `SpecError` with every problem.

    `spec` is a path, a dict or a `Spec`. `overrides` maps dotted keys to values, as `--set` does.
    """
    return prepare(spec, list((overrides or {}).items()), None).spec


def solve(
    spec: Source,
    overrides: Mapping[str, Any] | None = None,
    *,
    snapshot: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """The checked plan of a spec, or the results of its study. Infeasibility is a status, not an exception.

    `snapshot` solves that one network, and leaves the study aside. A study runs on `workers` processes
    (default: all cores) or on the Dask `scheduler` at an address. With a `checkpoint` file, the same call
    carries on after a stop. `progress` shows how the work goes, if stderr is a terminal. A study's failed
    runs raise nothing: they have the status `error`, and are logged as a warning.
    """
    problems = []
    if workers is not None and (type(workers) is not int or workers < 1):
        problems.append(f"workers: is {shown(workers)}; it must be a whole number from 1 up.")
    work = prepare(spec, list((overrides or {}).items()), snapshot, problems)
    path = None if checkpoint is None else Path(checkpoint)
    result = carry_out(work, Execution(workers=workers, scheduler=scheduler, checkpoint=path, progress=progress))
    if path is not None and isinstance(work, Sweep):
        path.unlink(missing_ok=True)
    if failures := error_lines(result):
        # Not `warnings`: a filter could turn that into an exception, and lose the finished runs.
        logging.getLogger("qnetfw").warning("\n".join(failures))
    return result


def carry_out(work: Single | Sweep, how: Execution) -> xr.Dataset:
    """The result of checked work. A study's checkpoint stays, until the caller has the result safe."""
    if isinstance(work, Sweep):
        return study_dataset(work, run_study(work.grid, work.files, how))
    return solve_single(work, Watch(work.problem()), how.progress)


def solve_single(work: Single, watch: Watch, progress: bool) -> xr.Dataset:
    """The result of the watched problem. After Ctrl-C, the watch has the best plan so far."""
    solver = work.spec.strategy.chosen_solver
    with watching(watch), showing(watch) if progress else contextlib.nullcontext():
        outcome = solve_problem(solver, watch.problem)
        watch.latest = lambda: outcome.plan
        deadline = analysis_deadline(outcome, getattr(solver, "time_limit_s", None))
        findings, remedies = analyse(outcome, work.spec, deadline), []
        deadline = Deadline(min(deadline.left, LONGEST_DIAGNOSIS_S))
        sites = advise_sites(work, outcome.problem, deadline)
        if (diagnosis := findings.diagnosis) is not None:
            remedies = find_remedies(work, outcome.problem, diagnosis.served.value if diagnosis.served else 0, deadline)
        return _result(work, outcome, findings, sites, remedies)


def interrupted_result(work: Single, watch: Watch) -> xr.Dataset | None:
    """The best plan of a solve that was cut short, if it had one. There is no time to analyse it."""
    if (best := watch.plan) is None or best.generation_rate is None:
        return None
    plan = replace(best, status="feasible", notes=(*best.notes, "The solve was interrupted."))
    if watch.round is None:
        outcome = checked_outcome(work.spec.strategy.chosen_solver, watch.problem, plan, watch.seconds)
    else:  # A search publishes only checked plans, and checking every outage again can take seconds.
        outcome = outcome_of(watch.problem, plan, watch.seconds)
    return _result(work, outcome, no_findings(outcome), SiteAdvice(), [])


def _result(
    work: Single, outcome: Outcome, findings: Findings, sites: SiteAdvice, remedies: list[Remedy]
) -> xr.Dataset:
    return plan_dataset(work, outcome, findings, explain(outcome, findings, work.spec.strategy, sites, remedies))
