"""One family: TWDPP at the defaults, UDPP at weight 0, and the smooth jump at ramp 0.25."""

import numpy as np


def next_price(
    price: float,
    bids: np.ndarray,
    capacity: int,
    alpha: float,
    delta: float,
    weight: float = 1.0,  # how much the bids count, and not just their number
    ramp: float = 0.0,  # the last part of the block, over which the jump is spread
    rise: float = 1.0,  # the highest rise, as a part of TWDPP's
) -> float:
    ceiling, top = (1 + delta) * price, (1 + rise * delta) * price
    shortfall = 0.0
    for bid in bids:
        shortfall += max(0.0, ceiling - bid)
    target = min(top, (len(bids) * ceiling - weight * shortfall) / capacity)
    free = 1 - len(bids) / capacity
    jump = max(0.0, 1 - free / max(ramp, 1e-9))
    return price + alpha * (target + jump * (top - target) - price)
