"""How long a file's blocks took."""

import contextlib

import numpy as np
from numpy import ndarray

from dpp_gym.markets.files import numbers
from dpp_gym.markets.files.columns import Cells
from dpp_gym.markets.files.opening import Unreadable

_EARLIEST = 1e9  # seconds. A spreadsheet may have turned a time into a count of days.
_LEAST_SPAN = 300  # seconds. A spreadsheet may have cut each time to the minute.


def times_in(cells: Cells, rows: ndarray) -> ndarray:
    """The time of those rows' blocks in seconds, or NaN. No fault in the column is fatal."""
    if "time" in cells.names:
        with contextlib.suppress(Unreadable):
            column = cells.by_role["time"]
            times = numbers.read_times([column[row] for row in rows], cells.delimiter)
            return np.where(times > _EARLIEST, times, np.nan)
    return np.full(len(rows), np.nan)


def block_time_of(blocks: ndarray, times: ndarray) -> float | None:
    """The mean seconds from one block to the next. None if the times span too little to tell."""
    known = ~np.isnan(times)
    if not known.any() or np.ptp(times[known]) < _LEAST_SPAN or not np.ptp(blocks[known]):
        return None
    return float(np.ptp(times[known]) / np.ptp(blocks[known]))
