"""Everything that is checked before any solving: the spec, its tables, and every point of its study."""

import contextlib
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from qnetfw import limits
from qnetfw.components import Topology
from qnetfw.errors import Fault, PluginError, SpecError, listed, shown
from qnetfw.inputs.axis import Axis, Settings
from qnetfw.inputs.files import Files
from qnetfw.inputs.rate_units import Bbm92
from qnetfw.inputs.weather.daylight import mean_place
from qnetfw.inputs.weather.options import Place
from qnetfw.model.arrays import Ints
from qnetfw.model.network import Network
from qnetfw.model.problem import Problem
from qnetfw.model.wiring import pairs_as_users
from qnetfw.pipeline.equipping import equip
from qnetfw.pipeline.medium import Medium, by_type, check_needs, draw_network
from qnetfw.pipeline.pairing import check_relay_fits, require_backbone
from qnetfw.pipeline.posing import check_scheme_fits, pose_problem, read_costs, read_targets, store_faults
from qnetfw.pipeline.unused_columns import unused_column_notes
from qnetfw.relays.trusted import Trusted
from qnetfw.spec.conditions import condition_problems, read_conditions
from qnetfw.spec.hardware import Equipment
from qnetfw.spec.inheriting import departure_notes
from qnetfw.spec.models import Spec, Strategy, equipment, origin
from qnetfw.spec.reading import Source, changed_files, read_spec
from qnetfw.spec.study import SITE_OF
from qnetfw.study.axes import read_axis
from qnetfw.study.grid import Grid, make_grid
from qnetfw.study.keeping import site_ids

_MEASURED = "measured_success_probability", "measured_fidelity"
_SAME_SUN_DEG = 1.0
"""Within this, the sun rises at about the same time: four minutes."""
_NO_CONDITIONS = (
    "strategy.availability: needs the weather to be available in. Add a table [conditions], with a file or with cases."
)


@dataclass(frozen=True, eq=False)
class Single:
    """One run, ready to solve."""

    spec: Spec
    files: Files
    snapshot: int
    network: Network
    conditions: Axis | None

    @property
    def notes(self) -> list[str]:
        """What is known before solving."""
        unused = _unused_measurements(self.spec.topology, self.network, [equipment(self.spec)])
        of_conditions = () if self.conditions is None else self.conditions.notes
        unused += _unused_epsilon(self.spec.strategy)
        unused += unused_column_notes(self.spec.topology, self.spec.strategy, self.network, self.files)
        return [*self.network.notes, *unused, *departure_notes(self.spec, self.files), *of_conditions]

    def problem(self) -> Problem:
        """What the solver receives."""
        return pose_problem(self.spec.strategy, Medium(equipment(self.spec), self.network, self.conditions), self.files)

    def whole_problem(self) -> Problem:
        """The same with every route, unless the spec itself asks for a shortlist."""
        strategy = self.spec.strategy
        if isinstance(relay := strategy.relay, Trusted) and relay.shortlist is None:
            strategy = strategy.model_copy(update={"relay": relay.model_copy(update={"shortlist": limits.MAX_LINKS})})
        return replace(self, spec=self.spec.model_copy(update={"strategy": strategy})).problem()


@dataclass(frozen=True, eq=False)
class Sweep:
    """A study, ready to run. `point_of` holds the grid's point for each combination of labels."""

    spec: Spec
    files: Files
    axes: list[Axis]
    grid: Grid
    point_of: Ints
    notes: list[str]
    """Those on the axes, and on inputs that no point uses."""


