"""The shape of a spec's tables for costs, outages to survive, conditions and reports."""

from typing import Annotated, Any

from pydantic import AfterValidator, Field

from qnetfw.errors import shown
from qnetfw.inputs.amounts import Amount, FromColumn
from qnetfw.inputs.options import Options, either, invalid
from qnetfw.inputs.weather.options import FileAxis
from qnetfw.model.conditions import Loss

_MOST_HOURS = 1e12


class CostOptions(Options):
    """A plan costs its built stations, its associated links and its leased fibres, in any one unit."""

    station: Amount = 1.0
    """The cost of a station that has an associated link or a leased fibre."""
    link: Amount = 0.0
    """The cost of an associated link."""
    backbone: Amount | None = None
    """The cost of a leased fibre of the backbone. With this or `backbone_per_m`, its fibres are candidates."""
    backbone_per_m: Annotated[float, Field(ge=0, le=1e9)] | None = None
    """The same for each metre of its length."""
    currency: Annotated[str, Field(min_length=1, max_length=20)] | None = None
    """What summaries, reports and bills write beside an amount of money, such as "EUR". Nothing is converted."""

    @property
    def leases(self) -> bool:
        """Whether the backbone's fibres have prices, and so carry key only if they are built."""
        return self.backbone is not None or self.backbone_per_m is not None


class Survive(Options):
    """After any one outage, new rates on the other associated links can supply every served user."""

    loss: Loss = "station"
    """What an outage takes out. `backbone` is the cut of one of its fibres."""
    share: Annotated[float, Field(gt=0, le=1)] = 1.0
    """The share of its demand that each served user must still get."""


def _target(value: Any) -> Any:
    """A percentage is a likely slip."""
    if isinstance(value, float) and not 0 <= value <= 1:
        mend = f" For {value:g}%, write {value / 100:.12g}." if 1 < value <= 100 else ""
        raise ValueError(f"is {shown(value)}; it must be a share of the time, from 0 to 1.{mend}")
    return value


Availability = Annotated[
    Annotated[float, Field(json_schema_extra={"minimum": 0, "maximum": 1})] | FromColumn,
    either(lambda value: FromColumn if isinstance(value, dict | FromColumn) else float),
    AfterValidator(_target),
]


def _with_hours(case: dict[str, Any]) -> dict[str, Any]:
    if "hours" not in case:
        raise invalid((("hours",), "is missing. Say how long this condition lasts, such as hours = 80."))
    if type(hours := case["hours"]) not in (int, float) or not 0 <= hours <= _MOST_HOURS:
        raise invalid((("hours",), f"is {shown(hours)}; it must be a number from 0 up."))
    return case


def _lasting(cases: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    if not any(case["hours"] for case in cases.values()):
        raise ValueError("no case lasts any time. Give at least one, with hours above 0.")
    return cases


class NamedConditions(Options):
    """Conditions by name. Together they are all the time there is, so give the good weather too."""

    cases: Annotated[dict[str, Annotated[dict[str, Any], AfterValidator(_with_hours)]], AfterValidator(_lasting)]
    """For each name, its `hours` and the channel's keys that differ, such as `"channel.visibility_km" = 0.4`."""


def _conditions_type(value: Any) -> Any:
    if value is None or isinstance(value, NamedConditions | FileAxis):
        return type(value)
    if not isinstance(value, dict) or ("cases" in value and "file" in value) or not value:
        raise invalid(((), "it must be a table with either file or cases."))
    return NamedConditions if "cases" in value or not value.keys() & FileAxis.model_fields.keys() else FileAxis


Conditions = Annotated[NamedConditions | FileAxis | None, either(_conditions_type)]


class Report(Options):
    """What to find out about a plan."""

    outages: Loss | None = None
    """Gives the users lost, and the availability, in the outage of each built station, associated link, or fibre."""
