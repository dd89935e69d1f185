"""Star catalogs, their lookup, apparent places and Earth frames."""