def prepare(source: Source, settings: Settings, snapshot: int | None, others: Sequence[str] = ()) -> Single | Sweep:
    """The work that a spec asks for, or one `SpecError` with every problem, the caller's `others` included."""
    try:
        spec, files, problems = read_spec(source, settings)
    except SpecError as error:
        raise SpecError([*error.problems, *others], error.source) from None
    _, name = origin(spec)
    checks = _Checks(spec, files, problems)
    if snapshot is not None and (type(snapshot) is bool or not 0 <= snapshot < 2**63):
        problems.append(f"snapshot: is {shown(snapshot)}; it must be a whole number from 0 up.")
        snapshot = 0
    work = checks.single(snapshot or 0) if spec.study is None or snapshot is not None else checks.sweep(settings)
    problems += [*changed_files(spec, checks.files), *others]
    if problems or work is None:
        raise SpecError(problems, name)
    return work


class _Checks:
    """Looks for more problems in what is left of a spec, but not for those that only follow from the first."""

    def __init__(self, spec: Spec, files: Files, problems: list[str]) -> None:
        self._spec, self.files, self._problems = spec, files, problems
        parts = "topology", "channel", "hardware", "conditions", "strategy"
        self._faulty = {part for part in parts for problem in problems if Fault.of(problem).is_under(part)}
        self._sun_place: Place | None = None

    @contextlib.contextmanager
    def _collecting(self, about: tuple[str, ...] | None = None) -> Iterator[None]:
        """Keep the problems that are raised; or only those `about` some keys."""
        try:
            yield
        except SpecError as error:
            # A row's missing value is no problem of its own if the key that fills it in was faulty.
            known = {Fault.of(problem).key for problem in self._problems}
            new = [each for each in error.problems if each.lacks not in known]
            self._problems += [each for each in new if about is None or each.is_under(*about)]

    def _locate(self, network: Network | None = None) -> Place | None:
        """Where daylight is reckoned: by default, at the first network of the spec itself."""
        if "topology" in self._faulty:
            return Place(latitude=0, longitude=0)
        spec = self._spec
        self._sun_place = mean_place(network or draw_network(spec.topology, spec.seed, 0, self.files))
        return self._sun_place

    def _conditions(self, network: Network | None = None) -> Axis | None:
        if self._spec.conditions is not None and "conditions" not in self._faulty:
            with self._collecting():
                return read_conditions(self._spec.conditions, self.files, partial(self._locate, network))
        return None

    def single(self, snapshot: int) -> Single | None:
        spec = self._spec
        tables = tuple(f"topology.{name}" for name in ("stations", "users", "links", "pairs", "backbone"))
        with self._collecting(tables if "topology" in self._faulty else None):
            network = draw_network(spec.topology, spec.seed, snapshot, self.files)
            conditions = self._conditions(network)
            self._check_conditions(conditions, [equipment(spec)], [spec.strategy])
            network = self._check_fit(network, [equipment(spec)], [spec.strategy])
            return Single(spec.model_copy(update={"study": None}), self.files, int(snapshot), network, conditions)
        return None

    def sweep(self, settings: Settings) -> Sweep | None:
        spec, axes = self._spec, []
        for name, table in spec.study.axes.items() if spec.study else ():
            with self._collecting():
                axes.append(read_axis(name, table, self.files, self._locate))
        conditions = self._conditions()
        self._problems += [*_overruled(settings, axes), *_other_plans(spec, axes)]
        # An axis that sets a faulty part would only repeat its problem, or meet the defaults left in its place.
        sound = [axis for axis in axes if not any(key.startswith(tuple(self._faulty)) for key in axis.keys)]
        with self._collecting():
            grid, point_of = make_grid(spec, sound, spec.study.snapshots if spec.study else 1, conditions)
            self._check_conditions(conditions, grid.equipments, grid.strategies)
            if "topology" not in self._faulty:
                runs = point_of.size * grid.snapshots
                notes = [note for axis in filter(None, (*axes, conditions)) for note in axis.notes]
                notes += self._check_networks(grid, runs)
                with contextlib.suppress(SpecError):  # An axis may give the file.
                    notes += departure_notes(spec, self.files)
                return Sweep(spec, self.files, axes, grid, point_of, list(dict.fromkeys(notes)))
        with contextlib.suppress(PluginError):
            self.single(0)
        return None

    def _check_networks(self, grid: Grid, runs: int) -> list[str]:
        """Draw each topology's first network, and give notes. This also reads the files that workers will need."""
        groups = np.split(grid.points, np.flatnonzero(np.diff(grid.points[:, 0])) + 1)
        notes: list[str] = []
        ids: dict[str, set[str]] = {SITE_OF[name]: set() for name in grid.keep}
        for (seed, topology), points in zip(grid.networks, groups, strict=True):
            with self._collecting(), contextlib.suppress(PluginError):  # A crash is recorded with its run.
                network = draw_network(topology, seed, 0, self.files)
                equipments = [grid.equipments[i] for i in np.unique(points[:, 1])]
                self._check_fit(network, equipments, [grid.strategies[i] for i in np.unique(points[:, 2])])
                self._problems += _elsewhere(self._sun_place, network)
                if points is groups[0]:  # The runs bring the other networks' notes, up to a limit.
                    notes += network.notes
                    notes += unused_column_notes(topology, grid.strategies[0], network, self.files)
                notes += _unused_measurements(topology, network, grid.equipments)
                for site, known in ids.items():
                    known.update(site_ids(network, site))
        self._problems += _keep_problems(grid, runs, ids, self._spec.study.axes if self._spec.study else ())
        return notes

    def _check_conditions(
        self, conditions: Axis | None, equipments: list[Equipment], strategies: list[Strategy]
    ) -> None:
        has_none = self._spec.conditions is None and "conditions" not in self._faulty
        if has_none:
            self._problems += [_NO_CONDITIONS] * any(each.availability is not None for each in strategies)
        if "strategy" not in self._faulty and (conditions is not None or has_none):
            with_store = [each for each in strategies if each.store_hours is not None]
            self._problems += dict.fromkeys(fault for each in with_store for fault in store_faults(each, conditions))
        if conditions is not None and not self._faulty & {"channel", "hardware"}:
            for each in _of_distinct_kinds(equipments):
                self._problems += condition_problems(each, conditions)

    def _check_fit(self, network: Network, equipments: list[Equipment], strategies: list[Strategy]) -> Network:
        """Returns the network with the first equipment."""
        drawn, equipments = network, _of_distinct_kinds(equipments)
        for each in reversed(equipments):
            with self._collecting(() if self._faulty & {"topology", "channel", "hardware"} else None):
                network = equip(drawn, each)
                for channel, own, _ in by_type(each, network):
                    check_needs(channel, own)
        checks: list[Callable[[Strategy, Network], object]] = [check_scheme_fits, read_costs, _check_targets]
        if not self._faulty & {"topology", "strategy"}:
            checks.append(check_relay_fits)
            if self._spec.report.outages == "backbone":
                checks.append(partial(require_backbone, "report.outages"))
        for strategy, check in product(strategies, checks):
            with self._collecting(() if "topology" in self._faulty else None):
                check(strategy, network)
        # Rules and an objective's options can name columns that the network lacks, and a relay can refuse a channel.
        with_options = [
            each
            for each in strategies
            if each.needs & {"rules", "pairs"}
            or network.installed
            or network.hardware
            or each.objective.model_fields_set != {"kind"}
        ]
        if not self._problems and with_options:
            medium = Medium(equipments[0], network)
            for strategy in with_options:
                with self._collecting():
                    pose_problem(strategy, medium, self.files)
        return network


