"""A spec's `[hardware]`: the types of link to choose from, and the channel that each of them has."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationError

from qnetfw import registry
from qnetfw.components import Channel
from qnetfw.errors import shown
from qnetfw.inputs.amounts import Amount
from qnetfw.inputs.axis import Settings
from qnetfw.inputs.documents import plain
from qnetfw.inputs.options import Location, Options, invalid
from qnetfw.limits import MAX_LENGTH_M, MAX_RATE
from qnetfw.spec.overrides import key_parts, overridden

_Length = Annotated[float, Field(ge=0, le=MAX_LENGTH_M)]
_ChannelKeys = Annotated[
    dict[str, Any],
    BeforeValidator(
        lambda value: {"kind": value} if isinstance(value, str) else value, json_schema_input_type=str | dict[str, Any]
    ),
]


class Hardware(Options):
    """One type of link. A station and a user have a possible link of each type."""

    cost: Amount = 0.0
    """Of a link, on top of `strategy.costs.link`. In a column of the users' table, an empty cell rules it out."""
    cost_per_m: Annotated[float, Field(ge=0, le=MAX_RATE / MAX_LENGTH_M)] = 0.0
    """For each metre of its length."""
    channel: _ChannelKeys = Field(default_factory=dict)
    """The channel's keys that differ. With another `kind`, it is a channel of its own."""
    detour: Annotated[float, Field(ge=1, le=100)] | None = None
    """A link's length over the distance between its ends. The default is 1.4 for a guided link, and otherwise 1."""
    max_distance_m: _Length | None = None
    """There is no link of this type between ends that are farther apart."""
    extra_mast_m: _Length = 0.0
    """Raises the user's end, for the line of sight and the distance."""


@dataclass(frozen=True, eq=False)
class Equipment:
    """A spec's `channel` and its types of `hardware`, in a condition that has made these `changes`."""

    channel: Channel
    hardware: Mapping[str, Hardware] = field(default_factory=dict)
    changes: tuple[tuple[str, Any], ...] = ()

    @cached_property
    def channels(self) -> tuple[Channel, ...]:
        """Each type's. Without types, the one channel."""
        return tuple(map(self._channel_of, self.hardware.values())) or (self.channel,)

    def changed(self, settings: Settings) -> "Equipment":
        """In a condition. Raises pydantic's error for a wrong value."""
        return Equipment(_with_settings(type(self.channel), self._given, settings), self.hardware, tuple(settings))

    def faults(self) -> list[tuple[Location, str]]:
        """In the types' channels, each at its key under `hardware`."""
        faults: list[tuple[Location, str]] = []
        for name, hardware in self.hardware.items():
            try:
                self._channel_of(hardware)
            except ValidationError as error:
                faults += [((name, "channel", *item["loc"]), item["msg"]) for item in error.errors()]
        return faults

    def clashes(self, keys: list[str]) -> list[str]:
        """A problem for each of a condition's keys that a type sets too, or whose alternative it sets."""
        problems = []
        for (name, hardware), channel in zip(self.hardware.items(), self.channels, strict=False):
            for key in [key for key in keys if key_parts(key)[1] in type(channel).model_fields]:
                spared = channel.without_alternatives(hardware.channel, [own := key_parts(key)[1]])
                problems += [
                    f"hardware.{name}.channel.{each}: the conditions set {key}, so both would decide it. Keep one."
                    for each in hardware.channel
                    if each == own or each not in spared
                ]
        return problems

    @cached_property
    def _given(self) -> dict[str, Any]:
        return dict(plain(self.channel))

    def _channel_of(self, hardware: Hardware) -> Channel:
        if (kind := hardware.channel.get("kind", self.channel.kind)) == self.channel.kind:
            if not hardware.channel:
                return self.channel
            kept = self.channel.without_alternatives(self._given, hardware.channel)
            return type(self.channel).model_validate(kept | hardware.channel)
        try:
            own = registry.find("channel", kind if isinstance(kind, str) else shown(kind)).component
        except LookupError as error:
            raise invalid((("kind",), str(error))) from None
        assert issubclass(own, Channel)
        changes = [(key, value) for key, value in self.changes if key_parts(key)[1] in own.model_fields]
        return _with_settings(own, hardware.channel, changes)


def _with_settings(kind: type[Channel], given: dict[str, Any], settings: Settings) -> Channel:
    """A key takes the place of its alternative, as visibility does of attenuation."""
    kept = kind.without_alternatives(given, [key_parts(key)[1] for key, _ in settings])
    return kind.model_validate(overridden({"channel": kept}, settings)["channel"])
