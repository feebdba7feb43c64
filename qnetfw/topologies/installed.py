"""A network as it was built: a stored plan's sites, with only its associated links."""

from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field

from qnetfw.errors import counted, did_you_mean, listed, shown
from qnetfw.inputs.files import Files
from qnetfw.inputs.options import either
from qnetfw.model.plan import WITH_PLAN
from qnetfw.model.sight import Relief, Sight
from qnetfw.plugin import Network, Snapshot, SpecError, Topology

if TYPE_CHECKING:
    import xarray as xr

_NEEDED = {
    (): ("status",),
    ("station",): ("station", "capacity"),
    ("user",): ("user", "min_rate", "min_fidelity", "served"),
    ("link",): ("link_station", "link_user", "distance", "success_probability", "fidelity", "associated"),
}
"""The variables that are read, by their dimensions."""


class Installed(Topology):
    """An installed network: a stored plan's sites, with only its associated links. Rates are planned anew."""

    kind: Literal["plan"] = "plan"
    file: str
    """Path of a result file that holds one plan, relative to the spec's folder."""
    down: Annotated[list[str] | str, either(lambda value: list[str] if isinstance(value, list) else str)] = Field(
        default_factory=list
    )
    """The ids of the stations that are out of service with their fibres, or one id."""
    users: Literal["all", "served"] = "all"
    """Whether to keep the users, or the pairs, whom the plan did not serve."""
    inherit: bool = False
    """Takes the stored run's channel and strategy too, but not its `availability`, and keeps its links associated."""

    def build(self, snapshot: Snapshot) -> Network:
        # Holding self in the cache keeps its id from being reused.
        _, network = snapshot.files.cached(id(self), lambda: (self, self._read(snapshot.files)))
        return network

    def stored(self, files: Files) -> "xr.Dataset":
        """The stored plan, with only its associated links."""
        return files.cached(("plan", self.file), lambda: self._open(files))

    def _read(self, files: Files) -> Network:
        # Here, so that other runs need not load xarray.
        from qnetfw.inputs.stored import stored_backbone, stored_columns, stored_pairs, stored_positions

        plan = self.stored(files)
        down, served = self._down(plan["station"].values.tolist()), _served(plan)
        kept = {"link": ~plan["link_station"].isin(down), served.dims[0]: served | (self.users == "all")}
        if "fibre" in plan.dims:
            kept["fibre"] = ~plan["fibre_a"].isin(down) & ~plan["fibre_b"].isin(down) & plan.get("fibre_built", True)
        plan, notes = plan.isel({dimension: flags.values for dimension, flags in kept.items()}), []
        if unserved := int((~_served(plan)).sum()):
            left = (
                f"{counted(unserved, 'pair')} unserved"
                if "pair" in plan.dims
                else f"{counted(unserved, 'user')} without a link"
            )
            notes.append(f'{self.file} leaves {left}. To count only the others, set topology.users = "served".')
        station, user = (plan.indexes[end].get_indexer(plan[f"link_{end}"].values) for end in ("station", "user"))
        pairs, backbone = stored_pairs(plan), stored_backbone(plan)
        ends = station, user, *(end for table in (pairs, backbone) if table for end in (table.a, table.b))
        if (np.concatenate(ends) < 0).any():
            raise SpecError(f"topology.file ({self.file}): has links to sites that it lacks. Name a whole result.")
        types = plan["link_hardware"].values if "link_hardware" in plan.coords else np.full(len(station), "", object)
        hardware, link_hardware = np.unique(types, return_inverse=True)
        return Network(
            station_ids=plan["station"].values,
            capacity=plan["capacity"].values,
            user_ids=plan["user"].values,
            min_rate=plan["min_rate"].values,
            min_fidelity=plan["min_fidelity"].values,
            link_station=station,
            link_user=user,
            distance_m=plan["distance"].values,
            station_positions=stored_positions(plan, "station"),
            user_positions=stored_positions(plan, "user"),
            measured_success_probability=plan["success_probability"].values,
            measured_fidelity=plan["fidelity"].values,
            notes=tuple(notes),
            station_data=stored_columns(plan, "station"),
            user_data=stored_columns(plan, "user"),
            link_data=stored_columns(plan, "link"),
            sight=_sight(plan),
            installed=self.inherit,
            demand_units=plan["min_rate"].attrs.get("units"),
            pairs=pairs,
            backbone=backbone,
            hardware=tuple(hardware) or ("",),
            link_hardware=link_hardware,
        )

    def _open(self, files: Files) -> "xr.Dataset":
        from qnetfw.inputs.stored import read_result

        place = f"topology.file ({self.file})"
        result = read_result(files.read(self.file, "topology.file"), place)
        if "snapshot" in result.dims:
            raise SpecError(
                f"{place}: holds a study, not a plan. Solve one of its runs with --snapshot, and name that."
            )
        if missing := _lacking(result):
            raise SpecError(
                f"{place}: is not a whole plan; it lacks {listed(missing)} as solved. Solve its spec again."
            )
        if (status := result["status"].item()) not in WITH_PLAN or not _served(result).any():
            raise SpecError(
                f"{place}: holds no plan that serves a user; its status is {status}. Name a result that has one; "
                "qnetfw show says what this one lacks."
            )
        return result.isel(link=result["associated"].values)

    def _down(self, ids: list[str]) -> list[str]:
        down = [self.down] if isinstance(self.down, str) else self.down
        if unknown := [name for name in down if name not in ids]:
            others = f" Its stations are: {listed(ids)}."
            raise SpecError(
                f"topology.down: {self.file} has no station {shown(name)}.{did_you_mean(name, ids[:5000]) or others}"
                for name in unknown
            )
        return down


def _served(plan: "xr.Dataset") -> "xr.DataArray":
    """Of the pairs, or else of the users."""
    return plan["pair_served" if "pair" in plan.dims else "served"]


def _lacking(result: "xr.Dataset") -> list[str]:
    """The needed variables that are absent, or that selecting or joining results has changed."""
    return [
        name
        for dims, names in _NEEDED.items()
        for name in names
        if name not in result.variables
        or result[name].dims != dims
        or (name in ("served", "associated") and result[name].dtype != bool)
    ]


def _sight(plan: "xr.Dataset") -> Sight | None:
    if "clearance" not in plan:
        return None
    outlines = relief = None
    if "outline_east" in plan and "outline_north" in plan:
        outlines = np.column_stack([plan["outline_east"], plan["outline_north"]])
    if all(name in plan for name in ("relief", "relief_east", "relief_north")):
        relief = Relief(
            east=plan["relief_east"].values, north=plan["relief_north"].values, height_m=plan["relief"].values
        )
    return Sight(clearance_m=plan["clearance"].values, outlines=outlines, relief=relief)
