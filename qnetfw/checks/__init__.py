"""Checks on what components return. Each gives the faults found, in words; none means sound."""
