"""`unravel`: alternating best replies."""
