"""A rising concave function of each demand's value, times the demand's weight."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from qnetfw.model.arrays import Bools, Floats, Ints, ratio, spread

Curve = Callable[[Floats], Floats]
"""Takes a value for every demand, in order, and gives a number for each."""

_LOWEST_VALUE = 1e-30
"""As a share of the most that a demand can have. A search for its best value starts here."""
_BISECTIONS = 48
_PROBE = 1.1
_FASTEST_CHANGE = 4.0


class Utility:
    """A method takes and gives one number for each demand. None can have more value than its `reach`."""

    def __init__(self, curve: Curve, slope: Curve, weight: Floats, reach: Floats) -> None:
        self._curve, self._slope, self.weight, self.reach = curve, slope, weight, reach

    @cached_property
    def counted(self) -> Bools:
        """All demands but those that can have no value, if no value is infinitely bad."""
        return np.asarray((self.reach > 0) | np.isfinite(self._weighted(self._curve, np.zeros(len(self.reach)))))

    def of(self, values: Floats) -> Floats:
        """The utilities."""
        return np.where(self.counted, self._weighted(self._curve, values), 0.0)

    def slope(self, values: Floats) -> Floats:
        """What a little more value would add to each."""
        return np.where(self.reach > 0, self._weighted(self._slope, values), 0.0)

    def at(self, demands: Ints, points: Floats) -> tuple[Floats, Floats]:
        """The utilities and the slopes of just these demands, each at its column of positive points."""
        lines = [spread(demands, line, len(self.reach)) for line in points]
        utilities, slopes = (np.array([curve(line)[demands] for line in lines]) for curve in (self.of, self.slope))
        return utilities, slopes

    def budgets(self, values: Floats) -> Floats:
        """What each value costs at the price at which it is the best buy. For a logarithm that is the weight."""
        return np.where(values > 0, self.slope(values), 0.0) * values

    def next_budgets(self, budgets: Floats, values: Floats) -> Floats:
        """Budgets that bought these values, moved towards their own: the more slowly, the more the utility bends."""
        with np.errstate(all="ignore"):
            bend = np.log(self.slope(values) / self.slope(values * _PROBE)) / np.log(_PROBE)
            step = ratio(self.budgets(values), budgets)
            usual = np.median(step[step > 0]) if (step > 0).any() else 1.0  # Only the budgets' proportions matter.
            step = (step / usual) ** (1 / np.fmax(bend, 1))
        return np.asarray(budgets * np.fmin(np.fmax(step, 1 / _FASTEST_CHANGE), _FASTEST_CHANGE))

    def best_values(self, price: Floats, least: Floats, most: Floats) -> tuple[Floats, Floats]:
        """Close limits on the value from `least` to `most` that is the best buy at this price."""
        low, high = np.maximum(least, most * _LOWEST_VALUE), most
        for _ in range(_BISECTIONS):
            middle = np.sqrt(low) * np.sqrt(high)
            worth_more = self.slope(middle) > price
            low, high = np.where(worth_more, middle, low), np.where(worth_more, high, middle)
        return np.where(low > most * _LOWEST_VALUE, low, least), high

    def surplus(self, price: Floats, least: Floats, most: Floats) -> Floats:
        """A close upper bound on the utility less the price of the value, over the values from `least` to `most`."""
        low, high = self.best_values(price, np.minimum(least, most), most)
        return np.asarray(self.of(high) - np.where(low > 0, price, 0) * low)

    def _weighted(self, curve: Curve, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(curve(values) * self.weight, float)


class Logarithm(Utility):
    """Proportional fairness."""

    def __init__(self, weight: Floats, reach: Floats) -> None:
        super().__init__(np.log, np.reciprocal, weight, reach)

    def at(self, demands: Ints, points: Floats) -> tuple[Floats, Floats]:
        return np.log(points) * self.weight[demands], self.weight[demands] / points

    def next_budgets(self, budgets: Floats, values: Floats) -> Floats:
        return budgets

    def best_values(self, price: Floats, least: Floats, most: Floats) -> tuple[Floats, Floats]:
        with np.errstate(divide="ignore", over="ignore"):
            best = np.clip(self.weight / price, least, most)
        return best, best
