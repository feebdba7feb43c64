"""Specs: their shape, reading and validating them, overrides, and JSON Schema."""
