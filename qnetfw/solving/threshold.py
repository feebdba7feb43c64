"""Searches for the highest score that passes a test, by asking for one threshold after another."""

import math
from collections.abc import Callable

from qnetfw.solving.search import Search

_RISE_GROWTH = 2.0


def search_threshold(
    search: Search, may_be_reached: Callable[[float], bool], precision: float, first_rise: float = math.inf
) -> None:
    """Narrow the range from the incumbent's score to its bound, until its ends are within a relative `precision`.

    The test gives the ledger what it finds: a plan, or a bound. Thresholds halve the range, but rise by no more
    than `first_rise` at first, and twice as much after each success. That suits a test which starts from the last plan.
    """
    ledger, objective = search.ledger, search.objective
    low, high, rise = 0.0, math.inf, first_rise
    while not ledger.settled(objective):
        low, high = max(low, ledger.reached(objective)), min(high, ledger.bound(objective))
        if high <= max(low, precision * ledger.bound(objective)) * (1 + precision):
            return
        threshold = min(math.sqrt(low * high), low * (1 + rise)) if low else high / 2
        if may_be_reached(threshold):
            low, rise = threshold, rise * _RISE_GROWTH
        else:
            high = threshold
