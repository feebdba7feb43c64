"""The structured exact solver: nearly integral LPs, diving with repair, and branching on users."""
