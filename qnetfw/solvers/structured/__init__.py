"""The structured exact solver: a nearly integral LP, rounding with repair, and branching on users."""
