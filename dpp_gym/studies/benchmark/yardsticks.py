"""The mean scores of the learners `constant` and `greedy`, which a report shows beside any other.

They are kept here to spare each user those runs. A slow test computes them again.
"""

CONSTANT: dict[str, float] = {}
GREEDY: dict[str, float] = {}
