"""A spec's `[conditions]`: reading them, and the channel that each of them makes."""

import numpy as np
from pydantic import ValidationError

from qnetfw.components import Channel
from qnetfw.errors import SpecError, shown
from qnetfw.inputs.axis import Axis, Settings, flattened
from qnetfw.inputs.documents import plain
from qnetfw.inputs.files import Files
from qnetfw.inputs.weather.daylight import Locate
from qnetfw.inputs.weather.options import FileAxis
from qnetfw.inputs.weather.reading import table_axis
from qnetfw.spec.design import NamedConditions
from qnetfw.spec.overrides import key_parts, overridden

_PROBLEMS_SHOWN = 20


def read_conditions(table: NamedConditions | FileAxis, files: Files, locate: Locate) -> Axis:
    """The rows or the cases, or a `SpecError` with all their problems."""
    if isinstance(table, FileAxis):
        axis = table_axis("conditions", "conditions", table, files, locate)
    else:
        settings = [[each for each in flattened(case) if each[0] != "hours"] for case in table.cases.values()]
        axis = Axis(
            "conditions",
            np.array(list(table.cases), object),
            np.arange(len(settings)),
            settings,
            [f"conditions.cases.{name}" for name in table.cases],
            duration_h=np.array([case["hours"] for case in table.cases.values()], float),
        )
    if problems := [f"conditions: {key}: {fault}" for key in axis.keys if (fault := _key_fault(key))]:
        raise SpecError(problems)
    return axis


def _key_fault(key: str) -> str | None:
    if key in ("channel", "channel.kind"):
        return "a condition cannot replace the channel. Set only its keys, as in channel.visibility_km."
    if not key.startswith("channel."):
        return "a condition can set only keys of the channel. Write the whole key, as in channel.visibility_km."
    return None


def condition_name(conditions: Axis, index: int) -> str:
    """A case's name, or else what a row sets, such as "visibility_km = 0.4"."""
    if "file" not in conditions.attrs:
        return str(conditions.labels[index])
    values = [(key.removeprefix("channel."), value) for key, value in conditions.settings[index]]
    spelt = [f"{key} = {f'{value:.4g}' if isinstance(value, float) else shown(value)}" for key, value in values]
    return ", ".join(spelt) or "night"


class ChannelChanges:
    """Makes a channel's variants. A key takes the place of its alternative, as visibility does of attenuation."""

    def __init__(self, channel: Channel) -> None:
        self._kind, self._given = type(channel), plain(channel)

    def __call__(self, settings: Settings) -> Channel:
        """Raises pydantic's error for a wrong value."""
        given = self._kind.without_alternatives(self._given, [key_parts(key)[1] for key, _ in settings])
        return self._kind.model_validate(overridden({"channel": given}, settings)["channel"])

    def problems(self, conditions: Axis) -> list[str]:
        """Each distinct one, at the first row or case that has it."""
        found: dict[str, str] = {}
        for place, settings in zip(conditions.places, conditions.settings, strict=True):
            try:
                self(settings)
            except ValidationError as error:
                for item in error.errors():
                    found.setdefault(f"{'.'.join(['channel', *map(str, item['loc'])])}: {item['msg']}", place)
            if len(found) > _PROBLEMS_SHOWN:
                break
        return [f"{place}: {problem}" for problem, place in found.items()]
