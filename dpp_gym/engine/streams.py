"""Random numbers that are a pure function of (lane, episode, block, purpose, position).

Nothing that a player does can shift these numbers, which is what makes the honest twin exact. The
generator is SplitMix64 (Steele, Lea and Flood, 2014), read at a position instead of in sequence.
"""

from enum import IntEnum

import numpy as np

from dpp_gym.native.compiling import inlined

Key = np.uint64
_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_ONE = np.float64(1).view(np.uint64)

# What a block's random numbers are for.
VALUES, COUNT, SWITCH, TURN, SEAT, COINS, SHUFFLE, DEAL, SIZES = range(9)


class Use(IntEnum):
    """What a seed is used for. No two uses share a stream."""

    ENVIRONMENT = 0
    TRAINING = 1
    VALIDATION = 2
    AUDIT = 3
    THEORY = 4
    NETWORK = 5
    SELECTION = 6
    HOLDING = 7


def lane_keys(seed: int | None, use: Use, lanes: int) -> np.ndarray:
    """One key a lane. Asking for more lanes leaves the first ones as they were."""
    return np.random.SeedSequence(seed, spawn_key=(int(use),)).generate_state(lanes, np.uint64)


@inlined
def child(key: Key, position: int) -> Key:
    """The random bits at one position of a key's stream. They can serve as a key in turn."""
    return _mixed(key + np.uint64(position + 1) * _STRIDE)


@inlined
def fill_with_children(key: Key, children: np.ndarray) -> None:
    """Set each `children[position]` to `child(key, position)`, without a multiplication each."""
    for position in range(len(children)):
        key += _STRIDE
        children[position] = _mixed(key)


@inlined
def _mixed(bits: Key) -> Key:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def uniform(key: Key, position: int) -> float:
    """A number in [0, 1)."""
    return fraction_of(child(key, position))


@inlined
def fraction_of(bits: Key) -> float:
    """A number in [0, 1) from the first 53 bits, built by hand: AVX2 cannot convert an int64."""
    first_52 = np.uint64(bits >> np.uint64(12) | _ONE).view(np.float64) - 1.0
    return first_52 + (2.0**-53 if bits & np.uint64(2048) else 0.0)