def _of_distinct_kinds(equipments: list[Equipment]) -> list[Equipment]:
    """One for each kind of channel and each set of keys in the types, since the values have been checked."""

    def kinds(each: Equipment) -> str:
        return repr(
            [
                type(each.channel),
                [(name, own.model_fields_set, own.cost, *own.channel) for name, own in each.hardware.items()],
            ]
        )

    return list({kinds(each): each for each in equipments}.values())


def _check_targets(strategy: Strategy, network: Network) -> None:
    read_targets(strategy, network if network.pairs is None else pairs_as_users(network))


def _other_plans(spec: Spec, axes: list[Axis]) -> list[str]:
    """A spec inherits when it is read, so an axis would come too late."""
    swept = {"topology", "topology.file"} if getattr(spec.topology, "inherit", False) else set()
    return [
        f"study.axes.{axis.name}: an axis cannot choose the plan to inherit from. Give the channel and the strategy in "
        "the spec, without topology.inherit."
        for axis in axes
        for settings in axis.settings
        for key, value in settings
        if key in {*swept, "topology.inherit"}
        or (key == "topology" and isinstance(value, dict) and value.get("inherit"))
    ]


def _elsewhere(sun_place: Place | None, network: Network) -> list[str]:
    if sun_place is None or (own := mean_place(network)) is None:
        return []
    eastward = (own.longitude - sun_place.longitude + 180) % 360 - 180
    if max(abs(own.latitude - sun_place.latitude), abs(eastward)) <= _SAME_SUN_DEG:
        return []
    return [
        "study: its networks lie far apart, and daylight needs one place. Give place beside it, or split the study."
    ]


