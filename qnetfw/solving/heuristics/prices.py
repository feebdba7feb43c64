"""What the placer takes a missing link to cost, when it chooses among routes."""

from dataclasses import dataclass

import numpy as np

from qnetfw.model.allowances import Budget
from qnetfw.model.arrays import Floats, Ints, ratio
from qnetfw.model.model import Model
from qnetfw.model.plan import Candidate

_GUIDED = 1e-3
"""The share of its price that a guide's link keeps."""


@dataclass(frozen=True)
class Weights:
    """What counts in the choice of a route, beside 1 for each link that it lacks."""

    money: float = 0.0
    """For what a usual link costs, with its part of a station."""
    room: float = 1.0
    """For a whole station or fibre."""
    sharing: float = 1.0
    """The gain from each further demand for which a link opens a route."""
    foresight: float = 0.3
    """The share of that gain from a demand that would need another link too."""
    noise: float = 0.0
    """The most that chance adds to a link's price, as a share of it."""


def price_list(model: Model) -> Budget:
    """The prices that a plan should mind: a budget's, or else the costs that it minimises, or none."""
    assets, counts = model.assets, model.form == "cost"
    return model.allowances.budget or Budget(assets.station_cost * counts, assets.link_cost * counts, np.inf)


class Prices:
    """The prices of links under some `weights`."""

    def __init__(self, model: Model) -> None:
        money, self._station = price_list(model), model.assets.sites.link_station
        self.minds_money = bool(money.station.any() or money.link.any())
        per_terminal = ratio(money.station, model.allowances.terminals)
        each_link = (money.link + per_terminal[self._station])[model.eligible_links]
        usual = float(np.median(each_link) or each_link.max()) if each_link.any() else 1.0
        self._link_money = money.link / usual
        self._station_money = np.sqrt(per_terminal * money.station) / usual
        """A station's first link pays more than its part of a full station, and less than all of it."""
        self._chance = np.random.default_rng(0).random(len(self._station))
        self.weigh(Weights())

    def weigh(self, weights: Weights, guide: Candidate | None = None, draw: int = 0) -> None:
        """From now on use these weights, and this `draw` of chance. A guide's links and stations are next to free."""
        self.weights, self._guide, self._draw = weights, guide, draw
        self._station_price = self._station_money * weights.money
        if guide is not None:
            self._station_price[self._station[guide.associated]] = 0

    def of_links(self, links: Ints, links_at: Ints) -> Floats:
        """The price of adding each of these links, while the stations have so many."""
        station, weights = self._station[links], self.weights
        price = 1 + weights.money * self._link_money[links] + self._station_price[station] * (links_at[station] == 0)
        if weights.noise:
            price *= 1 + weights.noise * self._chance.take(links + self._draw, mode="wrap")
        return np.asarray(price if self._guide is None else np.where(self._guide.associated[links], _GUIDED, 1) * price)
