"""What a solver can maximise. A form knows its value for a plan, its gap, a bound that needs no LP, and its rows.

A solve has objectives, which it takes in turn: the demands served, the spec's own and, under max-min, the total.
Each is a form. Forms speak of scores, which are maximised, so a cost's score has a minus sign.
"""

import math
from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from qnetfw.model.arrays import Bools, Floats, Ints, group_max, group_sum, group_top, largest, ratio
from qnetfw.model.conditions import Condition
from qnetfw.model.model import Model
from qnetfw.model.plan import Candidate

OBJECTIVE_SIZE = 100.0
"""A program's objective is scaled to about this. In physical units, engines call plans optimal that are not."""

_LIGHTNESS = 0.01
"""The most that a count's program loses to its preference for plans that use little capacity."""
_DEAREST = 10.0
"""As a multiple of a cost's scale. What costs more is in no best plan, and counts as this."""
_LARGEST_WHOLE = 2.0**53
_COUNT_ERROR, _COST_ERROR = 1e-5, 1e-6
"""How far an LP's tolerances may move a bound before it is rounded: in demands, and as a share of a cost."""
_SCALE_MARGIN = 1.001
"""Max-min's scale caps the level, and a cap right at the optimum would leave an engine no room."""
_PRICE_BISECTIONS, _PRICE_RANGE, _SOLD_OUT_WITHIN = 20, 1e3, 0.01
_LARGEST_EXPONENT = 700


