"""The one way through: topology, channel, scheme, relay, objective and rules, solver, check.

Every component is called from here, and nothing that it returns goes on unchecked.
"""
