"""The unit of a column of prices."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dpp_gym.markets.files.columns import unit_in
from dpp_gym.markets.files.opening import Unreadable
from dpp_gym.settings import PER_GWEI

# Medians that are plausible in one unit only: 0.001 gwei is 1e6 wei.
_LEAST_WEI, _LEAST_GWEI, _MOST_GWEI = 1e6, 1e-5, 1e4


def unit_of(
    name: str, cells: Sequence[Any], numbers: np.ndarray, given: str | None, is_gas: bool
) -> tuple[str, str]:
    """A column's unit, and why. Numbers that need not be gas prices are never refused."""
    if given:
        return given, "as asked"
    if named := unit_in(name):
        return named, "its name says so"
    positive = numbers[numbers > 0]
    median = float(np.median(positive))
    first = cells[int(np.argmax(numbers > 0))]
    if isinstance(first, bytes) or str(first).strip().lower().startswith("0x"):
        return "wei", "the numbers are hexadecimal"
    fractions = positive[(positive % 1 != 0) & (positive < _MOST_GWEI)]
    if is_gas and len(fractions) and np.mean(positive > 1e8) > 0.01:
        raise Unreadable(
            f"column {name!r} seems to mix gwei ({fractions[0]:g}) and wei ({positive.max():g}). "
            "Convert it to one unit, or name that with --unit"
        )
    if median >= _LEAST_WEI:
        return "wei", f"its median, {median:.6g}, is too high for gwei"
    if _LEAST_GWEI <= median <= _MOST_GWEI:
        return "gwei", f"its median, {median:.6g}, is too low for wei"
    if not is_gas:
        return "gwei", "nothing shows a unit, so the numbers are taken as they are"
    raise Unreadable(
        f"column {name!r} has the median {median:.6g}, which leaves its unit unclear. "
        f"Give --unit as one of {', '.join(PER_GWEI)}"
    )
