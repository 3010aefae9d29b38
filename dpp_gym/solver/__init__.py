"""The best deviation, by dynamic programming."""
