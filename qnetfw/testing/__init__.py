"""Ready checks for a component. Each takes an instance, and raises `AssertionError` with the first fault."""

from qnetfw.testing.checks import (
    check_channel,
    check_objective,
    check_relay,
    check_rule,
    check_scheme,
    check_solver,
    check_topology,
)

__all__ = [
    "check_channel",
    "check_objective",
    "check_relay",
    "check_rule",
    "check_scheme",
    "check_solver",
    "check_topology",
]
