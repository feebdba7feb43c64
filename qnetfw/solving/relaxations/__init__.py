"""Easier problems that bound an aim, and the plans that their solutions lead to."""
