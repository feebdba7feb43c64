"""Maps as they are published: features, footprints with their heights, and rasters."""
