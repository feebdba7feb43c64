"""Networks given site by site, inline or in files."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from qnetfw import limits
from qnetfw.errors import counted, figure, listed
from qnetfw.geography.distances import distances, links_within, nearest_stations
from qnetfw.inputs.files import Files
from qnetfw.inputs.maps.buildings import BuildingsFile
from qnetfw.inputs.maps.rasters import SurfaceFile
from qnetfw.inputs.tables.layout import Layout
from qnetfw.inputs.tables.options import TableSource
from qnetfw.inputs.tables.positions import GEOGRAPHIC, PLANAR
from qnetfw.inputs.tables.reading import read_table
from qnetfw.inputs.tables.table import OtherColumns, Table
from qnetfw.limits import MAX_LENGTH_M
from qnetfw.model.arrays import Floats, Ints, group_best, mask_of
from qnetfw.plugin import Network, Options, Snapshot, SpecError, Topology
from qnetfw.topologies import doubts, quantities, sites
from qnetfw.topologies.backbone import BackboneSource, InRange, read_backbone
from qnetfw.topologies.landscape import Landscape, raised, sunken_notes, survey
from qnetfw.topologies.pairs import PairsSource, PairTable, read_pairs, with_pairs
from qnetfw.topologies.quantities import Capacity, Length, MinFidelity, MinRate, draw
from qnetfw.topologies.sightlines import with_clear_links, with_surveyed_links
from qnetfw.topologies.sites import Sites

_PAPER_RANGES = {
    "capacity": quantities.CapacityRange(),
    "min_rate": quantities.MinRateRange(),
    "min_fidelity": quantities.MinFidelityRange(),
}
_MAST_M = 2.0


def _file_table(table: type[Options]) -> BeforeValidator:
    """A bare path is short for a table with just `file`."""
    return BeforeValidator(
        lambda value: {"file": value} if isinstance(value, str) else value, json_schema_input_type=str | table | None
    )


class Explicit(Topology):
    """Stations, users and, optionally, links from tables: inline rows, or files."""

    kind: Literal["explicit"] = "explicit"
    stations: TableSource
    """Rows of `id`, a position and `capacity`."""
    users: TableSource
    """Rows of `id`, a position, `min_rate` and `min_fidelity`."""
    links: TableSource | None = None
    """Rows of `station`, `user`, `distance_m`, `success_probability` and `fidelity`. Only these links exist."""
    pairs: PairsSource | None = None
    """Rows of `a`, `b`, `min_rate` and `min_fidelity`, or a count to draw. Only these pairs of users have demands."""
    backbone: BackboneSource | None = None
    """Fibres between stations, for the relay `trusted`: rows of `a`, `b`, `capacity` and `length_m`, or a range."""
    max_distance_m: Length | None = None
    """Longer links do not exist."""
    buildings: Annotated[BuildingsFile | None, _file_table(BuildingsFile)] = None
    """Footprints that block links: a map file's path, or a table."""
    surface: Annotated[SurfaceFile | None, _file_table(SurfaceFile)] = None
    """A raster of heights that blocks links: a GeoTIFF file's path, or a table. Buildings stand on it."""
    mast_m: Length = _MAST_M
    """With buildings or a surface, a site without a height or its own `mast_m` stands this far above its base."""
    clearance_m: Annotated[float, Field(ge=-MAX_LENGTH_M, le=MAX_LENGTH_M)] = 0.0
    """With buildings or a surface, a link exists only if its beam stays this far above them."""
    capacity: Capacity | None = None
    """For stations without one. If none has one, the default is the paper's range."""
    min_rate: MinRate | None = None
    """For users or pairs without one. If none has one, the default is the paper's range."""
    min_fidelity: MinFidelity | None = None
    """For users and pairs without one. If none has one, the default is the paper's range."""

    def build(self, snapshot: Snapshot) -> Network:
        # Holding self in the cache keeps its id from being reused.
        _, network, pairs = snapshot.files.cached(id(self), lambda: (self, *self._read(snapshot.files)))
        defaults = {
            name: span if getattr(self, name) is None else getattr(self, name) for name, span in _PAPER_RANGES.items()
        }
        filled = {}
        for name, quantity in defaults.items():
            given = getattr(network, name)
            filled[name] = np.where(np.isnan(given), draw(quantity, len(given), snapshot.rng), given)
        network = replace(network, **filled)  # type: ignore[arg-type]
        return with_pairs(network, pairs, (defaults["min_rate"], defaults["min_fidelity"]), snapshot.rng)

    def _read(self, files: Files) -> tuple[Network, PairTable | int | None]:
        """The network, with NaN for the capacities and demands that are still to be filled in; and its pairs."""
        problems: list[str] = []
        tables = self._tables(files, problems)
        notes = [note for table in tables.values() for note in table.notes]
        ends = {
            name: sites.read_sites(tables[name], name[0], problems) for name in ("stations", "users") if name in tables
        }
        backbone = None
        pairs: PairTable | int | None = self.pairs if isinstance(self.pairs, int) else None
        if "users" in ends and not isinstance(self.pairs, int | None):
            pairs = read_pairs(self.pairs, ends["users"].ids, tables["users"], files, problems, notes)
            tables |= {} if pairs is None else {"pairs": pairs.table}
        if (own := ends.get("stations")) is not None and self.backbone is not None:
            backbone = read_backbone(self.backbone, own.ids, own.positions, own.table, files, problems, notes)
        self._check_defaults(tables, problems, notes)
        doubts.check_degrees(list(ends.values()), problems, notes)
        if len(ends) < 2 or (self.links is not None and "links" not in tables):
            raise SpecError(problems)
        stations, users = ends["stations"], ends["users"]
        if stations.pair and users.pair and stations.pair != users.pair:
            problems.append(
                f"{users.table.row_place(0)}: mixed kinds of position: users have {', '.join(users.pair)}, but "
                f"{stations.table.place} has {', '.join(stations.pair)}. Use one kind for both."
                + _pair_mend(stations, users)
            )
        landscape = self._survey(stations, users, files, problems, notes)
        if landscape is not None:
            stations, users = raised(stations, landscape.stations), raised(users, landscape.users)
        measured = {}
        link_data: Mapping[str, NDArray[Any]] = {}
        if "links" in tables:
            rows, station, user, distance_m = self._listed_links(tables["links"], stations, users, problems, notes)
            columns = tables["links"].columns
            measured = {name: columns[name][rows] for name in ("success_probability", "fidelity") if name in columns}
            link_data = OtherColumns(tables["links"], rows)
        else:
            station, user, distance_m = self._all_links(stations, users, problems)
        if isinstance(self.backbone, InRange) and landscape is not None:  # The range is between the raised stations.
            backbone = read_backbone(self.backbone, stations.ids, stations.positions, None, files, problems, notes)
        network = Network(
            station_ids=stations.ids,
            capacity=stations.table.numbers("capacity"),
            user_ids=users.ids,
            min_rate=users.table.numbers("min_rate"),
            min_fidelity=users.table.numbers("min_fidelity"),
            link_station=station,
            link_user=user,
            distance_m=distance_m,
            station_positions=stations.positions,
            user_positions=users.positions,
            measured_success_probability=measured.get("success_probability"),
            measured_fidelity=measured.get("fidelity"),
            notes=tuple(notes),
            station_data=OtherColumns(stations.table),
            user_data=OtherColumns(users.table),
            link_data=link_data,
            demand_units=users.table.demand_units,
            backbone=backbone,
            unlinked=self._out_of_range(tables.get("links"), stations, users, user),
            max_distance_m=np.inf if self.max_distance_m is None else self.max_distance_m,
        )
        if landscape is None:
            return network, pairs
        if "links" in tables:
            return with_surveyed_links(network, landscape), pairs
        return with_clear_links(network, landscape, self.max_distance_m), pairs

    def _survey(
        self, stations: Sites, users: Sites, files: Files, problems: list[str], notes: list[str]
    ) -> Landscape | None:
        if self.buildings is None and self.surface is None:
            notes += [*doubts.map_notes([stations, users]), *doubts.height_notes(stations, users)]
            if (self.mast_m, self.clearance_m) != (_MAST_M, 0):
                notes.append("topology.mast_m and clearance_m have no effect without buildings or a surface.")
            notes += [
                f"{end.table.place}: mast_m has no effect without buildings or a surface. Give height_m instead."
                for end in (stations, users)
                if not end.table.empty("mast_m").all()
            ]
            return None
        _require_positions(stations, users, "With buildings or a surface, every site needs one.", problems)
        landscape = survey(self.buildings, self.surface, (stations, users), self.mast_m, self.clearance_m, files)
        notes += landscape.notes
        notes += sunken_notes(landscape, (stations, users))
        if self.surface is None:
            notes += doubts.altitude_notes((stations, users), landscape.above_roofs)
        return landscape

    def _tables(self, files: Files, problems: list[str]) -> dict[str, Table]:
        tables: dict[str, Table] = {}
        unfilled = [name for name in _PAPER_RANGES if getattr(self, name) is None]
        needed = {*PLANAR, *GEOGRAPHIC, *unfilled, "station", "user", "success_probability", "fidelity"}
        for name, columns, most in (
            ("stations", sites.STATION_COLUMNS, limits.MAX_SITES),
            ("users", sites.USER_COLUMNS, limits.MAX_SITES),
            ("links", sites.LINK_COLUMNS, limits.MAX_LINKS),
        ):
            if (source := getattr(self, name)) is not None:
                if name == "links" and not all(map(_has_positions, tables.values())):
                    needed.add("distance_m")
                try:
                    tables[name] = read_table(
                        source, Layout(f"topology.{name}", columns, most, frozenset(needed)), files
                    )
                    problems += tables[name].problems
                except SpecError as error:
                    problems += error.problems
        return tables

    def _check_defaults(self, tables: dict[str, Table], problems: list[str], notes: list[str]) -> None:
        """Each row must get each of its values: from its table, or else from the topology's key."""
        owners = {"capacity": ["stations"], "min_rate": ["users"], "min_fidelity": ["users", "pairs"]}
        if self.pairs is not None:
            owners["min_rate"] = ["pairs"]
            if "users" in tables and not tables["users"].empty("min_rate").all():
                notes.append(f"{tables['users'].place}: min_rate has no effect, since only the pairs have demands.")
        for name, names in owners.items():
            own, span = [tables[each] for each in names if each in tables], _PAPER_RANGES[name]
            drawn = f"so it is drawn from the paper's range, {span.low:g} to {span.high:g}."
            for_random_pairs = "pairs" in names and isinstance(self.pairs, int)
            if getattr(self, name) is not None:
                if own and not (for_random_pairs or any(table.empty(name).any() for table in own)):
                    places = " and ".join(table.place for table in own)
                    notes.append(f"topology.{name} has no effect, since every row of {places} has its own.")
                continue
            notes += [f"No {name} was given for the pairs, {drawn}"] * for_random_pairs
            for table in own:
                if table.empty(name).all():
                    notes.append(f"No {name} was given{' for the pairs' * (table is tables.get('pairs'))}, {drawn}")
                else:
                    fault = f"{name} is missing.{table.skipping_mend} Fill it in, or set topology.{name}."
                    problems += table.flag_alike(table.empty(name), fault, lacks=f"topology.{name}")

    def _out_of_range(self, links: Table | None, stations: Sites, users: Sites, linked: Ints) -> dict[int, str]:
        """The reason of each user whom `max_distance_m` leaves without a link."""
        alone = np.flatnonzero(~mask_of(linked, len(users.ids)))
        if self.max_distance_m is None or not len(alone):
            return {}
        if links is None:
            assert stations.positions is not None and users.positions is not None
            station, user = nearest_stations(stations.positions, users.positions, alone), alone
            distance_m = distances(stations.positions, users.positions, station, user)
        else:
            _, station, user, distance_m = self._every_listed_link(links, stations, users, [])
        nearest = group_best(user, -distance_m, len(users.ids))
        return {
            int(user[link]): f"has no station in range: the nearest, {stations.ids[station[link]]}, is "
            f"{figure(distance_m[link])} m away, and topology.max_distance_m is {figure(self.max_distance_m)}."
            for link in nearest[np.isin(user[nearest], alone)].tolist()
        }

    def _all_links(self, stations: Sites, users: Sites, problems: list[str]) -> tuple[Ints, Ints, Floats]:
        _require_positions(stations, users, "Give x_m and y_m, or latitude and longitude; or list the links.", problems)
        assert stations.positions is not None and users.positions is not None
        return links_within(stations.positions, users.positions, self.max_distance_m, "Set a lower max_distance_m.")

    def _listed_links(
        self, links: Table, stations: Sites, users: Sites, problems: list[str], notes: list[str]
    ) -> tuple[Ints, Ints, Ints, Floats]:
        """The rows that are links within range, and their stations, users and lengths."""
        rows, station, user, distance_m = self._every_listed_link(links, stations, users, problems)
        if orphans := len(links) - len(rows):
            notes.append(f"{links.place}: left out {counted(orphans, 'link')} of the sites that were left out.")
        if self.max_distance_m is None:
            return rows, station, user, distance_m
        mend = "has no distance_m to hold against max_distance_m. Give it, or positions for both ends."
        if problems := links.flag_alike(mask_of(rows[np.isnan(distance_m)], len(links)), mend):
            raise SpecError(problems)
        if not (near := distance_m <= self.max_distance_m).all():
            notes.append(f"{links.place}: max_distance_m leaves out {counted(int((~near).sum()), 'link')}.")
        return rows[near], station[near], user[near], distance_m[near]

    def _every_listed_link(
        self, links: Table, stations: Sites, users: Sites, problems: list[str]
    ) -> tuple[Ints, Ints, Ints, Floats]:
        station = sites.link_ends(links, "station", stations.ids, stations.table, problems)
        user = sites.link_ends(links, "user", users.ids, users.table, problems)
        if links.file is not None and not len(links) and not links.problems:
            problems.append(links.fault("has no rows; it needs at least one."))
        known = (station >= 0) & (user >= 0)
        first = sites.first_occurrences(station * len(users.ids) + user)
        problems += links.flag(
            known & (first != np.arange(len(links))),
            lambda i: f"duplicate link: the same station and user as in row {links.row_numbers[first[i]]}.",
        )
        if problems:
            raise SpecError(problems)
        distance_m = links.numbers("distance_m").copy()
        absent = np.flatnonzero(known & np.isnan(distance_m) & stations.placed[station] & users.placed[user])
        if len(absent) and stations.positions and users.positions:
            distance_m[absent] = distances(stations.positions, users.positions, station[absent], user[absent])
        rows = np.flatnonzero(known)
        return rows, station[rows], user[rows], distance_m[rows]


def _require_positions(stations: Sites, users: Sites, mend: str, problems: list[str]) -> None:
    """Raise the problems so far, and those of sites without a position."""
    for end in (stations, users):
        if end.placed.any():
            problems += end.table.flag_alike(~end.placed, f"has no position. {mend}{end.table.skipping_mend}")
        elif len(end.table):
            problems.append(end.table.fault(f"has no positions. {mend}{_naming_mend(end.table)}"))
    if problems or stations.positions is None or users.positions is None:
        raise SpecError(problems)


def _has_positions(table: Table) -> bool:
    return not (table.empty("x_m") & table.empty("latitude")).any()


def _naming_mend(table: Table) -> str:
    if not (table.file and table.others):
        return ""
    mend = table.mend('columns = { latitude = "...", longitude = "..." }')
    return f" If they have other headings, name them, as in {mend}. It has: {listed(list(table.others), 20)}."


def _pair_mend(stations: Sites, users: Sites) -> str:
    table = (stations if stations.pair == PLANAR else users).table
    mend = table.mend('crs = "EPSG:4326"')
    return f" If x and y are on a map, give its system: for degrees, {mend}." if table.file else ""
