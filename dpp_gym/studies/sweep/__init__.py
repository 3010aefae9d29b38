"""`sweep`: grids of probes that resume, in local processes or on a cluster."""
