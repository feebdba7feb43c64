"""Plan wireless quantum networks."""
