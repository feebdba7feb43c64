"""Runs batches of a study, in this process or in a worker."""

import pickle
import time
import warnings
from dataclasses import dataclass
from typing import Any

import cloudpickle

from qnetfw import registry
from qnetfw.analysis.findings import analysis_deadline, plan_service
from qnetfw.analysis.outages import requested_outages
from qnetfw.analysis.prices import plan_prices
from qnetfw.errors import PluginError, PluginWarning, SpecError
from qnetfw.inputs.files import Files
from qnetfw.model.arrays import Ints
from qnetfw.pipeline.equipping import equip
from qnetfw.pipeline.medium import Medium, draw_network
from qnetfw.pipeline.outcome import Outcome, channel_notes, solve_problem
from qnetfw.pipeline.posing import pose_problem
from qnetfw.study.grid import Grid
from qnetfw.study.keeping import keep_run, keepable_values, merged
from qnetfw.study.records import Batch, failed_records, record


class Runner:
    """Takes runs through the pipeline. Neighbouring runs share a network and its link qualities."""

    def __init__(self, grid: Grid, files: Files) -> None:
        self._grid, self._files = grid, files
        self._last: dict[str, tuple[Any, Any]] = {}

    def run(self, runs: Ints) -> Batch:
        """A run that raises is recorded as an error."""
        start, batch = time.perf_counter(), Batch(runs, failed_records(len(runs)))
        points, snapshots = self._grid.locate(runs)
        for i, (point, snapshot) in enumerate(zip(self._grid.points[points].tolist(), snapshots.tolist(), strict=True)):
            try:
                outcome = self._outcome(snapshot, *point)
                equipment, strategy, keep = (
                    self._grid.equipments[point[1]],
                    self._grid.strategies[point[2]],
                    self._grid.keep,
                )
                outages, service = requested_outages(outcome, self._grid.report, strategy), plan_service(outcome)
                values = keepable_values(outcome, outages, service) if keep else {}
                if "station_price" in keep:
                    deadline = analysis_deadline(outcome, getattr(strategy.chosen_solver, "time_limit_s", None))
                    values["station_price"] = plan_prices(outcome, equipment, strategy, deadline)
                kept = keep_run(int(runs[i]), keep, outcome.problem.sites, values)
                batch.add_notes(outcome.notes if outages is None else (*outcome.notes, *outages.notes))
                batch.add_notes(channel_notes(equipment, outcome))
                batch.units.add(outcome.problem.objective_units)
                batch.records[i] = record(outcome, outages, service)
                batch.kept += kept
            except Exception as error:
                batch.errors[int(runs[i])] = _message(error)
        batch.kept = merged(batch.kept)
        batch.seconds = time.perf_counter() - start
        return batch

    def _outcome(self, snapshot: int, network: int, equipment: int, strategy: int) -> Outcome:
        grid = self._grid
        seed, topology = grid.networks[network]
        drawn = self._shared((network, snapshot), draw_network, topology, seed, snapshot, self._files)
        key, own = (network, snapshot, equipment), grid.equipments[equipment]
        medium = self._shared(key, Medium, own, self._shared(key, equip, drawn, own), grid.conditions)
        chosen = grid.strategies[strategy]
        return solve_problem(chosen.chosen_solver, pose_problem(chosen, medium, self._files))

    def _shared(self, key: tuple[object, ...], step: Any, *arguments: Any) -> Any:
        last = self._last.get(step.__name__)
        if last is None or last[0] != key:
            last = self._last[step.__name__] = key, step(*arguments)
        return last[1]


def _message(error: Exception) -> str:
    if isinstance(error, SpecError):
        return " ".join(error.problems)[:500]
    return (str(error) if isinstance(error, PluginError) else f"{type(error).__name__}: {error}")[:500]


@dataclass(frozen=True)
class Job:
    """A study as it travels to workers: its input files, and its registered classes by value."""

    name: str
    versions: dict[str, str]
    payload: bytes


def pack(name: str, grid: Grid, files: Files) -> Job:
    """The job of a study. `name` tells it from every other job that a worker may see."""
    try:
        return Job(name, registry.versions(grid.components()), cloudpickle.dumps((grid, files)))
    except Exception as error:
        raise PluginError(
            f"A registered component cannot be sent to the workers: {error}. Its class must not refer to "
            "open files, locks or connections; open them inside its method."
        ) from error


def mismatches(versions: dict[str, str]) -> list[str]:
    """How this process's packages differ from the given ones."""
    found = {name: registry.installed_version(name) for name in versions}
    return [
        f"it lacks {name} {version}"
        if found[name] == "not installed"
        else f"it has {name} {found[name]}, not {version}"
        for name, version in versions.items()
        if found[name] != version
    ]


_runners: dict[str, Runner] = {}


def load(job: Job) -> Runner:
    """The runner of a job in this worker."""
    if (runner := _runners.get(job.name)) is None:
        if faults := mismatches(job.versions):
            raise SpecError(f"a worker cannot run this study: {'; '.join(faults)}.", "The cluster")
        with warnings.catch_warnings(action="ignore", category=PluginWarning):  # The parent has given them.
            registry.entries()
        try:
            runner = Runner(*pickle.loads(job.payload))
        except Exception as error:
            cause = f"{type(error).__name__}: {error}. Install the plugin there, or define its class in the script"
            raise SpecError(f"a worker cannot load a component: {cause}.", "The study") from None
        _runners.clear()
        _runners[job.name] = runner
    return runner


def run_job(job: Job, runs: Ints) -> Batch:
    """One task in a worker."""
    return load(job).run(runs)
