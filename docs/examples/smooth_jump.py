"""TWDPP with its jump spread over the last quarter of the block."""

import numpy as np


def next_price(price: float, bids: np.ndarray, capacity: int, alpha: float, delta: float) -> float:
    ceiling = (1 + delta) * price
    truncated = np.minimum(bids, ceiling).sum() / capacity
    nearly_full = max(0.0, 4 * len(bids) / capacity - 3)
    target = truncated + nearly_full * (ceiling - truncated)
    return price + alpha * (target - price)
