"""The paper's definitions, transcribed plainly. This shares no code with the engine."""


def next_price(mechanism, price, block, capacity, alpha, delta):
    if mechanism == "wdpp":
        target = sum(block) / capacity
    elif mechanism == "udpp":
        target = len(block) / capacity * (1 + delta) * price
    elif len(block) < capacity:
        target = sum(min(bid, (1 + delta) * price) for bid in block) / capacity
    else:
        target = (1 + delta) * price
    return alpha * target + (1 - alpha) * price


def winners(bids, price, slots, order):
    """Positions of the bids that get a slot. `bids` is in lottery order."""
    eligible = [position for position, bid in enumerate(bids) if bid >= price]
    sign = {"rm": 0, "mv": -1, "lowest": 1}[order]
    return sorted(eligible, key=lambda position: sign * bids[position])[:slots]


def miner_revenue(price, real, fakes, burn):
    return (1 - burn) * price * (real + fakes) - price * fakes
