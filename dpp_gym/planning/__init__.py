"""The best block for a continuation value of each next price. The solver and a holder share it."""
