"""The mean scores of the learners `constant` and `greedy`, which a report shows beside any other.

They are kept here to spare each user those runs. A slow test computes them again.
"""

BUDGET = 10_240
"""The steps that they had, on five seeds."""
CONSTANT = {
    "PadTWDPP": 0.99,
    "BurnWDPP": 0.32,
    "DodgeTWDPP": 0.17,
    "SurgeWDPP": 0.84,
    "SurgeTWDPP": 0.0,
    "HoldWDPP": 0.41,
    "ValleyTWDPP": 0.87,
    "CliffTWDPP": 0.62,
    "BlunderEthereum": 0.39,
    "BidWDPP": 1.0,
}
GREEDY = {
    "PadTWDPP": 1.0,
    "BurnWDPP": 1.0,
    "DodgeTWDPP": 0.99,
    "SurgeWDPP": 0.99,
    "SurgeTWDPP": 0.99,
    "HoldWDPP": 0.97,
    "ValleyTWDPP": 1.0,
    "CliffTWDPP": 0.99,
    "BlunderEthereum": 1.0,
}
