"""A full mechanism: the highest bids win, and each pays halfway from the lowest up to its own."""

import numpy as np

from dpp_gym import Mechanism


class Midpoint(Mechanism):
    posts_price = False

    def allocate(self, price: float, bids: np.ndarray, capacity: int) -> np.ndarray:
        return np.argsort(-bids)[:capacity]

    def payments(self, price: float, bids: np.ndarray, capacity: int) -> np.ndarray:
        return (bids + bids.min()) / 2 if len(bids) else bids
