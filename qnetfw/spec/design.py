"""The shape of a spec's tables for costs, outages to survive, and reports."""

from typing import Annotated

from pydantic import Field

from qnetfw.inputs.amounts import Amount
from qnetfw.inputs.options import Options
from qnetfw.model.conditions import Loss


class CostOptions(Options):
    """A plan costs its built stations plus its associated links, in any one unit."""

    station: Amount = 1.0
    """The cost of a station that has an associated link. One that exists already costs 0."""
    link: Amount = 0.0
    """The cost of an associated link."""


class Survive(Options):
    """After any one outage, new rates on the other associated links can supply every served user."""

    loss: Loss = "station"
    """What an outage takes out."""
    share: Annotated[float, Field(gt=0, le=1)] = 1.0
    """The share of its demand that each served user must still get."""


class Report(Options):
    """What to find out about a plan."""

    outages: Loss | None = None
    """Counts the users lost in the outage of each built station, or of each associated link."""
