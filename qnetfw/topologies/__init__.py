"""The built-in topologies."""

from qnetfw.plugin import Topology, hookimpl
from qnetfw.topologies.explicit import Explicit
from qnetfw.topologies.installed import Installed
from qnetfw.topologies.random import Random


@hookimpl
def qnetfw_topologies() -> list[type[Topology]]:
    return [Random, Explicit, Installed]
