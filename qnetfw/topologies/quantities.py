"""Capacities and demands: a number, or a uniform range. The defaults are the paper's."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from qnetfw.inputs.options import either
from qnetfw.limits import MAX_LENGTH_M, MAX_RATE
from qnetfw.model.arrays import Floats
from qnetfw.plugin import Options, Probability

Rate = Annotated[float, Field(ge=0, le=MAX_RATE)]
Length = Annotated[float, Field(ge=0, le=MAX_LENGTH_M)]


class Range(Options):
    """A range from `low` to `high`."""

    low: float
    high: float

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low > self.high:
            raise ValueError(f"low is {self.low:g}; it must not be above high, which is {self.high:g}.")
        return self


class CapacityRange(Range):
    """A uniform range of capacities."""

    low: Rate = 5e6
    high: Rate = 1e7


class MinRateRange(Range):
    """A uniform range of minimum rates."""

    low: Rate = 2e3
    high: Rate = 4e3


class MinFidelityRange(Range):
    """A uniform range of minimum fidelities."""

    low: Probability = 0.8
    high: Probability = 0.95


class DistanceRange(Range):
    """The shortest and the longest link."""

    low: Length = 150.0
    high: Length = 550.0


def _number_or(number: Any, span: type[Range]) -> Any:
    def choose(value: Any) -> Any:
        if isinstance(value, list):
            raise ValueError("is a list; it must be a number, or a range written { low = ..., high = ... }.")
        return span if isinstance(value, dict | Range) else number

    return either(choose)


Capacity = Annotated[Rate | CapacityRange, _number_or(Rate, CapacityRange)]
MinRate = Annotated[Rate | MinRateRange, _number_or(Rate, MinRateRange)]
MinFidelity = Annotated[Probability | MinFidelityRange, _number_or(Probability, MinFidelityRange)]


def draw(quantity: float | Range, count: int, rng: np.random.Generator) -> Floats:
    """`count` values. A number uses up as many random draws as a range, so later draws stay the same."""
    low, high = (quantity.low, quantity.high) if isinstance(quantity, Range) else (quantity, quantity)
    return low + (high - low) * rng.random(count)
