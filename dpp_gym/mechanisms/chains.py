"""The rules that real chains run. Each reads only the size that a block uses."""

import math
from collections.abc import Mapping

from numpy import ndarray

from dpp_gym.inputs import checks, errors
from dpp_gym.mechanisms.base import MEMORY_SIZE, Mechanism
from dpp_gym.native.compiling import allocating
from dpp_gym.settings import GAS_A_BLOB

_USUAL = {"tip": 0.04}
_RANGES: dict[str, tuple[float, float]] = {
    "denominator": (1.0, 1e6),
    "elasticity": (1.0, 1e6),
    "floor": (0.0, 1e100),
    "reserve": (0.0, 1e100),
    "target": (0.0, 1e12),
    "fraction": (1.0, 1e30),
    "window": (1, MEMORY_SIZE - 1),
}


@allocating
def ethereum(
    price: float,
    bids: ndarray,
    capacity: int,
    used: float,
    denominator: float = 8.0,
    elasticity: float = 2.0,
    floor: float = 0.0,
) -> float:
    target = capacity / elasticity
    return max(floor, price * (1 + (used - target) / target / denominator))


@allocating
def base(
    price: float,
    bids: ndarray,
    capacity: int,
    used: float,
    denominator: float = 100.0,
    elasticity: float = 5.0,
    floor: float = 0.0,
) -> float:
    return ethereum(price, bids, capacity, used, denominator, elasticity, floor)


@allocating
def blobs(
    price: float,
    bids: ndarray,
    capacity: int,
    used: float,
    target: float = 14.0,
    fraction: float = 11_684_671.0,
    reserve: float = 0.0,
) -> float:
    """Below the `reserve` price of EIP-7918, the price cannot fall."""
    excess = used * max(0.0, 1 - target / capacity) if price < reserve else used - target
    return price * math.exp(excess * GAS_A_BLOB / fraction)


@allocating
def moving_average(
    price: float,
    bids: ndarray,
    capacity: int,
    used: float,
    memory: ndarray,
    weight: float = 0.5,
    denominator: float = 8.0,
    elasticity: float = 2.0,
    floor: float = 0.0,
) -> float:
    """`memory[0]` is the average's distance from the target, as a part of the target."""
    target = capacity / elasticity
    memory[0] = (1 - weight) * (used / target - 1) + weight * memory[0]
    return ethereum(price, bids, capacity, target * (1 + memory[0]), denominator, elasticity, floor)


@allocating
def monad(
    price: float,
    bids: ndarray,
    capacity: int,
    used: float,
    memory: ndarray,
    weight: float = 0.96,
    denominator: float = 28.0,
    elasticity: float = 1.25,
    floor: float = 0.0,
) -> float:
    """`memory` holds the trend and the moment: averages of the shortfall, and of its square."""
    target, trend, moment = capacity / elasticity, memory[0], memory[1]
    shortfall, spread = target - used, math.sqrt(max(0.0, moment - trend**2))
    memory[0] = weight * trend + (1 - weight) * shortfall
    memory[1] = weight * moment + (1 - weight) * shortfall**2
    step = target / (target + spread) / denominator
    return max(floor, price * math.exp(-step * shortfall / (capacity - target)))


@allocating
def aimd(
    price: float,
    bids: ndarray,
    capacity: int,
    used: float,
    memory: ndarray,
    window: int = 8,
    increase: float = 0.025,
    decrease: float = 0.05,
    threshold: float = 0.25,
    min_rate: float = 0.01,
    max_rate: float = 0.5,
) -> float:
    """`memory` holds the rate, and then the fills of the last blocks, newest first."""
    for age in range(window, 1, -1):
        memory[age] = memory[age - 1]
    memory[1] = used / capacity
    fill, rate = memory[1 : window + 1].sum() / window, max(min_rate, memory[0])
    is_extreme = min(fill, 1 - fill) <= threshold + 1e-12  # A sum of fills is not exact.
    rate = min(max_rate, rate + increase) if is_extreme else max(min_rate, rate * (1 - decrease))
    memory[0] = rate
    return price * (1 + rate * (2 * used / capacity - 1))


class _Chain(Mechanism):
    allocation = "mv"
    burn = 1.0
    takes_tips = True
    usual_settings = _USUAL

    def check_params(self, params: Mapping[str, float]) -> None:
        for name, value in params.items():
            checks.in_range(f"{name} in params", value, *_RANGES.get(name, (0.0, 1.0)))


class Ethereum(_Chain):
    """EIP-1559."""

    next_price = staticmethod(ethereum)


class Base(_Chain):
    """The OP Stack's rule with Base's constants. One sequencer keeps the base fee."""

    burn = 0.0
    usual_settings = _USUAL | {"share": 1}
    next_price = staticmethod(base)


class Blobs(_Chain):
    """EIP-4844. Sizes are in blobs."""

    usual_settings = _USUAL | {"capacity": 21}
    next_price = staticmethod(blobs)


class MovingAverage(_Chain):
    """EIP-7378: Ethereum's rule on a geometric average of block sizes."""

    next_price = staticmethod(moving_average)


class Monad(_Chain):
    """Monad's rule, whose step shrinks while the sizes of blocks vary."""

    next_price = staticmethod(monad)

    def check_params(self, params: Mapping[str, float]) -> None:
        super().check_params(params)
        if params.get("elasticity") == 1:
            raise errors.refusal("elasticity in params", 1, "above 1, for room above the target")


class AIMD(_Chain):
    """Skip's fee market for Cosmos chains, whose rate rises while blocks are extreme.

    Its base fee goes to no one or to all stakers, and never to the proposer.
    """

    next_price = staticmethod(aimd)
