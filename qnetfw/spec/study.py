"""The shape of a spec's `[study]` table."""

from typing import Annotated, Any

from pydantic import AfterValidator, Field, PositiveInt

from qnetfw.errors import did_you_mean, shown
from qnetfw.inputs.options import Options, either, invalid
from qnetfw.inputs.weather.options import FileAxis


class ValuesAxis(Options):
    """An axis that gives one key each of a list of values."""

    key: str
    """The dotted key to set, such as "topology.users"."""
    values: Annotated[list[Any], Field(min_length=1)]
    """Its values, which also label the axis."""


class CasesAxis(Options):
    """An axis of named cases, each of which sets any number of keys."""

    cases: Annotated[dict[str, dict[str, Any]], Field(min_length=1)]
    """For each label, the dotted keys to set and their values."""


def _axis_type(value: Any) -> Any:
    if isinstance(value, ValuesAxis | CasesAxis | FileAxis):
        return type(value)
    if not isinstance(value, dict):
        raise invalid(((), f"is {shown(value)}; it must be a table with key and values, with cases, or with file."))
    kinds: tuple[type[Options], ...] = (ValuesAxis, CasesAxis, FileAxis)
    return max(kinds, key=lambda axis: len(axis.model_fields.keys() & value.keys()))


_COORDINATES = ("x_m", "y_m", "latitude", "longitude", "height_m")
_KEEPABLE = {
    "user": (
        "user_rate",
        "served",
        "min_rate",
        "min_fidelity",
        "max_links",
        "user_supply",
        "user_value",
        "user_availability",
    ),
    "station": ("station_load", "built", "capacity", "station_price", "users_lost", "station_need"),
}
_OF_PAIRS = "pair_rate", "pair_served", "pair_min_rate", "pair_min_fidelity", "pair_value", "pair_availability"
SITE_OF = {
    name: site for site, names in _KEEPABLE.items() for name in (*names, *(f"{site}_{each}" for each in _COORDINATES))
} | dict.fromkeys(_OF_PAIRS, "pair")
"""The variables that a study can keep, and whether each is a user's, a station's or a pair's."""
KEPT_SITES = "station", "user", "pair"


def _keepable(name: str) -> str:
    if name not in SITE_OF:
        mend = f"{did_you_mean(name, SITE_OF)} It can keep: {', '.join(SITE_OF)}."
        raise invalid(((), f"a study cannot keep {shown(name)}.{mend}"))
    return name


_KeptName = Annotated[str, AfterValidator(_keepable), Field(json_schema_extra={"enum": list(SITE_OF)})]


class Study(Options):
    """Runs every combination of the axes' points on the same random networks."""

    snapshots: PositiveInt = 1
    """How many networks to draw for each point."""
    axes: dict[str, Annotated[ValuesAxis | CasesAxis | FileAxis, either(_axis_type)]] = Field(default_factory=dict)
    """The axes by name. Each becomes a dimension of the result."""
    keep: list[_KeptName] = Field(default_factory=list)
    """The [user, station and pair variables](studies.md#each-user-and-station) to store for each run."""
