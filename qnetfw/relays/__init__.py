"""The built-in relays."""

from qnetfw.plugin import Relay, hookimpl
from qnetfw.relays.direct import Direct
from qnetfw.relays.swap import Swap
from qnetfw.relays.trusted import Trusted


@hookimpl
def qnetfw_relays() -> list[type[Relay]]:
    return [Trusted, Direct, Swap]
