"""Results: datasets and their netCDF files."""