def _keep_problems(grid: Grid, runs: int, ids: dict[str, set[str]], axes: Collection[str]) -> list[str]:
    problems = []
    if "pair" in ids and not ids["pair"]:
        problems.append("study.keep: a pair's variables need topology.pairs.")
    if "pair" in ids and "pair" in axes:
        problems.append("study.axes.pair: the kept pairs need this name. Rename the axis.")
    if "users_lost" in grid.keep and grid.report.outages != "station":
        problems.append('study.keep: a station\'s users_lost needs report.outages = "station".')
    for name in {"user_availability", "pair_availability"}.intersection(grid.keep) if grid.conditions is None else ():
        problems.append(f"study.keep: {name} needs a table of conditions.")
    if (values := runs * sum(len(ids[SITE_OF[name]]) for name in grid.keep)) > limits.MAX_KEPT_VALUES:
        problems.append(
            f"study.keep: this stores {values:,} values for {runs:,} runs; the limit is {limits.MAX_KEPT_VALUES:,}. "
            "Keep fewer variables, or split the study."
        )
    return problems


def _unused_measurements(topology: Topology, network: Network, equipments: list[Equipment]) -> list[str]:
    """A plugin's channel may read the measured columns without needing them, so only ours are judged."""
    channels = [channel for each in equipments for channel in each.channels]
    given = [
        name for name in _MEASURED if (values := getattr(network, name)) is not None and not np.isnan(values).all()
    ]
    could_use = any(each.kind == "measured" or not type(each).__module__.startswith("qnetfw.") for each in channels)
    if topology.kind != "explicit" or not given or could_use:
        return []
    columns = " and ".join(name.removeprefix("measured_") for name in given)
    return [
        f"topology.links: {columns} had no effect, since the channel {channels[0].kind} computes its own. "
        'To use them, set channel = "measured".'
    ]


def _unused_epsilon(strategy: Strategy) -> list[str]:
    units = strategy.demand_in, getattr(strategy.objective, "worth", None)
    endless = [unit for unit in units if isinstance(unit, Bbm92) and unit.block_bits is None]
    is_set = any(unit.epsilon != Bbm92(kind="bbm92").epsilon for unit in endless)
    return ["bbm92's epsilon has no effect without block_bits: the key is taken as endless."] * is_set


def _overruled(settings: Settings, axes: list[Axis]) -> list[str]:
    problems = []
    for key, _ in settings:
        names = [
            axis.name
            for axis in axes
            if all(any(f"{key}.".startswith(f"{swept}.") for swept, _ in setting) for setting in axis.settings)
        ]
        if names:
            problems.append(
                f"{key}: the axis {listed(names)} sets it, so this value would not be used. Change "
                f"study.axes.{names[0]}, or add --snapshot to run a single point."
            )
    return problems
