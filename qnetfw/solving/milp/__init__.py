"""The problem as a MILP, the LP of its rates, and the loop that proves an objective with an engine."""
