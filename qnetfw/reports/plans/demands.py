"""Whoever has the demands in a plan's result: its pairs, or else its users."""

from dataclasses import dataclass

import xarray as xr

from qnetfw.analysis.site_values import PAIR_NAMES
from qnetfw.model.arrays import Bools, Floats, Texts
from qnetfw.results.layout import demand_noun, has_pairs, in_demand_units


@dataclass(frozen=True, kw_only=True, eq=False)
class Demands:
    """`need` and `rate` are in the demands' unit. `noun` is also the result's dimension."""

    noun: str
    ids: Texts
    need: Floats
    rate: Floats
    served: Bools
    reasons: Texts
    availability: Floats | None
    target: Floats | None

    @property
    def unserved(self) -> dict[str, str]:
        """The reasons, by id."""
        given = self.reasons != ""
        return dict(zip(self.ids[given].tolist(), self.reasons[given].tolist(), strict=True))


def demands_of(result: xr.Dataset) -> Demands:
    """Of one plan."""
    names = PAIR_NAMES if has_pairs(result) else {name: name for name in PAIR_NAMES} | {"user_supply": "user_rate"}
    shown, noun = in_demand_units(result), demand_noun(result)
    values = {name: shown[own].values for name, own in names.items() if own in shown}
    return Demands(
        noun=noun,
        ids=result[noun].values,
        need=values["min_rate"],
        rate=values["user_supply"],
        served=values["served"],
        reasons=values["unserved_reason"],
        availability=values.get("user_availability"),
        target=values.get("user_target"),
    )
