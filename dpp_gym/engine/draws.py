"""From a tail probability to a value, by the tables of `Values`."""

import numpy as np

from dpp_gym.compiling import inlined
from dpp_gym.markets.values import FIRST_CELL, FRACTION_BITS, SMALLEST_TAIL


@inlined
def smooth_value(table: np.ndarray, tail: float) -> float:
    bits = np.float64(max(tail, SMALLEST_TAIL)).view(np.int64)
    cell = np.uint64((bits >> FRACTION_BITS) - FIRST_CELL)
    fraction = (bits & ((1 << FRACTION_BITS) - 1)) * 2.0**-FRACTION_BITS
    return table[cell] + fraction * (table[cell + np.uint64(1)] - table[cell])


@inlined
def stepped_value(table: np.ndarray, tail: float) -> float:
    return table[np.uint64(tail * len(table))]


@inlined
def value_at(table: np.ndarray, stepped: bool, tail: float) -> float:
    """The value that a fraction `tail`, in [0, 1), of bidders exceeds."""
    return stepped_value(table, tail) if stepped else smooth_value(table, tail)
