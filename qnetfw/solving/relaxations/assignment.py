"""The LP that assigns users to a set of built stations, within their terminals and capacities."""

import math

import numpy as np

from qnetfw.engines.deadline import Deadline
from qnetfw.engines.highs import add_columns, add_rows, column_values, finish_lp, new_highs, row_prices
from qnetfw.model.arrays import Bools, Floats, Ints
from qnetfw.solving.relaxations.siting import Siting


class Assignment:
    """A missing link costs 1. It keeps its basis and its columns, so a set that is like the last takes little work."""

    def __init__(self, siting: Siting, link_cost: Floats) -> None:
        self._siting, self._link_cost, self._highs = siting, link_cost, new_highs(presolve="off")
        self._users, stations = len(siting.needed), len(siting.station_cost)
        self._terminal_rows = self._users + np.arange(stations)
        self.links: Ints = np.empty(0, np.intp)
        """The places in the siting's `links` of those that it may use."""
        self._has_column = np.zeros(len(siting.links), np.bool_)
        add_rows(self._highs, siting.needed, np.full(self._users, math.inf))
        add_rows(self._highs, np.full(2 * stations, -math.inf), np.r_[np.zeros(stations), np.ones(stations)])
        ones = np.ones(self._users)
        add_columns(self._highs, ones, 2 * siting.needed, np.arange(self._users)[:, None], ones[:, None])

    def admit(self, links: Ints) -> None:
        """Let it use these links too, whenever their stations are built."""
        siting, links = self._siting, links[~self._has_column[links]]
        terminal_row, ones = self._terminal_rows[siting.station[links]], np.ones(len(links))
        capacity_row = terminal_row + len(self._terminal_rows)
        rows = np.column_stack([siting.user[links], terminal_row, capacity_row])
        entries = np.column_stack([siting.cover[links], ones, siting.size[links] * siting.load])
        add_columns(self._highs, self._link_cost[links], ones, rows, entries)
        self._has_column[links] = True
        self.links = np.concatenate([self.links, links])

    def solve(self, built: Bools, deadline: Deadline) -> bool:
        """Assign the users to these stations. Returns whether the LP was solved."""
        terminals = self._siting.terminals * built
        self._highs.changeRowsBounds(len(built), self._terminal_rows, np.full(len(built), -math.inf), terminals)
        return finish_lp(self._highs, deadline) == "solved"

    def parts_at(self, cost: Floats, deadline: Deadline) -> Floats | None:
        """The part that is taken of each of its `links` if they have this cost for once, on the last set."""
        columns = self._users + np.arange(len(self.links))
        self._highs.changeColsCost(len(columns), columns, cost)
        solved = finish_lp(self._highs, deadline) == "solved"
        parts = column_values(self._highs)[columns]
        self._highs.changeColsCost(len(columns), columns, self._link_cost[self.links])
        return parts if solved else None

    @property
    def cost(self) -> float:
        """Of the links that are taken, and of those that are missing."""
        return float(self._highs.getObjectiveValue())

    @property
    def missing_links(self) -> float:
        return float(column_values(self._highs)[: self._users].sum())

    @property
    def need_prices(self) -> Floats:
        """What a unit more of each user's need would cost."""
        return -row_prices(self._highs)[: self._users]

    @property
    def terminal_prices(self) -> Floats:
        """What a terminal more at each station would save."""
        return row_prices(self._highs)[self._terminal_rows].clip(0)
