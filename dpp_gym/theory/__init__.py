"""Equilibria, and the paper's theorems."""
