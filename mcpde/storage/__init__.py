"""A report as a table, JSON, CSV, netCDF or VTK, and back."""
