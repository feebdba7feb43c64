"""The built-in schemes."""

from qnetfw.plugin import Scheme, hookimpl
from qnetfw.schemes.uniform import DualConnectivity, MultiConnectivity, SingleConnectivity


@hookimpl
def qnetfw_schemes() -> list[type[Scheme]]:
    return [SingleConnectivity, DualConnectivity, MultiConnectivity]
