"""Where each role's component stands in a spec."""

from qnetfw.components import ROLES

SLOTS = {
    "topology": ("topology", "random"),
    "channel": ("channel", "fso"),
    "scheme": ("strategy.connectivity", "dc"),
    "objective": ("strategy.objective", "total-rate"),
    "solver": ("strategy.solver", "auto"),
}
"""For each role that a spec always has one of, its key and its default kind."""
_OPTIONAL_KEYS = {"rule": "strategy.rules", "relay": "strategy.relay"}
ROLE_KEYS = {role: _OPTIONAL_KEYS.get(role) or SLOTS[role][0] for role in ROLES}
"""For every role, its key in a spec."""
