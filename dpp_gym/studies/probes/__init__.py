"""`train`, `evaluate` and `solve`."""
