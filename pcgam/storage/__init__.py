"""Save a fit as one netCDF file, and open it again. ``docs/results.md`` describes the format."""
