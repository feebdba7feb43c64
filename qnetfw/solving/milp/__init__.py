"""The problem as a MILP, the LP of its rates, and the loop that proves an aim with an engine."""
