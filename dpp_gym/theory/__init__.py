"""What can be computed instead of learned: equilibria, and the best possible deviation."""
