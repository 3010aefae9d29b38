"""A miner to copy. Audit it with: dpp-gym evaluate --agent my_agent.py"""

import numpy as np

from dpp_gym import MinerSees, Pad, Select, Withhold

role = "miner"  # A bidder reads BidderSees and returns one Bid.


def agent(observation: np.ndarray) -> tuple[Select, Withhold, Pad]:
    if observation[MinerSees.FULL]:
        # Take the highest bids, and leave one slot empty.
        return Select.HIGHEST, Withhold.ONE, Pad.NONE
    # All zeros is honest.
    return Select.HONEST, Withhold.NONE, Pad.NONE
