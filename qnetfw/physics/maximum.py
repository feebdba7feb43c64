"""Finds the peaks of many functions of one variable at once."""

import math
from collections.abc import Callable

import numpy as np

from qnetfw.model.arrays import Floats

_GOLDEN = (math.sqrt(5) - 1) / 2


def highest(function: Callable[[Floats], Floats], least: Floats, most: Floats, sections: int) -> Floats:
    """Where each entry of a function peaks, by golden-section search over the logarithm. A tie goes to the lower."""
    span, low, width = np.log(most / least), np.zeros(len(least)), 1.0
    lower, higher = (function(least * np.exp(place * span)) for place in (1 - _GOLDEN, _GOLDEN))
    for _ in range(sections):
        rises = higher > lower
        low, width = low + rises * (1 - _GOLDEN) * width, width * _GOLDEN
        probe = function(least * np.exp((low + width * np.where(rises, _GOLDEN, 1 - _GOLDEN)) * span))
        lower, higher = np.where(rises, higher, probe), np.where(rises, probe, lower)
    return np.asarray(least * np.exp(low * span))
