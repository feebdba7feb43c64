"""The frozen records that pass along the pipeline, and the mathematics of a problem. Imports nothing else of qnetfw."""
