"""A stored plan by its ids, and what a network has of it. Both `existing` and `start` name one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qnetfw.errors import Fault, SpecError
from qnetfw.inputs.files import Files
from qnetfw.model.arrays import Bools, Ints
from qnetfw.model.network import Network
from qnetfw.model.plan import WITH_PLAN

Ends = tuple[str, str]


@dataclass(frozen=True, eq=False)
class StoredPlan:
    """What a plan has built, and whom it serves."""

    stations: list[str]
    links: list[tuple[str, str, str]]
    """Each link's station, its user, and its type of hardware or an empty text."""
    users: list[str]
    pairs: list[Ends]
    fibres: list[Ends]
    """Those that it has leased."""
    chose_leases: bool
    """If not, its backbone was there already."""
    unproven_rounds: int
    """The rounds of its search, if that ended without a proof."""

    def links_in(self, network: Network) -> Ints:
        """The index of each link, or −1 if the network lacks it. One without a type is of the first."""
        stations, users = _numbers(network.station_ids), _numbers(network.user_ids)
        types = {"": 0} | _numbers(network.hardware)
        named = [
            (stations.get(station, -1), users.get(user, -1), types.get(own, -1)) for station, user, own in self.links
        ]
        ends = np.array(named, np.intp).reshape(-1, 3)
        return np.where((ends >= 0).all(axis=1), network.links_between(*ends.T), -1)

    def fibres_in(self, network: Network) -> Ints:
        """The same for each fibre."""
        stations = _numbers(network.station_ids)
        ends = np.array([(stations.get(a, -1), stations.get(b, -1)) for a, b in self.fibres], np.intp)
        return network.fibres_between(*ends.reshape(-1, 2).T)

    def served_in(self, network: Network) -> Bools:
        """Whether it serves each of the network's pairs, or without pairs each of its users."""
        if (pairs := network.pairs) is None:
            users = set(self.users)
            return np.array([user in users for user in network.user_ids], np.bool_)
        served = set(map(frozenset, self.pairs))
        return np.array([frozenset(ends) in served for ends in network.user_ids[np.c_[pairs.a, pairs.b]]], np.bool_)


def _numbers(ids: Any) -> dict[str, int]:
    return {id_: number for number, id_ in enumerate(ids)}


def stored_plan(key: str, file: str, files: Files) -> StoredPlan:
    """That of the result which the spec names at `key`."""
    return files.cached((key, file), lambda: _read(key, file, files))


def _read(key: str, file: str, files: Files) -> StoredPlan:
    from qnetfw.inputs.stored import read_result  # Here, so that other runs need not load xarray.

    plan = read_result(files.read(file, key), f"{key} ({file})")
    needed = dict.fromkeys(("associated", "link_station", "link_user"), ("link",)) | {"served": ("user",), "status": ()}
    is_whole = all(name in plan and plan[name].dims == dims for name, dims in needed.items())
    if not is_whole or plan["status"].item() not in WITH_PLAN:
        raise SpecError(Fault(key, "holds no single plan. Name the result of a run that found one.", file))
    used = plan["associated"].values == 1
    stations, users = (plan[f"link_{end}"].values[used].tolist() for end in ("station", "user"))
    types = plan["link_hardware"].values[used] if "link_hardware" in plan else [""] * len(users)
    stood = plan["station"].values[plan["station_existing"].values].tolist() if "station_existing" in plan else []
    pairs = np.c_[plan["pair_a"], plan["pair_b"]][plan["pair_served"].values].tolist() if "pair" in plan.dims else []
    fibres = (
        np.c_[plan["fibre_a"], plan["fibre_b"]][plan["fibre_built"].values].tolist() if "fibre_cost" in plan else []
    )
    return StoredPlan(
        stations=list(dict.fromkeys([*stations, *stood, *(station for ends in fibres for station in ends)])),
        links=list(zip(stations, users, types, strict=True)),
        users=plan["user"].values[plan["served"].values == 1].tolist(),
        pairs=list(map(tuple, pairs)),
        fibres=list(map(tuple, fibres)),
        chose_leases="fibre_cost" in plan,
        unproven_rounds=0 if plan["status"].item() == "optimal" else int(plan.attrs.get("rounds", 0)),
    )
