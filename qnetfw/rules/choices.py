"""Stations, links and users that a plan must have, or must do without."""

from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from qnetfw.plugin import Network, Problem, Rows, Rule, SpecError

_Ends = Annotated[list[str], Field(min_length=2, max_length=3)]
_Indices = NDArray[np.intp]


class _Choice(Rule):
    stations: list[str] = Field(default_factory=list)
    """The ids of stations."""
    links: list[_Ends] = Field(default_factory=list)
    """Each link as its station's id and its user's, such as `[["s3", "u7"]]`. A third name is its type of hardware."""
    users: list[str] = Field(default_factory=list)
    """The ids of users."""
    backbone: list[Annotated[list[str], Field(min_length=2, max_length=2)]] = Field(default_factory=list)
    """Each fibre to lease as its stations' ids, such as `[["s3", "s4"]]`."""

    def _fibres(self, problem: Problem) -> _Indices:
        """−1 stands for one that the backbone lacks."""
        if self.backbone and problem.fibre_cost is None:
            raise SpecError("backbone: the fibres have no prices, so all are there. Set strategy.costs.backbone.")
        index = {id_: number for number, id_ in enumerate(problem.network.station_ids)} if self.backbone else {}
        if unknown := [id_ for ends in self.backbone for id_ in ends if id_ not in index]:
            raise SpecError(f'backbone: no station has the id "{id_}".' for id_ in unknown)
        ends = np.array([[index[a], index[b]] for a, b in self.backbone], np.intp)
        return problem.network.fibres_between(*ends.reshape(-1, 2).T)

    def _found(self, network: Network) -> tuple[_Indices, list[_Indices], _Indices]:
        """The stations, the links that each entry of `links` stands for, and the users."""
        index = {
            site: {id_: number for number, id_ in enumerate(getattr(network, f"{site}_ids"))}
            for site in ("station", "user")
        }
        index["type of hardware"] = {name: number for number, name in enumerate(network.hardware)}
        named = [("stations", "station", each) for each in self.stations] + [
            ("users", "user", each) for each in self.users
        ]
        named += [("links", site, id_) for ends in self.links for site, id_ in zip(index, ends, strict=False)]
        if unknown := [f'{key}: no {site} has the id "{id_}".' for key, site, id_ in named if id_ not in index[site]]:
            raise SpecError(unknown)
        stations, users = (
            [index["station"][each] for each in self.stations],
            [index["user"][each] for each in self.users],
        )
        ends = np.array([[index["station"][each[0]], index["user"][each[1]]] for each in self.links], np.intp)
        station, user = ends.reshape(-1, 2).T
        by_type = [
            network.links_between(station, user, np.full(len(ends), number))
            for number in range(len(network.hardware) or 1)
        ]
        links = [
            found[[index["type of hardware"][each[2]]]] if len(each) > 2 else found
            for each, found in zip(self.links, np.transpose(by_type), strict=True)
        ]
        return np.array(stations, np.intp), [each[each >= 0] for each in links], np.array(users, np.intp)


def _rows(
    network: Network, stations: _Indices, links: list[_Indices], users: _Indices, fibres: _Indices, **bound: Any
) -> Rows:
    """One for each station, group of links, user and fibre."""
    from scipy.sparse import csr_array  # Here, so that a run without rules need not load it.

    count, first, matrices = len(stations) + len(links) + len(users) + len(fibres), 0, {}
    for name, groups, width in (
        ("built", list(stations[:, None]), network.station_count),
        ("associated", links, network.link_count),
        ("served", list(users[:, None]), network.user_count),
        ("leased", list(fibres[:, None]), network.fibre_count),
    ):
        rows = first + np.repeat(np.arange(len(groups)), np.array(list(map(len, groups)), np.intp))
        matrices[name] = csr_array((np.ones(len(rows)), (rows, np.concatenate([rows[:0], *groups]))), (count, width))
        first += len(groups)
    return Rows(**matrices, **bound)


class Require(_Choice):
    """These stations are built, these links and fibres are used, and these users are served."""

    kind: Literal["require"] = "require"

    def constrain(self, problem: Problem) -> Rows:
        stations, links, users = self._found(problem.network)
        if absent := [ends for ends, found in zip(self.links, links, strict=True) if not len(found)]:
            cause = "It is blocked, out of range, or not in topology.links."
            raise SpecError(
                f"links: there is no {' '.join([*ends[2:], 'link'])} from {ends[0]} to {ends[1]}. {cause}"
                for ends in absent
            )
        fibres = self._fibres(problem)
        if absent := [ends for ends, fibre in zip(self.backbone, fibres, strict=True) if fibre < 0]:
            raise SpecError(f"backbone: topology.backbone has no fibre from {a} to {b}." for a, b in absent)
        return _rows(problem.network, stations, links, users, fibres, lower=1)


class Forbid(_Choice):
    """These stations are not built, these links and fibres are not used, and these users get no link."""

    kind: Literal["forbid"] = "forbid"

    def constrain(self, problem: Problem) -> Rows:
        network = problem.network
        stations, links, users = self._found(network)
        fibres = self._fibres(problem)
        each_link = np.unique(np.concatenate([*links, np.flatnonzero(np.isin(network.link_user, users))]))
        return _rows(network, stations, list(each_link[:, None]), users[:0], fibres[fibres >= 0], upper=0)
