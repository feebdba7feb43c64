"""The seven hooks through which every component, built in or not, reaches qnetfw."""

from collections.abc import Iterable

import pluggy

from qnetfw.components import Channel, Objective, Relay, Rule, Scheme, Solver, Topology

hookspec = pluggy.HookspecMarker("qnetfw")
hookimpl = pluggy.HookimplMarker("qnetfw")

HOOKS = {
    "topology": "qnetfw_topologies",
    "channel": "qnetfw_channels",
    "scheme": "qnetfw_schemes",
    "objective": "qnetfw_objectives",
    "rule": "qnetfw_rules",
    "relay": "qnetfw_relays",
    "solver": "qnetfw_solvers",
}


@hookspec
def qnetfw_topologies() -> Iterable[type[Topology]] | None:
    """Classes for a spec's `topology`."""


@hookspec
def qnetfw_channels() -> Iterable[type[Channel]] | None:
    """Classes for a spec's `channel`."""


@hookspec
def qnetfw_schemes() -> Iterable[type[Scheme]] | None:
    """Classes for a spec's `strategy.connectivity`."""


@hookspec
def qnetfw_objectives() -> Iterable[type[Objective]] | None:
    """Classes for a spec's `strategy.objective`."""


@hookspec
def qnetfw_rules() -> Iterable[type[Rule]] | None:
    """Classes for the entries of a spec's `strategy.rules`."""


@hookspec
def qnetfw_relays() -> Iterable[type[Relay]] | None:
    """Classes for a spec's `strategy.relay`."""


@hookspec
def qnetfw_solvers() -> Iterable[type[Solver]] | None:
    """Classes for a spec's `strategy.solver`."""
