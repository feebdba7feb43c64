"""Results: datasets, netCDF files, summaries, plots and exports."""
