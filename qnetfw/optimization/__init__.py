"""Our problem as a MILP, and the search over it."""