class Program(Protocol):
    """The MILP, or the LP of the rates, as a form writes into it. Gains are in the score's own units."""

    model: Model
    served: Ints
    scale: float
    largest_share: float

    def columns(self, name: str, of: Ints, lower: ArrayLike, upper: ArrayLike) -> Ints: ...
    def add(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None: ...
    def add_levels(self, lower: float) -> Ints: ...
    def gain(self, columns: Ints, amounts: ArrayLike) -> None: ...
    def gain_by_share(self, of_route: Floats) -> None: ...
    def gain_by_building(self, of_station: Floats, of_link: Floats, of_fibre: Floats) -> None: ...
    def gain_utility(self) -> None: ...


class Form(ABC):
    """Bounds hold for the plans that serve `count` demands."""

    sign = 1.0
    """The objective is the score times this."""
    needs_rates = True
    """Whether a demand can have a use for more than its need."""
    precise_from = 0.0
    """An optimum below this share of its program's scale is blurred by the absolute tolerances of engines."""
    program_loss = 0.0
    """How much less than a plan's score its program may gain."""

    def __init__(self, name: str) -> None:
        self.name = name

    @abstractmethod
    def score(self, model: Model, plan: Candidate, values: Floats) -> float:
        """Of a plan whose demands have these values."""

    @abstractmethod
    def simple_bound(self, model: Model, count: int, total: float = math.inf) -> float:
        """A bound on the score that needs no LP. A bound on the sum of `gains`, the `total`, may tighten it."""

    @abstractmethod
    def write(self, program: Program) -> None:
        """Add the columns and rows that the score needs, and gain it."""

    def units(self, of_value: str) -> str:
        """Those of the objective, given those of a demand's value."""
        return of_value

    def gap(self, model: Model, score: float, bound: float, served: Bools) -> float:
        """How far a bound lies above a score, relatively."""
        if score == 0 or math.isinf(score):
            return 0.0 if bound == score == 0 else (bound - score) * math.inf
        return (bound - score) / abs(score)

    def above(self, model: Model, score: float, gap: float, served: Bools) -> float:
        """The score that lies this gap above a finite one."""
        return score + abs(score) * gap

    def rounded(self, model: Model, bound: float) -> float:
        """A finite bound, lowered to a score that a plan could have."""
        return bound

    def merit(self, model: Model, plan: Candidate, values: Floats) -> tuple[float, ...]:
        """Of two plans that serve as many demands, the one with the higher merit is kept."""
        return (self.score(model, plan, values),)

    def scale(self, model: Model, incumbent: Candidate | None, bound: float) -> float:
        """The size of the score, for a program, given the best plan and bound so far."""
        return bound or 1.0

    def unit(self, model: Model, scale: float) -> float:
        """The score that one unit of a program's objective stands for."""
        return scale / OBJECTIVE_SIZE

    def engine_gaps(self, model: Model, count: int, gap: float) -> tuple[float, float]:
        """The relative and the absolute gap at which an engine has proven this gap, in a program's units."""
        return gap, 0.0

    def gains(self, model: Model) -> Floats:
        """What each route adds, with its whole station, to the total that bounds this score."""
        return model.routes.value

    def claims(self, model: Model, routes: Ints) -> Floats | None:
        """In what proportion these routes should share a station's spare time. None if the best takes it all."""
        return None

    def _total_bound(self, model: Model, count: int) -> float:
        """No station does better than its best route, and a budget buys the best stations for their price."""
        routes, budget = model.routes, model.allowances.budget
        near_part = model.normal.time_of(model.usable).part[: len(model.usable)]
        gains = self.gains(model)[model.usable]
        best = group_max(
            routes.station[model.usable], gains / np.where(near_part > 0, near_part, 1), routes.station_count
        )
        if budget is None:
            return float(best.sum())
        priced = np.flatnonzero(budget.station)
        order = priced[np.argsort(-best[priced] / budget.station[priced])]
        spent, gained = np.r_[0, budget.station[order].cumsum()], np.r_[0, best[order].cumsum()]
        for_stations = budget.most - _least_price(model, budget.link, count)
        return float(best[budget.station == 0].sum() + np.interp(for_stations, spent, gained))


def _least_price(model: Model, price: Floats, count: int) -> float:
    """What `count` demands pay at least, if each takes the cheapest usable routes at these prices of links."""
    routes, links, sites = model.routes, model.routes.links[model.usable], model.assets.sites
    sharers = np.bincount(model.demands.users[model.servable].ravel(), minlength=sites.user_count)
    price = (price[links] / sharers[sites.link_user[links]]).sum(axis=1)  # A user's demands may all share its links.
    demand = routes.demand[model.usable]
    cheapest = group_top(demand, -price, model.fewest_routes)
    of_demand = group_sum(demand[cheapest], price[cheapest], routes.demand_count)
    return float(np.sort(of_demand[model.servable])[:count].sum())


class Count(Form):
    """The number of demands served."""

    needs_rates = False
    program_loss = 1.5 * _LIGHTNESS

    def score(self, model: Model, plan: Candidate, values: Floats) -> float:
        return plan.count

    def simple_bound(self, model: Model, count: int, total: float = math.inf) -> float:
        return int(np.count_nonzero(model.servable))

    def write(self, program: Program) -> None:
        routes = program.model.routes
        program.gain(program.served, 1.0)
        program.gain_by_share(np.full(len(routes), -_LIGHTNESS / routes.station_count))

    def above(self, model: Model, score: float, gap: float, served: Bools) -> float:
        return score

    def rounded(self, model: Model, bound: float) -> float:
        return math.floor(bound + _COUNT_ERROR)

    def unit(self, model: Model, scale: float) -> float:
        return 1.0

    def engine_gaps(self, model: Model, count: int, gap: float) -> tuple[float, float]:
        return 0.0, 1 - 2 * _LIGHTNESS


class Total(Form):
    """The sum of the values."""

    precise_from = 0.2

    def score(self, model: Model, plan: Candidate, values: Floats) -> float:
        return float(self._weighted(model, values).sum())

    def simple_bound(self, model: Model, count: int, total: float = math.inf) -> float:
        each_alone = float(largest(self._weighted(model, model.value_reach), count).sum())
        return min(each_alone, self._total_bound(model, count), total)

    def write(self, program: Program) -> None:
        program.gain_by_share(self.gains(program.model))

    def _weighted(self, model: Model, values: Floats) -> Floats:
        return values


class WeightedTotal(Total):
    """The sum of the values, each times its demand's weight."""

    def gains(self, model: Model) -> Floats:
        routes = model.routes
        return routes.value if (model.demands.weight == 1).all() else routes.value * model.demands.weight[routes.demand]

    def _weighted(self, model: Model, values: Floats) -> Floats:
        return values * model.demands.weight


class Level(Form):
    """The lowest value of a served demand, over its weight. Of the plans that reach it, a higher total is better."""

    precise_from = 0.2

    def condition(self, model: Model, level: float) -> Condition:
        """Every served demand has this level."""
        normal, strength = model.normal, model.routes.value
        if normal.strength.ndim > 1:  # The two stations keep their parts of the time.
            strength = strength[:, None] * np.maximum(ratio(normal.strength, normal.peak[:, None]), 1)
        return Condition(routes=model.routes, strength=strength, need=level * model.demands.weight)

    def score(self, model: Model, plan: Candidate, values: Floats) -> float:
        return float((values / model.demands.weight)[plan.served].min()) if plan.served.any() else 0.0

    def simple_bound(self, model: Model, count: int, total: float = math.inf) -> float:
        if not count:
            return 0.0
        each_alone = float(largest(model.value_reach / model.demands.weight, count)[-1])
        least_weight = float(np.sort(model.demands.weight[model.servable])[:count].sum())
        return min(each_alone, TOTAL.simple_bound(model, count, total) / least_weight) if least_weight else 0.0

    def write(self, program: Program) -> None:
        lowest = program.columns("lowest", np.zeros(1, np.intp), 0, program.largest_share)
        program.add(program.add_levels(lower=-1), lowest, -1)
        program.gain(lowest, program.scale)

    def merit(self, model: Model, plan: Candidate, values: Floats) -> tuple[float, ...]:
        return (float(values.sum()),)

    def scale(self, model: Model, incumbent: Candidate | None, bound: float) -> float:
        return bound * _SCALE_MARGIN or 1.0

    def claims(self, model: Model, routes: Ints) -> Floats:
        return np.asarray(model.demands.weight[model.routes.demand[routes]] / model.routes.value[routes])


class Concave(Form):
    """The sum of the served demands' utilities."""

    precise_from = 1e-3

    def score(self, model: Model, plan: Candidate, values: Floats) -> float:
        return float(model.utility.of(values)[plan.served].sum())

    def simple_bound(self, model: Model, count: int, total: float = math.inf) -> float:
        """Demands buy the total at one price. Any price gives a bound, and the one that just sells out is the best."""
        utility, servable = model.utility, model.servable
        total, nothing = TOTAL.simple_bound(model, count, total), np.zeros(len(servable))
        bound = float(largest(utility.of(utility.reach)[servable], count).sum())
        slopes = utility.slope(np.minimum(utility.reach, total / max(count, 1)))[servable]
        if utility.reach.sum() <= total or not (slopes := slopes[(slopes > 0) & np.isfinite(slopes)]).size:
            return bound
        low, high = slopes.min() / _PRICE_RANGE, slopes.max() * _PRICE_RANGE
        for _ in range(_PRICE_BISECTIONS):
            price = math.sqrt(low) * math.sqrt(high)
            least, most = utility.best_values(nothing + price, nothing, utility.reach)
            surplus = (utility.of(most) - price * least)[servable]
            buyers = np.argsort(-surplus)[:count]
            bound = min(bound, price * total + float(surplus[buyers].sum()))
            if abs((sold := most[servable][buyers].sum()) - total) <= _SOLD_OUT_WITHIN * total:
                break
            low, high = (price, high) if sold > total else (low, price)
        return bound

    def write(self, program: Program) -> None:
        program.gain_utility()

    def units(self, of_value: str) -> str:
        return f"utility of {of_value}"

    def merit(self, model: Model, plan: Candidate, values: Floats) -> tuple[float, ...]:
        """Plans at −∞ still differ: by how many demands get nothing, and by how the others fare."""
        utilities = model.utility.of(values)[plan.served]
        finite = np.isfinite(utilities)
        return -int(np.count_nonzero(~finite)), float(utilities[finite].sum())

    def scale(self, model: Model, incumbent: Candidate | None, bound: float) -> float:
        utility = model.utility
        values = utility.reach if incumbent is None else model.routes.values(incumbent.rate)
        sizes = np.maximum(abs(utility.of(values)), utility.budgets(values))
        counted = np.isfinite(sizes) & (model.servable if incumbent is None else incumbent.served)
        return max(float(sizes[counted].sum()), abs(bound) if math.isfinite(bound) else 0) or 1.0

    def claims(self, model: Model, routes: Ints) -> Floats:
        return model.demands.weight[model.routes.demand[routes]]


class LogSum(Concave):
    """The utility is the logarithm. A ratio of two sums would depend on the units, so gaps compare geometric means."""

    precise_from = 0.0

    def units(self, of_value: str) -> str:
        return f"ln({of_value})"

    def gap(self, model: Model, score: float, bound: float, served: Bools) -> float:
        excess = (bound - score) / self._weight(model, served)
        return math.inf if excess > _LARGEST_EXPONENT else math.expm1(excess)

    def above(self, model: Model, score: float, gap: float, served: Bools) -> float:
        return score + self._weight(model, served) * math.log1p(gap)

    def scale(self, model: Model, incumbent: Candidate | None, bound: float) -> float:
        return 1.0

    def unit(self, model: Model, scale: float) -> float:
        return float(model.demands.weight.mean())

    def engine_gaps(self, model: Model, count: int, gap: float) -> tuple[float, float]:
        weights = np.sort((model.demands.weight * model.utility.counted)[model.servable])
        return 0.0, math.log1p(gap) * float(weights[:count].sum()) / self.unit(model, 1.0)

    def _weight(self, model: Model, served: Bools) -> float:
        return float(model.demands.weight[served & model.utility.counted].sum()) or 1.0


def _price_lists(model: Model) -> tuple[Floats, Floats, Floats]:
    """Of the stations, the links and the fibres to lease."""
    assets = model.assets
    return assets.station_cost, assets.link_cost, np.empty(0) if assets.fibre_cost is None else assets.fibre_cost


class Cost(Form):
    """Minus the cost. Of equally cheap plans, the better has links that need less capacity, and then a higher total."""

    sign = -1.0
    needs_rates = False
    precise_from = 1e-3

    def score(self, model: Model, plan: Candidate, values: Floats) -> float:
        return -model.assets.cost(plan.associated, plan.leased)

    def simple_bound(self, model: Model, count: int, total: float = math.inf) -> float:
        """Each link pays its part of a full station."""
        station_part = model.assets.station_cost / np.maximum(model.allowances.terminals, 1)
        price = model.assets.link_cost + station_part[model.assets.sites.link_station]
        return self.rounded(model, -_least_price(model, price, count))

    def write(self, program: Program) -> None:
        model, dearest = program.model, _DEAREST * program.scale
        program.gain_by_building(*(-np.minimum(costs, dearest) for costs in _price_lists(model)))

    def units(self, of_value: str) -> str:
        return "cost units"

    def rounded(self, model: Model, bound: float) -> float:
        return float(self.in_steps(model, np.array(bound)))

    def in_steps(self, model: Model, bounds: Floats) -> Floats:
        """Whole costs come in steps of their greatest common divisor."""
        costs = np.concatenate(_price_lists(model))
        if not costs.any() or costs.max() > _LARGEST_WHOLE or (costs % 1).any():
            return bounds
        step = float(np.gcd.reduce(costs.astype(np.int64)))
        return np.asarray(np.minimum(bounds, -np.ceil(-bounds / step * (1 - _COST_ERROR)) * step))

    def merit(self, model: Model, plan: Candidate, values: Floats) -> tuple[float, ...]:
        need = model.normal.least_shares(model.routes.open_to(plan)).sum()
        return self.score(model, plan, values), -float(need), float(values.sum())

    def scale(self, model: Model, incumbent: Candidate | None, bound: float) -> float:
        if incumbent is not None:
            return model.assets.cost(incumbent.associated, incumbent.leased) or 1.0
        every_fibre = None if model.assets.fibre_cost is None else np.ones(len(model.assets.fibre_cost), np.bool_)
        return model.assets.cost(model.assets.associable, every_fibre) or 1.0

    def unit(self, model: Model, scale: float) -> float:
        """A power of two leaves whole costs whole, which engines make use of."""
        return 2.0 ** math.floor(math.log2(scale / OBJECTIVE_SIZE))


COUNT, TOTAL = Count("count"), Total("total")
SUM, LEVEL, LOG_SUM = WeightedTotal("sum"), Level("max-min"), LogSum("log-sum")
CONCAVE, COST = Concave("concave"), Cost("cost")

FORMS = {form.name: form for form in (SUM, LEVEL, LOG_SUM, CONCAVE, COST)}
"""Those that an objective can have."""


def objectives_of(model: Model) -> tuple[Form, ...]:
    """What a solve maximises, in the order of priority."""
    own = FORMS[model.form]
    return (COUNT, LEVEL, TOTAL) if own is LEVEL else (COUNT, own)
