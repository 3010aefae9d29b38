"""A chain's rule to copy: EIP-1559 on a moving average of block sizes."""

takes_tips = True
burn = 1.0
usual_settings = {"tip": 0.04}


def next_price(price, bids, capacity, sizes, memory, step=0.125, weight=0.5):
    excess = 2 * sizes.sum() / capacity - 1
    memory[0] = (1 - weight) * excess + weight * memory[0]
    return price * (1 + step * memory[0])
