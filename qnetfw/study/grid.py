"""Every point of a study, validated, with what the points share held once."""

import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qnetfw import limits
from qnetfw.components import Component, Topology
from qnetfw.errors import SpecError, counted
from qnetfw.inputs.axis import Axis
from qnetfw.inputs.documents import plain
from qnetfw.model.arrays import Ints
from qnetfw.spec.design import Report
from qnetfw.spec.hardware import Equipment
from qnetfw.spec.models import Spec, Strategy, equipment
from qnetfw.spec.overrides import key_parts, overridden, tables_first
from qnetfw.spec.reading import validate

_PROBLEMS_SHOWN = 20


@dataclass(frozen=True, eq=False)
class Grid:
    """The distinct points of a study. Each row of `points` indexes `networks`, `equipments` and `strategies`.

    Runs are numbered by network, then snapshot, then point, so that neighbours share the most work.
    """

    networks: list[tuple[int, Topology]]
    """Seeds and topologies."""
    equipments: list[Equipment]
    strategies: list[Strategy]
    points: Ints
    snapshots: int
    report: Report
    keep: tuple[str, ...]
    conditions: Axis | None

    @property
    def run_count(self) -> int:
        return len(self.points) * self.snapshots

    @cached_property
    def _first_point(self) -> Ints:
        return self.points[:, 0].searchsorted(np.arange(len(self.networks) + 1))

    def locate(self, runs: Ints) -> tuple[Ints, Ints]:
        """The point and the snapshot of each run."""
        network = self.points[runs // self.snapshots, 0]
        first, end = self._first_point[network], self._first_point[network + 1]
        snapshot, offset = np.divmod(runs - first * self.snapshots, end - first)
        return first + offset, snapshot

    def runs_of(self, points: Ints) -> Ints:
        """The runs of each point, along a new last axis of snapshots."""
        network = self.points[points, 0]
        first, end = self._first_point[network, None], self._first_point[network + 1, None]
        runs: Ints = first * (self.snapshots - 1) + points[..., None] + (end - first) * np.arange(self.snapshots)
        return runs

    def runs_sharing(self, run: int) -> range:
        """The runs on the same drawn network as this one."""
        (point,), _ = self.locate(np.array([run]))
        first, end = self._first_point[self.points[point, 0] :][:2]
        return range(run - (point - first), run + (end - point))

    def components(self) -> Iterator[Component]:
        """Every component that some run uses."""
        yield from (topology for _, topology in self.networks)
        yield from (channel for each in self.equipments for channel in (each.channel, *each.channels))
        for strategy in self.strategies:
            yield from strategy.components


def make_grid(spec: Spec, axes: list[Axis], snapshots: int, conditions: Axis | None) -> tuple[Grid, Ints]:
    """The grid, and for each combination of labels its point."""
    shape = [len(axis.labels) for axis in axes]
    for count, most, noun in (
        (math.prod(shape), limits.MAX_STUDY_POINTS, "points"),
        (math.prod(shape) * snapshots, limits.MAX_STUDY_RUNS, "runs"),
        (len(axes), limits.MAX_STUDY_AXES, "axes"),
    ):
        if count > most:
            raise SpecError(f"study: it has {count:,} {noun}; the limit is {most:,}. Split it into several.")
    problems = _overlaps(axes)
    data = plain(spec)
    networks, network = _variants(data, ("seed", "topology"), axes, problems)
    channels, channel = _variants(data, ("channel", "hardware"), axes, problems)
    strategies, strategy = _variants(data, ("strategy",), axes, problems)
    if problems:
        raise SpecError(problems)
    table = np.stack([np.broadcast_to(part, shape).ravel() for part in (network, channel, strategy)], axis=1)
    points, point_of = np.unique(table, axis=0, return_inverse=True)
    grid = Grid(
        [(each.seed, each.topology) for each in networks],
        list(map(equipment, channels)),
        [each.strategy for each in strategies],
        points,
        snapshots,
        spec.report,
        tuple(dict.fromkeys(spec.study.keep if spec.study else ())),
        conditions,
    )
    return grid, point_of.reshape(shape)


def _overlaps(axes: list[Axis]) -> list[str]:
    return [
        f"study.axes.{second.name}: sets {key}, and so does the axis {first.name}. Keep it in one of them."
        for first, second in itertools.combinations(axes, 2)
        for key in second.keys
        if key in first.keys
    ]


def _variants(
    data: dict[str, Any], parts: tuple[str, ...], axes: list[Axis], problems: list[str]
) -> tuple[list[Spec], Ints]:
    """The distinct values that the axes give some parts of the spec, and which of them each point has.

    The parts of a spec are valid or not by themselves, so only the axes that set them need combining.
    """
    base = {part: data[part] for part in parts if part in data}
    own = [[[(k, v) for k, v in setting if key_parts(k)[0] in parts] for setting in axis.settings] for axis in axes]
    sizes = [len(settings) if any(settings) else 1 for settings in own]
    variants: list[Spec] = []
    numbers: dict[str, int] = {}
    faults: dict[str, str] = {}
    index = np.zeros(sizes, np.intp)
    for choice in itertools.product(*map(range, sizes)):
        settings = tables_first(s for each, i in zip(own, choice, strict=True) for s in each[i])
        try:
            spec = validate(overridden(base, settings))
        except SpecError as error:
            place = " with ".join(axis.places[i] for axis, each, i in zip(axes, own, choice, strict=True) if each[i])
            faults |= {problem: place for problem in error.problems if problem not in faults}
            continue
        text = json.dumps(spec.model_dump(mode="json", include=set(parts)), sort_keys=True)
        index[choice] = numbers.setdefault(text, len(numbers))
        if len(numbers) > len(variants):
            variants.append(spec)
    problems += [f"{place}: {problem}" for problem, place in itertools.islice(faults.items(), _PROBLEMS_SHOWN)]
    if len(faults) > _PROBLEMS_SHOWN:
        problems.append(f"study.axes: and {counted(len(faults) - _PROBLEMS_SHOWN, 'more problem')}.")
    picks = [axis.setting_of if size > 1 else np.zeros(1, np.intp) for axis, size in zip(axes, sizes, strict=True)]
    return variants, index[np.ix_(*picks)] if axes else index
