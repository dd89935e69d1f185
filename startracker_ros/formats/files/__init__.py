"""The tables, catalogs, calibrations and parameter files that people bring and keep."""
