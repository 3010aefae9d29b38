"""The mean scores of the learners `constant` and `greedy`, which a report shows beside any other.

They are kept here to spare each user those runs. A slow test computes them again.
"""

BUDGET = 10_240
"""The steps that they had, on five seeds."""
CONSTANT: dict[str, float] = {}
GREEDY: dict[str, float] = {}
