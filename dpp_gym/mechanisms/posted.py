"""Posted-price mechanisms, as Ferreira, Moroz, Parkes and Stern define them."""

from numpy import ndarray

from dpp_gym.compiling import vectorised
from dpp_gym.mechanisms.base import Mechanism


@vectorised
def _mean_step(price: float, bids: ndarray, capacity: int, ceiling: float) -> float:
    """sum(min(bid, ceiling)) / capacity - price.

    Summing differences keeps rounding from lifting the price above a value that all bidders
    share, which would empty the next block.
    """
    surplus = 0.0
    for position in range(len(bids)):
        surplus += min(bids[position], ceiling) - price
    return (surplus - (capacity - len(bids)) * price) / capacity


@vectorised
def welfare_rule(price: float, bids: ndarray, capacity: int, alpha: float, delta: float) -> float:
    return price + alpha * _mean_step(price, bids, capacity, 1e300)


@vectorised
def utilization_rule(
    price: float, bids: ndarray, capacity: int, alpha: float, delta: float
) -> float:
    return price * (1 + alpha * (len(bids) / capacity * (1 + delta) - 1))


@vectorised
def truncated_rule(price: float, bids: ndarray, capacity: int, alpha: float, delta: float) -> float:
    if len(bids) == capacity:
        return utilization_rule(price, bids, capacity, alpha, delta)
    return price + alpha * _mean_step(price, bids, capacity, (1 + delta) * price)


class WDPP(Mechanism):
    """The price moves towards the block's welfare a slot."""

    name = "wdpp"
    allocation = "mv"
    miner_baseline = "rm"
    next_price = staticmethod(welfare_rule)

    def welfare_guarantee(self, delta: float) -> float:
        return 1 / 2


class UDPP(Mechanism):
    """The price follows how full the block is."""

    name = "udpp"
    next_price = staticmethod(utilization_rule)


class TWDPP(Mechanism):
    """WDPP with each bid truncated, and UDPP's jump after a full block."""

    name = "twdpp"
    next_price = staticmethod(truncated_rule)

    def welfare_guarantee(self, delta: float) -> float:
        return min(1, delta) / (2 * (1 + delta))
