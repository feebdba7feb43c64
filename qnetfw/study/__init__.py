"""Studies: their axes and points, execution, checkpoints and statistics."""
