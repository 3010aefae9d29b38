"""`equilibrium` and `simulate`."""
