"""TWDPP, written as your own rule would be: dpp-gym solve --mechanism my_rule.py"""

import numpy as np


def next_price(price: float, bids: np.ndarray, capacity: int) -> float:
    is_full = len(bids) == capacity
    target = 2 * price if is_full else np.minimum(bids, 2 * price).sum() / capacity
    return price + (target - price) / 16
