"""Stations, links and users that a plan must have, or must do without."""

from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from qnetfw.plugin import Network, Problem, Rows, Rule, SpecError

_Ends = Annotated[list[str], Field(min_length=2, max_length=2)]
_Indices = NDArray[np.intp]
_NO_LINK = -1


class _Choice(Rule):
    stations: list[str] = Field(default_factory=list)
    """The ids of stations."""
    links: list[_Ends] = Field(default_factory=list)
    """Each link as its station's id and its user's, such as `[["s3", "u7"]]`."""
    users: list[str] = Field(default_factory=list)
    """The ids of users."""

    def _found(self, network: Network) -> tuple[_Indices, _Indices, _Indices]:
        """The stations, links and users. A link is `_NO_LINK` if the network has both its ends, but not it."""
        index = {
            site: {id_: number for number, id_ in enumerate(getattr(network, f"{site}_ids"))}
            for site in ("station", "user")
        }
        named = [("stations", "station", each) for each in self.stations] + [
            ("users", "user", each) for each in self.users
        ]
        named += [("links", site, id_) for ends in self.links for site, id_ in zip(index, ends, strict=True)]
        if unknown := [f'{key}: no {site} has the id "{id_}".' for key, site, id_ in named if id_ not in index[site]]:
            raise SpecError(unknown)
        stations, users = (
            [index["station"][each] for each in self.stations],
            [index["user"][each] for each in self.users],
        )
        ends = np.array([[index["station"][station], index["user"][user]] for station, user in self.links], np.intp)
        return np.array(stations, np.intp), network.links_between(*ends.reshape(-1, 2).T), np.array(users, np.intp)


def _rows(network: Network, stations: _Indices, links: _Indices, users: _Indices, **bound: Any) -> Rows:
    """One for each station, link and user."""
    from scipy.sparse import csr_array  # Here, so that a run without rules need not load it.

    count, first, matrices = len(stations) + len(links) + len(users), 0, {}
    for name, chosen, width in (
        ("built", stations, network.station_count),
        ("associated", links, network.link_count),
        ("served", users, network.user_count),
    ):
        matrices[name] = csr_array((np.ones(len(chosen)), (first + np.arange(len(chosen)), chosen)), (count, width))
        first += len(chosen)
    return Rows(**matrices, **bound)


class Require(_Choice):
    """These stations are built, these links are used, and these users are served."""

    kind: Literal["require"] = "require"

    def constrain(self, problem: Problem) -> Rows:
        stations, links, users = self._found(problem.network)
        if absent := [ends for ends, link in zip(self.links, links, strict=True) if link == _NO_LINK]:
            cause = "It is blocked, out of range, or not in topology.links."
            raise SpecError(f"links: there is no link from {station} to {user}. {cause}" for station, user in absent)
        return _rows(problem.network, stations, links, users, lower=1)


class Forbid(_Choice):
    """These stations are not built, these links are not used, and these users get no link."""

    kind: Literal["forbid"] = "forbid"

    def constrain(self, problem: Problem) -> Rows:
        network = problem.network
        stations, links, users = self._found(network)
        links = np.union1d(links[links != _NO_LINK], np.flatnonzero(np.isin(network.link_user, users)))
        return _rows(network, stations, links, users[:0], upper=0)
