"""The backbone as a graph: which stations it joins, and its shortest paths."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from qnetfw.model.arrays import Bools, Floats, Ints
from qnetfw.model.network import Backbone


@dataclass(frozen=True, eq=False)
class Fibres:
    """A backbone among so many `stations`, of which one may be `lost`. A fibre keeps its index when it is out."""

    backbone: Backbone
    stations: int
    lost: int | None = None
    there: Bools | None = None
    """The fibres that are built and not cut. By default all are."""

    def only(self, fibres: Bools) -> "Fibres":
        """With no other fibres than these."""
        return replace(self, there=fibres if self.there is None else fibres & self.there)

    @property
    def is_whole(self) -> bool:
        """Whether it joins all the stations that its backbone does."""
        return self.lost is None and self.there is None

    def after(self, loss: str, lost: int) -> "Fibres":
        """In an outage. A station that fails takes its fibres with it, and a link takes none."""
        if loss == "station":
            return replace(self, lost=lost)
        return self.only(np.arange(len(self.backbone.a)) != lost) if loss == "backbone" else self

    @cached_property
    def working(self) -> Bools:
        """Whether each fibre can carry anything."""
        backbone, there = self.backbone, True if self.there is None else self.there
        return np.asarray(there & (backbone.capacity > 0) & (backbone.a != self.lost) & (backbone.b != self.lost))

    @cached_property
    def may_fill(self) -> bool:
        """Whether any has a capacity that could bind."""
        return bool(np.isfinite(self.backbone.capacity[self.working]).any())

    @cached_property
    def component(self) -> Ints:
        """Stations have the same number if fibres join them."""
        return self.joined_by(self.working)

    def joined_by(self, fibres: Bools) -> Ints:
        """`component`, if only these fibres count."""
        from scipy.sparse.csgraph import connected_components

        return np.asarray(connected_components(self._graph(fibres.astype(float)), connection="strong")[1], np.intp)

    def most_key(self, near: Ints, far: Ints) -> Floats:
        """A bound on the key between stations. If the wider fibres do not join two, the others must carry it all."""
        capacity, most = np.where(self.working, self.backbone.capacity, 0), np.full(len(near), np.inf)
        limited = capacity[self.working & np.isfinite(capacity)]
        for widest in 10 ** np.unique(np.ceil(np.log10(limited)))[::-1]:
            group = self.joined_by(capacity > widest)
            most[group[near] != group[far]] = limited[limited <= widest].sum()
        return most

    def distances(self, lengths: Floats, sources: Ints | int) -> tuple[Floats, Ints]:
        """From each source to every station, over the fibres with a length above 0; and the station before it."""
        from scipy.sparse.csgraph import dijkstra

        distance, before = dijkstra(self._graph(lengths * self.working), True, sources, return_predecessors=True)
        return distance, before

    def path(self, before: Ints, target: int) -> list[int]:
        """The stations from a source to the target, given the source's row from `distances`."""
        stations = [target]
        while (previous := int(before[stations[-1]])) >= 0:
            stations.append(previous)
        return stations[::-1]

    def along(self, path: list[int]) -> list[int]:
        """The fibres between a path's stations."""
        return [self._between[ends] for ends in pairwise(path)]

    @cached_property
    def _between(self) -> dict[tuple[int, int], int]:
        ends = list(zip(self.backbone.a.tolist(), self.backbone.b.tolist(), strict=True))
        return {each: fibre for fibre, both in enumerate(ends) for each in (both, both[::-1])}

    @cached_property
    def _arcs(self) -> tuple[Ints, Any, Any]:
        """Each fibre in both directions, in the order of a CSR array; and that array's indices."""
        start, end = np.r_[self.backbone.a, self.backbone.b], np.r_[self.backbone.b, self.backbone.a]
        order = np.lexsort((end, start))
        first = start[order].searchsorted(np.arange(self.stations + 1))
        return order % max(len(self.backbone.a), 1), end[order].astype(np.int32), first.astype(np.int32)

    def _graph(self, lengths: Floats) -> Any:
        """Of the fibres with a length. It is made from arrays that are ready, since the placer needs many."""
        from scipy.sparse import csr_array

        fibre, end, first = self._arcs
        kept = lengths[fibre] > 0
        first = np.concatenate([[0], kept.cumsum()], dtype=np.int32)[first]
        return csr_array((lengths[fibre[kept]], end[kept], first), (self.stations, self.stations))
