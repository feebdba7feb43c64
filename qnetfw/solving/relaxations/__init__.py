"""Easier problems that bound an objective, and the plans that their solutions lead to."""
