"""Frozen records that pass along the pipeline, and the plan check. Imports nothing else of qnetfw."""
