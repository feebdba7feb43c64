"""Methods that find plans, and prove nothing."""
