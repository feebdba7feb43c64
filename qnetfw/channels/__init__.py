"""The built-in channels."""

from qnetfw.channels.fiber import Fiber
from qnetfw.channels.fso import Fso
from qnetfw.channels.measured import Measured
from qnetfw.channels.photon import Photon
from qnetfw.plugin import Channel, hookimpl


@hookimpl
def qnetfw_channels() -> list[type[Channel]]:
    return [Fso, Photon, Measured, Fiber]
